"""Finds the pose at which the windows' correlations add up highest.

No window has to find a peak of its own, so this works where each is mostly noise, as between radar and optical.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..geometry import rms, translation
from ..models.pose import PARAMETER_COUNT, Deformation, Model, Pose
from .peaks import peak_cells
from .windows import Windows

BASIS_SIGMA = 0.9  # Gaussians of this width interpolate almost as a sinc does, and have simple derivatives
PEAK_CURVATURE = 0.35  # of a correlation peak, per pixel squared and unit of height
MAX_STRIDE = 0.8  # pixels in one Newton step: half the width of a peak
ITERATIONS = 12
SETTLED = 0.01  # pixels in the last step, after which far less remains
CLUSTERS = 4  # along each axis; neighbouring windows err alike, so errors are counted per cluster


@dataclass(frozen=True, eq=False)
class Fit:
    pose: Pose
    total: float
    """The sum of the windows' correlations."""
    shifts: Array
    """Of each window from where it was correlated, in its pixels."""
    slopes: Array
    """Of each surface there."""
    uncertainty: float
    """RMS standard error over the windows, in their pixels."""


class Ascent:
    def __init__(self, windows: Windows) -> None:
        self.windows = windows
        self._offsets = np.arange(-windows.radius, windows.radius + 1, dtype=np.float32)[:, None]
        solve = _interpolator(windows.radius)
        # With the windows last, numpy's inner loops are long.
        self._coefficients = np.ascontiguousarray(np.moveaxis(solve @ windows.surfaces @ solve, 0, 2), np.float32)
        self._membership = (windows.regions(CLUSTERS) == np.arange(CLUSTERS**2)[:, None]).astype(float)

    def best_shift(self) -> Pose:
        """The windows' pose, moved by the whole number of pixels that suits them best."""
        column, row = peak_cells(self.windows.surfaces[:, 1:-1, 1:-1].sum(axis=0)[None])[0]
        pose, step = self.windows.pose, self.windows.step
        return Pose(translation(column * step, row * step) @ pose.matrix, pose.model)

    def climb(self, model: Model, start: Pose) -> Fit:
        """Newton's method from the pose of this model that is nearest to `start`."""
        windows = self.windows
        while len(windows) < PARAMETER_COUNT[model] and model > Model.TRANSLATION:
            model = Model(model - 1)
        origins = windows.pose.backward(windows.centres)
        # A cross around each centre keeps the fit determined when the windows lie in one line.
        spread = (origins[:, None] + windows.step * np.array([[4, 0], [-4, 0], [0, 4], [0, -4]])).reshape(-1, 2)
        start = start.as_model(model, spread)
        placed = start.forward(origins)
        deformation = Deformation(model, placed)
        jacobian, first = deformation.jacobian, (placed - windows.centres) / windows.step
        flat = jacobian.reshape(-1, jacobian.shape[2])
        parameters = np.zeros(flat.shape[1])
        for _ in range(ITERATIONS):
            shifts = first + jacobian @ parameters
            values, slopes, curvatures = self.evaluate(shifts)
            stiffness = -flat.T @ (curvatures @ jacobian).reshape(flat.shape)
            # eigh, and a long matrix times a vector, would wake OpenBLAS's threads, which then spin on every core.
            axes, sizes, mirrored = np.linalg.svd(stiffness)
            strengths = sizes * np.sum(axes * mirrored.T, axis=0)
            least = 0.1 * PEAK_CURVATURE * np.abs(values).sum() + 1e-12
            compliance = (axes / np.maximum(strengths, least)) @ axes.T
            change = compliance @ np.einsum("np,n->p", flat, slopes.ravel())
            stride = rms(jacobian @ change)
            parameters += change * min(1, MAX_STRIDE / (stride + 1e-12))
            if stride < SETTLED:
                break
        pulls = self._membership @ np.einsum("nk,nkp->np", slopes, jacobian)
        spare = max(np.count_nonzero(self._membership.any(axis=1)) - len(parameters) / 2, 0.5)
        variance = np.sum((flat @ compliance @ pulls.T) ** 2) / len(windows) * (1 + len(parameters) / 2 / spare)
        pose = deformation.applied(parameters * windows.step, start)
        return Fit(pose, float(values.sum()), shifts, slopes, math.sqrt(variance))

    def evaluate(self, shifts: Array) -> tuple[Array, Array, Array]:
        """Each surface's value, gradient (n, 2) and Hessian (n, 2, 2) at its shift. They fade out past the radius."""
        rate = (self._offsets - np.ascontiguousarray(shifts.T, np.float32)[:, None]) / BASIS_SIGMA**2
        squared = rate * rate
        bell = np.exp(-0.5 * BASIS_SIGMA**2 * squared)
        across, down = np.array([bell, rate * bell, (squared - BASIS_SIGMA**-2) * bell]).swapaxes(0, 1)
        rows = np.einsum("ijn,bjn->bin", self._coefficients, across)
        table = np.moveaxis(np.einsum("ain,bin->abn", down, rows), 2, 0).astype(float)  # [n, order in y, order in x]
        return table[:, 0, 0], table[:, [0, 1], [1, 0]], table[:, [[0, 1], [1, 2]], [[2, 1], [1, 0]]]

    def advantage(self, richer: Fit, simpler: Fit) -> float:
        """By how many standard errors the richer model fits better."""
        gains = np.sum(richer.slopes * (richer.shifts - simpler.shifts).clip(-2, 2), axis=1)
        pulls = np.einsum("cn,n->c", self._membership, gains)  # not `@`, which wakes OpenBLAS's threads
        return 2 * (richer.total - simpler.total) / (float(np.linalg.norm(pulls)) + 1e-12)


@lru_cache(maxsize=8)
def _interpolator(radius: int) -> Array:
    offsets = np.arange(2 * radius + 1.0)
    return np.linalg.inv(np.exp(-0.5 * ((offsets[:, None] - offsets) / BASIS_SIGMA) ** 2))
