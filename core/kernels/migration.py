"""Pixel migration: what a field holds at the places where points land, for many matrices at once."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .runtime import Kernel


def landing_sums(fields: Array, points: Array, corners: Array, owners: Array, weights: Array, matrices: Array) -> Array:
    """Sums (matrices, groups) of each point's `weights` (n, 3) times the three field values where it lands.

    `fields` is (tiles, rows, columns, 3), read bilinearly and zero outside. For each point, `owners` holds its tile
    and its group, and `corners` the first pixel centre of that tile, in the coordinates that the matrices lead to.
    """
    sums = np.zeros((len(matrices), owners[:, 1].max(initial=0) + 1))
    arrays = zip((fields, points, corners, owners, weights, matrices), ("f4", "f8", "f8", "i8", "f4", "f8"))
    migrate(*(np.ascontiguousarray(array, kind) for array, kind in arrays), sums)
    return sums


def _migrate_loop(
    fields: Array, points: Array, corners: Array, owners: Array, weights: Array, matrices: Array, sums: Array
) -> None:
    _, height, width, _ = fields.shape
    flat, index = fields.reshape(fields.size), np.uint64  # unsigned indices skip numba's wrap-around test
    # Points outermost: a swarm lands each on the same few pixels, which then stay in the cache.
    for point in range(len(points)):
        x, y, left, top = points[point, 0], points[point, 1], corners[point, 0], corners[point, 1]
        tile, group = owners[point, 0], owners[point, 1]
        w0, w1, w2 = weights[point, 0], weights[point, 1], weights[point, 2]
        for m in range(len(matrices)):
            scale = 1 / (matrices[m, 2, 0] * x + matrices[m, 2, 1] * y + matrices[m, 2, 2])
            u = (matrices[m, 0, 0] * x + matrices[m, 0, 1] * y + matrices[m, 0, 2]) * scale - left
            v = (matrices[m, 1, 0] * x + matrices[m, 1, 1] * y + matrices[m, 1, 2]) * scale - top
            if not ((u >= 0) & (u < width - 1) & (v >= 0) & (v < height - 1)):
                continue
            column, row = np.int64(u), np.int64(v)
            u, v = u - column, v - row
            a = 3 * ((tile * height + row) * width + column)
            c = a + 3 * width
            upper_left = w0 * flat[index(a)] + w1 * flat[index(a + 1)] + w2 * flat[index(a + 2)]
            upper_right = w0 * flat[index(a + 3)] + w1 * flat[index(a + 4)] + w2 * flat[index(a + 5)]
            lower_left = w0 * flat[index(c)] + w1 * flat[index(c + 1)] + w2 * flat[index(c + 2)]
            lower_right = w0 * flat[index(c + 3)] + w1 * flat[index(c + 4)] + w2 * flat[index(c + 5)]
            upper, lower = upper_left + u * (upper_right - upper_left), lower_left + u * (lower_right - lower_left)
            sums[index(m), index(group)] += upper + v * (lower - upper)


def _migrate_twin(
    fields: Array, points: Array, corners: Array, owners: Array, weights: Array, matrices: Array, sums: Array
) -> None:
    _, height, width, _ = fields.shape
    flat = fields.reshape(-1, 3)
    x, y, left, top = np.r_[points.T, corners.T]
    for matrix, total in zip(matrices, sums):
        across, down, depth = (a * x + b * y + c for a, b, c in matrix)
        u, v = across / depth - left, down / depth - top
        inside = (u >= 0) & (u < width - 1) & (v >= 0) & (v < height - 1)
        u, v = np.where(inside, u, 0), np.where(inside, v, 0)
        column, row = u.astype(np.intp), v.astype(np.intp)
        u, v = u - column, v - row
        first = (owners[:, 0] * height + row) * width + column
        a, b, c, d = (np.einsum("nk,nk->n", flat.take(first + i, axis=0), weights) for i in (0, 1, width, width + 1))
        upper, lower = a + u * (b - a), c + u * (d - c)
        total += np.bincount(owners[:, 1], (upper + v * (lower - upper)) * inside, len(total))


migrate = Kernel(
    "void(f4[:,:,:,::1], f8[:,::1], f8[:,::1], i8[:,::1], f4[:,::1], f8[:,:,::1], f8[:,::1])",
    _migrate_loop,
    _migrate_twin,
)
