"""Which of a deformation's parameters a search may change."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ...arrays import Array
from ...geometry import decompose, linearised, rotation, scaling, transform, translation
from ...imaging.pair import Pair
from ...models.pose import PARAMETER_COUNT, ROTATION, SCALE, SHEAR, STRETCH, Deformation, Family, Pose
from .plan import Plan


class FreeParameters:
    """Poses of a model around a start, within the pair's limits. A unit of any moves the overlap by about `resolution`.

    With separate scales the similarity model has a scale in x and one in y, applied before the rotation.
    `strides` sets the units of some otherwise: a change of scale, or radians, for each frame unit of `resolution`.
    """

    def __init__(
        self,
        pair: Pair,
        pose: Pose,
        model: Family,
        plan: Plan,
        resolution: float,
        strides: Mapping[int, float] | None = None,
    ) -> None:
        shared = pair.shared_points(pose)[0]
        points = pose.backward(shared) if len(shared) > 8 else pair.moving.probes
        self._stretches = plan.separate_scales and model is Family.SIMILARITY
        free = set(range(STRETCH + 1 if self._stretches else PARAMETER_COUNT[model]))
        if pair.limits.rotation == 0:
            free -= {ROTATION, SHEAR}
        if pair.limits.scale == 1:
            free -= {SCALE, STRETCH, SHEAR}
        axes = [axis for axis in (*plan.order, *sorted(free - set(plan.order))) if axis in free]
        self._origin, radius = points.mean(axis=0), math.sqrt(points.var(axis=0).sum())
        lengths = {axis: stride * radius for axis, stride in (strides or {}).items()}
        self._unit = resolution * np.array([lengths.get(axis, 1 / pair.scale(pose)) for axis in axes])
        self._base = pose.as_model(Family.AFFINE if self._stretches else model, points)
        self._deformation = Deformation(model, points, axes)
        self.start = np.zeros(len(axes))

    def pose(self, vector: Array) -> Pose:
        matrix = self._base.matrix @ self._deformation.matrix(vector * self._unit)
        if self._stretches:  # without shear
            scale_x, scale_y, angle = decompose(linearised(matrix, self._origin))
            turn = rotation(angle) @ scaling(scale_x, scale_y) @ translation(*-self._origin)
            matrix = translation(*transform(matrix, self._origin)) @ turn
        return Pose(matrix / matrix[2, 2], self._base.family)
