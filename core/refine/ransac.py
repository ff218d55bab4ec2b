"""RANSAC (Fischler and Bolles, 1981): minimal samples each propose a linear model, and the best scored wins."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..correlation.peaks import peak_cells
from ..correlation.windows import Windows
from ..geometry import rms
from ..models.pose import Family, Pose, fit_pose

TRIALS = 150
MIN_WINDOWS = 9
ON_PEAK = 2.0  # pixels from a window's peak within which it is an inlier
MIN_GAIN = 1.03  # over the present pose, whose score is a tuned one
MIN_MOVE = 1.5  # pixels, RMS: climbing covers anything less


class Consensus(NamedTuple):
    coefficients: Array
    score: float


def ransac(
    design: Array, targets: Array, samples: Array, score: Callable[[Array], Array], refit_within: float = 0.0
) -> Consensus:
    """The best model `targets (n, d) = design (n, k) @ coefficients`, real or complex.

    Each row of `samples` names k data. `score` rates every trial's predictions (trials, n, d); higher is better. With
    `refit_within`, each trial is first fitted again to all the data that it misses by less.
    """
    coefficients = np.linalg.pinv(design[samples]) @ targets[samples]
    if refit_within:
        weights = (np.linalg.norm(design @ coefficients - targets, axis=2) < refit_within).astype(float)
        weights[np.arange(len(samples))[:, None], samples] += 1
        weighted = weights[:, None] * design.T.conj()
        coefficients = np.linalg.pinv(weighted @ design) @ (weighted @ targets)
    scores = score(design @ coefficients)
    return Consensus(coefficients[scores.argmax()], float(scores.max()))


def ransac_pose(windows: Windows, richest: Family) -> Pose | None:
    """An affine pose within the windows' radius that they clearly prefer to their own, if there is one."""
    count, radius = len(windows), windows.radius
    if count < MIN_WINDOWS or richest < Family.AFFINE:
        return None
    surfaces = windows.surfaces / (windows.noise[:, None, None] + 1e-12)
    heights = surfaces.max(axis=(1, 2)).clip(1e-6)
    design = np.c_[(windows.centres - windows.centres.mean(axis=0)) / windows.resolution / radius, np.ones(count)]

    def total_correlation(shifts: Array) -> Array:
        cells = np.rint(shifts).astype(int)
        columns, rows = np.moveaxis(cells.clip(-radius, radius) + radius, 2, 0)
        return np.where(np.abs(cells).max(axis=2) <= radius, surfaces[np.arange(count), rows, columns], 0).sum(axis=1)

    triples = np.random.default_rng(0).choice(count, (TRIALS, 3), p=heights**2 / np.sum(heights**2))
    best = ransac(design, peak_cells(windows.surfaces), triples, total_correlation, ON_PEAK)
    shifts = design @ best.coefficients
    if best.score < MIN_GAIN * surfaces[:, radius, radius].sum() or not MIN_MOVE < rms(shifts) < 2 * radius:
        return None
    return fit_pose(
        Family.AFFINE, windows.pose.backward(windows.centres), windows.centres + shifts * windows.resolution
    )
