"""Interpolation of an array at positions given on a coarse mesh."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from .runtime import Kernel

BORDER = 2  # repeated edge pixels, so that the cubic never has to test for the edge


def resample(
    planes: Array, mesh: Array, spacing: int, shape: tuple[int, int], cubic: bool = False, outside: float = np.nan
) -> Array:
    """Sample (bands, rows, columns) bilinearly or by Keys's cubic. The result is NaN next to NaN.

    `mesh[j, i]` is the (column, row) index in `planes` of output pixel (i * spacing, j * spacing). It has
    `mesh_nodes` nodes along each axis. A stack of meshes gives a stack of results.
    """
    meshes = np.ascontiguousarray(mesh, np.float64).reshape(-1, *mesh.shape[-3:])
    out = np.empty((len(meshes), len(planes), *shape), np.float32)
    remap(np.ascontiguousarray(planes, np.float32), meshes, spacing, cubic, outside, out)
    return out.reshape(*mesh.shape[:-3], *out.shape[1:])


def mesh_nodes(length: int, spacing: int) -> Array:
    """The output indices at which a mesh is given."""
    return np.arange((length - 1) // spacing + 2) * float(spacing)


def _pad_row(target: Array, source: Array) -> None:
    inner = target[BORDER:]
    for column in range(len(source)):
        inner[column] = source[column]
    target[0] = target[1] = source[0]
    target[-1] = target[-2] = source[-1]


def _locate(xs: Array, ys: Array, width: int, height: int, cells: Array, us: Array, vs: Array) -> None:
    """The flat index in a padded plane of the pixel up and left of each position (0 outside), and the fractions."""
    for column in range(len(cells)):
        x, y = xs[column], ys[column]
        inside = (x >= -0.5) & (x < width - 0.5) & (y >= -0.5) & (y < height - 0.5)
        left, top = np.floor(x), np.floor(y)
        us[column], vs[column] = x - left, y - top
        cells[column] = np.int32((top + BORDER) * (width + 2 * BORDER) + left + BORDER if inside else 0.0)


def _bilinear(plane: Array, stride: int, cells: Array, us: Array, vs: Array, outside: float, out: Array) -> None:
    right, below, diagonal = plane[1:], plane[stride:], plane[stride + 1 :]
    for column in range(len(out)):
        cell, u, v = np.uint32(cells[column]), us[column], vs[column]  # unsigned skips numba's wrap-around test
        upper = plane[cell] + u * (right[cell] - plane[cell])
        lower = below[cell] + u * (diagonal[cell] - below[cell])
        out[column] = upper + v * (lower - upper) if cell else np.float32(outside)


def _keys(a: Any, b: Any, c: Any, d: Any, t: Any) -> Any:
    """Keys's cubic through four values, at the fraction t from b to c."""
    half, rise = np.float32(0.5), c - b
    early, late = half * (c - a) - rise, half * (d - b) - rise
    return b + t * (rise + (np.float32(1) - t) * (early - t * (early + late)))


def _cubic_row(plane: Array, cell: Any, t: Any) -> Any:
    return _keys(plane[cell - np.uint32(1)], plane[cell], plane[cell + np.uint32(1)], plane[cell + np.uint32(2)], t)


def _bicubic(plane: Array, stride: int, cells: Array, us: Array, vs: Array, outside: float, out: Array) -> None:
    down = np.uint32(stride)
    for column in range(len(out)):
        cell, u = np.uint32(cells[column]), us[column]
        if cell:
            first, second = _cubic_row(plane, cell - down, u), _cubic_row(plane, cell, u)
            third, fourth = _cubic_row(plane, cell + down, u), _cubic_row(plane, cell + down + down, u)
            out[column] = _keys(first, second, third, fourth, vs[column])
        else:
            out[column] = outside


def _blend(target: Array, first: Array, second: Array, share: float) -> None:
    for column in range(len(target)):
        target[column] = first[column] + share * (second[column] - first[column])


def _remap_loop(planes: Array, meshes: Array, spacing: int, cubic: bool, outside: float, out: Array) -> None:
    count, height, width = planes.shape
    _, _, rows, columns = out.shape
    stride = width + 2 * BORDER
    padded = np.empty((count, (height + 2 * BORDER) * stride), np.float32)
    for band in range(count):
        for row in range(height + 2 * BORDER):
            _pad_row(
                padded[band, row * stride : (row + 1) * stride], planes[band, min(max(row - BORDER, 0), height - 1)]
            )
    lines = np.empty((meshes.shape[1], 2, columns))  # positions along each row of nodes
    xs, ys = np.empty(columns), np.empty(columns)
    cells, us, vs = np.empty(columns, np.int32), np.empty(columns, np.float32), np.empty(columns, np.float32)
    for number in range(len(meshes)):
        for j in range(len(lines)):
            for axis in range(2):
                for column in range(columns):
                    i = np.uint32(column) // np.uint32(spacing)
                    left, right = meshes[number, j, i, axis], meshes[number, j, i + 1, axis]
                    lines[j, axis, column] = left + (column - np.int64(i) * spacing) / spacing * (right - left)
        for row in range(rows):
            j, down = row // spacing, (row % spacing) / spacing
            _blend(xs, lines[j, 0], lines[j + 1, 0], down)
            _blend(ys, lines[j, 1], lines[j + 1, 1], down)
            _locate(xs, ys, width, height, cells, us, vs)
            for band in range(count):
                if cubic:
                    _bicubic(padded[band], stride, cells, us, vs, outside, out[number, band, row])
                else:
                    _bilinear(padded[band], stride, cells, us, vs, outside, out[number, band, row])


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


def _remap_twin(planes: Array, meshes: Array, spacing: int, cubic: bool, outside: float, out: Array) -> None:
    for mesh, target in zip(meshes, out):
        _remap_once(planes, mesh, spacing, cubic, outside, target)


def _remap_once(planes: Array, mesh: Array, spacing: int, cubic: bool, outside: float, out: Array) -> None:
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


remap = Kernel(
    "void(f4[:,:,::1], f8[:,:,:,::1], i8, b1, f8, f4[:,:,:,::1])",
    _remap_loop,
    _remap_twin,
    (_pad_row, _locate, _bilinear, _keys, _cubic_row, _bicubic, _blend),
)
