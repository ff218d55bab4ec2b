"""Aligns the bands of a file, and says what was done to each."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, fields, replace

import numpy as np
from osgeo import gdal

from ...core.errors import InputError
from ...core.geometry import rms, scaling
from ...core.kernels.runtime import describe_path
from ...core.models.pose import Model, Pose
from ...core.network.accuracy import AdjustedRaster
from ...core.network.bands import BandAlignment
from ...core.progress import SILENT, Progress
from ..common.signatures import checked
from ..common.target import FilePath, table_target
from ..correction.bands import band_by_band, check_grid, write_aligned
from ..reading.raster import LayerLike, Raster
from ..reading.scene import matched_source
from ..registration.accuracy import DOUBTFUL, WORTH_SAYING
from ..registration.result import shift_and_shape
from ..transforms.file import bands_to_json
from ..transforms.transform import BandTransforms
from ..writing.formats import driver_for
from ..writing.options import OutputLike, as_output
from ..writing.staging import Staging
from ..writing.tables import write_records

IN_PLACE = 0.03  # pixels, RMS: a smaller correction is as much noise as not, and resampling would only blur the band
MATCHING = 0.7  # of the progress bar
_AS_DRAWN = scaling(1, -1)  # between pixel positions and (column, −row), either way


@dataclass(frozen=True)
class BandCorrection:
    """What was done to one band. Lengths are in pixels, and the figures are None for a band that was not matched."""

    band: int
    name: str
    outcome: str
    """One of "reference", "aligned", "in place" (so left untouched) and "unmatched" (likewise)."""
    model: str = ""
    shift_x: float | None = None
    """To the right, at the centre of the raster."""
    shift_y: float | None = None
    """Upwards."""
    rotation: float | None = None
    """Degrees anticlockwise."""
    scale_x: float | None = None
    scale_y: float | None = None
    accuracy: float | None = None
    """The estimated RMS error that remains."""
    checked: float | None = None
    """Per cent of the band in which that could be checked."""
    reason: str = ""
    """Why it was not matched, or any warning."""


@checked
def align_bands(
    raster: LayerLike,
    output: OutputLike,
    *,
    reference_band: int | None = None,
    model: Model = Model.AUTOMATIC,
    transform: FilePath | None = None,
    table: FilePath | None = None,
    progress: Progress = SILENT,
) -> list[BandCorrection]:
    """Bring the bands of one raster onto one of them, and say what was done to each.

    A band that cannot be matched is kept as it is, with a warning.

    Args:
        raster: The raster whose bands lie apart.
        output: Where to write all of its bands, on its own grid. The extension chooses the format.
        reference_band: The band that stays untouched, from 1. By default, the one that matches the others best.
        model: How each band may be deformed.
        transform: Where to save the corrections as JSON, for `apply` to use on other captures of the same camera.
        table: Where to write the returned rows as a table, in any vector format.
        progress: Listeners for progress, messages and cancellation.

    Raises:
        InputError: A file or an argument cannot be used. Nothing is written.

    Example:
        >>> rows = align_bands("sample/bands_apart.tif", "aligned.tif", reference_band=1, transform="camera.json")
        >>> [row.outcome for row in rows]
        ['reference', 'aligned', 'aligned']
    """
    output, original = as_output(output), Raster(raster, "input")
    if reference_band is not None:
        original = Raster(replace(original.layer, band=reference_band), "input")
    if original.band_count < 2:
        raise InputError(
            f"Cannot align the bands of {original.name}: it has only one. If each band is a file of its own, stack "
            "them into one raster first."
        )
    reference, target = original.requested_band, table_target(table, "bands")
    check_grid(output)
    driver_for(output.path)
    if target:
        driver_for(target, vector=True)
    progress.on_message(describe_path())
    with Staging([output.path, transform, target]) as staging:
        path = staging.path(output.path)
        with band_by_band(original, path, progress) as pixels:
            source = matched_source(pixels, "", None, progress)
            alignment = BandAlignment(source, model, progress.part(0, MATCHING))
            reference, found = alignment.run(_by_wavelength(original), reference)
            poses: list[Pose | None] = [None] * original.dataset.RasterCount
            rows = []
            for index in range(original.band_count):
                pose, row = _correction(original, index, index == reference, found.get(index))
                poses[row.band - 1] = pose
                rows.append(replace(row, reason=alignment.reasons.get(index, row.reason)))
            _log(rows, progress)
            corrections = BandTransforms(original.size, tuple(poses))
            write_aligned(original, pixels, corrections, output, path, progress.part(MATCHING, 1))
        if transform:
            staging.write_text(transform, bands_to_json(corrections))
        if target:
            kinds = {"int": int, "str": str}
            columns = {field.name: kinds.get(str(field.type), float) for field in fields(BandCorrection)}
            write_records(map(vars, rows), columns, staging.path(target))
    progress.advance(1)
    return rows


def _by_wavelength(raster: Raster) -> list[int]:
    """The file's own order, unless every band names its wavelength."""
    indices = range(raster.band_count)
    lengths = [_wavelength(raster.dataset.GetRasterBand(raster.band_number(index))) for index in indices]
    return sorted(indices, key=lengths.__getitem__) if np.isfinite(lengths).all() else list(indices)


