"""What a block is made of: frames, and the tie points between two of them or between one and the reference."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..geometry import lattice, transform
from ..imaging.pair import SAME_PIXEL_SIZE

# An oblique view's footprint ends where the ground is 1 / FARTHEST times as far from the camera as at its centre.
FARTHEST = 0.25
GROUND = -1  # in place of a frame's number: the reference


@dataclass(frozen=True, eq=False)
class Frame:
    face: Array
    """The picture's corners, in pixel positions, clockwise from the top left."""
    matrix: Array
    """From pixel positions to about where they lie in the working frame."""
    lens: int = 0
    """Frames with one number were taken through one lens."""

    @property
    def footprint(self) -> Array:
        """Its corners. Those of an oblique view stop short of the horizon."""
        middle = self.face.mean(axis=0)
        nearness = (self.face @ self.matrix[2, :2] + self.matrix[2, 2]) / (
            middle @ self.matrix[2, :2] + self.matrix[2, 2]
        )
        shares = (1 - FARTHEST) / np.maximum(1 - nearness, 1 - FARTHEST)
        return transform(self.matrix, middle + shares[:, None] * (self.face - middle))

    @property
    def side(self) -> float:
        """Of a square as large as the footprint."""
        return math.sqrt(area(self.footprint))

    @property
    def scale(self) -> float:
        """The size of its pixels."""
        return self.side / math.sqrt(area(self.face))

    @property
    def pixel(self) -> float:
        """That of the coarser raster, in which errors are told. The reference's is 1."""
        return self.scale if self.scale > SAME_PIXEL_SIZE else 1.0


@dataclass(frozen=True, eq=False)
class Ties:
    """The same places in two frames, as pixel positions. On the `GROUND`, they are points of the working frame."""

    first: int
    second: int
    here: Array
    there: Array
    least_noise: float = 0.0
    """In pixels, for points that are too few to show their own."""


def area(ring: Array) -> float:
    x, y = (ring - ring[0]).T
    return abs(float(x @ np.roll(y, 1) - y @ np.roll(x, 1))) / 2


def spread_over(face: Array, count: int) -> Array:
    """The centres of `count` by `count` equal parts of a quadrangle."""
    u, v = lattice(*[(np.arange(count) + 0.5) / count] * 2).reshape(-1, 2).T
    return np.c_[(1 - u) * (1 - v), u * (1 - v), u * v, (1 - u) * v] @ face


def depth_within(face: Array, positions: Array) -> Array:
    """How far each position lies inside a convex ring. Negative outside."""
    sides = np.roll(face, -1, axis=0) - face
    normals = sides[:, ::-1] * (-1, 1) / (np.hypot(*sides.T)[:, None] + 1e-300)
    normals *= np.sign(np.sum((face.mean(axis=0) - face) * normals))
    return np.nan_to_num((positions @ normals.T - np.sum(face * normals, axis=1)).min(axis=-1), nan=-np.inf)
