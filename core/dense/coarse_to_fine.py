"""Fits the displacement field from coarse to fine, matching each level around the field so far."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..imaging.pair import Pair
from ..models.pose import Family, Pose, fit_pose
from ..progress import Progress
from ..refine.descent import level_resolutions
from .correlation import Density, Layout, Scorer
from .matching import ANY_DRIFT, EVEN_DRIFT, DenseMatch, match_densely
from .relief import Relief
from .spline import Observations, fit_displacement

FIRST_SIDE = 80  # pixels across the overlap on the first level, at least
FIRST_RADIUS = 10  # which then reaches 6 to 12 % of the way across
RADIUS = 7  # on finer levels
FIRST = Density(8, 500, 640**2, 32, 400)
QUICK = Density(18, 500, 640**2, 48, 100)
FULL = Density(8, 44**2, 1100**2, 32, 26**2)
CHECKED_ENOUGH = 150  # pixels across the overlap, on a level no more than twice as coarse as the finest
DOUBT = 6.0  # log odds against the pose. Rigid pairs seldom reach 5
DECISIVE = 30.0  # with less, a field may have slid along a coast or a road
UNEVEN_SIZE = 0.6  # pixels, RMS: a smaller field is measured as well without being followed
MIN_POINTS = 12
MAX_ROUNDS = 4
SETTLED = 0.3  # pixels, RMS: a smaller move leaves the windows as good as undistorted
STRAIGHTENED = 1.03  # times the last round's z-score: a field that gains less is only wandering after noise


@dataclass(frozen=True, eq=False)
class FieldFit:
    start: Pose
    pose: Pose
    """The start, or the local model if one was fitted."""
    levels: tuple[DenseMatch, ...] = ()
    """The last of each level, from coarse to fine."""
    evidence: float = 0.0
    """Log odds that the start does not fit."""
    standard_error: float = 0.0
    """Of the local model, in frame units."""
    relief: Relief | None = None
    """With it, the local model is a camera's view of the ground, and a smooth field for what that leaves."""
    rival_distance: float = 0.0
    """To another matrix that fits some parts as well as the start does, in frame units."""

    @property
    def is_decisive(self) -> bool:
        return self.evidence >= DECISIVE


def fit_field(pair: Pair, scorer: Scorer, start: Pose, progress: Progress, always: bool = False) -> FieldFit:
    """Checks `start` level by level. Follows the field if that clearly does not fit, or `always`."""
    resolutions = level_resolutions(pair, start, pair.overlap_side(start) / FIRST_SIDE)
    checked = _check(pair, scorer, start, resolutions, progress.part(0, 0.1))
    if not always and not (checked.is_decisive and _is_sizeable(checked.levels, resolutions[-1])):
        return checked
    relief = Relief.under(pair, pair.terrain, start, progress) if pair.terrain else None
    found = replace(checked, levels=(), relief=relief)
    for index, resolution in enumerate(resolutions):
        share = progress.part(0.1 + 0.9 * index / len(resolutions), 0.1 + 0.9 * (index + 1) / len(resolutions))
        found = _refit_level(pair, scorer, found, resolution, RADIUS if index else FIRST_RADIUS, share)
    return found if found.levels else checked


