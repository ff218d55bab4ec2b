"""Registration of two DEM files, in position and in height."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import InputError
from ...core.imaging.pair import Pair
from ...core.imaging.prepare import OneValue
from ...core.measures.names import DemMethod, Measure
from ...core.methods.dem.diagnosis import DifferentUnits, flat_ground
from ...core.methods.dem.method import DemMatch, DemSettings, match_dems
from ...core.methods.dem.overlay import height_statistics
from ...core.methods.dem.statistics import HeightStatistics
from ...core.methods.dem.templates import MIN_SIDE
from ...core.models.pose import Model, Pose
from ...core.progress import SILENT, Progress
from ...core.results.verdict import HeightCorrection, Verdict
from ..common.limits import SearchLimits
from ..common.signatures import checked
from ..common.target import FilePath
from ..correction.heights import SCRATCH_OPTIONS, check_holds_values, unit_of, write_difference, write_raised
from ..placement.crs import METRES_PER_DEGREE, is_geographic, spatial_reference
from ..placement.vertical import HeightUnits, height_unit_name
from ..reading.neighbourhood import shared_crs
from ..reading.raster import ConvertedHeights, Layer, LayerLike, Raster
from ..transforms.transform import Transform
from ..writing.conversion import scratch_file
from ..writing.formats import driver_for
from ..writing.options import Output, OutputGrid, OutputLike, as_output
from ..writing.staging import Staging
from .extras import Extras, Findings
from .pipeline import register_staged, staged
from .request import Request
from .result import Registration

USUAL_UNITS = (1.0, 0.3048)  # in metres
SAME_UNIT = 1e-5  # the two feet differ by less, and the height correction takes that up
_UNKNOWN = HeightStatistics.of(np.empty(0))


@dataclass(frozen=True, eq=False)
class DemRegistration(Registration):
    """A registration, and how the heights compare. Heights are in the reference's unit."""

    success_rate: float = math.nan
    """Per cent of the matched templates that agree on the shift."""
    stable_ground: float = math.nan
    """Per cent of the shared ground outside the masks whose heights have not changed."""
    tilt_x: float = 0.0
    """The change of the height correction per kilometre east."""
    tilt_y: float = 0.0
    """Per kilometre north."""
    before: HeightStatistics = _UNKNOWN
    """Of all shared ground outside the masks, as the DEMs lay."""
    after: HeightStatistics = _UNKNOWN


