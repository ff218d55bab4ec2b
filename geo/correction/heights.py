"""Rasters of computed heights: a DEM with its height correction, and the difference of two DEMs."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Callable, NamedTuple, Union

import numpy as np
from osgeo import gdal

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.geometry import lattice
from ...core.imaging.source import Window, level_for_side, size_at
from ...core.kernels.resample import resample
from ...core.models.heights import HeightCorrection
from ...core.progress import Progress
from ...report.heights import colour_span
from ..common.target import FilePath
from ..placement.crs import horizontal
from ..placement.grid import RasterGrid
from ..placement.vertical import height_unit_name, offsets_at, with_heights_of
from ..reading.band import without_voids
from ..reading.dem_scene import unit_of
from ..reading.encoded import holds_one_number, samples
from ..reading.raster import Layer, Raster
from ..transforms.transform import Transform
from ..writing.conversion import convert, scratch_file
from ..writing.formats import creation_options, driver_for, finish, writing
from ..writing.options import Output
from .warp import write_registered

WINDOW = (4096, 256)  # columns and rows computed at once: whole tiles, and a fraction of a second
NODES = 129  # along each axis, where a correction is exact. Between them a dome is off by under 0.01 % of its height
SAMPLED_SIDE = 1024  # pixels across a raster, from which its colours are chosen
SAFE_NODATA = 9999  # a corrected height could land on a nodata value nearer to zero, such as 0 or 255
TERRARIUM_RED = 64  # sea level has a red of 128 there, and of 1 in Terrain-RGB
SCRATCH_OPTIONS = ("COMPRESS=NONE", "SPARSE_OK=YES")  # for a file that is read once

Correction = Callable[[Window], Union[Array, float]]
"""What to add to the pixels of a window of an uncorrected raster."""
Computing = Callable[[Window], "Iterable[Array]"]


class Plane(NamedTuple):
    """A raster of one band. Without a path it is not written."""

    path: str | None
    description: str
    unit: str


def check_holds_values(path: FilePath) -> None:
    if driver_for(path).ShortName == "VRT":
        raise InputError(f"Cannot write '{os.path.basename(path)}': a VRT cannot hold corrected heights. Use .tif.")


def check_holds_heights(raster: Raster) -> None:
    """Web maps serve heights as colours, of which one band by itself means nothing."""
    if raster.band_count != 3 or _heights_of(raster).DataType != gdal.GDT_Byte:
        return
    colours = samples(raster, range(3))
    red, _, blue = (np.unique(plane[np.isfinite(plane)]) for plane in colours)
    if len(red) == 1 < len(blue) or holds_one_number(raster, colours):  # on low relief no byte rolls over
        is_terrarium = np.nanmedian(colours[0]) > TERRARIUM_RED
        formula = "R * 256 + G + B / 256 - 32768" if is_terrarium else "(R * 65536 + G * 256 + B) / 10 - 10000"
        raise InputError(
            f"Cannot use {raster.name} as a DEM: its colours encode heights, it seems as "
            f"{'Terrarium' if is_terrarium else 'Terrain-RGB'}. Decode it in the raster calculator: {formula}."
        )


def write_raised(raster: Raster, transform: Transform, output: Output, path: str, progress: Progress) -> None:
    """`write_registered`, with the heights corrected first, so that whole numbers are never rounded on the way."""
    check_holds_values(path)
    check_holds_heights(raster)
    with scratch_file(path) as scratch:
        _write_float_copy(raster, transform, scratch, progress.part(0, 0.25))
        raised = Raster(Layer(scratch, raster.title), "input")
        own_crs = raster.grid.crs or transform.moving.crs or transform.crs
        # The heights are the reference's now.
        raised.grid = replace(raster.grid, crs=with_heights_of(own_crs, transform.reference.crs))
        try:
            write_registered(raised, transform, output, path, progress.part(0.25, 1))
        finally:
            del raised  # an open file could not be removed


def write_difference(reference: Raster, corrected: Layer, path: str, progress: Progress) -> None:
    """The heights of `corrected`, which lies on the reference's grid, minus the reference's."""
    raster = Raster(corrected, "corrected")

    def difference(window: Window) -> Array:
        planes = raster.read([_height_band(raster)], 0, window)
        if np.isfinite(planes).any():
            planes -= without_voids(reference.read([_height_band(reference)], 0, window))
        return planes

    try:
        plane = Plane(path, "Corrected moving minus reference heights", _heights_of(raster).GetUnitType())
        write_planes([plane], replace(raster.grid, crs=horizontal(raster.grid.crs)), difference, progress)
    finally:
        raster.close()


def write_planes(planes: Sequence[Plane], grid: RasterGrid, compute: Computing, progress: Progress) -> None:
    """Rasters of one band each, in any format, computed together."""
    with ExitStack() as stack:
        files = {index: plane.path for index, plane in enumerate(planes) if plane.path}
        others = {index: path for index, path in files.items() if driver_for(path).ShortName != "GTiff"}
        files.update({index: stack.enter_context(scratch_file(path)) for index, path in others.items()})
        datasets, share = [], 0.5 if others else 1
        for index, path in files.items():
            with writing(path):
                datasets.append(_create(path, grid, 1, np.nan, ()))
                datasets[-1].GetRasterBand(1).SetDescription(planes[index].description)
                datasets[-1].GetRasterBand(1).SetUnitType(planes[index].unit)

        def wanted(window: Window) -> list[Array]:
            return [values for index, values in enumerate(compute(window)) if index in files]

        _fill(datasets, grid, wanted, progress.part(0, share))
        for index, path in others.items():
            convert(files[index], path, (), progress.part(share, 1))


def windows_of(area: Window, progress: Progress) -> Iterator[Window]:
    """Of bounded size, from the top."""
    corners = list(itertools.product(range(0, area.height, WINDOW[1]), range(0, area.width, WINDOW[0])))
    for done, (row, column) in enumerate(corners):
        progress.advance(done / len(corners))
        size = min(WINDOW[0], area.width - column), min(WINDOW[1], area.height - row)
        yield Window(area.column + column, area.row + row, *size)


def _write_float_copy(raster: Raster, transform: Transform, path: str, progress: Progress) -> None:
    """The raster's pixels without its georeferencing, with the band of heights converted and corrected."""
    bands, height_band = range(raster.band_count), _height_band(raster)
    nodata, units = _heights_of(raster).GetNoDataValue(), transform.height_units
    correction = _correction(raster.grid, transform)
    if units:
        units = units._replace(moving=unit_of(raster) or units.moving)
    keeps_nodata = nodata is not None and SAFE_NODATA <= abs(nodata) <= float(np.finfo(np.float32).max)

    def raised(window: Window) -> Array:
        planes = without_voids(raster.read(bands, 0, window))
        if units:
            planes[height_band] *= units.factor
        planes[height_band] += correction(window)
        return planes

    with writing(path):
        dataset = _create(
            path, RasterGrid(*raster.size), len(bands), nodata if keeps_nodata else np.nan, SCRATCH_OPTIONS
        )
        dataset.SetMetadata(raster.dataset.GetMetadata())
        for index in bands:
            original, band = raster.dataset.GetRasterBand(raster.band_number(index)), dataset.GetRasterBand(index + 1)
            band.SetDescription(original.GetDescription())
            band.SetUnitType(
                height_unit_name(units.reference) if units and index == height_band else original.GetUnitType()
            )
    _fill([dataset], raster.grid, raised, progress)
    raster.dataset.FlushCache()  # leaves its share of the memory to the warp


