"""Points, matrices and grids in the working frame.

The working frame has x to the east and y to the south, and its unit is one ground pixel of the coarser raster.
Pixel positions have (0, 0) at the top-left corner of the top-left pixel.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .arrays import Array


def transform(matrix: Array, points: Array) -> Array:
    """Points (..., 2) through an affine or projective matrix."""
    moved = points @ matrix[:2, :2].T + matrix[:2, 2]
    if is_affine(matrix):
        return moved
    return moved / (points @ matrix[2, :2] + matrix[2, 2])[..., None]


def is_affine(matrix: Array) -> bool:
    return bool(matrix[2, 0] == 0 and matrix[2, 1] == 0 and matrix[2, 2] == 1)


def invert(matrix: Array) -> Array:
    """In closed form: LAPACK wakes its threads even for 3x3, and its rounding makes affine matrices projective."""
    (a, b, c), (d, e, f), (g, h, i) = matrix.tolist()
    adjugate = [
        [e * i - f * h, c * h - b * i, b * f - c * e],
        [f * g - d * i, a * i - c * g, c * d - a * f],
        [d * h - e * g, b * g - a * h, a * e - b * d],
    ]
    return np.array(adjugate) / (g * adjugate[0][2] + h * adjugate[1][2] + i * adjugate[2][2])


def translation(x: float, y: float) -> Array:
    return np.array([[1, 0, x], [0, 1, y], [0, 0, 1.0]])


def scaling(x: float, y: float | None = None) -> Array:
    return np.diag([x, x if y is None else y, 1.0])


def rotation(degrees: float) -> Array:
    """Turns x towards y: clockwise on the map in the working frame, anticlockwise in map coordinates."""
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1.0]])


def rotations(degrees: Array) -> Array:
    """A stack of `rotation`."""
    matrices = np.zeros((len(degrees), 3, 3))
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    matrices[:, 0, 0] = cos
    matrices[:, 0, 1] = -sin
    matrices[:, 1, 0] = sin
    matrices[:, 1, 1] = cos
    matrices[:, 2, 2] = 1
    return matrices


def about(centre: Array, matrix: Array) -> Array:
    """`matrix` acting around `centre` instead of the origin."""
    return translation(*centre) @ matrix @ translation(*-centre)


def linearised(matrix: Array, point: Array) -> Array:
    """The 2x2 derivative of a matrix's mapping at a point."""
    if is_affine(matrix):
        return matrix[:2, :2].copy()
    depth = point @ matrix[2, :2] + matrix[2, 2]
    return (matrix[:2, :2] - np.outer(transform(matrix, point), matrix[2, :2])) / depth


def decompose(linear: Array) -> tuple[float, float, float]:
    """Scale in x, scale in y and the angle in degrees of a 2x2 matrix that scales first, then rotates.

    Any shear is shared evenly between the axes.
    """
    scale_x, scale_y = np.hypot(*linear)
    (a, b), (c, d) = linear / (scale_x, scale_y)
    return float(scale_x), float(scale_y), math.degrees(math.atan2(c - b, a + d))


def lattice(xs: Array, ys: Array) -> Array:
    """Every combination of `xs` and `ys` as points (len(ys), len(xs), 2)."""
    points = np.empty((len(ys), len(xs), 2))
    points[..., 0], points[..., 1] = xs, ys[:, None]
    return points


def rms(vectors: Array) -> float:
    """Root mean square length of vectors (n, 2)."""
    return float(np.sqrt(np.mean(np.sum(vectors**2, axis=-1))))


def block_numbers(points: Array, count: int, spacing: float = 1e-6) -> Array:
    """Which of `count` by `count` equal parts of their extent each point lies in. Each is `spacing` wide."""
    column, row = ((points - points.min(axis=0)) / (np.ptp(points, axis=0) + spacing) * count).astype(int).T
    return row * count + column


@dataclass(frozen=True)
class Grid:
    """Square pixels of `resolution` frame units, with the top-left corner at (x, y)."""

    x: float
    y: float
    resolution: float
    width: int
    height: int

    @classmethod
    def covering(cls, low: Array, high: Array, resolution: float) -> Grid:
        """The smallest grid that holds a box and has a pixel corner on the frame's origin."""
        first = np.floor(np.asarray(low) / resolution + 1e-6)
        width, height = np.maximum(np.ceil(np.asarray(high) / resolution - 1e-6) - first, 1)
        return cls(float(first[0] * resolution), float(first[1] * resolution), resolution, int(width), int(height))

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def matrix(self) -> Array:
        """From pixel positions to the frame."""
        return np.array([[self.resolution, 0, self.x], [0, self.resolution, self.y], [0, 0, 1.0]])

    @property
    def middle(self) -> Array:
        return np.array([self.x + self.width * self.resolution / 2, self.y + self.height * self.resolution / 2])

    def centres(self) -> Array:
        """Of the pixels, in the frame: (rows, columns, 2)."""
        return transform(self.matrix, lattice(np.arange(self.width), np.arange(self.height)) + 0.5)

    def cell_of(self, points: Array) -> tuple[Array, Array]:
        """The row and the column of the pixel nearest to each point."""
        positions = np.nan_to_num(transform(invert(self.matrix), points)).clip(0, (self.width - 1, self.height - 1))
        return positions[..., 1].astype(int), positions[..., 0].astype(int)

    def window(self, column: int, row: int, width: int, height: int) -> Grid:
        return Grid(self.x + column * self.resolution, self.y + row * self.resolution, self.resolution, width, height)

    def padded(self, margin: int) -> Grid:
        return self.window(-margin, -margin, self.width + 2 * margin, self.height + 2 * margin)