def _wavelength(band: gdal.Band) -> float:
    with suppress(ValueError, IndexError):
        text = band.GetMetadataItem("CENTRAL_WAVELENGTH_UM", "IMAGERY") or band.GetMetadataItem("wavelength") or ""
        return float(text.split()[0])
    return math.nan


def _correction(
    raster: Raster, index: int, is_reference: bool, own: AdjustedRaster | None
) -> tuple[Pose | None, BandCorrection]:
    number = raster.band_number(index)
    row = BandCorrection(number, raster.dataset.GetRasterBand(number).GetDescription(), "unmatched")
    if is_reference:
        return None, BandCorrection(number, row.name, "reference", "", 0.0, 0.0, 0.0, 1.0, 1.0)
    if own is None:
        return None, row
    field, positions = own.pose.displacement, raster.grid.spread(9)
    pose = Pose(_AS_DRAWN @ own.pose.matrix @ _AS_DRAWN, own.pose.family, field and field.through(_AS_DRAWN))
    x, y, scale_x, scale_y, rotation = shift_and_shape(pose, raster.grid.size * (0.5, -0.5), np.ones(2))
    is_in_place = rms(own.pose.forward(positions) - positions) < IN_PLACE
    return None if is_in_place else pose, BandCorrection(
        number,
        row.name,
        "in place" if is_in_place else "aligned",
        pose.family.name.lower(),
        x,
        y,
        rotation,
        scale_x,
        scale_y,
        None if math.isnan(own.accuracy) else own.accuracy,
        100 * own.checked,
        " ".join(_cautions(own)),
    )


def _cautions(own: AdjustedRaster) -> Iterator[str]:
    if own.off >= WORTH_SAYING:
        yield f"{100 * own.off:.0f} % of it does not fit, as where something moved or stood close to the lenses."
    elif own.accuracy > DOUBTFUL:
        yield "It matches the others too weakly to be sure of every part. Check it by eye."


def _log(rows: list[BandCorrection], progress: Progress) -> None:
    for row in rows:
        band = f"Band {row.band}" + (f" ({row.name})" if row.name else "")
        if row.outcome == "aligned":
            accuracy = "unknown accuracy" if row.accuracy is None else f"about {row.accuracy:.2f} pixels"
            moved = f"{row.shift_x:+.2f} pixels right and {row.shift_y:+.2f} up"
            progress.on_message(f"{band} is moved {moved} ({row.model} model), to {accuracy}.")
        elif row.outcome != "unmatched":
            progress.on_message(f"{band} is {'the reference' if row.outcome == 'reference' else 'already in place'}.")
        if row.reason:
            progress.on_warning(f"{band}{' is kept as it is.' if row.outcome == 'unmatched' else ':'} {row.reason}")
