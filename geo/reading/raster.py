"""A raster file, opened for reading only, as a source of pixels for the core."""

from __future__ import annotations

import copy
import math
import os
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Union

import numpy as np
from osgeo import gdal

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.imaging.source import Window, size_at
from ..common.gdal_errors import gdal_errors, reading
from ..common.inputs import note_dataset, note_input, open_input, recording
from ..common.secrets import shown_path, without_secrets
from ..common.signatures import check_fields
from ..placement.crs import as_wkt, spatial_reference
from ..placement.grid import RasterGrid
from ..placement.reprojection import PROJS_CHOICE, DatumTransformations
from ..placement.vertical import HeightUnits, vertical_crs_shown
from .band import BandReader, read_stored, shows_a_picture
from .mask import MaskLike, Polygons
from .sources import Source, check_file_name, raster_in

# GDAL's block cache belongs to the host and may take 5 % of the memory, so each raster gives back what it put there.
CACHE_SHARE = 2**26  # bytes: three rows of Sentinel-2's tiles
CACHE_CEILING = 4 * CACHE_SHARE  # within one row of windows, where a PNG or JPEG would be decoded again from its top
SUBDATASETS_NAMED = 3


@dataclass(frozen=True)
class Layer:
    """A raster to read, with what its file does not say."""

    path: str | os.PathLike[str]
    """Anything GDAL opens."""
    name: str = ""
    """For messages; the file's name by default."""
    band: int | None = None
    """The band to match on, from 1. By default the bands are chosen automatically."""
    crs: str | None = None
    """Overrides the file's CRS: WKT, a code such as "EPSG:32633", or "" for none."""
    nodata: tuple[float, ...] = ()
    """Values that are nodata in every band, besides the file's own. As stored, before any scale and offset."""
    mask: MaskLike | None = None
    """A file of polygons, in any CRS, to leave out of the matching. They lie over the raster as it is placed now."""
    open_options: tuple[str, ...] = ()
    """GDAL's, as NAME=VALUE."""
    datums: DatumTransformations = PROJS_CHOICE
    """How its coordinates reach another CRS, where PROJ's own choice is not wanted."""
    mask_raster: LayerLike | None = None
    """A raster whose non-zero pixels are left out of the matching. Without georeferencing it covers this one."""
    mask_values: str = ""
    """The values of the mask raster to leave out instead: "3, 8-10", "bits 0-4", SCL, QA_PIXEL, FMASK or UDM2."""

    def __post_init__(self) -> None:
        check_fields(self)


@dataclass(frozen=True)
class ConvertedHeights(Layer):
    """A DEM that is matched in the reference's unit and vertical datum."""

    units: HeightUnits | None = None
    datum: Array | None = field(default=None, compare=False)
    """`datum_offsets`, in the reference's unit."""


@dataclass(frozen=True)
class Drawing(Layer):
    """A vector layer, drawn: its lines and outlines in one band, and its polygons' insides in a second."""

    files: tuple[str, ...] = ()
    """Of the vector layer."""
    checksum: int = 0
    """Of the drawing, whose path and date differ from run to run."""


LayerLike = Union[Layer, str, "os.PathLike[str]"]


def as_layer(given: LayerLike) -> Layer:
    return given if isinstance(given, Layer) else Layer(given)


