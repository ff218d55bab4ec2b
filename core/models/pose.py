"""The families of mappings, the model that a user asks for, and a pose: one mapping of a family."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from ..arrays import Array
from ..geometry import invert, linearised, transform
from ..host.lazy import lazy
from .displacement import DisplacementField


class Family(IntEnum):
    """The kinds of mapping, in order: each holds all before it. The values are only ranks, and are never stored."""

    TRANSLATION = 1
    SIMILARITY = 2
    AFFINE = 3
    PROJECTIVE = 4
    LOCAL = 5


class Model(IntEnum):
    """How the moving raster may be deformed. The values are those of the MODEL parameter."""

    AUTOMATIC = 0
    TRANSLATION = 1
    SIMILARITY = 2
    AFFINE = 3
    PROJECTIVE = 4
    LOCAL = 5
    AUTOMATIC_MATRIX = 6
    """As automatic, but it never bends."""

    @property
    def is_matrix(self) -> bool:
        return self not in (Model.AUTOMATIC, Model.AUTOMATIC_MATRIX, Model.LOCAL)

    @property
    def matrix_family(self) -> Family | None:
        """The family that a search must fit, or None if it is to choose one."""
        return Family[self.name] if self.is_matrix else None


@dataclass(frozen=True, eq=False)
class Pose:
    """A mapping from where the moving image lies to where it belongs: a matrix, then perhaps a displacement field."""

    matrix: Array = field(default_factory=lambda: np.eye(3))
    family: Family = Family.TRANSLATION
    displacement: DisplacementField | None = None

    def forward(self, points: Array) -> Array:
        moved = transform(self.matrix, points)
        return self.displacement.forward(moved) if self.displacement else moved

    def backward(self, points: Array) -> Array:
        return transform(self._inverse, self.displacement.backward(points) if self.displacement else points)

    def scale_at(self, point: Array) -> float:
        """The mean magnification at a point of the moving image."""
        (a, b), (c, d) = linearised(self.matrix, point)
        return math.sqrt(abs(a * d - b * c))

    def as_model(self, model: Family, points: Array) -> Pose:
        """The pose of a matrix's model that is nearest to this one over some points of the moving image."""
        return Pose(self.matrix, model) if self.family <= model else fit_pose(model, points, self.forward(points))

    @lazy
    def _inverse(self) -> Array:
        return invert(self.matrix)


def _generator(*cells: tuple[int, int, int]) -> Array:
    matrix = np.zeros((3, 3))
    for row, column, value in cells:
        matrix[row, column] = value
    return matrix


# Small changes of a matrix, ordered so that each model is spanned by the first few.
SHIFT_X, SHIFT_Y, SCALE, ROTATION, STRETCH, SHEAR, PERSPECTIVE_X, PERSPECTIVE_Y = range(8)
_GENERATORS = np.array(
    [
        _generator((0, 2, 1)),
        _generator((1, 2, 1)),
        _generator((0, 0, 1), (1, 1, 1)),
        _generator((0, 1, -1), (1, 0, 1)),
        _generator((0, 0, 1), (1, 1, -1)),
        _generator((0, 1, 1), (1, 0, 1)),
        _generator((2, 0, 1)),
        _generator((2, 1, 1)),
    ]
)
PARAMETER_COUNT = {Family.TRANSLATION: 2, Family.SIMILARITY: 4, Family.AFFINE: 6, Family.PROJECTIVE: 8}


class Deformation:
    """A model's parameters around a set of points, scaled so that one unit of each moves them by about one unit."""

    def __init__(self, model: Family, points: Array, axes: Sequence[int] | None = None) -> None:
        """`axes` picks some of the model's parameters, in any order."""
        self.family = model
        generators = _GENERATORS[: PARAMETER_COUNT[model]] if axes is None else _GENERATORS[list(axes)]
        centre = points.mean(axis=0)
        radius = max(math.sqrt(points.var(axis=0).sum()), 1e-6)
        outward = np.array([[radius, 0, centre[0]], [0, radius, centre[1]], [0, 0, 1]])
        self._generators = outward @ generators @ invert(outward) / radius
        moved = np.einsum("kij,nj->nik", self._generators, np.c_[points, np.ones(len(points))])
        self.jacobian: Array = moved[:, :2] - points[:, :, None] * moved[:, 2:]
        """(n, 2, parameters): how each point moves with each parameter."""

    def matrix(self, parameters: Array) -> Array:
        return np.eye(3) + np.tensordot(parameters, self._generators, 1)

    def applied(self, parameters: Array, pose: Pose) -> Pose:
        """`pose`, followed by the deformation."""
        matrix = self.matrix(parameters) @ pose.matrix
        return Pose(matrix / matrix[2, 2], self.family)


def fit_pose(model: Family, moving: Array, reference: Array, weights: Array | None = None) -> Pose:
    """The least-squares pose that takes the points `moving` to `reference`."""
    root = np.ones(len(moving)) if weights is None else np.sqrt(weights)
    matrix = np.eye(3)
    # Up to affine the problem is linear; perspective takes a few Gauss-Newton steps from there.
    for stage in [Family.AFFINE, *[model] * 4] if model is Family.PROJECTIVE else [model]:
        placed = transform(matrix, moving)
        deformation = Deformation(stage, placed)
        design = (deformation.jacobian * root[:, None, None]).reshape(2 * len(moving), -1)
        # The parameters are well scaled, so the normal equations are safe; lstsq would wake OpenBLAS's threads.
        pull = np.einsum("np,n->p", design, ((reference - placed) * root[:, None]).ravel())
        parameters = np.linalg.pinv(np.einsum("np,nq->pq", design, design), 1e-12) @ pull
        matrix = deformation.matrix(parameters) @ matrix
    return Pose(matrix / matrix[2, 2], model)
