"""The local model: a smooth field, fitted to dense tie points, on top of a global pose."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..geometry import rms
from ..pair import Pair
from ..pose import Model, Pose, fit_pose
from ..progress import Progress
from ..structure.cues import Cue
from ..verify.evidence import votes
from ..verify.verdict import TiePoints
from .descent import level_steps
from .spline import Observations, fit_bend
from .ties import peak_shifts
from .windows import Overlay, Windows, spread_tiles

START_SIDE = 140  # pixels across the overlap on the first level, whose radius then reaches 3 to 6 % of the way across
BUDGET = 1100**2  # pixels on one level: a few tie points for each cell of the finest lattice
TILE_SIDE = 48
WINDOW_SIDES = (16, 24, 48)  # the smallest one that gives clear peaks follows the field most closely
RADIUS = 8
CLEAR_PEAK = 4.0  # standard deviations: about one window in a hundred reaches this by chance
FULL_WEIGHT = 8.0  # beyond this a tie point's error is the sensors' disagreement, not noise
ENOUGH_CLEAR = 0.6  # share of the ground, or of what larger windows can match
MIN_POINTS = 12
MAX_ROUNDS = 6
SETTLED = 0.4  # pixels, RMS: a smaller move leaves the windows as good as undistorted
MIN_BEND = 0.15  # pixels, RMS: two bands of one scene disagree locally by this much


@dataclass(frozen=True, eq=False)
class LocalFit:
    pose: Pose
    tie_points: TiePoints
    rmse: float
    """Of tie points held out of the fit, in pixels of the coarser image."""


def bend_to_fit(pair: Pair, cue: Cue, start: Pose, progress: Progress) -> LocalFit | None:
    """From coarse to fine, each level sampled through the field so far. None without enough tie points."""
    steps = level_steps(pair, start, pair.overlap_side(start) / START_SIDE)
    best: LocalFit | None = None
    for index, step in enumerate(steps):
        share = progress.part(index / len(steps), (index + 1) / len(steps))
        fit = _grow(pair, cue, start, best.pose if best else start, step, share)
        if fit and best and fit.tie_points.kept.mean() < best.tie_points.kept.mean() / 2:
            break  # the images have no detail this fine in common
        best = fit or best
    if best and pair.distance(start, best.pose) < MIN_BEND * pair.finest_step(start):
        return replace(best, pose=start)
    return best


def _grow(pair: Pair, cue: Cue, start: Pose, pose: Pose, step: float, progress: Progress) -> LocalFit | None:
    """Refit until the field settles. Each round straightens windows, and brings those at its fringe within reach."""
    fit = None
    for done in range(MAX_ROUNDS):
        progress.advance(done / MAX_ROUNDS)
        overlay = Overlay(pair, cue, pose, step, spread_tiles(pair, pose, step, BUDGET, TILE_SIDE), progress)
        refit = _fit_level(pair, start, overlay, progress)
        if refit is None:
            break
        fit, pose, moved = refit, refit.pose, pair.distance(pose, refit.pose)
        if moved < SETTLED * step:
            break
    return fit


def _fit_level(pair: Pair, start: Pose, overlay: Overlay, progress: Progress) -> LocalFit | None:
    windows, heights, side = _clear_windows(overlay)
    clear = heights > CLEAR_PEAK
    if clear.sum() < MIN_POINTS:
        return None
    moving = windows.pose.backward(windows.centres)
    reference = windows.centres + peak_shifts(windows) * windows.step
    weights = (np.minimum(heights[clear], FULL_WEIGHT) / FULL_WEIGHT) ** 2
    # The pose that found the place may fit only part of it. These points give the one that is fair to all.
    overall = fit_pose(max(start.model, Model.AFFINE), moving[clear], reference[clear], weights)
    seen = Observations(reference[clear], (overall.forward(moving) - reference)[clear], weights)
    bend, misses, inliers = fit_bend(seen, side * windows.step, windows.step, progress)
    kept = clear.copy()
    kept[clear] = inliers
    ties = TiePoints(moving, reference, windows.coefficients(), kept)
    rmse = rms(misses[inliers]) / pair.finest_step(start) if inliers.any() else math.nan
    return LocalFit(Pose(overall.matrix, Model.LOCAL, bend) if bend else start, ties, rmse)


def _clear_windows(overlay: Overlay) -> tuple[Windows, Array, int]:
    """Windows just large enough to have clear peaks, the peaks' heights, and their side."""
    tried, areas = [], []
    for side in WINDOW_SIDES:
        windows = overlay.windows(side, RADIUS)
        heights = votes(windows).max(axis=(1, 2), initial=0)
        tried.append((windows, heights, side))
        areas.append(np.count_nonzero(heights > CLEAR_PEAK) * side**2)
        if areas[-1] > ENOUGH_CLEAR * len(windows) * side**2:
            break
    return next(one for one, area in zip(tried, areas) if area >= ENOUGH_CLEAR * max(areas))
