"""Which bands may be interpolated, and which hold classes or flags."""

from __future__ import annotations

from osgeo import gdal

from ...core.arrays import Array
from ...core.imaging.classes import are_classes
from ...core.imaging.sampling import PATCH_SIDE, sample_patches
from ...core.imaging.source import Window
from ...core.progress import Progress
from ..reading.raster import Raster
from ..writing.options import Resampling
from ..writing.source_bands import bands_of, is_signed_byte

BANDS_AT_ONCE = 16  # bounds the memory that the samples of a hyperspectral cube take
_COLOURS = (gdal.GCI_RedBand, gdal.GCI_GreenBand, gdal.GCI_BlueBand)


def resampling_by_band(raster: Raster, asked: Resampling, progress: Progress) -> list[Resampling]:
    """For every band of the file, and never `AUTOMATIC`. An alpha band goes with the first of the others."""
    bands = bands_of(raster.dataset)
    numbers = [raster.band_number(index) for index in range(raster.band_count)]
    classes = {number for number in numbers if _cannot_be_interpolated(bands[number - 1])}
    if asked == Resampling.AUTOMATIC:
        asked, open_ = Resampling.CUBIC, [number for number in numbers if number not in classes]
        found = {number for number in open_ if _is_said_to_be_classes(bands[number - 1])}
        found |= _looking_like_classes(raster, [number for number in open_ if number not in found], progress)
        if found:
            named = ", ".join(map(str, sorted(found)))
            progress.on_message(f"Using nearest neighbour for what seem to be classes or flags: band {named}.")
        classes |= found
    deciding = (number if number in numbers else numbers[0] for number in range(1, len(bands) + 1))
    return [Resampling.NEAREST if number in classes else Resampling(asked) for number in deciding]


def _cannot_be_interpolated(band: gdal.Band) -> bool:
    # The warper would take signed bytes for unsigned, and interpolate across the wrap.
    return band.GetColorTable() is not None or bool(band.GetCategoryNames()) or is_signed_byte(band)


def _is_said_to_be_classes(band: gdal.Band) -> bool:
    """Images have attribute tables too, but only for their histograms."""
    table, metadata = band.GetDefaultRAT(), band.GetMetadata()
    has_names = table and any(table.GetTypeOfCol(column) == gdal.GFT_String for column in range(table.GetColumnCount()))
    has_flags = any(key in metadata for key in ("flag_values", "flag_masks", "flag_meanings"))
    return bool(has_names or has_flags or metadata.get("LAYER_TYPE") == "thematic")


def _looking_like_classes(raster: Raster, numbers: list[int], progress: Progress) -> set[int]:
    """Red, green and blue count only together: resampled in two ways, they would get coloured fringes."""
    indices = {raster.band_number(index): index for index in range(raster.band_count)}
    found: set[int] = set()
    for start in range(0, len(numbers), BANDS_AT_ONCE):
        batch = numbers[start : start + BANDS_AT_ONCE]
        samples = _samples(raster, [indices[number] for number in batch], progress)
        found.update(number for number, patches in zip(batch, samples) if are_classes(patches))
    raster.empty_cache()
    colours = {
        number for number in numbers if raster.dataset.GetRasterBand(number).GetColorInterpretation() in _COLOURS
    }
    return found if colours <= found else found - colours


def _samples(raster: Raster, indices: list[int], progress: Progress) -> Array:
    if min(raster.size) >= PATCH_SIDE:
        return sample_patches(raster, indices, progress.quiet())
    return raster.read(indices, 0, Window(0, 0, *(min(side, PATCH_SIDE**3) for side in raster.size)))[:, None]
