"""Rasters of computed heights: a DEM with its height correction, and the difference of two DEMs.

They are computed a window at a time into a scratch file, from which the common writer takes them.
"""

from __future__ import annotations

import itertools
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from osgeo import gdal

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.geometry import lattice
from ..core.imaging.source import Window
from ..core.kernels.resample import resample
from ..core.progress import Progress
from ..core.verify.verdict import HeightCorrection
from .formats import WRITE_REMEDY, driver_for, save
from .gdal_errors import gdal_errors
from .grid import RasterGrid
from .output import Output, OutputGrid, Resampling
from .raster import Layer, Raster
from .staging import FilePath
from .transform import Transform
from .warp import write_registered

WINDOW = (8192, 256)  # columns and rows computed at once: whole tiles, and a fraction of a second
PLANE_NODES = 65  # along each axis, where a tilt is evaluated exactly; any projection is straight between them
VOID_VALUES = (-9999, -32767, -32768, -99999, -999999)  # what DEMs mark voids with, often without saying so
BEYOND_HEIGHTS = 1e30  # the ends of the float range serve the same purpose
SAFE_NODATA = 9999  # a corrected height could land on a nodata value nearer to zero, such as 0 or 255


def check_holds_values(path: FilePath) -> None:
    if driver_for(path).ShortName == "VRT":
        raise InputError(f"Cannot write '{os.path.basename(path)}': a VRT cannot hold corrected heights. Use .tif.")


def write_raised(
    raster: Raster, transform: Transform, heights: HeightCorrection, output: Output, path: str, progress: Progress
) -> None:
    """`write_registered`, with `heights` added first, so that whole numbers are never rounded on the way."""
    check_holds_values(path)
    with _scratch_beside(path) as scratch:
        raised = _raised(raster, transform, heights, scratch, progress.part(0, 0.25))
        write_registered(raised, transform, output, path, progress.part(0.25, 1))
        del raised  # Windows cannot delete an open file


def write_difference(
    reference: Raster, moving: Raster, transform: Transform, resampling: Resampling, path: str, progress: Progress
) -> None:
    """The corrected moving heights minus the reference's, on the reference's grid."""
    with _scratch_beside(path) as scratch:
        raised = _raised(moving, transform, transform.heights or HeightCorrection(0), scratch, progress.part(0, 0.15))
        # A VRT, so that the one warp happens as the windows are read.
        view = Output(os.path.join(scratch, "on_reference.vrt"), OutputGrid.REFERENCE, resampling)
        write_registered(raised, transform, view, str(view.path), progress.quiet())
        warped = Raster(Layer(view.path, moving.title), "moving")

        def subtract(window: Window) -> Array:
            difference = warped.read([_height_band(moving)], 0, window)
            if np.isfinite(difference).any():
                difference -= _read(reference, [_height_band(reference)], window)
            return difference

        dataset = _create(scratch, "difference.tif", transform.reference.assuming(transform.crs), 1, np.nan)
        dataset.GetRasterBand(1).SetDescription("Corrected moving minus reference heights")
        _fill(dataset, subtract, progress.part(0.15, 0.75))
        save(dataset, path, progress.part(0.75, 1))
        raised = warped = dataset = None  # type: ignore[assignment]


def _raised(
    raster: Raster, transform: Transform, heights: HeightCorrection, scratch: str, progress: Progress
) -> Raster:
    """A float copy of the raster, lying where it does, whose band of heights is corrected."""
    bands, correction = range(raster.band_count), _correction(raster.grid, transform, heights)
    originals = [raster.dataset.GetRasterBand(raster.band_number(index)) for index in bands]
    height_band = _height_band(raster)
    nodata = originals[height_band].GetNoDataValue()
    keeps_nodata = nodata is not None and SAFE_NODATA <= abs(nodata) <= float(np.finfo(np.float32).max)
    dataset = _create(scratch, "raised.tif", raster.grid, len(bands), nodata if keeps_nodata else np.nan)
    dataset.SetMetadata(raster.dataset.GetMetadata())
    for number, original in enumerate(originals, 1):
        dataset.GetRasterBand(number).SetDescription(original.GetDescription())
        dataset.GetRasterBand(number).SetUnitType(original.GetUnitType())

    def raise_heights(window: Window) -> Array:
        planes = _read(raster, bands, window)
        planes[height_band] += correction(window)
        return planes

    _fill(dataset, raise_heights, progress)
    path, dataset = dataset.GetDescription(), None
    return Raster(Layer(path, raster.title), "corrected")


