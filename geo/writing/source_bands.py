"""What a corrected raster carries over from its original: the pixels, which of them are valid, and their meaning."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from osgeo import gdal

from ...core.imaging.source import Window
from ..placement.grid import RasterGrid
from ..reading.raster import Raster
from . import vrt

_OWN_MASKS = (0, gdal.GMF_PER_DATASET)  # the flags of a mask that is stored, not derived from nodata or alpha
# Metadata about the original's storage, georeferencing or statistics would be false of the new raster.
_STALE_DOMAINS = re.compile(r"IMAGE_STRUCTURE|RPC|GEOLOCATION|.*SUBDATASETS|vrt_sources|(xml|json):(?!XMP$).*")
_STALE_ITEMS = re.compile(r"STATISTICS_|[^=]*#(GeoTransform|spatial_ref|crs_wkt)=")
_STALE_IN_ENVI = re.compile(
    r"(samples|lines|bands|header_offset|file_type|file_compression|data_type|interleave|byte_order|data_ignore_value"
    r"|map_info|projection_info|coordinate_system_string|geo_points|rpc_info|pixel_size|[xy]_start|\w+_frame_offsets)=",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class SourceBands:
    """A raster's pixels, with every invalid one marked in a way that GDAL's warper honours."""

    name: str
    """What to open: a path, or the text of a VRT."""
    size: tuple[int, int]
    kinds: tuple[int, ...]
    nodata: tuple[float | None, ...]
    alpha: int | None
    """The number of the alpha band."""
    masked: bool
    """Whether it has a mask that all bands share."""

    @classmethod
    def of(cls, raster: Raster, interpolated: bool, parts: vrt.Parts, only: int | None = None) -> SourceBands:
        """If the pixels are to be `interpolated`, NaN and infinities become nodata, or they would spread.

        `only` is the number of one band to take, with any alpha band after it.
        """
        bands, declared = bands_of(raster.dataset), raster.layer.nodata
        alpha = raster.alpha_number
        original = cls(
            _name_to_open(raster, parts),
            raster.size,
            tuple(band.DataType for band in bands),
            tuple(None if band.GetBand() == alpha else _nodata(band, declared, interpolated) for band in bands),
            alpha,
            is_masked(raster.dataset),
        )
        if only is not None:
            numbers = [only, alpha] if alpha else [only]
            original, bands = original._selected(numbers, parts), [bands[number - 1] for number in numbers]
        # The warper knows one nodata value a band, and ignores masks once it has one.
        if interpolated:
            original = original._blanked([b.GetMaskFlags() in _OWN_MASKS for b in bands], vrt.USE_MASK, parts)
        not_finite = (math.nan, math.inf, -math.inf) if interpolated else ()
        for value in (*declared, *not_finite):
            holders = [
                _holds(kind, value) and not _same(value, own) for kind, own in zip(original.kinds, original.nodata)
            ]
            original = original._blanked(holders, vrt.leaf("NODATA", value), parts)
        return original

    @property
    def bytes_a_pixel(self) -> int:
        return int(sum(map(gdal.GetDataTypeSize, self.kinds))) // 8

    @property
    def can_mark_gaps(self) -> bool:
        """Whether the bands alone can say that a pixel is empty."""
        return self.alpha is not None or None not in self.nodata

    def as_vrt(self, size: tuple[int, int], place: Window, names: Sequence[str], mask: int | str | None) -> str:
        """A VRT with these bands, each that band of its entry in `names` laid at `place`, and band `mask` as mask."""
        bands = enumerate(zip(self.kinds, self.nodata, names), 1)
        return vrt.dataset(
            size,
            *(vrt.band(kind, nodata, vrt.source(name, number, place)) for number, (kind, nodata, name) in bands),
            vrt.mask(vrt.source(names[0], mask, place)) if mask else "",
        )

    def without_overviews(self, parts: vrt.Parts) -> str:
        """What to open for the same pixels. A VRT takes no overviews from its sources if a band has two."""
        whole, corner = Window(0, 0, *self.size), vrt.source(self.name, 1, Window(0, 0, 1, 1))
        bands = (
            vrt.band(kind, nodata, vrt.source(self.name, number, whole), corner if number == 1 else "")
            for number, (kind, nodata) in enumerate(zip(self.kinds, self.nodata), 1)
        )
        mask = vrt.mask(vrt.source(self.name, "mask,1", whole)) if self.masked else ""
        return parts.name_for(vrt.dataset(self.size, *bands, mask), 1)

    def _selected(self, numbers: list[int], parts: vrt.Parts) -> SourceBands:
        kinds, nodata = zip(*((self.kinds[number - 1], self.nodata[number - 1]) for number in numbers))
        whole = Window(0, 0, *self.size)
        sources = (vrt.source(self.name, number, whole) for number in numbers)
        mask = vrt.mask(vrt.source(self.name, "mask,1", whole)) if self.masked else ""
        name = parts.name_for(vrt.dataset(self.size, *map(vrt.band, kinds, nodata, sources), mask), 1)
        return SourceBands(name, self.size, kinds, nodata, 2 if self.alpha else None, self.masked)

    def _blanked(self, affected: list[bool], skip: str, parts: vrt.Parts) -> SourceBands:
        """With nodata, in the `affected` bands, where a VRT source's option `skip` leaves pixels out."""
        skips = [[skip] if hit and nodata is not None else [] for hit, nodata in zip(affected, self.nodata)]
        if not any(skips):
            return self
        whole = Window(0, 0, *self.size)
        bands = (
            vrt.band(kind, nodata, vrt.source(self.name, number, whole, *options))
            for number, (kind, nodata, options) in enumerate(zip(self.kinds, self.nodata, skips), 1)
        )
        mask = vrt.mask(vrt.source(self.name, "mask,1", whole)) if self.masked else ""
        return replace(self, name=parts.name_for(vrt.dataset(self.size, *bands, mask), len(skips)))


