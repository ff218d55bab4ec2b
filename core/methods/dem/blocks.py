"""Linear fits that are judged on blocks of ground left out of them. DEM errors are alike over long distances, so a
point left out alone would be predicted by its neighbours' errors."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...geometry import block_numbers
from ...refine.selection import Gain, standard_errors

BLOCKS = 6  # along each axis
UNDETERMINED = 1e-6  # of the largest eigenvalue: such as the tilt across a single track, which is then left at zero
LOSS_SCALE = 2.0  # standard deviations: the loss is nearly a square on stable ground, and 1 for whatever has changed
LOSS_PER_SPREAD = 0.18  # the slope of the mean loss of normal residuals against their relative spread


def solve(design: Array, values: Array, weights: Array) -> Array:
    """Weighted least squares, for terms (n, k) of like size."""
    weighted = design.T * weights
    return np.linalg.pinv(weighted @ design, UNDETERMINED, hermitian=True) @ (weighted @ values)


class Blocks:
    def __init__(self, points: Array) -> None:
        self.numbers = np.unique(block_numbers(points, BLOCKS), return_inverse=True)[1]
        self._members = np.split(np.argsort(self.numbers, kind="stable"), np.cumsum(np.bincount(self.numbers))[:-1])

    def solutions(self, design: Array, values: Array, weights: Array) -> Array:
        """For each block, the least-squares solution without it."""
        both = np.c_[design, values]
        weighted = design * weights[:, None]
        moments = np.array([weighted[members].T @ both[members] for members in self._members])
        others = moments.sum(axis=0) - moments
        return (np.linalg.pinv(others[..., :-1], UNDETERMINED, hermitian=True) @ others[..., -1:])[..., 0]

    def held_out(self, design: Array, values: Array, weights: Array) -> Array:
        """Each value's residual from the fit to the other blocks."""
        return values - np.einsum("nk,nk->n", design, self.solutions(design, values, weights)[self.numbers])

    def covariance(self, design: Array, values: Array, weights: Array) -> Array:
        """Of the solution, by the jackknife."""
        solutions = self.solutions(design, values, weights)
        apart = solutions - solutions.mean(axis=0)
        return apart.T @ apart * (1 - 1 / len(apart))

    def gain(self, richer: Array, simpler: Array, spread: float, counted: Array | None = None) -> Gain:
        """Of one set of held-out residuals over another. Its move is about the share by which the spread falls.

        Ground that one model calls changed counts against it, so a model that trades stable ground for a glacier
        gains in some blocks and loses in others.
        """
        near = [np.exp(-0.5 * (residuals / (LOSS_SCALE * spread + 1e-30)) ** 2) for residuals in (richer, simpler)]
        counted = np.ones(len(richer), bool) if counted is None else counted
        numbers = self.numbers[counted]
        if not len(numbers):
            return Gain(0, 0)
        gains = np.bincount(numbers, (near[0] - near[1])[counted])[np.unique(numbers)]
        return Gain(float(gains.sum()) / len(numbers) / LOSS_PER_SPREAD, standard_errors(gains) * (len(gains) > 3))