def _correction(grid: RasterGrid, transform: Transform) -> Correction:
    heights, datum = transform.heights or HeightCorrection(0), transform.height_datum
    if heights.is_plane and not any(heights.tilt) and datum is None:
        return lambda _: heights.offset
    positions = lattice(*np.linspace(0.5, grid.size - 0.5, NODES).T).reshape(-1, 2)
    places = transform.pixel_maps(grid)[0](positions)
    # Stripes may be shorter than the nodes lie apart, but their phases are straight between them.
    planes = np.array([heights.polynomial(places), *heights.phases(places)])
    if datum is not None:
        planes[0] += offsets_at(datum, transform.moving.size, *transform.pixel_maps(transform.moving)[1](places).T)
    planes, nodes_per_pixel = planes.reshape(-1, NODES, NODES), (NODES - 1) / np.maximum(grid.size - 1, 1)

    def on_window(window: Window) -> Array:
        span = max(window.width, window.height)
        corners = lattice(window.column + np.array([0, span]), window.row + np.array([0, span]))
        smooth, *phases = resample(planes, corners * nodes_per_pixel, span, (window.height, window.width))
        return sum((wave.amplitude * np.cos(phase) for wave, phase in zip(heights.waves, phases)), smooth)

    return on_window


def _heights_of(raster: Raster) -> gdal.Band:
    return raster.dataset.GetRasterBand(raster.band_number(_height_band(raster)))


def _height_band(raster: Raster) -> int:
    return raster.requested_band or 0


def _create(path: str, grid: RasterGrid, bands: int, nodata: float, options: Sequence[str]) -> gdal.Dataset:
    driver, kind = gdal.GetDriverByName("GTiff"), gdal.GDT_Float32
    dataset = driver.Create(path, grid.width, grid.height, bands, kind, creation_options(driver, kind, options))
    grid.write_to(dataset)
    for number in range(1, bands + 1):
        dataset.GetRasterBand(number).SetNoDataValue(nodata)
    return dataset


def _fill(datasets: list[gdal.Dataset], grid: RasterGrid, compute: Computing, progress: Progress) -> None:
    """`compute` gives a plane for each of their bands in turn. The list is emptied, which closes them."""
    try:
        for window in windows_of(Window(0, 0, grid.width, grid.height), progress):
            planes = iter(compute(window))
            for dataset in datasets:
                with writing(dataset.GetDescription()):
                    for number, plane in zip(range(dataset.RasterCount), planes):
                        band = dataset.GetRasterBand(number + 1)
                        nodata = np.float32(band.GetNoDataValue())
                        band.WriteArray(np.where(np.isnan(plane), nodata, plane), *window[:2])
                    dataset.FlushCache()  # or the whole raster would gather in GDAL's cache
        for dataset in datasets:
            with writing(dataset.GetDescription()):
                finish(dataset)
    finally:
        datasets.clear()


def difference_span(path: FilePath) -> float:
    """Where a diverging ramp for a raster of height differences should end."""
    raster = Raster(path, "difference")
    level = level_for_side(raster.size, SAMPLED_SIDE)
    return colour_span(raster.read([0], level, Window(0, 0, *size_at(raster.size, level)))[0])
