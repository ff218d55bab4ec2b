"""The local model: a smooth field, fitted to dense tie points, on top of a global pose."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..geometry import rms
from ..pair import Pair
from ..pose import Model, Pose
from ..progress import Progress
from ..structure.cues import Cue
from ..verify.evidence import votes
from ..verify.verdict import TiePoints
from .descent import level_steps
from .spline import Observations, fit_bend
from .ties import peak_shifts
from .windows import Overlay, Windows, spread_tiles

START_SIDE = 200  # pixels across the overlap on the first level, whose radius then reaches 2 to 4 % of the way across
BUDGET = 1100**2  # pixels on one level: a few tie points for each cell of the finest lattice
TILE_SIDE = 48
WINDOW_SIDES = (16, 24, 48)  # the smallest one that gives clear peaks follows the field most closely
RADIUS = 8
CLEAR_PEAK = 4.0  # standard deviations: about one window in a hundred reaches this by chance
FULL_WEIGHT = 8.0  # beyond this a tie point's error is the sensors' disagreement, not noise
ENOUGH_CLEAR = 0.6  # share of the windows
MIN_POINTS = 12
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
    steps.append(steps[-1])  # once more, since windows that are no longer distorted give sharper peaks
    best: LocalFit | None = None
    for index, step in enumerate(steps):
        progress.advance(index / len(steps))
        pose = best.pose if best else start
        overlay = Overlay(pair, cue, pose, step, spread_tiles(pair, pose, step, BUDGET, TILE_SIDE), progress)
        fit = _fit_level(pair, start, overlay, progress)
        if fit and best and fit.tie_points.kept.mean() < best.tie_points.kept.mean() / 2:
            break  # the images have no detail this fine in common
        best = fit or best
    if best and best.pose.bend:
        points, _ = pair.shared_points(start)
        if rms(best.pose.bend.offsets(points)) < MIN_BEND * pair.finest_step(start):
            return replace(best, pose=start)
    return best


def _fit_level(pair: Pair, start: Pose, overlay: Overlay, progress: Progress) -> LocalFit | None:
    windows, heights, side = _clear_windows(overlay)
    clear = heights > CLEAR_PEAK
    if clear.sum() < MIN_POINTS:
        return None
    moving = windows.pose.backward(windows.centres)
    reference = windows.centres + peak_shifts(windows) * windows.step
    weights = (np.minimum(heights[clear], FULL_WEIGHT) / FULL_WEIGHT) ** 2
    seen = Observations(reference[clear], (start.forward(moving) - reference)[clear], weights)
    bend, misses, inliers = fit_bend(seen, side * windows.step, windows.step, progress)
    kept = clear.copy()
    kept[clear] = inliers
    ties = TiePoints(moving, reference, windows.coefficients(), kept)
    rmse = rms(misses[inliers]) / pair.finest_step(start) if inliers.any() else math.nan
    return LocalFit(Pose(start.matrix, Model.LOCAL, bend) if bend else start, ties, rmse)


def _clear_windows(overlay: Overlay) -> tuple[Windows, Array, int]:
    """Windows just large enough that most have a clear peak, the peaks' heights, and their side."""
    tried = []
    for side in WINDOW_SIDES:
        windows = overlay.windows(side, RADIUS)
        heights = votes(windows).max(axis=(1, 2), initial=0)
        tried.append((windows, heights, side))
        if np.count_nonzero(heights > CLEAR_PEAK) > ENOUGH_CLEAR * len(windows):
            return tried[-1]
    # Where cloud or water leaves only part of the ground, larger windows add nothing.
    return max(tried, key=lambda one: np.count_nonzero(one[1] > CLEAR_PEAK) * one[2])
