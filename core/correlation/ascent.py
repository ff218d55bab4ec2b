"""Finds the pose at which the windows' correlations add up highest.

No window has to find a peak of its own, so this works where each is mostly noise, as between radar and optical.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..geometry import translation
from ..host.lazy import lazy
from ..kernels.newton import coefficients_of, evaluate, maximise
from ..models.pose import PARAMETER_COUNT, Deformation, Family, Pose
from .peaks import peak_cells
from .windows import Windows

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
    jacobian: Array
    compliance: Array
    """The inverse of the stiffness with which the surfaces hold the parameters."""
    clusters: Array

    @lazy
    def uncertainty(self) -> float:
        """RMS standard error over the windows, in their pixels."""
        membership = (self.clusters == np.arange(CLUSTERS**2)[:, None]).astype(float)
        pulls, unknowns = membership @ np.einsum("nk,nkp->np", self.slopes, self.jacobian), len(self.compliance)
        spare = max(np.count_nonzero(membership.any(axis=1)) - unknowns / 2, 0.5)
        moves = self.jacobian.reshape(-1, unknowns) @ self.compliance @ pulls.T
        return math.sqrt(np.sum(moves**2) / len(self.slopes) * (1 + unknowns / 2 / spare))


class Ascent:
    def __init__(self, windows: Windows) -> None:
        self.windows = windows
        self._coefficients = coefficients_of(windows.surfaces)

    @lazy
    def _regions(self) -> Array:
        return self.windows.regions(CLUSTERS)

    @lazy
    def _origins(self) -> Array:
        return self.windows.pose.backward(self.windows.centres)

    def best_shift(self) -> Pose:
        """The windows' pose, moved by the whole number of pixels that suits them best."""
        column, row = peak_cells(self.windows.surfaces[:, 1:-1, 1:-1].sum(axis=0)[None])[0]
        pose, resolution = self.windows.pose, self.windows.resolution
        return Pose(translation(column * resolution, row * resolution) @ pose.matrix, pose.family)

    def climb(self, model: Family, start: Pose) -> Fit:
        """Newton's method from the pose of this model that is nearest to `start`."""
        windows = self.windows
        while len(windows) < PARAMETER_COUNT[model] and model > Family.TRANSLATION:
            model = Family(model - 1)
        if start.family > model:
            # A cross around each centre keeps the fit determined when the windows lie in one line.
            cross = windows.resolution * np.array([[4, 0], [-4, 0], [0, 4], [0, -4]])
            start = start.as_model(model, (self._origins[:, None] + cross).reshape(-1, 2))
        placed = start.forward(self._origins)
        deformation = Deformation(model, placed)
        jacobian, first = deformation.jacobian, (placed - windows.centres) / windows.resolution
        parameters, compliance, shifts, values, slopes = maximise(self._coefficients, first, jacobian)
        pose = deformation.applied(parameters * windows.resolution, start)
        return Fit(pose, float(values.sum()), shifts, slopes, jacobian, compliance, self._regions)

    def evaluate(self, shifts: Array) -> tuple[Array, Array, Array]:
        """Each surface's value, gradient (n, 2) and Hessian (n, 2, 2) at its shift."""
        return evaluate(self._coefficients, shifts)

    def advantage(self, richer: Fit, simpler: Fit) -> float:
        """By how many standard errors the richer model fits better."""
        gains = np.sum(richer.slopes * (richer.shifts - simpler.shifts).clip(-2, 2), axis=1)
        pulls = np.bincount(self._regions, gains)
        return 2 * (richer.total - simpler.total) / (float(np.linalg.norm(pulls)) + 1e-12)
