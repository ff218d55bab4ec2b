"""The height bias of one DEM against another, and the ground that has not changed between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...refine.ransac import ransac
from ...results.verdict import HeightCorrection
from .statistics import densest, nmad

CORE_SHARE = 1 / 3  # the least stable ground that is still found: a median would need more than half
CLIP = 3.0  # NMADs: keeps 99.7 % of the differences on stable ground
MAX_ROUNDS = 30  # a clip that starts on the core of a normal distribution reaches its tails in about ten
TRIALS = 250  # planes through three points: all miss a stable third once in 10,000 runs
TRIAL_POINTS = 600


@dataclass(frozen=True, eq=False)
class Level:
    correction: HeightCorrection
    tolerance: float
    """Ground whose corrected heights differ by more than this has changed."""
    stable_share: float

    def is_stable(self, points: Array, differences: Array) -> Array:
        return np.abs(differences + self.correction.at(points)) <= self.tolerance


def fit_level(points: Array, differences: Array, tilt: bool, precision: float) -> Level:
    """The constant or plane that cancels the differences on stable ground.

    Change is usually one-sided, which biases a median. So the stable set starts as the densest third of the
    differences, and grows or shrinks until it is everything within `CLIP` of its own spread.
    """
    origin = points.mean(axis=0)
    x, y = (points - origin).T
    slopes = _densest_tilt(x, y, differences) if tilt else np.zeros(2)
    residuals = differences - slopes[0] * x - slopes[1] * y
    middle, tolerance = map(float, densest(residuals, CORE_SHARE))
    stable = np.abs(residuals - middle) <= tolerance + precision
    for _ in range(MAX_ROUNDS):
        if tilt:
            slopes = _least_squares_tilt(x[stable], y[stable], differences[stable])
            residuals = differences - slopes[0] * x - slopes[1] * y
        middle, tolerance = float(np.median(residuals[stable])), CLIP * nmad(residuals[stable]) + precision
        before, stable = np.count_nonzero(stable), np.abs(residuals - middle) <= tolerance
        if abs(np.count_nonzero(stable) - before) <= before / 1000:
            break
    # The mean, because the median of differences between whole numbers is a whole number.
    offset = -float(residuals[stable].mean())
    correction = HeightCorrection(offset, tuple(origin.tolist()), tuple((0.0 - slopes).tolist()))
    return Level(correction, tolerance, float(stable.mean()))


def _densest_tilt(x: Array, y: Array, differences: Array) -> Array:
    """Of the planes through three random points, the slopes of the one that a third of the ground lies closest to."""
    random = np.random.default_rng(0)
    picks = random.integers(len(x), size=TRIAL_POINTS)
    design, targets = np.c_[x[picks], y[picks], np.ones(TRIAL_POINTS)], differences[picks, None]
    triples = random.integers(TRIAL_POINTS, size=(TRIALS, 3))
    best = ransac(design, targets, triples, lambda planes: -densest((targets - planes)[..., 0], CORE_SHARE)[1])
    return best.coefficients[:2, 0]


def _least_squares_tilt(x: Array, y: Array, differences: Array) -> Array:
    centred = np.array([values - values.mean() for values in (x, y, differences)])
    moments = np.einsum("in,jn->ij", centred[:2], centred)
    return np.linalg.lstsq(moments[:, :2], moments[:, 2], rcond=None)[0]