@checked
def register_dem(
    reference: LayerLike,
    moving: LayerLike,
    output: OutputLike | None = None,
    *,
    difference: FilePath | None = None,
    tilt: bool = False,
    method: DemMethod = DemMethod.AUTOMATIC,
    measure: Measure = Measure.GRADIENT_MUTUAL_INFORMATION,
    template_size: float | None = None,
    model: Model = Model.AUTOMATIC,
    limits: SearchLimits | None = None,
    keep_unverified: bool = False,
    extras: Extras | None = None,
    progress: Progress = SILENT,
) -> DemRegistration:
    """Align one DEM with another, in position and in height, ignoring ground that has changed.

    The heights are each layer's first band unless it names another. A layer's mask marks unstable ground.

    Args:
        reference: The DEM that lies in the right place.
        moving: The DEM to correct. Its file is not changed.
        output: Where to write the corrected raster. The extension chooses the format.
        difference: Where to write the corrected DEM minus the reference, on the reference's grid.
        tilt: Correct the heights by a sloping plane, and not by a constant.
        method: What finds the shift: a search on edges and a fit to the height differences, or the templates alone.
        measure: How the templates are scored. It decides the shift only in the published method.
        template_size: The side of a template in metres, or in map units without a CRS.
        model: How the moving raster may be deformed.
        limits: Bounds on the search. Without them it widens by itself.
        keep_unverified: Keep the best candidate where it would be refused. It may be entirely wrong.
        extras: Further files to write, such as the transform and a report.
        progress: Listeners for progress, messages and cancellation.

    Raises:
        NoReliableMatch: The ground is flat, or the DEMs are unrelated. Only the report is written.
        InputError: A file or an argument cannot be used. Nothing is written.

    Example:
        >>> result = register_dem("sample/dem.tif", "sample/dem_misplaced.tif", "dem.tif", difference="change.tif")
        >>> round(result.shift_x), round(result.shift_y), round(result.shift_z)
        (210, -120, -12)
    """
    if template_size is not None and not 0 < template_size < math.inf:
        raise InputError(f"The template size cannot be {template_size:g}. Give a length in metres, or leave it unset.")
    for path in filter(None, (as_output(output).path if output else None, difference)):
        check_holds_values(path)
    reference, moving = _with_band(reference), _with_band(moving)
    # Ground that moved is what a difference of DEMs is for, so only the local model may bend it back.
    model = Model.AUTOMATIC_MATRIX if model == Model.AUTOMATIC else model
    request = Request(reference, moving, output, model, limits, keep_unverified, extras)
    with staged(request, [difference]) as staging:
        rasters = Raster(reference, "reference"), Raster(moving, "moving")
        settings = DemSettings(Measure(measure), tilt=tilt, method=DemMethod(method))
        matcher = _Method(rasters, settings, template_size)
        registered = 0.7 if difference else 0.98
        try:
            found = _register_in_one_unit(request, rasters, matcher, staging, progress.part(0, registered))
        except OneValue as error:  # an image of one value is a broken input, but a DEM of one value is flat ground
            raise flat_ground(error.name) from None
        result = matcher.complete(found, progress)
        del matcher, found  # with both DEMs' pyramids and cached blocks, which the difference has no use for
        if difference:
            written = replace(as_output(output), path=staging.path(as_output(output).path)) if output else None
            _difference(rasters, result.transform, written, staging.path(difference), progress.part(registered, 1))
        progress.advance(1)
        return result


def _register_in_one_unit(
    request: Request, rasters: tuple[Raster, Raster], method: _Method, staging: Staging, progress: Progress
) -> Findings:
    """Declared units are converted. A DEM that declares none is taken to be in metres or feet if the heights say so."""
    reference, moving = map(unit_of, rasters)

    def converted(units: HeightUnits, progress: Progress) -> Findings:
        names = [height_unit_name(unit) for unit in units]
        progress.on_message(f"Converting the moving heights from {names[0]} to {names[1]}.")
        layer = ConvertedHeights(**{**vars(rasters[1].layer), "units": units})
        try:
            return register_staged(replace(request, moving=layer), method, staging, progress)
        except DifferentUnits as error:
            raise InputError(
                f"The heights of {rasters[1].name} do not fit those of {rasters[0].name} once converted from "
                f"{names[0]} to {names[1]}, as the files declare: they vary {1 / error.factor:.3g} times as much. "
                "Correct the unit of the band or of the vertical CRS."
            ) from None

    if reference and moving and not math.isclose(reference, moving, rel_tol=SAME_UNIT):
        return converted(HeightUnits(moving, reference), progress)
    try:
        return register_staged(request, method, staging, progress)
    except DifferentUnits as error:
        for guess in (HeightUnits(moving or unit, reference or unit) for unit in USUAL_UNITS):
            if math.isclose(guess.factor, error.factor, rel_tol=SAME_UNIT):
                return converted(guess, progress.quiet())
        raise


