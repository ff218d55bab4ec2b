"""Interpolation of an array at positions given on a coarse mesh."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .runtime import Kernel


def resample(
    planes: Array, mesh: Array, spacing: int, shape: tuple[int, int], cubic: bool = False, outside: float = np.nan
) -> Array:
    """Sample (bands, rows, columns) bilinearly or by Keys's cubic. The result is NaN next to NaN.

    `mesh[j, i]` is the (column, row) index in `planes` of output pixel (i * spacing, j * spacing). It has
    `mesh_nodes` nodes along each axis.
    """
    out = np.empty((len(planes), *shape), np.float32)
    planes, mesh = np.ascontiguousarray(planes, np.float32), np.ascontiguousarray(mesh, np.float64)
    remap(planes, mesh, spacing, cubic, outside, out)
    return out


def mesh_nodes(length: int, spacing: int) -> Array:
    """The output indices at which a mesh is given."""
    return np.arange((length - 1) // spacing + 2) * float(spacing)


def _remap_loop(planes: Array, mesh: Array, spacing: int, cubic: bool, outside: float, out: Array) -> None:
    count, height, width = planes.shape
    half, one, index = np.float32(0.5), np.float32(1), np.uint64  # unsigned indices skip numba's wrap-around test
    for row in range(out.shape[1]):
        j, down = row // spacing, (row % spacing) / spacing
        for i in range(mesh.shape[1] - 1):
            x0 = mesh[j, i, 0] + down * (mesh[j + 1, i, 0] - mesh[j, i, 0])
            y0 = mesh[j, i, 1] + down * (mesh[j + 1, i, 1] - mesh[j, i, 1])
            dx = (mesh[j, i + 1, 0] + down * (mesh[j + 1, i + 1, 0] - mesh[j, i + 1, 0]) - x0) / spacing
            dy = (mesh[j, i + 1, 1] + down * (mesh[j + 1, i + 1, 1] - mesh[j, i + 1, 1]) - y0) / spacing
            for step in range(min(spacing, out.shape[2] - i * spacing)):
                column, x, y = index(i * spacing + step), x0 + step * dx, y0 + step * dy
                if not (-0.5 <= x < width - 0.5 and -0.5 <= y < height - 0.5):
                    for band in range(count):
                        out[band, row, column] = outside
                    continue
                left, top = int(x + 1) - 1, int(y + 1) - 1
                u, v = np.float32(x - left), np.float32(y - top)
                c1, c2 = index(max(left, 0)), index(min(left + 1, width - 1))
                r1, r2 = index(max(top, 0)), index(min(top + 1, height - 1))
                if not cubic:
                    for band in range(count):
                        upper = planes[band, r1, c1] + u * (planes[band, r1, c2] - planes[band, r1, c1])
                        lower = planes[band, r2, c1] + u * (planes[band, r2, c2] - planes[band, r2, c1])
                        out[band, row, column] = upper + v * (lower - upper)
                    continue
                c0, c3 = index(max(left - 1, 0)), index(min(left + 2, width - 1))
                r0, r3 = index(max(top - 1, 0)), index(min(top + 2, height - 1))
                u0, u3 = -half * u * (one - u) * (one - u), -half * u * u * (one - u)
                v0, v3 = -half * v * (one - v) * (one - v), -half * v * v * (one - v)
                u1, u2 = one - u - u0 - u0 + u3, u - u3 - u3 + u0
                v1, v2 = one - v - v0 - v0 + v3, v - v3 - v3 + v0
                for band in range(count):
                    p, b = planes, band
                    out[band, row, column] = (
                        v0 * (u0 * p[b, r0, c0] + u1 * p[b, r0, c1] + u2 * p[b, r0, c2] + u3 * p[b, r0, c3])
                        + v1 * (u0 * p[b, r1, c0] + u1 * p[b, r1, c1] + u2 * p[b, r1, c2] + u3 * p[b, r1, c3])
                        + v2 * (u0 * p[b, r2, c0] + u1 * p[b, r2, c1] + u2 * p[b, r2, c2] + u3 * p[b, r2, c3])
                        + v3 * (u0 * p[b, r3, c0] + u1 * p[b, r3, c1] + u2 * p[b, r3, c2] + u3 * p[b, r3, c3])
                    )


def _expand(nodes: Array, spacing: int, length: int) -> Array:
    """Linear interpolation between mesh nodes along the first axis."""
    cell, offset = np.divmod(np.arange(length), spacing)
    return nodes[cell] + np.diff(nodes, axis=0)[cell] * (offset / spacing)[:, None]


def _weights(fraction: Array, cubic: bool) -> list[Array]:
    rest = 1 - fraction
    if not cubic:
        return [rest, fraction]
    first, last = -0.5 * fraction * rest * rest, -0.5 * fraction * fraction * rest
    return [first, rest - 2 * first + last, fraction - 2 * last + first, last]


def _remap_twin(planes: Array, mesh: Array, spacing: int, cubic: bool, outside: float, out: Array) -> None:
    _, height, width = planes.shape
    x, y = (_expand(_expand(mesh[..., axis].T, spacing, out.shape[2]).T, spacing, out.shape[1]) for axis in (0, 1))
    inside = (x >= -0.5) & (x < width - 0.5) & (y >= -0.5) & (y < height - 0.5)
    x, y = x[inside] + 1, y[inside] + 1
    left, top = x.astype(np.intp), y.astype(np.intp)
    across, down = _weights((x - left).astype(np.float32), cubic), _weights((y - top).astype(np.float32), cubic)
    margin = len(across) // 2
    stride = width + 2 * margin
    first = top * stride + left
    out[:] = outside
    for plane, target in zip(planes, out):
        flat = np.pad(plane, margin, "edge").ravel()
        lines = (sum(u * flat[j * stride + i :].take(first) for i, u in enumerate(across)) for j in range(len(down)))
        target[inside] = sum(v * line for v, line in zip(down, lines))


remap = Kernel("void(f4[:,:,::1], f8[:,:,::1], i8, b1, f8, f4[:,:,::1])", _remap_loop, _remap_twin)
