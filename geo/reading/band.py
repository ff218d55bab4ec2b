"""One band's stored numbers as the values that it shows."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from osgeo import gdal

from ...core.arrays import Array
from ...core.imaging.classes import is_measurement
from ..common.gdal_errors import reading
from .mask_values import MaskValues

LUMINANCE = (0.299, 0.587, 0.114)  # ITU-R BT.601
NODATA_TOLERANCE = 3e-7  # relative, as GDAL's: a float's nodata value has been through text and single precision
ROUNDED_EXTREME = 3.4e38  # the largest float is often written with six digits or fewer
VOID_VALUES = (-9999, -32767, -32768, -99999, -999999)  # what DEMs mark voids with, often without saying so
BEYOND_HEIGHTS = 1e30  # the ends of the float range serve the same purpose
ALPHA_PATCH, ALPHA_LATTICE = 32, 5  # the side of the patches that an alpha band is judged by, and their number a side
CUT_SHORT = "Premature end of JPEG file"  # libjpeg only warns, and makes the rest grey


class BandReader:
    """Palette entries become their brightness, complex samples their amplitude, and nodata NaN."""

    def __init__(self, band: gdal.Band, more_nodata: Sequence[float]) -> None:
        self._band = band
        self._scale, self._offset = band.GetScale() or 1, band.GetOffset() or 0
        self._nodata = [value for value in (band.GetNoDataValue(), *more_nodata) if value is not None]
        self._own_mask = None if band.GetMaskFlags() else band.GetMaskBand()
        self._brightness = None
        if (table := band.GetColorTable()) is not None and table.GetCount():
            colours = np.array([table.GetColorEntry(index) for index in range(table.GetCount())], np.float32)
            self._brightness = np.where(colours[:, 3] > 0, colours[:, :3] @ LUMINANCE, np.nan).astype(np.float32)

    def read(self, area: tuple[int, ...], plane: Array) -> None:
        """Fill `plane` from `area`: column, row, width and height in the file, then the plane's width and height."""
        stored = read_stored(self._band, area)
        if self._brightness is not None and stored.dtype.kind in "ui":
            plane[:] = self._brightness.take(stored, mode="clip")
        else:
            with np.errstate(over="ignore"):
                plane[:] = np.abs(stored) if stored.dtype.kind == "c" else stored
                if (self._scale, self._offset) != (1, 0):
                    plane *= self._scale
                    plane += self._offset
        for value in self._nodata:
            if math.isfinite(value):
                np.copyto(plane, np.float32("nan"), where=_holds(stored, value))
        if self._own_mask is not None:
            plane[read_stored(self._own_mask, area) == 0] = np.nan


def flagged(band: gdal.Band, area: tuple[int, ...], more_nodata: Sequence[float], values: MaskValues) -> Array:
    """Where the stored numbers are among the `values`. Nodata counts only if it is named."""
    if values.spans:
        return values.among(_read_codes(band, area))
    stored = read_stored(band, area)
    valid = (read_stored(band.GetMaskBand(), area) > 0) & np.isfinite(stored) & ~np.isin(stored, more_nodata)
    return valid & values.among(stored)


def _read_codes(band: gdal.Band, area: tuple[int, ...]) -> Array:
    """Never from overviews: those of a JPEG 2000 always hold averages, and the mean of two codes is a third."""
    left, top, width, height, *size = area
    if size == [width, height]:
        return read_stored(band, area)
    columns, rows = (((np.arange(n) + 0.5) * side / n).astype(int) for n, side in zip(size, (width, height)))
    return np.array([read_stored(band, (left, top + row, width, 1))[0, columns] for row in rows.tolist()])


def read_stored(band: gdal.Band, area: tuple[int, ...]) -> Array:
    """Raises `RuntimeError` also for the damage that GDAL does not report as an error."""
    gdal.ErrorReset()
    stored = band.ReadAsArray(*area)
    if stored is None or CUT_SHORT in gdal.GetLastErrorMsg():
        raise RuntimeError(gdal.GetLastErrorMsg() or "its pixels cannot be decoded")
    return stored


def shows_a_picture(alpha: gdal.Band, first: gdal.Band, name: str) -> bool:
    """Whether a band that is tagged as alpha holds measurements. `first` is another band of the raster `name`."""
    sides = [min(side, ALPHA_PATCH) for side in (alpha.XSize, alpha.YSize)]
    columns, rows = (
        np.unique(np.linspace(0, whole - side, ALPHA_LATTICE).astype(int)).tolist()
        for whole, side in zip((alpha.XSize, alpha.YSize), sides)
    )
    patches = []
    with reading(name):
        for area in ((column, row, *sides) for row in rows for column in columns):
            patches.append(read_stored(alpha, area))
            # A constant alpha over a varied picture is plain opacity. Stopping here saves decoding the rest of a PNG.
            if patches[-1].min() == patches[-1].max() > 0 and len(np.unique(read_stored(first, area))) > ALPHA_PATCH:
                return False
    return min(sides) > 2 and is_measurement(np.nan_to_num(np.abs(patches).astype(float)))


def without_voids(heights: Array) -> Array:
    """In place: NaN also for the voids that a file does not declare, which arithmetic would turn into heights."""
    extreme = np.abs(heights) >= -max(VOID_VALUES)
    values = heights[extreme]
    heights[extreme] = np.where(np.isin(values, VOID_VALUES) | (np.abs(values) > BEYOND_HEIGHTS), np.nan, values)
    return heights


def _holds(stored: Array, value: float) -> Array:
    if stored.dtype.kind != "f":
        return stored == (int(value) if value == int(value) else value)
    if abs(value) >= ROUNDED_EXTREME:
        return stored >= ROUNDED_EXTREME if value > 0 else stored <= -ROUNDED_EXTREME
    slack = NODATA_TOLERANCE * abs(value)
    return (stored >= value - slack) & (stored <= value + slack)