class _Method:
    """The DEM method as the pipeline calls it, perhaps several times. It keeps what a verdict has no room for."""

    def __init__(self, rasters: tuple[Raster, Raster], settings: DemSettings, template_size: float | None) -> None:
        self._grid, self._crs = rasters[0].grid, shared_crs(*rasters)[0]
        self._settings, self._template_size = settings, template_size
        self._matches: dict[Pair, DemMatch] = {}

    def __call__(self, pair: Pair, model: Model, progress: Progress) -> Verdict:
        metres, settings = self._metres_per_unit(pair), self._settings
        if self._template_size is not None:
            _check_template_size(self._template_size, metres, math.sqrt(pair.smaller_area(Pose())))
            settings = replace(settings, template_size=self._template_size / metres)
        self._matches[pair] = match_dems(pair, model, settings, progress)
        return self._matches[pair].verdict

    def complete(self, found: Findings, progress: Progress) -> DemRegistration:
        """Add the figures of the heights to the common ones, and log them."""
        pair, pose = found.scene.pair, found.verdict.pose
        match, metres = self._matches[pair], self._metres_per_unit(pair)
        level = match.alignment.level
        east, south = (1000 * slope / metres for slope in level.correction.tilt)
        result = DemRegistration(
            **vars(found.result),
            success_rate=100 * match.templates.success_rate,
            stable_ground=100 * level.stable_share,
            tilt_x=east,
            tilt_y=0.0 - south,
            before=height_statistics(pair, Pose(), HeightCorrection(0), progress),
            after=height_statistics(pair, pose, level.correction, progress),
        )
        for line in self._describe(match, metres, pair.finest_step(pose), result):
            progress.on_message(line)
        return result

    def _metres_per_unit(self, pair: Pair) -> float:
        """Of the working frame, whose y is that of the map, scaled. Without a CRS, map units are taken for metres."""
        corner = np.array([[0, 0], [1, 0], [0, 1.0]])
        on_map, in_frame = (np.ptp(to(corner)[:, 1]) for to in (self._grid.to_map, pair.reference.placement.to_frame))
        if is_geographic(self._crs):
            return float(on_map / in_frame * METRES_PER_DEGREE)
        return float(on_map / in_frame * (spatial_reference(self._crs).GetLinearUnits() if self._crs else 1))

    def _describe(self, match: DemMatch, metres: float, pixel: float, result: DemRegistration) -> list[str]:
        templates, kept = match.templates, match.templates.ties.kept
        error = match.alignment.error / pixel
        lines = [
            f"Templates of {templates.size * metres:,.6g} {'m' if self._crs else 'map units'}, scored by "
            f"{self._settings.measure.words}: {kept.sum()} of {len(kept)} agree, a success rate of "
            f"{result.success_rate:.0f} %. Too smooth to match: {templates.skipped}.",
            f"Stable ground: {result.stable_ground:.0f} % of the overlap.",
            f"The position has a standard error of {error:.3f} pixels.",
        ]
        if self._settings.tilt:
            lines.append(f"Tilt: {result.tilt_x:+.4g} added per km east and {result.tilt_y:+.4g} per km north.")
        for when, figures in (("before", result.before), ("after", result.after)):
            text = f"RMS {figures.rms:.3f}, median {figures.median:+.3f}, NMAD {figures.nmad:.3f}"
            lines.append(f"Moving minus reference {when}: {'no overlap' if math.isnan(figures.rms) else text}.")
        return lines


def _difference(
    rasters: tuple[Raster, Raster], transform: Transform, written: Output | None, path: str, progress: Progress
) -> None:
    """From the corrected DEM if that was written on the reference's grid, and else from the original pixels."""
    reference, moving = rasters
    if written and written.grid == OutputGrid.REFERENCE and driver_for(written.path).ShortName == "GTiff":
        write_difference(reference, Layer(written.path, band=moving.layer.band), path, progress)
        return
    with scratch_file(path + ".tif") as scratch:
        output = Output(scratch, OutputGrid.REFERENCE, (written or Output(scratch)).resampling, SCRATCH_OPTIONS)
        write_raised(moving, transform, output, scratch, progress.part(0, 0.7))
        write_difference(reference, Layer(scratch, band=moving.layer.band), path, progress.part(0.7, 1))


def _with_band(layer: LayerLike) -> Layer:
    """Other bands, such as a DEM's error or its hillshade, must not be chosen for the user."""
    return replace(layer, band=layer.band or 1) if isinstance(layer, Layer) else Layer(layer, band=1)


def _check_template_size(size: float, pixel: float, pixels_across: float) -> None:
    low, high = MIN_SIDE * pixel, pixels_across * pixel / 2
    if not 0.99 * low <= size <= high:
        raise InputError(
            f"The template size cannot be {size:g} m: it must cover {MIN_SIDE} pixels of the coarser DEM "
            f"({low:,.5g} m) and at most half of the smaller one ({high:,.5g} m). Change it, or leave it unset."
        )
