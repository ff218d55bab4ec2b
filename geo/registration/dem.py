"""Registration of a DEM file to another or to height points, in position and in height."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.imaging.pair import Pair
from ...core.measures.names import DemMethod, HeightModel, Measure
from ...core.methods.dem.match import DemMatch, DemSettings, height_statistics
from ...core.methods.dem.method import match_dems
from ...core.methods.dem.point_fit import PointPair
from ...core.methods.dem.statistics import HeightStatistics
from ...core.methods.dem.templates import MIN_SIDE
from ...core.methods.estimate import estimate
from ...core.models.heights import HeightCorrection
from ...core.models.pose import Family, Model, Pose
from ...core.progress import SILENT, Progress
from ...core.results.verdict import Verdict
from ..common.limits import SearchLimits
from ..common.signatures import checked
from ..common.target import FilePath, Target, table_target
from ..correction.heights import SCRATCH_OPTIONS, check_holds_values, write_difference, write_raised
from ..placement.crs import METRES_PER_DEGREE, horizontal, is_geographic, spatial_reference
from ..placement.grid import RasterGrid
from ..placement.vertical import unit_symbol
from ..reading.dem_scene import unit_of
from ..reading.las import GROUND
from ..reading.neighbourhood import shared_crs
from ..reading.point_scene import open_points
from ..reading.points import PointSource, holds_points, with_crs_beside
from ..reading.raster import Layer, LayerLike, Raster
from ..transforms.transform import Transform
from ..writing.conversion import scratch_file
from ..writing.formats import driver_for
from ..writing.options import Output, OutputGrid, OutputLike, as_output
from ..writing.staging import Staging
from .extras import Extras, Findings
from .height_systems import Heights, in_the_same_heights
from .pipeline import OPENING, register_scene, register_staged, staged
from .point_residuals import write_residuals
from .request import Request
from .result import Registration

_UNKNOWN = HeightStatistics.of(np.empty(0))


@dataclass(frozen=True, eq=False)
class DemRegistration(Registration):
    """A registration, and how the heights compare. Heights are in the reference's unit."""

    success_rate: float = math.nan
    """Per cent of the matched templates that agree on the shift. NaN if none were matched."""
    stable_ground: float = math.nan
    """Per cent of the shared ground outside the masks whose heights have not changed."""
    tilt_x: float = 0.0
    """The change of the height correction per kilometre east."""
    tilt_y: float = 0.0
    """Per kilometre north."""
    before: HeightStatistics = _UNKNOWN
    """Of all shared ground outside the masks, as the DEMs lay."""
    after: HeightStatistics = _UNKNOWN
    shift_x_error: float = math.nan
    """The standard error of `shift_x`, which allows for errors that are alike over long distances."""
    shift_y_error: float = math.nan
    shift_z_error: float = math.nan
    placed: bool = True
    """False if the heights alone were corrected."""