class Raster:
    """Fulfils the core's `Source`. Its bands are the file's, less any alpha band. The layer's masks are not applied."""

    def __init__(self, layer: LayerLike, role: str) -> None:
        self.layer = as_layer(layer)
        path = os.fspath(self.layer.path)
        check_file_name(path)
        is_file = os.path.exists(path)
        self.path = os.path.abspath(path) if is_file else without_secrets(path)  # a VRT made from it must work anywhere
        """To show and to store."""
        self.title = without_secrets(self.layer.name) or os.path.basename(self.path)
        self.name = f"the {role} layer '{self.title}'"
        self.path = raster_in(self.path, self.name) if is_file else self.path
        self.source = self.path if is_file else path
        """To open. It may hold a password."""
        if isinstance(self.layer, Drawing):
            self.path = shown_path(next(iter(self.layer.files), self.title))
        with recording() as files:
            self._open()
            mask = self.layer.mask
            note_dataset(mask.file if isinstance(mask, Polygons) else Source.parse(mask or "").path)
            note_input(*(self.layer.files if isinstance(self.layer, Drawing) else ()))
            self.mask_raster: Raster | None = (
                None if self.layer.mask_raster is None else Raster(self.layer.mask_raster, "mask")
            )
        self.files: list[str] = list(dict.fromkeys(files))
        """Every file that the raster and its masks are read from, through VRTs of VRTs too."""
        self.band_count = len(self._bands)
        self._lock = threading.RLock()
        self._readers: dict[int, BandReader] = {}
        self._cached_bytes = self._last_row = 0

    def _open(self) -> None:
        remedy = "Check that it is a raster file that GDAL can read."
        with gdal_errors(f"Cannot open {self.name}", remedy), vertical_crs_shown():
            self.dataset = open_input(self.source, gdal.OF_RASTER, self.layer.open_options)
            self.grid = replace(RasterGrid.of(self.dataset), datums=self.layer.datums)
            every = [self.dataset.GetRasterBand(number + 1) for number in range(self.dataset.RasterCount)]
            if not every:
                raise InputError(f"Cannot use {self.name}: it has no bands of its own. {self._subdataset_advice()}")
            # Never by `==` or `in`: from GDAL 3.12, comparing two bands gives a band of their pixels compared.
            tagged = [band.GetBand() for band in every if band.GetColorInterpretation() == gdal.GCI_AlphaBand]
            tagged = tagged if len(tagged) < len(every) else []
            self.false_alphas = [number for number in tagged if shows_a_picture(every[number - 1], every[0], self.name)]
            """The numbers of bands that are only tagged as alpha, as the near infrared of aerial images often is."""
            alphas = [number for number in tagged if number not in self.false_alphas]
            self.alpha_number = alphas[0] if alphas else None
            self._bands = [band for band in every if band.GetBand() not in alphas]
            self._alpha = every[alphas[0] - 1] if alphas else None
            self.size = (self.grid.width, self.grid.height)
            self.levels = sorted({0, *self._overview_levels()})
        if self.layer.crs is not None and (self.grid.geotransform or self.grid.gcps):
            self.grid = replace(self.grid, crs=self.layer.crs and as_wkt(spatial_reference(self.layer.crs, self.name)))

    def meet(self, other: Raster) -> None:
        """Gives whichever of the two has no CRS the one that its coordinates are in, if that is not the other's."""
        for one, known in ((self, other.grid), (other, self.grid)):
            if known.crs and not one.grid.crs:
                one.grid = one.grid.beside(known.crs, known.outline())

    def with_nodata(self, value: float) -> Raster:
        """The same open file, as if its layer declared this value."""
        declared = copy.copy(self)
        declared.layer, declared._readers = replace(self.layer, nodata=(*self.layer.nodata, value)), {}
        return declared

    @property
    def height_units(self) -> HeightUnits | None:
        return self.layer.units if isinstance(self.layer, ConvertedHeights) else None

    @property
    def height_datum(self) -> Array | None:
        return self.layer.datum if isinstance(self.layer, ConvertedHeights) else None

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
        width = min(window.width << level, self.size[0] - column)
        height = min(window.height << level, self.size[1] - row)
        area = (column, row, width, height, window.width, window.height)
        out = np.empty((len(bands), window.height, window.width), np.float32)
        with self._lock, reading(self.name):
            if self._cached_bytes > (CACHE_CEILING if row == self._last_row else CACHE_SHARE):
                self.empty_cache()
            before = gdal.GetCacheUsed()
            for plane, index in zip(out, bands):
                if index not in self._readers:
                    self._readers[index] = BandReader(self._bands[index], self.layer.nodata)
                self._readers[index].read(area, plane)
            for validity in self._validity_bands:
                np.copyto(out, np.float32("nan"), where=read_stored(validity, area) == 0)
            self._cached_bytes += max(gdal.GetCacheUsed() - before, 0)
            self._last_row = row
        return out

    @cached_property
    def _validity_bands(self) -> list[gdal.Band]:
        """Bands that are zero where all bands are invalid. GDAL itself heeds alpha only beside one or three bands."""
        flags = self._bands[0].GetMaskFlags()
        has_mask = flags & gdal.GMF_PER_DATASET and not flags & gdal.GMF_ALPHA
        return [band for band in (self._alpha, self._bands[0].GetMaskBand() if has_mask else None) if band is not None]

    def empty_cache(self) -> None:
        with self._lock:
            for band in (*self._bands, *self._validity_bands):
                for stored in (band, *map(band.GetOverview, range(band.GetOverviewCount()))):
                    stored.FlushCache()
            self._cached_bytes = 0

    def close(self) -> None:
        """Lets go of the file now, whoever still holds this raster: Windows cannot delete an open file."""
        vars(self).pop("_validity_bands", None)
        self._bands, self._readers, self._alpha, self.dataset = [], {}, None, None

    def _overview_levels(self) -> list[int]:
        band = self._bands[0]
        widths = [band.GetOverview(index).XSize for index in range(band.GetOverviewCount())]
        levels = [round(math.log2(self.size[0] / width)) for width in widths]
        return [level for level, width in zip(levels, widths) if width >= size_at(self.size, level)[0] - 1]

    def _subdataset_advice(self) -> str:
        names = [name for name, _ in self.dataset.GetSubDatasets()[:SUBDATASETS_NAMED]]
        return f"Choose one of its subdatasets, such as {' or '.join(names)}." if names else "Choose another layer."