def _check(pair: Pair, scorer: Scorer, start: Pose, resolutions: Sequence[float], progress: Progress) -> FieldFit:
    """A quick look, which becomes a close one on every level once there is reason for doubt."""
    side = pair.overlap_side(start)
    last = resolutions.index(
        next((resolution for resolution in resolutions[-2:] if side / resolution >= CHECKED_ENOUGH), resolutions[-1])
    )
    quick = _match_level(pair, scorer, start, resolutions[last], QUICK, RADIUS, EVEN_DRIFT, progress) if last else None
    if quick and quick.layout.is_dense and not _raises_doubt(quick) and not quick.has_unmatched_part:
        return FieldFit(start, start, (quick,))  # what matches here lies nowhere else
    found = FieldFit(start, start)
    for index, resolution in enumerate(resolutions):
        progress.advance(index / len(resolutions))
        if index == 0:
            level = _match_level(pair, scorer, start, resolution, FIRST, FIRST_RADIUS, EVEN_DRIFT, progress)
        elif any(map(_raises_doubt, filter(None, (*found.levels, quick)))):
            level = _match_level(pair, scorer, start, resolution, FULL, RADIUS, ANY_DRIFT, progress)
        elif index < last and (last - index) % 2 == 0:  # a level's reach covers the error of one four times as coarse
            level = _match_level(pair, scorer, start, resolution, QUICK, RADIUS, EVEN_DRIFT, progress)
        else:
            level = quick if index == last else None
        if level:
            levels = (*found.levels, level)
            *others, best = sorted(max(one.evidence, 0) for one in levels)
            found = FieldFit(start, start, levels, best + sum(others) / 2)  # levels share about half of their detail
            if found.is_decisive and _is_sizeable(levels, resolutions[-1]):
                break
    return found


def _raises_doubt(level: DenseMatch) -> bool:
    """Ground that starts to drift and then matches nowhere may have drifted out of reach."""
    return level.evidence >= (DOUBT / 3 if level.has_unmatched_part else DOUBT)


def _is_sizeable(levels: Sequence[DenseMatch], pixel: float) -> bool:
    return any(level.signal > (UNEVEN_SIZE * pixel) ** 2 for level in levels)


def refit(
    pair: Pair, found: FieldFit, progress: Progress, leave_out: Callable[[Array], Array] | None = None
) -> FieldFit:
    """The local model through the tie points of all levels, but those on the moving image that `leave_out` picks."""
    moving, reference, weights = map(np.concatenate, zip(*(level.tie_points() for level in found.levels)))
    if leave_out:
        kept = ~leave_out(moving)
        moving, reference, weights = moving[kept], reference[kept], weights[kept]
    # The pose that found the place may fit only part of it. These points give the one that is fair to all.
    if found.relief:
        matrix, parallax = found.relief.fit(moving, reference, weights, _lens_centre(pair))
        overall, expected = Pose(matrix, Family.PROJECTIVE), parallax.backward(reference)
    else:
        overall, expected = fit_pose(max(found.start.family, Family.AFFINE), moving, reference, weights), reference
    level, layout = Observations(reference, overall.forward(moving) - expected, weights), found.levels[-1].layout
    fit = fit_displacement(level, layout.cells.resolution, layout.resolution, progress, pair.row_direction(overall))
    field = found.relief.combined(parallax, fit.displacement) if found.relief else fit.displacement
    return replace(found, pose=Pose(overall.matrix, Family.LOCAL, field), standard_error=fit.standard_error)


def _lens_centre(pair: Pair) -> Array:
    return pair.moving.placement.to_frame(np.array([pair.moving.pixels.pyramid.size]) / 2)[0]


def _refit_level(
    pair: Pair, scorer: Scorer, found: FieldFit, resolution: float, radius: int, progress: Progress
) -> FieldFit:
    """Refit until the field settles. Each round straightens windows, and brings those at its fringe within reach."""
    coarser, z = found.levels, 0.0
    for done in range(MAX_ROUNDS):
        progress.advance(done / MAX_ROUNDS)
        before = found.pose
        level = _match_level(pair, scorer, before, resolution, FULL, radius, ANY_DRIFT, progress)
        if level is None or level.checked.sum() < MIN_POINTS:
            break
        found = refit(pair, replace(found, levels=(*coarser, level)), progress)
        if pair.distance(before, found.pose) < SETTLED * resolution or level.z < STRAIGHTENED * z:
            break
        z = level.z
    return found


def _match_level(
    pair: Pair,
    scorer: Scorer,
    pose: Pose,
    resolution: float,
    density: Density,
    radius: int,
    drifts: Sequence[tuple[float, float]],
    progress: Progress,
) -> DenseMatch | None:
    progress.check()
    layout = Layout.over(pair, pose, resolution, density, radius)
    windows = layout and scorer(pair, pose, layout, progress)
    return match_densely(windows, layout, drifts) if layout and windows else None
