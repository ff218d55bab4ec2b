"""Fits a `Bend` to scattered offsets, as smooth as cross-validation finds best."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..bend import Bend
from ..geometry import invert, scaling, transform, translation
from ..progress import Progress

MAX_CELLS = 30  # along the longer side: GDAL's spline through 41 x 41 points still follows the result
BORDER = 3  # knots beyond the outermost points, over which the field fades out
FADE = 4.0  # knots: the distance over which the field returns to zero where no point holds it
STIFFNESSES = (0.003, 0.03, 0.3, 3.0, 30.0)
FOLDS = 4
OUTLIER = 3.5  # times the median miss: 1 in 5,000 for Gaussian errors
MIN_OUTLIER = 0.3  # pixels
MAX_OUTLIER = 3.0  # pixels: where most points are chance peaks, their median is no yardstick
MAX_SLOPE = 0.5  # a field folds where its slope reaches 1
MIN_GAIN = 0.9  # of the squared miss without any field; a field that does no better is noise


@dataclass(frozen=True, eq=False)
class Observations:
    points: Array
    offsets: Array
    weights: Array


def fit_bend(seen: Observations, spacing: float, pixel: float, progress: Progress) -> tuple[Bend | None, Array, Array]:
    """The bend if one helps, each point's miss when held out of the fit, and which points are no outliers.

    `spacing` is that of the points, and `pixel` the scale of their errors.
    """
    smoother = _Smoother(seen, spacing)
    inliers, stiffness = np.ones(len(seen.points), bool), STIFFNESSES[2]
    # A held-out miss compares a point with its neighbours alone, so an outlier cannot vouch for itself.
    for candidates in ([stiffness], [stiffness], STIFFNESSES):
        progress.check()
        trials = {one: smoother.held_out(one, inliers) for one in candidates}
        costs = {one: _cost(misses, seen.weights, pixel) for one, misses in trials.items()}
        stiffness = min(costs, key=costs.__getitem__)
        lengths = np.hypot(*trials[stiffness].T)
        inliers = lengths <= np.clip(OUTLIER * np.median(lengths), MIN_OUTLIER * pixel, MAX_OUTLIER * pixel)
    if costs[stiffness] > MIN_GAIN * _cost(seen.offsets, seen.weights, pixel):
        return None, seen.offsets, inliers
    while _steepest(bend := smoother.bend(stiffness, inliers)) > MAX_SLOPE:
        stiffness *= 3
    return bend, trials[stiffness] if stiffness in trials else smoother.held_out(stiffness, inliers), inliers


def _cost(misses: Array, weights: Array, pixel: float) -> float:
    """Squared for small misses, and hardly growing for outliers."""
    return float(np.sum(weights * np.log1p(np.sum(misses**2, axis=1) / pixel**2)))


def _steepest(bend: Bend) -> float:
    """A bound on the slope: a B-spline's derivatives are weighted means of its coefficients' differences."""
    padded = np.pad(bend.coefficients, [(0, 0), (1, 1), (1, 1)])
    return float(sum(np.abs(np.diff(padded, axis=axis)).max() for axis in (1, 2)) / bend.lattice[0, 0])


class _Smoother:
    """Penalised least squares for the coefficients of a cubic B-spline."""

    def __init__(self, seen: Observations, spacing: float) -> None:
        self._seen = seen
        low, extent = seen.points.min(axis=0), np.ptp(seen.points, axis=0)
        knot = max(1.5 * spacing, extent.max() / MAX_CELLS)
        self._lattice = translation(*(low - BORDER * knot)) @ scaling(knot)
        columns, rows = np.ceil(extent / knot).astype(int) + 2 * BORDER + 1
        self._shape = rows, columns
        self._basis = _basis(transform(invert(self._lattice), seen.points), self._shape)
        # Bending energy, plus a pull towards zero that only tells where there are no points.
        second = [sparse.diags([1, -2, 1], [-1, 0, 1], (length, length)) for length in (columns, rows)]
        operator = sparse.kronsum(*second) - sparse.identity(rows * columns) / FADE**2
        self._penalty = operator.T @ operator
        self._folds = np.random.default_rng(0).permutation(len(seen.points)) % FOLDS

    def bend(self, stiffness: float, used: Array) -> Bend:
        return Bend(self._lattice, self._solve(stiffness, used).T.reshape(2, *self._shape))

    def held_out(self, stiffness: float, used: Array) -> Array:
        misses = self._seen.offsets.copy()
        for fold in range(FOLDS):
            held = self._folds == fold
            misses[held] -= self._basis[held] @ self._solve(stiffness, used & ~held)
        return misses

    def _solve(self, stiffness: float, used: Array) -> Array:
        weighted = self._basis.T @ sparse.diags(self._seen.weights * used)
        normal = sparse.csc_matrix(weighted @ self._basis + stiffness * self._penalty)
        # Symmetric and banded as it stands, so neither reordering nor pivoting helps.
        return splu(normal, "NATURAL", diag_pivot_thresh=0).solve(weighted @ self._seen.offsets)


def _basis(positions: Array, shape: tuple[int, int]) -> sparse.csr_matrix:
    """The weight of every coefficient at every position (column, row)."""
    cell = np.floor(positions).astype(int)
    t = positions - cell
    weights = np.stack([(1 - t) ** 3, 3 * t**3 - 6 * t**2 + 4, 3 * (t + t**2 - t**3) + 1, t**3], axis=2) / 6
    knots = cell[:, :, None] + np.arange(-1, 3)
    values = weights[:, 1, :, None] * weights[:, 0, None, :]
    indices = knots[:, 1, :, None] * shape[1] + knots[:, 0, None, :]
    starts = np.arange(len(positions) + 1) * 16
    return sparse.csr_matrix((values.ravel(), indices.ravel(), starts), (len(positions), shape[0] * shape[1]))
