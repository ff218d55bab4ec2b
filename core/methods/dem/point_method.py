"""Registration of a DEM to heights at points: lidar returns, satellite tracks or survey stations."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...geometry import block_numbers
from ...imaging.pair import Pair
from ...models.pose import PARAMETER_COUNT, Family, Pose
from ...progress import Progress
from ...refine.selection import Gain, richest_allowed, simplest_model
from ...results.error_map import ErrorMap, map_grid
from ...results.verdict import TiePoints, Verdict
from .bias import fit_bias
from .contrasts import MIN_COUNT
from .diagnosis import MIN_UNIT_GAIN, MIN_UNIT_RATIO, UNITS, check_relief, different_units, too_few
from .heights_alone import level_alone
from .least_squares import WORTH_A_MODEL
from .levelling import DOME, PLANE, Shape
from .match import DemMatch, DemSettings, conclude
from .point_fit import FITTED_POINTS, HeightPoints, PointFit, PointPair
from .point_search import (
    CLEARLY_RIGHT,
    Places,
    PointSearch,
    could_be_chance,
    fits_better_elsewhere,
    judge_place,
    same_surface,
)
from .statistics import nmad

OTHER_UNITS = (UNITS["feet"], 1 / UNITS["feet"], -1.0)  # what the points' heights may need multiplying by
SPANNED = 0.5  # of the DEM: with points on less, most of a tilt, dome or stripes is extrapolated
MAX_ITERATIONS = 20
CONVERGED = 0.005  # pixels
REGION_POINTS = 30  # at least, on average, in a region whose own shift checks the result
MAX_REGIONS = 4  # along each axis
CHECKABLE = 2.0  # pixels of standard error, under which a region's shift says something
CHANGED = 2.0  # times the spread of the whole: ground that fits worse at its own best shift has changed
CLEARLY_OFF = Gain(1.0, 4.0)  # pixels and standard errors


def match_points(pair: PointPair, model: Family | None, settings: DemSettings, progress: Progress) -> DemMatch:
    search = PointSearch(pair, pair.points, pair.moving.pixel_size, progress)
    lying = search.at(Pose())
    _check_units(pair, lying)
    if pair.limits.shift == 0:
        return _warned(pair, level_alone(pair, search, settings, progress), progress)
    places = search.anywhere()
    progress.advance(0.5)
    match = None
    if places.margin < CLEARLY_RIGHT or not _has_like_relief(places.fits[0]):
        _check_other_units(pair, places, progress)
    if places.fits:
        _check_units(pair, places.fits[0])
        fit = _finish(pair, search, places.fits[0].pose, model, progress)
        level = fit_bias(fit.sample, settings.height_model, settings.tilt)
        if level.shape.wavenumbers:
            fit = _without_stripes(fit, level.shape)
            level = fit_bias(fit.sample, settings.height_model, settings.tilt)
        judged = judge_place(pair, places, fit, search.side)
        ties, errors = _check_regions(pair, fit)
        rmse = ties.rmse(fit.pose) / pair.finest_resolution(fit.pose)
        verdict = Verdict(fit.pose, judged.confidence, judged.refusal, ties, rmse, found_by="heights at the points")
        verdict = verdict if judged.refusal else replace(verdict, errors=errors)
        match = conclude(pair, verdict, level, fit.sample, fit.shift_covariance(level), settings, progress)
        if not judged.refusal:
            return _warned(pair, match, progress)
    if same_surface(lying) >= 1 and not fits_better_elsewhere(lying, places):
        return _warned(pair, level_alone(pair, search, settings, progress), progress)
    if match is None:
        raise could_be_chance() if lying.is_usable else too_few(len(lying.points))
    return match


def _check_units(pair: Pair, fit: PointFit) -> None:
    """Raises if the heights fit far better, at this pose, in another unit."""
    if fit.is_usable:
        contrasts, *heights = fit.relief
        check_relief(pair, *map(contrasts.of, heights))
        reference, moving = map(contrasts.without_dome, heights)
        for factor in OTHER_UNITS:
            if MIN_UNIT_GAIN * nmad(moving - factor * reference) / min(abs(factor), 1) < nmad(moving - reference):
                raise different_units(pair, factor)


def _has_like_relief(fit: PointFit) -> bool:
    contrasts, *heights = fit.relief
    reference, moving = (nmad(contrasts.without_dome(each)) for each in heights)
    return moving / MIN_UNIT_RATIO <= reference <= moving * MIN_UNIT_RATIO


def _check_other_units(pair: PointPair, places: Places, progress: Progress) -> None:
    """Heights in another unit match weakly or nowhere, so the usual units are searched with too."""
    for factor in OTHER_UNITS:
        scaled = HeightPoints(pair.points.positions, factor * pair.points.heights)
        other = PointSearch(pair, scaled, pair.moving.pixel_size, progress).nearby()
        if other.margin >= max(CLEARLY_RIGHT, places.margin) and _has_like_relief(other.fits[0]):
            raise different_units(pair, factor)


def _warned(pair: PointPair, match: DemMatch, progress: Progress) -> DemMatch:
    pose, shape = match.verdict.pose, match.level.shape
    spanned = float(pair.reference.covers(pose.forward(pair.moving.probes)).mean())
    if spanned < SPANNED and not match.verdict.refusal and (shape.term_count > 1 or pose.family > Family.TRANSLATION):
        progress.on_warning(f"The points span only {spanned:.0%} of the DEM. Elsewhere the correction is extrapolated.")
    return match


def _finish(pair: Pair, search: PointSearch, start: Pose, model: Family | None, progress: Progress) -> PointFit:
    """From a pose that is right to about a pixel, in a model or in the simplest that the heights bear out."""
    begun = search.at(start, FITTED_POINTS)
    lying = start.backward(begun.points.positions)

    @lru_cache(maxsize=None)
    def fit(model: Family) -> PointFit:
        progress.check()
        found = replace(begun, pose=start.as_model(model, lying)).converged(model, MAX_ITERATIONS, CONVERGED)
        return found if found.is_usable else begun

    def gain(richer: Family, simpler: Family) -> Gain:
        # The first Gauss-Newton step predicts the gain. If that is tiny, the full fit is skipped.
        promise = replace(fit(simpler), pose=Pose(fit(simpler).pose.matrix, richer)).gain_over(fit(simpler))
        if start.family <= simpler and promise.move < WORTH_A_MODEL.move / 3:
            return promise
        return Gain(0, 0) if pair.broken_limit(fit(richer).pose) else fit(richer).gain_over(fit(simpler))

    if model is None:
        models = [each for each in PARAMETER_COUNT if each <= min(Family.AFFINE, richest_allowed(pair))]
        model = simplest_model(models, gain, {each: [WORTH_A_MODEL] for each in models})
    return fit(model)


def _without_stripes(fit: PointFit, shape: Shape) -> PointFit:
    """Stripes have slopes of their own, which pull a fit that does not know them."""
    found = PointFit(fit.dem, fit.given, fit.pose, replace(shape, degree=DOME.degree))
    return found.converged(fit.pose.family, MAX_ITERATIONS, CONVERGED)


def _check_regions(pair: Pair, fit: PointFit) -> tuple[TiePoints, ErrorMap]:
    """Each part of the overlap is fitted again by itself. What its shift has beyond twice its own noise is an error."""
    positions, pixel = fit.points.positions, pair.finest_resolution(fit.pose)
    count = int(np.clip(math.sqrt(len(positions) / REGION_POINTS), 1, MAX_REGIONS))
    regions = block_numbers(positions, count)
    shifts, noise = np.zeros((count**2, 2)), np.full(count**2, np.inf)
    levelled = HeightPoints(positions, fit.points.heights + fit.differences - fit.residuals)
    for region in np.flatnonzero(np.bincount(regions) >= MIN_COUNT):
        own = PointFit(fit.dem, levelled[regions == region], Pose(fit.pose.matrix), PLANE)
        own = own.converged(Family.TRANSLATION, MAX_ITERATIONS, 0.2)
        if own.is_usable and own.spread < CHANGED * fit.spread:
            shifts[region] = own.pose.forward(fit.pose.backward(positions[0])) - positions[0]
            noise[region] = math.sqrt(np.trace(own.equations.covariance(fit.attenuation)))
    lengths, checked = np.hypot(*shifts.T), noise < CHECKABLE * pixel
    off = checked & (lengths > CLEARLY_OFF.move * pixel) & (lengths > CLEARLY_OFF.advantage * noise)
    excess = np.where(checked, lengths**2 - (2 * noise) ** 2, 0).clip(0)
    excess[~checked] = excess[checked].mean() if checked.any() else 0

    grid = map_grid(pair, fit.pose)
    centres = grid.centres()
    inside = pair.shares(fit.pose, centres)
    cells = (centres - positions.min(axis=0)) / (np.ptp(positions, axis=0) + 1e-6) * count
    region_of = cells.astype(int).clip(0, count - 1) @ (1, count)
    errors = np.sqrt(excess[region_of] + _variance_at(fit, centres.reshape(-1, 2)).reshape(grid.shape))
    found = ErrorMap(
        grid,
        inside,
        inside & checked[region_of],
        inside & ~checked[region_of],
        shifts[region_of],
        errors,
        inside & off[region_of],
    )
    middles = np.reshape([positions[regions == region].mean(axis=0) for region in np.flatnonzero(checked)], (-1, 2))
    return TiePoints(
        fit.pose.backward(middles), middles + shifts[checked], pixel / noise[checked], ~off[checked]
    ), found


def _variance_at(fit: PointFit, places: Array) -> Array:
    """Of the position. It grows away from the points unless the model is a shift."""
    deformation, count = fit.equations.deformation, len(fit.covariance)
    homogeneous = np.c_[places, np.ones(len(places))]
    moved = np.array([homogeneous @ (deformation.matrix(axis) - np.eye(3)).T for axis in np.eye(count)])
    jacobian = moved[..., :2] - places * moved[..., 2:]
    return np.einsum("kni,kl,lni->n", jacobian, fit.covariance, jacobian)
