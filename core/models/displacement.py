"""The smooth field that the local model adds to a global one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..geometry import invert, transform

INVERSE_ITERATIONS = 40  # each leaves as much of the error as the field is steep
OVERSHOOT = 0.85  # of the last error: no smooth field leaves as much


@dataclass(frozen=True, eq=False)
class DisplacementField:
    """A uniform cubic B-spline of offsets, zero beyond its lattice.

    The ground that belongs at point p is where the global model alone puts p + offset(p).
    """

    lattice: Array
    """The matrix from (column, row) of `coefficients` to points."""
    coefficients: Array
    """(2, rows, columns): for x and for y."""

    def offsets(self, points: Array) -> Array:
        at = np.moveaxis(transform(invert(self.lattice), points), -1, 0)[::-1]
        at = np.clip(np.nan_to_num(at), -3, max(self.coefficients.shape) + 3)
        # Padded by the spline's width, because scipy 1.5 has no mode that goes on with zeros.
        planes = [ndimage.map_coordinates(np.pad(c, 4), at + 4, prefilter=False) for c in self.coefficients]
        return np.stack(planes, axis=-1)

    def backward(self, points: Array) -> Array:
        return points + self.offsets(points)

    def forward(self, points: Array) -> Array:
        tolerance = 1e-9 * np.abs(self.lattice[:2, :2]).max()
        moved, stride, before = points, np.ones(()), np.array(np.inf)
        for _ in range(INVERSE_ITERATIONS):
            miss = self.backward(moved) - points
            size = np.abs(miss).max(axis=-1, keepdims=True, initial=0)
            # On a slope that faces a camera, whole strides would overshoot more and more.
            stride, before = np.where(size >= OVERSHOOT * before, stride / 2, stride).clip(0.25), size
            moved = moved - stride * miss
            if not (size > tolerance).any():
                break
        return moved

    @property
    def steepest(self) -> float:
        """The greatest change of an offset from one knot to the next, over their distance."""
        change = max(np.hypot(*np.diff(self.coefficients, axis=axis)).max(initial=0) for axis in (1, 2))
        return float(change / np.hypot(*self.lattice[:2, :2]).min())

    def through(self, matrix: Array) -> DisplacementField:
        """The same field in the coordinates that an affine matrix leads to."""
        return DisplacementField(matrix @ self.lattice, np.tensordot(matrix[:2, :2], self.coefficients, 1))
