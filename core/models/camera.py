"""A frame camera: the direct linear transform from ground and height to the picture, with one term for the lens."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..geometry import invert, scaling, transform, translation
from ..robust import cauchy_weights
from .pose import Family, fit_pose

ROUNDS = 12
OUTLIER = 2.0  # times the median miss: a point that misses by this counts half
DAMPING = 1e-5  # of the weight of all points: leaves at zero what flat ground or few points cannot fix


@dataclass(frozen=True, eq=False)
class Camera:
    """Its parameters work on coordinates of unit spread, on both sides."""

    parameters: Array
    """The 3 × 4 projection without its last entry, then the lens's."""
    to_ground: Array
    to_picture: Array
    level: float
    """The mean height of the ground."""
    relief: float
    """The spread of its heights."""

    def project(self, ground: Array, heights: Array) -> Array:
        """Where points (..., 2) of the ground show on the moving image."""
        return transform(self.to_picture, _project(self.parameters, self._scaled(ground, heights)))

    @property
    def matrix(self) -> Array:
        """From the moving image to level ground at the mean height, were there no lens."""
        matrix = self.to_ground @ invert(_projection(self.parameters)[:, [0, 1, 3]]) @ invert(self.to_picture)
        return matrix / matrix[2, 2]

    def _scaled(self, ground: Array, heights: Array) -> Array:
        up = (heights - self.level) / self.relief
        return np.concatenate([transform(invert(self.to_ground), ground), np.stack([up, np.ones_like(up)], -1)], -1)


def fit_camera(picture: Array, ground: Array, heights: Array, weights: Array, centre: Array) -> Camera:
    """Robust least squares, from the projective pose of level ground. `centre` is that of the lens."""
    to_ground, to_picture = _spread(ground, ground.mean(axis=0)), _spread(picture, centre)
    seen = transform(invert(to_picture), picture)
    level = fit_pose(Family.PROJECTIVE, transform(invert(to_ground), ground), seen, weights).matrix
    parameters = np.r_[np.insert(level, 2, 0, axis=1).ravel()[:-1], 0]
    camera = Camera(parameters, to_ground, to_picture, float(heights.mean()), float(heights.std()) + 1e-6)
    points, trust = camera._scaled(ground, heights), weights / weights.mean()
    robust = trust
    for _ in range(ROUNDS):
        here = _project(parameters, points)
        slopes = np.stack([_project(parameters + 1e-6 * unit, points) - here for unit in np.eye(12)], -1) / 1e-6
        normal = np.einsum("n,nkp,nkq->pq", robust, slopes, slopes) + DAMPING * len(points) * np.eye(12)
        parameters += np.linalg.solve(normal, np.einsum("n,nkp,nk->p", robust, slopes, seen - here))
        misses = np.hypot(*(seen - _project(parameters, points)).T)
        robust = trust * cauchy_weights(misses, OUTLIER * np.median(misses) + 1e-12)
    return camera


def _projection(parameters: Array) -> Array:
    return np.r_[parameters[:-1], 1].reshape(3, 4)


def _project(parameters: Array, points: Array) -> Array:
    rays = np.einsum("ij,...j->...i", _projection(parameters), points)
    ideal = rays[..., :2] / np.maximum(rays[..., 2:], 0.05)  # ground behind the camera lies far outside the picture
    # Far outside the picture the polynomial would turn back into it, so there it levels off.
    return ideal * (1 + parameters[-1] * np.minimum(np.sum(ideal**2, axis=-1, keepdims=True), 4))


def _spread(points: Array, centre: Array) -> Array:
    return translation(*centre) @ scaling(math.sqrt(points.var(axis=0).sum()))
