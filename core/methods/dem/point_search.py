"""Where a DEM lies against heights at points, and whether that is more than chance."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import NoReliableMatch, told_apart
from ...geometry import about, rotation, translation
from ...imaging.pair import Pair
from ...models.pose import Family, Pose
from ...progress import Progress
from ...refine.profile import CLEARLY_RIGHT
from ...refine.selection import Gain
from ...verify.verifier import confidence_of
from .contrasts import COUNT, MIN_COUNT, Contrasts, search_shifts, thinned
from .diagnosis import TO_LEVEL
from .interpolation import Interpolator
from .least_squares import solve
from .levelling import DOME
from .point_fit import HeightPoints, PointFit

NEAR = 0.3  # of the smaller layer's side: the first search's reach
SEARCH_POINTS = 16 * COUNT  # at most, where they cover far more ground than the DEM
REFINED_POINTS = 600
REFERENCE_POINTS = 4000  # drawn from a reference DEM
CANDIDATES = 5
WORTH_REFINING = 0.4  # of the best score
USUAL_ROTATION = 12.0  # degrees either way, unless a limit is set: both layers are georeferenced
TURN_STEP = 4.0  # degrees: half of it moves the edge by about one cell of the search
# A place needs a log-likelihood ratio of NEEDED + NEEDED_PER_TRIAL × ln(places tried).
# `benchmarks/dem.py chance` tests this bound on unrelated ground.
NEEDED, NEEDED_PER_TRIAL = 12.0, 1.5
TOLERANCE = 0.02  # of the overlap's side: a place must fit clearly better than those so far from it
MIN_TOLERANCE = 3.0  # pixels
DISTINCT = Gain(0.05, 2.5)
CLEARLY_BETTER = Gain(0.2, 3.0)
RIVAL_SPREAD = 1.3  # times the best place's: a well-supported place that fits as closely is a rival
ALIKE = 4.0  # standard errors of the relief's correlation: unrelated ground gives that once in 30,000


@dataclass(frozen=True, eq=False)
class Places:
    fits: list[PointFit]
    """The best supported first."""
    needed: float = NEEDED

    @property
    def margin(self) -> float:
        return self.fits[0].support / self.needed if self.fits else 0.0


class PointSearch:
    """Of the pair, only the moving DEM and the limits are used. No detail finer than `finest` is."""

    def __init__(self, pair: Pair, points: HeightPoints, finest: float, progress: Progress) -> None:
        self._pair, self._points, self._finest, self._progress = pair, points, finest, progress.quiet()
        self.side = math.sqrt(min(pair.moving.area, np.ptp(points.positions, axis=0).max() ** 2 if len(points) else 0))
        self._limit = math.inf if pair.limits.shift is None else pair.limits.shift

    def at(self, pose: Pose, count: int = REFINED_POINTS, resolution: float = 0.0) -> PointFit:
        """On some of the points that lie on the DEM or beside it, spread evenly."""
        points = self._points[self._within(pose.backward(self._points.positions), self.side / 20)]
        dem = Interpolator(self._pair.moving, max(resolution, self._finest), self._progress)
        return PointFit(dem, points[thinned(points.positions, count)], pose)

    def nearby(self) -> Places:
        return self._search(min(NEAR * self.side, self._limit), [0.0], Places([]))

    def anywhere(self) -> Places:
        found = self.nearby()
        for name, reach, angles in self._wider():
            if found.margin >= CLEARLY_RIGHT:
                break
            self._progress.on_message(f"Widening the search: {name}.")
            found = self._search(reach, angles, found)
        return found

    def _wider(self) -> Iterator[tuple[str, float, list[float]]]:
        if self._limit > NEAR * self.side:
            yield "any shift", self._limit, [0.0]
        most = USUAL_ROTATION if self._pair.limits.rotation is None else self._pair.limits.rotation
        if steps := round(most / TURN_STEP):
            angles = [sign * TURN_STEP * step for step in range(1, steps + 1) for sign in (1, -1)]
            yield f"turned by up to {most:g}°", min(NEAR * self.side, self._limit), angles

    def _search(self, reach: float, angles: list[float], earlier: Places) -> Places:
        dem, points = self._pair.moving, self._points[self._within(self._points.positions, reach)]
        if len(points) < MIN_COUNT:
            return earlier
        cover = np.prod(np.ptp(points.positions, axis=0)) / dem.area
        points = points[thinned(points.positions, int(np.clip(COUNT * cover, COUNT, SEARCH_POINTS)))]
        if len(points) < MIN_COUNT:
            return earlier
        heights, starts, trials = self._domed(points), [], 0
        for angle in angles:
            turn = about(points.positions.mean(axis=0), rotation(angle))
            contrasts = Contrasts(Pose(turn).backward(points.positions))
            peaks = search_shifts(contrasts, heights, dem, self._finest, reach, CANDIDATES, self._progress)
            model, trials = Family.SIMILARITY if angle else Family.TRANSLATION, trials + peaks.trials
            starts += [(score, Pose(turn @ translation(*shift), model)) for shift, score in zip(*peaks[:2])]
        starts = sorted(starts, key=lambda start: -start[0])[:CANDIDATES]
        fits = [
            self._refined_down_the_pyramid(pose, peaks.resolution)
            for score, pose in starts
            if score >= WORTH_REFINING * starts[0][0]
        ]
        fits = [fit for fit in fits if fit.is_usable and not self._pair.broken_limit(fit.pose, self._finest / 2)]
        needed = max(NEEDED + NEEDED_PER_TRIAL * math.log(trials), earlier.needed)
        return Places(sorted([*earlier.fits, *fits], key=lambda fit: -fit.support), needed)

    def _refined_down_the_pyramid(self, pose: Pose, resolution: float) -> PointFit:
        """Down the pyramid, from the search's cells."""
        fit = self.at(pose, resolution=resolution)
        while True:
            fit = fit.converged(pose.family, 5, 0.1)
            finer = Interpolator(self._pair.moving, max(fit.dem.resolution / 4, self._finest), self._progress)
            if finer.resolution == fit.dem.resolution or not fit.is_usable:
                return fit
            fit = replace(fit, dem=finer)

    def _domed(self, points: HeightPoints) -> Array:
        """Their heights with the dome that the DEM seems to have where it lies, which may dwarf the relief."""
        dem = Interpolator(self._pair.moving, max(self.side / 64, self._finest), self._progress)
        differences = dem.at(points.positions, Pose())[0] - points.heights
        met, terms = np.isfinite(differences), DOME.terms(points.positions)
        if met.mean() < 0.5:
            return points.heights
        return points.heights + terms @ solve(terms, np.nan_to_num(differences), met)

    def _within(self, positions: Array, reach: float) -> Array:
        hull = self._pair.moving.hull
        return ((positions >= hull.min(axis=0) - reach) & (positions <= hull.max(axis=0) + reach)).all(axis=1)


