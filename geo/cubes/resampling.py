"""Moves the dates in a block of a cube, each by its own transform, on the cube's own grid."""

from __future__ import annotations

import os
import tempfile
import uuid
from collections.abc import Iterable, Mapping

import numpy as np
from osgeo import gdal, gdal_array

from ...core.arrays import Array, PointMap
from ...core.geometry import lattice
from ...core.imaging.source import Window
from ...core.progress import SILENT
from ..common.gdal_errors import gdal_errors
from ..correction.warped_vrt import Warp
from ..placement.grid import RasterGrid
from ..transforms.approximation import Samples, sample_count
from ..transforms.transform import Transform
from ..writing import vrt
from ..writing.options import Resampling
from ..writing.source_bands import SourceBands
from .conventions import Key, Store, missing_values, valid_range
from .cube import Series

KERNEL_REACH = 5  # pixels: Lanczos reads three, and a bend may bulge between the points at which it is sampled


def source_map(transform: Transform, grid: RasterGrid) -> PointMap:
    """From positions on the grid to those that the correction brings there, in whatever CRS that was found."""
    to_map, to_pixels = transform.pixel_maps(grid, corrected=False)[0], transform.pixel_maps(grid)[1]
    return lambda positions: to_pixels(to_map(positions))


def shift_of(transform: Transform, grid: RasterGrid) -> Array:
    """How far the grid's centre moves, in the grid's own map coordinates."""
    to_map, to_pixels = transform.pixel_maps(grid)[0], transform.pixel_maps(grid, corrected=False)[1]
    return np.asarray(grid.to_map(to_pixels(to_map(grid.size[None] / 2)))[0] - grid.centre)


def share_kept(transform: Transform) -> float:
    """Of the moving raster's grid, that still has data after the correction."""
    grid = transform.moving
    positions = source_map(transform, grid)(lattice(*np.linspace(0.025, 0.975, 20) * grid.size[:, None]).reshape(-1, 2))
    return float(((positions >= 0) & (positions <= grid.size)).all(axis=1).mean())


def reach(transforms: Iterable[Transform], grid: RasterGrid, window: Window) -> tuple[int, int]:
    """How many columns and rows around a window its corrected pixels may be taken from."""
    furthest = np.zeros(2)
    for transform in transforms:
        positions = lattice(*np.linspace(0, window[2:], sample_count(transform)).T).reshape(-1, 2) + window[:2]
        moves = np.abs(source_map(transform, grid)(positions) - positions)
        furthest = np.fmax(furthest, np.fmax.reduce(moves, axis=0))
    columns, rows = np.minimum(np.ceil(furthest) + KERNEL_REACH, grid.size)
    return int(columns), int(rows)


def widened(window: Window, by: tuple[int, int], grid: RasterGrid) -> Window:
    low = np.maximum(np.subtract(window[:2], by), 0)
    high = np.minimum(np.add(window[:2], window[2:]) + by, grid.size)
    return Window.between(low, high)


def read_corrected(
    store: Store, series: Series, key: Key, transforms: Mapping[int, Transform], resampling: Resampling
) -> Array:
    window, own = series.window(key), [transforms[date] for date in series.dates(key) if date in transforms]
    held = widened(window, reach(own, series.grid, window), series.grid)
    stored = store.read(series.variable, series.within(key, held))
    return corrected_block(series, key, stored, held, transforms, resampling)


def corrected_block(
    series: Series, key: Key, stored: Array, held: Window, transforms: Mapping[int, Transform], resampling: Resampling
) -> Array:
    """The block `key`, from its dates and bands as `stored` in the window `held`. Dates without a transform stay."""
    window, planes = series.window(key), series.as_planes(stored)
    column, row = window.column - held.column, window.row - held.row
    result = planes[..., row : row + window.height, column : column + window.width].copy()
    kernels = np.array([series.kernels[band] for band in series.bands(key)])
    if resampling is not Resampling.AUTOMATIC:
        kernels[kernels != Resampling.NEAREST] = resampling
    for old, new, date in zip(planes, result, series.dates(key)):
        if date not in transforms:
            continue
        move = _Move(transforms[date], series.grid, held, window)
        # Warping the pixels' numbers, and not their values, moves any type exactly: also flags of 64 bits, or dates.
        numbers = np.arange(held.width * held.height, dtype=float).reshape(1, held.height, held.width)
        nearest = move.warped(numbers, Resampling.NEAREST)[0]
        new[:] = old.reshape(len(old), -1)[:, np.nan_to_num(nearest).astype(np.intp)]
        new[:, np.isnan(nearest)] = empty_value(series)
        for kernel in set(map(Resampling, kernels.tolist())) - {Resampling.NEAREST}:
            smooth = kernels == kernel
            values = move.warped(series.numbers(old[smooth], np.result_type(old.dtype, np.float32)), kernel)
            new[smooth] = _packed(series, values, new[smooth])
    return series.as_stored(result, key)


def empty_value(series: Series) -> object:
    """What the pixels get that a date has moved away from."""
    kind = series.variable.dtype
    usual = {"f": np.nan, "c": np.nan, "M": "NaT", "m": "NaT"}.get(kind.kind, np.zeros((), kind)[()])
    return (*missing_values(series.variable), usual)[0]


def _packed(series: Series, values: Array, nearest: Array) -> Array:
    """In the stored type. A kernel's overshoot must not wrap around, leave the valid range, or turn into nodata."""
    if nearest.dtype.kind in "iu":
        low, high = valid_range(series.variable)
        values = np.where((nearest >= low) & (nearest <= high), values.clip(low, high), values)
        values = np.rint(values).clip(np.iinfo(nearest.dtype).min, np.iinfo(nearest.dtype).max)
    is_valid = np.isfinite(values) & ~np.isin(values, missing_values(series.variable))
    np.copyto(nearest, values, "unsafe", where=is_valid)
    return nearest


class _Move:
    """From the window `held` of a grid to the window `wanted`."""

    def __init__(self, transform: Transform, grid: RasterGrid, held: Window, wanted: Window) -> None:
        on_grid = source_map(transform, grid)
        self._to_source: PointMap = lambda positions: on_grid(positions + wanted[:2]) - held[:2]
        self._sizes = (held.width, held.height), (wanted.width, wanted.height)
        self._samples = Samples.of(self._to_source, np.array(wanted[2:]), sample_count(transform)).reversed()

    def warped(self, planes: Array, kernel: Resampling) -> Array:
        """Floats (bands, rows, columns), with NaN for no data."""
        path, count = f"/vsimem/{uuid.uuid4().hex}.tif", len(planes)
        kind = gdal_array.NumericTypeCodeToGDALTypeCode(planes.dtype.type)
        source = SourceBands(path, self._sizes[0], (kind,) * count, (np.nan,) * count, None, False)
        warp = Warp(source, self._sizes[1], self._to_source, self._samples)
        advice = "Check that there is free memory, and space in the folder for temporary files."
        with gdal_errors("Cannot resample the cube", advice), tempfile.TemporaryDirectory() as folder:
            dataset = gdal.GetDriverByName("GTiff").Create(path, *source.size, count, kind, ["INTERLEAVE=BAND"])
            try:
                dataset.WriteRaster(0, 0, *source.size, planes.tobytes())
                dataset = None
                parts = vrt.Parts(os.path.join(folder, "warp"))
                name = warp.names([kernel], warp.fitting_block(), parts, SILENT)[0]
                warped = gdal.Open(name).ReadAsArray().reshape(count, *warp.size[::-1])
            finally:
                dataset = None
                gdal.Unlink(path)
        return np.asarray(warped)
