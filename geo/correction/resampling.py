"""How each band may be interpolated, and which of its values are fill that must not be."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np
from osgeo import gdal

from ...core.arrays import Array
from ...core.imaging.classes import are_classes
from ...core.imaging.collar import Fill, fill_around
from ...core.imaging.encodings import is_power, wraps_around
from ...core.imaging.sampling import PATCH_SIDE
from ...core.imaging.source import Window, level_for_side, size_at
from ...core.progress import Progress
from ..reading.band import VOID_VALUES
from ..reading.encoded import holds_one_number, samples
from ..reading.raster import Raster
from ..writing.options import Resampling
from ..writing.source_bands import bands_of, is_signed_byte

BANDS_AT_ONCE = 16  # bounds the memory that the samples of a hyperspectral cube take
FILLS = (0, 65535, *VOID_VALUES)
OVERVIEW_SIDE = 512  # pixels, at most, on which the outline of a fill is judged
CLASSES, ANGLES, ENCODED, POWER = (
    "nearest neighbour for what seem to be classes or flags",
    "nearest neighbour for what seem to be angles that wrap around",
    "nearest neighbour for what seem to be heights encoded as colours",
    "bilinear, which keeps values positive, for what seems to be radar power",
)
_COLOURS = (gdal.GCI_RedBand, gdal.GCI_GreenBand, gdal.GCI_BlueBand)
_ANGLE_NAMES = re.compile(r"(?<![a-z])(phase|aspect|azimuth|direction|heading)(?![a-z])")
_POWER_NAMES = re.compile(r"(?<![a-z])(sigma0|gamma0|beta0|backscatter|[hv][hv])(?![a-z])")


def resampling_by_band(raster: Raster, asked: Resampling, progress: Progress) -> list[Resampling]:
    """For every band of the file, and never `AUTOMATIC`. An alpha band goes with the first of the others."""
    bands = bands_of(raster.dataset)
    numbers = [raster.band_number(index) for index in range(raster.band_count)]
    kernels = {number: Resampling.NEAREST for number in numbers if _cannot_be_interpolated(bands[number - 1])}
    if asked == Resampling.AUTOMATIC:
        asked, by_reason = Resampling.CUBIC, defaultdict(list)
        for number, reason in sorted(_reasons(raster, [n for n in numbers if n not in kernels], progress).items()):
            kernels[number] = Resampling.BILINEAR if reason == POWER else Resampling.NEAREST
            by_reason[reason].append(str(number))
        for reason, named in by_reason.items():
            progress.on_message(f"Using {reason}: band {', '.join(named)}.")
    deciding = (number if number in numbers else numbers[0] for number in range(1, len(bands) + 1))
    return [kernels.get(number, Resampling(asked)) for number in deciding]


def with_fill_declared(raster: Raster, asked: Resampling, progress: Progress) -> Raster:
    """The raster with a nodata value for the fill around it, if it declares none: interpolation would blend that in.

    Where the same value also occurs within the picture, it stays data.
    """
    bands = bands_of(raster.dataset)
    is_declared = raster.layer.nodata or raster.alpha_number or bands[0].GetMaskFlags() != gdal.GMF_ALL_VALID
    if asked == Resampling.NEAREST or is_declared or _cannot_be_interpolated(bands[0]):
        return raster
    if (found := _fill_at_rim(raster)) is None:
        return raster
    fill, shown = found
    level = level_for_side(raster.size, OVERVIEW_SIDE)
    planes = raster.read(
        range(min(raster.band_count, BANDS_AT_ONCE)), level, Window(0, 0, *size_at(raster.size, level))
    )
    raster.empty_cache()
    if fill:
        others = planes[np.isfinite(planes) & (planes != shown)]
        # The values run up to it where a sensor saturates.
        verdict = Fill.ALL if len(others) and np.abs(others - shown).min() > np.ptp(others) / 10 else Fill.NONE
    else:  # zero can also be a measurement, a class, or the background of a drawing
        is_classes = _is_said_to_be_classes(bands[0]) or are_classes(planes[:1])
        verdict = Fill.NONE if is_classes else fill_around(planes, float(shown), level)
    if verdict is Fill.SOME:
        progress.on_warning(
            f"Zeros surround {raster.name}, which declares no nodata value, and also occur within it. They are "
            "resampled as data, which darkens its edge. If they are fill, make 0 the layer's no data value."
        )
    if verdict is not Fill.ALL:
        return raster
    progress.on_message(f"Taking {fill} for nodata: it surrounds {raster.name}, which declares none.")
    return raster.with_nodata(fill)


def _fill_at_rim(raster: Raster) -> tuple[int, np.float32] | None:
    """Of `FILLS`, one that covers part of a corner or of a side's middle: as it is stored, and as it is read."""
    if min(raster.size) < PATCH_SIDE:
        return None
    columns, rows = ((0, (side - PATCH_SIDE) // 2, side - PATCH_SIDE) for side in raster.size)
    places = [(column, row) for row in rows for column in columns if (column, row) != (columns[1], rows[1])]
    rim = np.array([raster.read([0], 0, Window(*place, PATCH_SIDE, PATCH_SIDE)) for place in places])
    band = raster.dataset.GetRasterBand(raster.band_number(0))
    for fill in FILLS:
        shown = np.float32(fill) * np.float32(band.GetScale() or 1) + np.float32(band.GetOffset() or 0)
        if np.count_nonzero(rim == shown) >= PATCH_SIDE:
            return fill, shown
    return None


def _cannot_be_interpolated(band: gdal.Band) -> bool:
    # The warper would take signed bytes for unsigned, and interpolate across the wrap.
    return band.GetColorTable() is not None or bool(band.GetCategoryNames()) or is_signed_byte(band)


def _is_said_to_be_classes(band: gdal.Band) -> bool:
    """Images have attribute tables too, but only for their histograms."""
    table, metadata = band.GetDefaultRAT(), band.GetMetadata()
    has_names = table and any(table.GetTypeOfCol(column) == gdal.GFT_String for column in range(table.GetColumnCount()))
    has_flags = any(key in metadata for key in ("flag_values", "flag_masks", "flag_meanings"))
    return bool(has_names or has_flags or metadata.get("LAYER_TYPE") == "thematic")


def _reasons(raster: Raster, numbers: list[int], progress: Progress) -> dict[int, str]:
    """Why bands do not get cubic. Red, green and blue count only together, or they would get coloured fringes."""
    band_of = raster.dataset.GetRasterBand
    indices = {raster.band_number(index): index for index in range(raster.band_count)}
    said = {number: CLASSES for number in numbers if _is_said_to_be_classes(band_of(number))}
    numbers, found = [number for number in numbers if number not in said], {}
    for start in range(0, len(numbers), BANDS_AT_ONCE):
        batch = numbers[start : start + BANDS_AT_ONCE]
        patches = samples(raster, [indices[number] for number in batch], progress)
        if batch[:3] == [1, 2, 3] and holds_one_number(raster, patches[:3]):
            said.update(dict.fromkeys(batch[:3], ENCODED))
        found.update({n: reason for n, each in zip(batch, patches) if (reason := _reason(band_of(n), each))})
    raster.empty_cache()
    colours = [number for number in numbers if band_of(number).GetColorInterpretation() in _COLOURS]
    if len(reasons := {found.get(number) for number in colours}) > 1:
        found = {number: reason for number, reason in found.items() if number not in colours}
        found.update(dict.fromkeys(colours if POWER in reasons else (), POWER))
    return {**found, **said}


def _reason(band: gdal.Band, patches: Array) -> str:
    label = f"{band.GetDescription()} {band.GetMetadata().get('standard_name', '')}"
    return why_not_cubic(patches, label, band.DataType)


def why_not_cubic(patches: Array, label: str, kind: int) -> str:
    """`CLASSES`, `ANGLES`, `POWER` or nothing, from a band's samples, its names and its GDAL type."""
    if are_classes(patches):
        return CLASSES
    values = patches[np.isfinite(patches)]
    if gdal.DataTypeIsComplex(kind) or not len(values):  # its parts are interpolated, not its amplitude
        return ""
    label = label.lower()
    if wraps_around(patches) or (_ANGLE_NAMES.search(label) and "unw" not in label and np.ptp(values) <= 361):
        return ANGLES
    # Bytes are pictures, whose darkest tone is as good as any.
    seems_power = kind != gdal.GDT_Byte and is_power(patches)
    return POWER if seems_power or (_POWER_NAMES.search(label) and np.median(values) > 0) else ""