def _correction(grid: RasterGrid, transform: Transform, heights: HeightCorrection) -> Callable[[Window], Array | float]:
    """What to add to the pixels of each window of an uncorrected raster."""
    if not any(heights.tilt):
        return lambda _: heights.offset
    positions = lattice(*np.linspace(0.5, grid.size - 0.5, PLANE_NODES).T)
    plane = heights.at(transform.pixel_maps(grid)[0](positions.reshape(-1, 2))).reshape(1, PLANE_NODES, PLANE_NODES)
    nodes_per_pixel = (PLANE_NODES - 1) / np.maximum(grid.size - 1, 1)

    def on_window(window: Window) -> Array:
        span = max(window.width, window.height)
        corners = lattice(window.column + np.array([0, span]), window.row + np.array([0, span]))
        return resample(plane, corners * nodes_per_pixel, span, (window.height, window.width))[0]

    return on_window


def _height_band(raster: Raster) -> int:
    return raster.requested_band or 0


def _read(raster: Raster, bands: Sequence[int], window: Window) -> Array:
    """With NaN also for the voids that the file does not declare, which a correction would turn into heights."""
    planes = raster.read(bands, 0, window)
    extreme = np.abs(planes) >= -max(VOID_VALUES)
    values = planes[extreme]
    planes[extreme] = np.where(np.isin(values, VOID_VALUES) | (np.abs(values) > BEYOND_HEIGHTS), np.nan, values)
    return planes


@contextmanager
def _scratch_beside(staged_path: str) -> Iterator[str]:
    """A folder on the output's disk: the system's temporary folder may be small, or held in memory."""
    with gdal_errors(f"Cannot write '{os.path.basename(staged_path)}'", WRITE_REMEDY):
        folder = tempfile.mkdtemp(prefix=".crossreg-", dir=os.path.dirname(os.path.dirname(staged_path)))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _create(folder: str, name: str, grid: RasterGrid, bands: int, nodata: float) -> gdal.Dataset:
    options = ["TILED=YES", "SPARSE_OK=YES", "INTERLEAVE=BAND", "BIGTIFF=IF_SAFER"]
    with gdal_errors("Cannot write the corrected heights", WRITE_REMEDY):
        dataset = gdal.GetDriverByName("GTiff").Create(
            os.path.join(folder, name), grid.width, grid.height, bands, gdal.GDT_Float32, options
        )
        grid.write_to(dataset)
        for number in range(1, bands + 1):
            dataset.GetRasterBand(number).SetNoDataValue(nodata)
    return dataset


def _fill(dataset: gdal.Dataset, compute: Callable[[Window], Array], progress: Progress) -> None:
    (width, height), nodata = (dataset.RasterXSize, dataset.RasterYSize), dataset.GetRasterBand(1).GetNoDataValue()
    corners = list(itertools.product(range(0, height, WINDOW[1]), range(0, width, WINDOW[0])))
    for done, (row, column) in enumerate(corners):
        progress.advance(done / len(corners))
        planes = compute(Window(column, row, min(WINDOW[0], width - column), min(WINDOW[1], height - row)))
        planes[np.isnan(planes)] = nodata
        with gdal_errors("Cannot write the corrected heights", WRITE_REMEDY):
            for number, plane in enumerate(planes, 1):
                dataset.GetRasterBand(number).WriteArray(plane, column, row)
            dataset.FlushCache()  # or the whole raster would gather in GDAL's cache
