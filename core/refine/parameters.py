"""The ways in which a pose may change under a model, as a vector for the optimisers."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..geometry import decompose, linearised, rotation, scaling, translation
from ..imaging.pair import Pair
from ..models.pose import Model, Pose, fit_pose

# The first four are in the order in which Powell's method is published to take them.
SCALE, SHIFT_X, SHIFT_Y, ANGLE, STRETCH, SHEAR, TILT_X, TILT_Y = range(8)
_AXES = {
    Model.TRANSLATION: [SHIFT_X, SHIFT_Y],
    Model.SIMILARITY: list(range(STRETCH)),
    Model.AFFINE: list(range(TILT_X)),
    Model.PROJECTIVE: list(range(TILT_Y + 1)),
}


class PoseParameters:
    """Poses of a model around a start. One unit along any axis moves the overlap by about `step`.

    With `separate_scales` the similarity model has a scale in x and one in y, applied before the rotation.
    """

    def __init__(self, pair: Pair, pose: Pose, model: Model, separate_scales: bool, step: float) -> None:
        points = pair.shared_points(pose)[0]
        points = points if len(points) > 8 else pose.forward(pair.moving.probes)
        self._centre = points.mean(axis=0)
        self._radius = max(math.sqrt(points.var(axis=0).sum()), step)
        self._step, self._origin = step, pose.backward(self._centre)
        stretches = separate_scales and model is Model.SIMILARITY
        self.model = Model.AFFINE if stretches else model
        linear = linearised(pose.matrix, self._origin)
        if stretches:
            scale_x, scale_y, angle = decompose(linear)
            self._middle = rotation(angle) @ scaling(scale_x, scale_y)
        else:
            matrix = pose.matrix if pose.model <= model else fit_pose(model, pose.backward(points), points).matrix
            self._middle = translation(*-self._centre) @ matrix @ translation(*self._origin)
        fixed = [ANGLE, SHEAR] * (pair.limits.rotation == 0) + [SCALE, STRETCH, SHEAR] * (pair.limits.scale == 1)
        self._axes = [axis for axis in _AXES[model] + [STRETCH] * stretches if axis not in fixed]
        self.start = np.zeros(len(self._axes))

    def pose(self, vector: Array) -> Pose:
        moves = np.zeros(TILT_Y + 1)
        moves[self._axes] = vector * self._step
        scale, _, _, angle, stretch, shear, tilt_x, tilt_y = (moves / self._radius).tolist()
        cos, sin = math.exp(scale) * math.cos(angle), math.exp(scale) * math.sin(angle)
        after = np.array([[cos, -sin, 0], [sin, cos, 0], [tilt_x / self._radius, tilt_y / self._radius, 1]])
        before = np.array([[math.exp(stretch), shear, 0], [shear, math.exp(-stretch), 0], [0, 0, 1]])
        place = translation(*self._centre + moves[[SHIFT_X, SHIFT_Y]])
        matrix = place @ after @ self._middle @ before @ translation(*-self._origin)
        return Pose(matrix / matrix[2, 2], self.model)
