"""The one least-squares fit of a pose to height differences, for DEMs and for points.

A shift d changes a height by −slope · d. That is the relation of Nuth and Kääb (2011), solved on the slopes directly
instead of on slope and aspect. DEM errors are alike over long distances, so a fit is judged by leaving out whole blocks
of ground: a single point would be predicted by its neighbours' errors.
"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ...geometry import block_numbers
from ...host.lazy import lazy
from ...models.pose import Deformation, Family
from ...refine.selection import Gain, standard_errors
from .variogram import Scattered

BLOCKS = 6  # along each axis
UNDETERMINED = 1e-6  # of the largest eigenvalue: such as the tilt across a single track, which is then left at zero
WORTH_A_MODEL = Gain(0.05, 3.0)  # the share by which the held-out spread must fall, and its standard errors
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
        """Of the solution, by the block jackknife."""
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


class HeightEquations:
    """residual = slope · motion + bias at each point, for the parameters of a model and any `terms` of a bias.

    Noise in the slopes attenuates the solution, as in any regression with errors in its variables. An `attenuation`
    (2, 2) is the share of a true shift along x and y that the solution recovers.
    """

    def __init__(
        self, points: Array, slopes: Array, residuals: Array, weights: Array, model: Family, terms: Array | None = None
    ) -> None:
        self.points, self.residuals, self.weights = points, residuals, weights
        self.deformation, self._size = Deformation(model, points), math.sqrt(np.mean(slopes**2)) + 1e-30
        design = np.einsum("ni,nik->nk", slopes / self._size, self.deformation.jacobian, order="F")
        self._count, self.design = design.shape[1], design if terms is None else np.c_[design, terms]

    def step(self, longest: float = math.inf) -> tuple[Array, Array, float]:
        """A Gauss-Newton step of at most that length: the pose's parameters, the bias's, and the uncut length."""
        motion, factors = np.split(solve(self.design, self.residuals, self.weights), [self._count])
        if (length := math.hypot(*motion) / self._size) > longest:
            motion, terms = motion * longest / length, self.design[:, self._count :]
            left = self.residuals - self.design[:, : self._count] @ motion
            factors = solve(terms, left, self.weights) if terms.size else factors
        return motion / self._size, factors, length

    @lazy
    def blocks(self) -> Blocks:
        return Blocks(self.points)

    def covariance(self, attenuation: Array) -> Array:
        """Of the pose's parameters, in frame units."""
        found = self.blocks.covariance(self.design, self.residuals, self.weights)[: self._count, : self._count]
        inverse = np.eye(self._count) * 2 / np.trace(attenuation)
        inverse[:2, :2] = np.linalg.inv(attenuation)
        return inverse @ found @ inverse / self._size**2

    def influences(self, attenuation: Array) -> Array:
        """(2, n): what each residual adds to the shift."""
        weighted = self.design.T * self.weights
        inverse = np.linalg.pinv(weighted @ self.design, UNDETERMINED, hermitian=True)[:2] / self._size
        return np.linalg.solve(attenuation, inverse) @ weighted


def shift_covariance(by_blocks: Array, errors: Scattered, influences: Array) -> Array:
    """Blocks show uneven errors, and a variogram those that are alike beyond a block. The larger counts."""
    return max(by_blocks[:2, :2], errors.covariance(influences), key=np.trace)