def search_with_reference(pair: Pair, progress: Progress) -> PointSearch:
    """With points drawn from the reference DEM around the moving one, on pixels that are held in memory."""
    reference, moving = pair.reference, pair.moving
    held = (image.pixel_size * 2**image.pixels.pyramid.first_held for image in (reference, moving))
    finest, reach = max(pair.finest_resolution(Pose()), *held), NEAR * math.sqrt(pair.smaller_area(Pose()))
    low = np.maximum(reference.hull.min(axis=0), moving.hull.min(axis=0) - reach)
    high = np.minimum(reference.hull.max(axis=0), moving.hull.max(axis=0) + reach)
    positions = low + np.random.default_rng(0).random((REFERENCE_POINTS * (high > low).all(), 2)) * (high - low)
    heights = Interpolator(reference, finest, progress).at(positions, Pose())[0]
    return PointSearch(pair, HeightPoints(positions, heights)[np.isfinite(heights)], finest, progress)


class Judgement(NamedTuple):
    margin: float
    """The evidence over what is needed."""
    refusal: NoReliableMatch | None = None

    @property
    def confidence(self) -> float:
        return confidence_of(self.margin, self.refusal)


def judge_place(pair: Pair, places: Places, best: PointFit, side: float) -> Judgement:
    """Tests against chance, against a second peak and against a flat optimum. `best` is the first place, refined."""
    margin, tolerance = best.support / places.needed, max(TOLERANCE * side, MIN_TOLERANCE * best.dem.resolution)
    if margin < 1:
        support, needed = told_apart(max(best.support, 0), places.needed)
        return Judgement(margin, could_be_chance(f" (its support is {support}, and {needed} is needed)"))
    for rival in places.fits[1:]:
        is_as_good = rival.support >= places.needed and rival.spread < RIVAL_SPREAD * places.fits[0].spread
        if is_as_good and pair.distance(places.fits[0].pose, rival.pose) > 2 * tolerance:
            advice = "If the ground repeats, set a maximum shift under half of its period."
            return Judgement(
                margin, NoReliableMatch("the heights fit about equally well in more than one place", advice)
            )
    best_known, least_known = np.linalg.eigh(best.covariance[:2, :2])[1].T
    beside = (best.shifted(times * tolerance * least_known) for times in (1, -1, 2, -2))
    if not all(best.held_out_gain_over(other, best_known).exceeds(DISTINCT) for other in beside):
        reason = "the heights do not fix the position: the ground under the points is too even, at least one way"
        return Judgement(margin, NoReliableMatch(reason, f"Use points on slopes that face several ways. {TO_LEVEL}"))
    if limit := pair.broken_limit(best.pose, slack=best.dem.resolution / 2):
        return Judgement(margin, NoReliableMatch(f"the best match breaks {limit}", "Widen that limit, or unset it."))
    return Judgement(margin)


def could_be_chance(figures: str = "") -> NoReliableMatch:
    return NoReliableMatch(
        f"the points' heights fit the DEM nowhere better than they could by chance{figures}",
        "Check the points' CRS and height field, and that they lie on the DEM's ground. More points on slopes help, "
        f"and so does a maximum shift. {TO_LEVEL}",
    )


def same_surface(lying: PointFit) -> float:
    """The evidence that a DEM, where it lies, shows the points' relief, over what is needed."""
    if not lying.is_usable:
        return 0.0
    contrasts, *heights = lying.relief
    return max(contrasts.correlation_z(*heights) / ALIKE, lying.support / NEEDED)


def fits_better_elsewhere(lying: PointFit, places: Places) -> bool:
    """Whether the DEM is seen to be misplaced, though perhaps not where it belongs."""
    others = [lying.converged(Family.SIMILARITY, 12, 0.05), *places.fits]
    return places.margin >= 1 > lying.support / NEEDED or any(
        other.is_usable and other.held_out_gain_over(lying).exceeds(CLEARLY_BETTER) for other in others
    )
