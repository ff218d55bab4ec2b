"""A DEM against heights at points: lidar returns, satellite tracks or survey stations."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...errors import NoReliableMatch
from ...geometry import block_numbers
from ...imaging.pair import Pair
from ...models.pose import PARAMETER_COUNT, Model, Pose
from ...progress import Progress
from ...refine.selection import Gain, richest_allowed, simplest_model
from ...results.error_map import ErrorMap, map_grid
from ...results.verdict import TiePoints
from .alignment import WORTH_A_MODEL
from .contrasts import MIN_COUNT
from .levelling import DOME, PLANE, Shape
from .point_fit import HeightPoints, PointFit
from .point_search import PointSearch

FITTED_POINTS = 6000  # spread evenly. With more, the errors that neighbours share decide, and those do not average out
MAX_ITERATIONS = 20
SETTLED = 0.005  # pixels
REGION_POINTS = 30  # at least, on average, in a region whose own shift checks the result
MAX_REGIONS = 4  # along each axis
CHECKABLE = 2.0  # pixels of standard error, under which a region's shift says something
CHANGED = 2.0  # times the spread of the whole: ground that fits worse at its own best shift has changed
CLEARLY_OFF = Gain(1.0, 4.0)  # pixels and standard errors


@dataclass(frozen=True, eq=False)
class PointPair(Pair):
    """Its reference image is only a picture of the points, for outlines and reports. Nothing is fitted to it."""

    points: HeightPoints = field(default_factory=lambda: HeightPoints(np.empty((0, 2)), np.empty(0)))

    def finest_step(self, pose: Pose) -> float:
        return self.moving.pixel_size * self.scale(pose)


def too_few(count: int, needed: int = MIN_COUNT) -> NoReliableMatch:
    advice = "Check the points' CRS, height field and masks."
    if needed == MIN_COUNT:
        advice += (
            " About 100 are enough on hilly ground. With fewer, set the maximum shift to 0 to correct the heights."
        )
    return NoReliableMatch(f"too few points lie on the DEM ({count}, and at least {needed} are needed)", advice)


def finish(pair: Pair, search: PointSearch, start: Pose, model: Model, progress: Progress) -> PointFit:
    """From a pose that is right to about a pixel, in a model or in the simplest that the heights bear out."""
    begun = search.at(start, FITTED_POINTS)
    lying = start.backward(begun.points.positions)

    @lru_cache(maxsize=None)
    def fit(model: Model) -> PointFit:
        progress.check()
        found = replace(begun, pose=start.as_model(model, lying)).settled(model, MAX_ITERATIONS, SETTLED)
        return found if found.is_usable else begun

    def gain(richer: Model, simpler: Model) -> Gain:
        # A rotation that is not there costs one step, and not a whole fit.
        promise = replace(fit(simpler), pose=Pose(fit(simpler).pose.matrix, richer)).gain_over(fit(simpler))
        if start.model <= simpler and promise.move < WORTH_A_MODEL.move / 3:
            return promise
        return Gain(0, 0) if pair.broken_limit(fit(richer).pose) else fit(richer).gain_over(fit(simpler))

    if model is Model.AUTOMATIC:
        models = [each for each in PARAMETER_COUNT if each <= min(Model.AFFINE, richest_allowed(pair))]
        model = simplest_model(models, gain, {each: [WORTH_A_MODEL] for each in models})
    return fit(model)


def without_stripes(fit: PointFit, shape: Shape) -> PointFit:
    """Stripes have slopes of their own, which pull a fit that does not know them."""
    if not shape.wavenumbers:
        return fit
    found = PointFit(fit.dem, fit.given, fit.pose, replace(shape, degree=DOME.degree))
    return found.settled(fit.pose.model, MAX_ITERATIONS, SETTLED)


def check_regions(pair: Pair, fit: PointFit) -> tuple[TiePoints, ErrorMap]:
    """Each part of the overlap is fitted again by itself. What its shift has beyond twice its own noise is an error."""
    positions, pixel = fit.points.positions, pair.finest_step(fit.pose)
    count = int(np.clip(math.sqrt(len(positions) / REGION_POINTS), 1, MAX_REGIONS))
    regions = block_numbers(positions, count)
    shifts, noise = np.zeros((count**2, 2)), np.full(count**2, np.inf)
    levelled = HeightPoints(positions, fit.points.heights + fit.differences - fit.residuals)
    for region in np.flatnonzero(np.bincount(regions) >= MIN_COUNT):
        own = PointFit(fit.dem, levelled[regions == region], Pose(fit.pose.matrix), PLANE)
        own = own.settled(Model.TRANSLATION, MAX_ITERATIONS, 0.2)
        if own.is_usable and own.spread < CHANGED * fit.spread:
            shifts[region] = own.pose.forward(fit.pose.backward(positions[0])) - positions[0]
            noise[region] = math.sqrt(np.trace(own.covariance_like(fit)))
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
    deformation, count = fit.deformation, len(fit.covariance)
    homogeneous = np.c_[places, np.ones(len(places))]
    moved = np.array([homogeneous @ (deformation.matrix(axis) - np.eye(3)).T for axis in np.eye(count)])
    jacobian = moved[..., :2] - places * moved[..., 2:]
    return np.einsum("kni,kl,lni->n", jacobian, fit.covariance, jacobian)
