"""The shapes that sensors' errors take, as linear models of offsets at points."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array, PointMap
from ..geometry import rms

LINE_KNOTS = 32
LENS_SHARE = 0.5  # of the offsets' weighted squares: a lens that explains less is not trusted beyond the points


def lens_trend(points: Array, offsets: Array, weights: Array) -> PointMap | None:
    """Radial distortion about any centre, if that is most of what the offsets show. It also holds over water."""
    centre = points.mean(axis=0)
    radius = math.sqrt(points.var(axis=0).sum())

    def design(at: Array) -> Array:
        x, y = ((at - centre) / radius).T
        z, squared = x + 1j * y, x * x + y * y
        terms = [term * unit for term in (np.ones_like(z), z, z.conj(), squared) for unit in (1, 1j)]
        columns = np.column_stack([*terms, z * x, z * y, z * squared])
        return np.stack([columns.real, columns.imag], axis=1)

    root = np.sqrt(weights)[:, None]
    terms = design(points)
    factors = least_squares((terms * root[..., None]).reshape(offsets.size, -1), (offsets * root).ravel())
    if rms((offsets - terms @ factors) * root) ** 2 > (1 - LENS_SHARE) * rms(offsets * root) ** 2:
        return None
    return lambda at: design(at) @ factors


def polynomial_terms(points: Array, order: int) -> Array:
    x, y = points.T
    return np.column_stack([x**i * y**j for i in range(order + 1) for j in range(order + 1 - i)])


def line_terms(positions: Array) -> Array:
    """Hat functions, whose sums are any piecewise linear function of one coordinate, such as the row."""
    knots = (positions - positions.min()) / (np.ptp(positions) + 1e-12) * (LINE_KNOTS - 1)
    return np.maximum(1 - np.abs(knots[:, None] - np.arange(LINE_KNOTS)), 0)


def least_squares(design: Array, values: Array) -> Array:
    """By the normal equations, which suit well scaled terms and are faster than lstsq."""
    return np.linalg.pinv(design.T @ design, 1e-12) @ (design.T @ values)
