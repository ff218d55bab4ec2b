"""Interpolation of an array at positions given on a coarse mesh."""

from __future__ import annotations

from typing import Any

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


def _line(source: Array, first: int, across: tuple[Any, ...]) -> Any:
    c0, c1, c2, c3, u0, u1, u2, u3 = across
    index = np.uint64
    left = u0 * source[index(first + c0)] + u1 * source[index(first + c1)]
    return left + u2 * source[index(first + c2)] + u3 * source[index(first + c3)]


def _remap_loop(planes: Array, mesh: Array, spacing: int, cubic: bool, outside: float, out: Array) -> None:
    count, height, width = planes.shape
    _, rows, columns = out.shape
    half, one, index = np.float32(0.5), np.float32(1), np.uint64  # unsigned indices skip numba's wrap-around test
    source, target = planes.reshape(planes.size), out.reshape(out.size)
    for row in range(rows):
        j, down = row // spacing, (row % spacing) / spacing
        for i in range(mesh.shape[1] - 1):
            x0 = mesh[j, i, 0] + down * (mesh[j + 1, i, 0] - mesh[j, i, 0])
            y0 = mesh[j, i, 1] + down * (mesh[j + 1, i, 1] - mesh[j, i, 1])
            dx = (mesh[j, i + 1, 0] + down * (mesh[j + 1, i + 1, 0] - mesh[j, i + 1, 0]) - x0) / spacing
            dy = (mesh[j, i + 1, 1] + down * (mesh[j + 1, i + 1, 1] - mesh[j, i + 1, 1]) - y0) / spacing
            for step in range(min(spacing, columns - i * spacing)):
                at, x, y = row * columns + i * spacing + step, x0 + step * dx + 1, y0 + step * dy + 1
                if not ((x >= 0.5) & (x < width + 0.5) & (y >= 0.5) & (y < height + 0.5)):
                    for band in range(count):
                        target[index(at + band * rows * columns)] = outside
                    continue
                right, below = np.int64(x), np.int64(y)
                u, v = np.float32(x - right), np.float32(y - below)
                c1, c2 = max(right - 1, 0), min(right, width - 1)
                r1, r2 = max(below - 1, 0) * width, min(below, height - 1) * width
                if not cubic:
                    for band in range(count):
                        upper, lower = r1 + band * height * width, r2 + band * height * width
                        top = (one - u) * source[index(upper + c1)] + u * source[index(upper + c2)]
                        bottom = (one - u) * source[index(lower + c1)] + u * source[index(lower + c2)]
                        target[index(at + band * rows * columns)] = (one - v) * top + v * bottom
                    continue
                c0, c3 = max(right - 2, 0), min(right + 1, width - 1)
                r0, r3 = max(below - 2, 0) * width, min(below + 1, height - 1) * width
                u0, u3 = -half * u * (one - u) * (one - u), -half * u * u * (one - u)
                v0, v3 = -half * v * (one - v) * (one - v), -half * v * v * (one - v)
                u1, u2 = one - u - u0 - u0 + u3, u - u3 - u3 + u0
                v1, v2 = one - v - v0 - v0 + v3, v - v3 - v3 + v0
                across = (c0, c1, c2, c3, u0, u1, u2, u3)
                for band in range(count):
                    first = band * height * width
                    target[index(at + band * rows * columns)] = (
                        v0 * _line(source, first + r0, across)
                        + v1 * _line(source, first + r1, across)
                        + v2 * _line(source, first + r2, across)
                        + v3 * _line(source, first + r3, across)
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


remap = Kernel("void(f4[:,:,::1], f8[:,:,::1], i8, b1, f8, f4[:,:,::1])", _remap_loop, _remap_twin, (_line,))
