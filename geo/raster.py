"""A raster file, opened for reading only, as a source of pixels for the core."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Union

import numpy as np
from osgeo import gdal

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.imaging.source import Window, size_at
from .crs import as_wkt, spatial_reference
from .gdal_errors import gdal_errors
from .grid import RasterGrid

LUMINANCE = (0.299, 0.587, 0.114)  # ITU-R BT.601


@dataclass(frozen=True)
class Layer:
    """A raster to read, with what its file does not say."""

    path: str | os.PathLike[str]
    """Anything GDAL opens."""
    name: str = ""
    """For messages; the file's name by default."""
    band: int | None = None
    """The band to match on, from 1. By default the bands are chosen automatically."""
    crs: str = ""
    """Overrides the file's CRS: WKT, or a code such as "EPSG:32633"."""


LayerLike = Union[Layer, str, "os.PathLike[str]"]


class Raster:
    """Fulfils the core's `Source`. Its bands are the file's, less any alpha band."""

    def __init__(self, layer: LayerLike, role: str) -> None:
        self.layer = layer if isinstance(layer, Layer) else Layer(layer)
        path = os.fspath(self.layer.path)
        self.path = os.path.abspath(path) if os.path.exists(path) else path  # a VRT made from it must work anywhere
        self.title = self.layer.name or os.path.basename(self.path)
        self.name = f"the {role} layer '{self.title}'"
        self._lock = threading.Lock()
        with gdal_errors(f"Cannot open {self.name}", "Check that it is a raster file that GDAL can read."):
            self.dataset = gdal.OpenEx(self.path, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR)
            self.grid = RasterGrid.of(self.dataset)
        if not self.dataset.RasterCount:
            raise InputError(f"Cannot use {self.name}: it has no bands of its own. Choose one of its subdatasets.")
        if self.layer.crs and self.grid.is_georeferenced and not self.grid.rpc:
            self.grid = replace(self.grid, crs=as_wkt(spatial_reference(self.layer.crs)))
        self.size = (self.grid.width, self.grid.height)
        every = [self.dataset.GetRasterBand(number + 1) for number in range(self.dataset.RasterCount)]
        self._bands = [band for band in every if band.GetColorInterpretation() != gdal.GCI_AlphaBand] or every
        self.band_count = len(self._bands)
        self.levels = sorted({0, *self._overview_levels()})

    @property
    def files(self) -> list[str]:
        """Every file that the raster is read from."""
        return [self.path, *(self.dataset.GetFileList() or ())]

    @property
    def requested_band(self) -> int | None:
        """The index among this source's bands of the band that the layer asks for."""
        numbers = [band.GetBand() for band in self._bands]
        if self.layer.band is not None and self.layer.band not in numbers:
            choice = f"a band from {numbers[0]} to {numbers[-1]}" if len(numbers) > 1 else f"band {numbers[0]}"
            raise InputError(f"Cannot match {self.name}: it has no image band {self.layer.band}. Choose {choice}.")
        return None if self.layer.band is None else numbers.index(self.layer.band)

    def band_number(self, index: int) -> int:
        return int(self._bands[index].GetBand())

    def read(self, bands: Sequence[int], level: int, window: Window) -> Array:
        column, row = window.column << level, window.row << level
        width, height = (
            min(window.width << level, self.size[0] - column),
            min(window.height << level, self.size[1] - row),
        )
        area = (column, row, width, height, window.width, window.height)
        out = np.empty((len(bands), window.height, window.width), np.float32)
        with (
            self._lock,
            gdal_errors(f"Cannot read {self.name}", "The file may be truncated: copy or download it again."),
        ):
            for plane, index in zip(out, bands):
                _read_band(self._bands[index], area, plane)
        return out

    def _overview_levels(self) -> list[int]:
        band = self._bands[0]
        widths = [band.GetOverview(index).XSize for index in range(band.GetOverviewCount())]
        levels = [round(math.log2(self.size[0] / width)) for width in widths]
        return [level for level, width in zip(levels, widths) if width >= size_at(self.size, level)[0] - 1]


def _read_band(band: gdal.Band, area: tuple[int, ...], plane: Array) -> None:
    """Values as they look: palette entries as their brightness, complex samples as their amplitude."""
    stored = band.ReadAsArray(*area)
    table = band.GetColorTable()
    if table is not None and stored.dtype.kind in "ui":
        colours = np.array([table.GetColorEntry(index) for index in range(table.GetCount())], np.float32)
        plane[:] = np.where(colours[:, 3] > 0, colours[:, :3] @ LUMINANCE, np.nan).take(stored, mode="clip")
    else:
        with np.errstate(over="ignore"):
            plane[:] = np.abs(stored) if stored.dtype.kind == "c" else stored
        scale, offset = band.GetScale() or 1, band.GetOffset() or 0
        if (scale, offset) != (1, 0):
            plane *= scale
            plane += offset
    if band.GetMaskFlags() != gdal.GMF_ALL_VALID:
        plane[band.GetMaskBand().ReadAsArray(*area) == 0] = np.nan
