"""Writes a raster where a transform puts it, resampling its original pixels once at most."""

from __future__ import annotations

import os

import numpy as np
from osgeo import gdal

from ..core.errors import InputError
from ..core.pose import Model
from ..core.progress import Progress
from ..core.threads import thread_count
from .crs import Reprojection, same_crs
from .fitting import EXACT, Samples, for_warper
from .formats import WRITE_REMEDY, driver_for, save
from .gdal_errors import gdal_errors
from .grid import RasterGrid
from .output import Output, OutputGrid, Resampling
from .raster import Raster
from .transform import Transform

DRAWN_WELL = 0.1  # pixels by which the second-order polynomial that QGIS draws GCPs with may miss
KEEP_PIXEL_SIZE = 1.25  # up to this correction of scale, users expect 30 m pixels to stay 30 m
_KERNELS = {
    Resampling.NEAREST: "near",
    Resampling.BILINEAR: "bilinear",
    Resampling.CUBIC: "cubic",
    Resampling.LANCZOS: "lanczos",
}


def write_registered(raster: Raster, transform: Transform, output: Output, path: str, progress: Progress) -> None:
    """Write `raster` under `transform` to `path`, as `output` asks."""
    with gdal_errors(f"Cannot write '{os.path.basename(path)}'", WRITE_REMEDY):
        relabelled = _new_georeferencing(raster, transform, output)
        if relabelled:
            dataset = _relabel(raster, relabelled)
        else:
            target = transform.reference.assuming(transform.crs)
            target = target if output.grid == OutputGrid.REFERENCE else own_grid(raster.grid, transform)
            dataset = _resample(raster, transform, target, output.resampling)
    save(dataset, path, progress)


def own_grid(grid: RasterGrid, transform: Transform) -> RasterGrid:
    """North up, with the raster's own pixel size, around its corrected footprint."""
    corrected, lying = (
        Samples.of(transform.pixel_maps(grid, corrected)[0], np.zeros(2), grid.size) for corrected in (True, False)
    )
    size, own_size = (np.hypot(*samples.matrix()[:2, :2].T) for samples in (corrected, lying))
    if np.abs(np.log(size / own_size)).max() < np.log(KEEP_PIXEL_SIZE):
        size = own_size
    low, high = corrected.points.min(axis=0), corrected.points.max(axis=0)
    width, height = np.maximum(np.ceil((high - low) / size - 0.01), 1).astype(int).tolist()
    return RasterGrid(width, height, transform.crs, (low[0], size[0], 0.0, high[1], 0.0, -size[1]))


def _new_georeferencing(raster: Raster, transform: Transform, output: Output) -> RasterGrid | None:
    """The georeferencing that corrects the raster with its pixels untouched, or None if they are to be resampled."""
    if output.grid == OutputGrid.REFERENCE:
        return None
    grid, crs = raster.grid, transform.crs
    own_crs = (grid.crs or transform.moving.crs) if crs else ""
    to_map = transform.pixel_maps(grid)[0]
    samples = Samples.of(to_map, np.zeros(2), grid.size)
    only_shifted = transform.model is Model.TRANSLATION and same_crs(own_crs, crs)
    if output.grid == OutputGrid.OWN and not only_shifted:
        return None
    if samples.error(1) < EXACT:
        return samples.as_geotransform(grid, crs)
    in_own_crs = Samples(samples.positions, Reprojection(crs, own_crs, grid.centre[0])(samples.points))
    if np.isfinite(in_own_crs.points).all() and in_own_crs.error(1) < EXACT:
        return in_own_crs.as_geotransform(grid, own_crs)
    if samples.error(2) < DRAWN_WELL:
        return Samples.of(to_map, np.zeros(2), grid.size, 5).as_gcps(grid, crs)
    if output.grid == OutputGrid.OWN or driver_for(output.path).ShortName == "VRT":
        return None
    raise InputError(
        f"Cannot correct {raster.name} without resampling: QGIS would draw this {transform.model.name.lower()} "
        f"model up to {samples.error(2):.1f} pixels off. Write a .vrt file, which leaves the pixels untouched, "
        "or choose another output grid."
    )


def _relabel(raster: Raster, grid: RasterGrid) -> gdal.Dataset:
    """A VRT of the raster with other georeferencing."""
    # Given GCPs, Translate drops the geotransform.
    placeholder = {"GCPs": [gdal.GCP()]} if grid.gcps else {}
    dataset = gdal.Translate("", raster.dataset, format="VRT", nogcp=not grid.gcps, **placeholder)
    dataset.SetSpatialRef(None)
    for domain in ("RPC", "GEOLOCATION"):
        dataset.SetMetadata({}, domain)
    grid.write_to(dataset)
    return dataset


def _resample(raster: Raster, transform: Transform, target: RasterGrid, resampling: Resampling) -> gdal.Dataset:
    """A warped VRT. It is built in the target's pixels, at (column, -row), so the target may be placed in any way."""
    to_map, to_pixels = transform.pixel_maps(raster.grid)
    needed = to_pixels(target.to_map(target.spread(15)))
    low, high = np.zeros(2), raster.grid.size
    if np.isfinite(needed).all():
        inner = np.maximum(needed.min(axis=0) - 8, low), np.minimum(needed.max(axis=0) + 8, high)
        low, high = inner if (inner[1] - inner[0] > 8).all() else (low, high)

    def to_target(positions: np.ndarray) -> np.ndarray:
        return target.to_pixels(to_map(positions)) * (1, -1)

    placed, method = for_warper(to_target, raster.grid, low, high)
    # Opened from its text, so that a VRT written from it holds it whole.
    source = gdal.Open(_relabel(raster, placed).GetMetadata("xml:VRT")[0])
    # Left alone, GDAL guesses the kernel's scale per chunk, and takes a rotation for a reduction.
    scale_x, scale_y = np.minimum(np.hypot(*Samples.of(to_target, low, high).matrix()[:2, :2]), 1)
    first = raster.dataset.GetRasterBand(1)
    options = {}
    if first.GetNoDataValue() is None:
        is_float = first.DataType in (gdal.GDT_Float32, gdal.GDT_Float64)
        options = {"dstNodata": np.nan} if is_float else {"dstAlpha": True}
    dataset = gdal.Warp(
        "",
        source,
        format="VRT",
        outputBounds=(0, -target.height, target.width, 0),
        width=target.width,
        height=target.height,
        resampleAlg="near" if first.GetColorTable() else _KERNELS[Resampling(resampling)],
        errorThreshold=EXACT,
        overviewLevel="NONE",
        transformerOptions=method,
        warpOptions=[f"XSCALE={scale_x}", f"YSCALE={scale_y}", f"NUM_THREADS={thread_count()}"],
        **options,
    )
    if not target.geotransform:
        dataset.SetGeoTransform((0, 1, 0, 0, 0, 1))
    target.write_to(dataset)
    return dataset