@checked
def register_dem(
    reference: LayerLike,
    moving: LayerLike,
    output: OutputLike | None = None,
    *,
    difference: FilePath | None = None,
    residuals: FilePath | None = None,
    height_field: str | None = None,
    point_classes: Sequence[int] = GROUND,
    tilt: bool = False,
    height_model: HeightModel = HeightModel.PLAIN,
    method: DemMethod = DemMethod.AUTOMATIC,
    measure: Measure = Measure.GRADIENT_MUTUAL_INFORMATION,
    template_size: float | None = None,
    model: Model = Model.AUTOMATIC,
    limits: SearchLimits | None = None,
    keep_unverified: bool = False,
    extras: Extras | None = None,
    progress: Progress = SILENT,
) -> DemRegistration:
    """Align a DEM with another or with height points, in position and in height, ignoring ground that has changed.

    The heights are each layer's first band unless it names another. A layer's mask marks unstable ground.

    Args:
        reference: The DEM that lies in the right place, or points: a vector layer, a text file of x, y and z, or a
            LAS or LAZ file. Against points, map units are those of the moving DEM.
        moving: The DEM to correct. Its file is not changed.
        output: Where to write the corrected raster. The extension chooses the format.
        difference: Where to write the corrected DEM minus the reference, on the reference's grid.
        residuals: Against points, where to write a layer of them, each with the corrected DEM's height above it.
        height_field: The field or column that holds the points' heights, if they are not in Z.
        point_classes: The classes of the returns to take from a LAS or LAZ file. 2 is ground.
        tilt: Correct the heights by a sloping plane, and not by a constant.
        height_model: Whether a dome or stripes are removed too.
        method: What finds the shift: a search on edges and a fit to the height differences, or the templates alone.
        measure: How the templates are scored. It decides the shift only in the published method.
        template_size: The side of a template in metres, or in map units without a CRS.
        model: How the moving raster may be deformed.
        limits: Bounds on the search. Without them it widens by itself. A maximum shift of 0 corrects only heights.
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
    reference, moving = with_band(reference), with_crs_beside(with_band(moving))
    # Ground that moved is what a difference of DEMs is for, so only the local model may bend it back.
    model = Model.AUTOMATIC_MATRIX if model == Model.AUTOMATIC else model
    request = Request(reference, moving, output, model, limits, keep_unverified, extras)
    settings = DemSettings(
        Measure(measure), tilt=tilt, method=DemMethod(method), height_model=HeightModel(height_model)
    )
    if holds_points(reference, height_field):
        _check_for_points(request, settings, difference)
        return _register_to_points(
            request, reference, height_field, point_classes, settings, table_target(residuals, "residuals"), progress
        )
    if residuals:
        raise InputError(
            "Residuals are written for points, and the reference is a raster. Ask for the difference instead."
        )
    reference = with_crs_beside(reference)
    request = replace(request, reference=reference)
    with staged(request, [difference]) as staging:
        registered = 0.7 if difference else 0.98
        result = register_rasters(request, settings, template_size, staging, progress.part(0, registered))[0]
        if difference:
            written = replace(as_output(output), path=staging.path(as_output(output).path)) if output else None
            rasters = request.rasters()
            _difference(rasters, result.transform, written, staging.path(difference), progress.part(registered, 1))
        progress.advance(1)
        return result


def register_rasters(
    request: Request, settings: DemSettings, template_size: float | None, staging: Staging, progress: Progress
) -> tuple[DemRegistration, DemMatch, Array]:
    """Also gives the match, and the matrix from map coordinates to its frame. None of them holds on to any pixels."""
    reference, moving = request.rasters()
    method = _Method(reference.grid, shared_crs(reference, moving)[0], unit_of(reference), settings, template_size)

    method.must_bend = request.model == Model.LOCAL

    def register(converted: Layer, share: Progress) -> Findings:
        return register_staged(replace(request, moving=converted), method, staging, share)

    found = in_the_same_heights(Heights.of(reference), moving, register, progress)
    return method.complete(found, progress), method.matches[found.scene.pair], found.scene.frame


def _check_for_points(request: Request, settings: DemSettings, difference: FilePath | None) -> None:
    for is_asked, what, remedy in (
        (difference, "A raster of differences", "Ask for the residuals instead"),
        (settings.method is DemMethod.PUBLISHED, "The published method", "Choose the automatic method"),
        (request.model == Model.LOCAL, "The local model", "Choose another model"),
    ):
        if is_asked:
            raise InputError(f"{what} needs a DEM as the reference, and this one is a layer of points. {remedy}.")


def _register_to_points(
    request: Request,
    layer: Layer,
    field: str | None,
    classes: Sequence[int],
    settings: DemSettings,
    residuals: Target | None,
    progress: Progress,
) -> DemRegistration:
    dem, limits = Raster(request.moving, "moving"), request.limits or SearchLimits()
    if not dem.grid.is_georeferenced:
        raise InputError(f"Cannot set {dem.name} against points: it has no georeferencing. Place it roughly first.")
    if residuals:
        driver_for(residuals, vector=True)
    source = PointSource(layer, field, dem.grid, progress, classes)
    # The points' masks are inputs too.
    masks = replace(dem.layer, mask=layer.mask, mask_raster=layer.mask_raster)
    with staged(replace(request, reference=masks), [residuals]) as staging:
        rows, registered = source.sample(limits.max_shift, progress.part(0, 0.3)), 0.7 if residuals else 0.98
        progress.on_message(f"Read {source.count:,} points with heights from '{source.title}'.")
        unit = source.unit
        matcher = _Method(dem.grid, horizontal(dem.grid.crs or source.crs), unit or unit_of(dem), settings, None)

        def register(moving: Layer, share: Progress) -> Findings:
            scene = open_points(source, rows, Raster(moving, "moving"), limits, share.part(0, OPENING))
            return register_scene(request, scene, matcher, staging, share.part(OPENING, 1))

        found = in_the_same_heights(
            Heights(source.name, source.crs, unit), dem, register, progress.part(0.3, registered)
        )
        result = matcher.complete(found, progress)
        if residuals:
            level, share = matcher.matches[found.scene.pair].level, progress.part(registered, 1)
            write_residuals(staging.path(residuals), source, found.scene, found.verdict.pose, level, share)
        progress.advance(1)
        return result


class _Method:
    """The DEM method as the pipeline calls it, perhaps several times. It keeps what a verdict has no room for."""

    def __init__(
        self, grid: RasterGrid, crs: str, unit: float | None, settings: DemSettings, template_size: float | None
    ) -> None:
        """`grid` is that of a raster in `crs`: the reference, or the DEM beside points. `unit` is the heights'."""
        self._grid, self._crs, self._unit = grid, crs, unit
        self._settings, self._template_size = settings, template_size
        self.matches: dict[Pair, DemMatch] = {}
        self.must_bend = False

    def __call__(self, pair: Pair, model: Family | None, progress: Progress) -> Verdict:
        metres, settings = self._metres_per_unit(pair), self._settings
        if self._template_size is not None:
            _check_template_size(self._template_size, metres, math.sqrt(pair.smaller_area(Pose())))
            settings = replace(settings, template_size=self._template_size / metres)
        match = match_dems(pair, model, settings, progress)
        verdict, self.matches[pair] = match.verdict, replace(match, open_ground=None)
        if match.open_ground and not self.must_bend:  # the edges of woods would drown the check as they did the match
            verdict = estimate(lambda *_: match.verdict, match.open_ground, Model.AUTOMATIC_MATRIX, progress.quiet())
        return replace(verdict, notes=self._notes(match, metres), ground_unit=metres / abs(self._unit or 1))

    def complete(self, found: Findings, progress: Progress) -> DemRegistration:
        """Add the figures of the heights to the common ones, and log them."""
        pair, pose = found.scene.pair, found.verdict.pose
        match = self.matches[pair]
        east, north = _tilt(match, self._metres_per_unit(pair))
        error_x, error_y = (_shift_errors(match) * found.scene.pixel_size).tolist()
        result = DemRegistration(
            **vars(found.result),
            success_rate=100 * match.templates.success_rate if match.templates else math.nan,
            stable_ground=100 * match.level.stable_share,
            tilt_x=east,
            tilt_y=north,
            before=height_statistics(pair, Pose(), HeightCorrection(0), progress),
            after=height_statistics(pair, pose, match.level.correction, progress),
            shift_x_error=error_x,
            shift_y_error=error_y,
            shift_z_error=match.height_error,
            placed=match.covariance is not None,
        )
        for when, figures in (("before", result.before), ("after", result.after)):
            text = f"RMS {figures.rms:.3f}, median {figures.median:+.3f}, NMAD {figures.nmad:.3f}"
            progress.on_message(f"Moving minus reference {when}: {'no overlap' if math.isnan(figures.rms) else text}.")
        return result

    def _metres_per_unit(self, pair: Pair) -> float:
        """Of the working frame, whose y is that of the map, scaled. Without a CRS, map units are taken for metres."""
        corner = np.array([[0, 0], [1, 0], [0, 1.0]])
        image = pair.moving if isinstance(pair, PointPair) else pair.reference
        on_map, in_frame = (np.ptp(to(corner)[:, 1]) for to in (self._grid.to_map, image.placement.to_frame))
        if is_geographic(self._crs):
            return float(on_map / in_frame * METRES_PER_DEGREE)
        return float(on_map / in_frame * (spatial_reference(self._crs).GetLinearUnits() if self._crs else 1))

    def _notes(self, match: DemMatch, metres: float) -> tuple[str, ...]:
        level, unit, height = match.level, "m" if self._crs else "map units", unit_symbol(self._unit)
        lines = [f"The height correction is {level.shape.words}. Stable ground: {level.stable_share * 100:.0f} %."]
        if level.shape.degree:
            lines.append("Tilt: {:+.4g} added per km east and {:+.4g} per km north.".format(*_tilt(match, metres)))
        if waves := level.correction.waves:
            track = math.degrees(math.atan2(waves[0].along_x, -waves[0].along_y)) % 180
            sizes = (
                f"±{one.amplitude:.3g} every {math.tau / math.hypot(*one[:2]) * metres:,.5g} {unit}" for one in waves
            )
            lines.append(f"Stripes, along a track that runs {track:.1f}° clockwise from north: {', '.join(sizes)}.")
        errors = zip(
            [*_shift_errors(match) * metres, match.height_error],
            (f"{unit} east", f"{unit} north", f"{height} in height".strip()),
        )
        if known := [f"{error:.2g} {words}" for error, words in errors if math.isfinite(error)]:
            lines.append(f"Standard errors of the shift: {', '.join(known)}. Twice that either way holds about 95 %.")
        if templates := match.templates:
            lines.append(
                f"Templates of {templates.size * metres:,.6g} {unit}, scored by {self._settings.measure.words}: "
                f"{templates.ties.kept.sum()} of {len(templates.ties.kept)} agree, a success rate of "
                f"{100 * templates.success_rate:.0f} %. Too smooth to match: {templates.skipped}."
            )
        return tuple(lines)


def _tilt(match: DemMatch, metres: float) -> tuple[float, float]:
    """Per kilometre east and north."""
    east, south = (1000 * slope / metres for slope in match.level.correction.tilt)
    return east, 0.0 - south


def _shift_errors(match: DemMatch) -> Array:
    return np.full(2, math.nan) if match.covariance is None else np.sqrt(np.diag(match.covariance))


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


def with_band(layer: LayerLike) -> Layer:
    """Other bands, such as a DEM's error or its hillshade, must not be chosen for the user."""
    return replace(layer, band=layer.band or 1) if isinstance(layer, Layer) else Layer(layer, band=1)


def _check_template_size(size: float, pixel: float, pixels_across: float) -> None:
    low, high = MIN_SIDE * pixel, pixels_across * pixel / 2
    if not 0.99 * low <= size <= high:
        raise InputError(
            f"The template size cannot be {size:g} m: it must cover {MIN_SIDE} pixels of the coarser DEM "
            f"({low:,.5g} m) and at most half of the smaller one ({high:,.5g} m). Change it, or leave it unset."
        )