def bands_of(dataset: gdal.Dataset) -> list[gdal.Band]:
    return [dataset.GetRasterBand(number + 1) for number in range(dataset.RasterCount)]


def is_signed_byte(band: gdal.Band) -> bool:
    """Before GDAL 3.7, int8 is a Byte band with a note."""
    return band.DataType == gdal.GDT_Byte and band.GetMetadata("IMAGE_STRUCTURE").get("PIXELTYPE") == "SIGNEDBYTE"


def is_masked(dataset: gdal.Dataset) -> bool:
    """Whether it has a mask that all bands share, other than an alpha band."""
    return bool(dataset.GetRasterBand(1).GetMaskFlags() == gdal.GMF_PER_DATASET)


def described(text: str, original: gdal.Dataset, grid: RasterGrid) -> gdal.Dataset:
    """A bare VRT, opened, with the original's meaning and the grid's georeferencing."""
    dataset = gdal.Open(text)
    copy_meaning(original, dataset)
    grid.write_to(dataset)
    return dataset


def copy_meaning(original: gdal.Dataset, copy: gdal.Dataset, with_palettes: bool = True) -> None:
    """Everything about the dataset and its bands but pixels, nodata and georeferencing."""
    _copy_metadata(original, copy)
    for old, new in zip(bands_of(original), bands_of(copy)):
        _copy_metadata(old, new)
        new.SetDescription(old.GetDescription())
        palettes = ["ColorTable"] if with_palettes else []
        for aspect in ("Scale", "Offset", "UnitType", "CategoryNames", "DefaultRAT", *palettes):
            if value := getattr(old, f"Get{aspect}")():
                getattr(new, f"Set{aspect}")(value)
        if new.GetColorInterpretation() != old.GetColorInterpretation():
            new.SetColorInterpretation(old.GetColorInterpretation())
        if is_signed_byte(old) and not is_signed_byte(new):
            new.SetMetadataItem("PIXELTYPE", "SIGNEDBYTE", "IMAGE_STRUCTURE")


def _copy_metadata(original: gdal.MajorObject, copy: gdal.MajorObject) -> None:
    for domain in sorted({"", *(original.GetMetadataDomainList() or ())}):
        if not _STALE_DOMAINS.fullmatch(domain):
            # GDAL gives bytes for text that is not UTF-8, as old cameras and scanners write it.
            items = [
                i.decode("latin-1") if isinstance(i, bytes) else i for i in original.GetMetadata_List(domain) or ()
            ]
            stale = _STALE_IN_ENVI if domain == "ENVI" else _STALE_ITEMS
            if kept := [item for item in items if not stale.match(item)]:
                copy.SetMetadata(kept, domain)


def _name_to_open(raster: Raster, parts: vrt.Parts) -> str:
    """The path where that alone gives the raster, so that a .vrt output names its source plainly."""
    if raster.layer.open_options:
        return parts.name_for(vrt.text_of(gdal.Translate("", raster.dataset, format="VRT")), raster.dataset.RasterCount)
    return raster.source


def _nodata(band: gdal.Band, declared: tuple[float, ...], interpolated: bool) -> float | None:
    """The file's value, or else one that the user `declared`, or else NaN where a float band is about to need one."""
    own = band.GetNoDataValue()
    if own is not None and (is_signed_byte(band) or _holds(band.DataType, own)):
        return own
    candidates = (*declared, math.nan) if interpolated else declared
    return next((value for value in candidates if _holds(band.DataType, value)), None)


def _holds(kind: int, value: float) -> bool:
    """Files often name a nodata value that their type cannot hold, such as -9999 on bytes."""
    if gdal.GetDataTypeName(kind).startswith("Float"):  # also of 16 bits, from GDAL 3.11
        return True
    bits = gdal.GetDataTypeSize(kind) // (2 if gdal.DataTypeIsComplex(kind) else 1)
    lowest = 0 if gdal.GetDataTypeName(kind).startswith(("Byte", "UInt")) else -(2 ** (bits - 1))
    return math.isfinite(value) and value == int(value) and lowest <= value < lowest + 2**bits


def _same(value: float, nodata: float | None) -> bool:
    return nodata is not None and (value == nodata or (math.isnan(value) and math.isnan(nodata)))
