"""Interpolation of an array at positions given on a coarse mesh."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from ..arrays import Array
from .runtime import Kernel

BORDER = 2  # repeated edge pixels, so that the cubic never has to test for the edge
CHUNK = 2**15  # pixels that the twin takes at a time, whose temporary arrays stay in the processor's cache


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


def _expand(nodes: Array, spacing: int, first: int, last: int) -> Array:
    """Linear interpolation between mesh nodes along the last axis but one, for the indices `first` up to `last`."""
    cell, offset = np.divmod(np.arange(first, last), spacing)
    values = (nodes[..., 1:, :] - nodes[..., :-1, :]).take(cell, axis=-2)
    values *= (offset / spacing)[:, None]
    values += nodes.take(cell, axis=-2)
    return values


def _weights(fraction: Array, cubic: bool) -> list[Array]:
    rest = 1 - fraction
    if not cubic:
        return [rest, fraction]
    bulge = np.float32(-0.5) * fraction * rest
    first, last = bulge * rest, bulge * fraction
    return [first, rest - first - first + last, fraction - last - last + first, last]


def _weighted_sum(terms: Iterator[Array], weights: Sequence[Array]) -> Array:
    """Overwrites the terms."""
    total = next(terms)
    total *= weights[0]
    for term, weight in zip(terms, weights[1:]):
        term *= weight
        total += term
    return total


def _remap_twin(planes: Array, meshes: Array, spacing: int, cubic: bool, outside: float, out: Array) -> None:
    (count, height, width), (rows, columns) = planes.shape, out.shape[2:]
    padded = np.empty((count, height + 2 * BORDER, width + 2 * BORDER), np.float32)
    inner = padded[:, BORDER:-BORDER]
    inner[..., BORDER:-BORDER], inner[..., :BORDER], inner[..., -BORDER:] = planes, planes[..., :1], planes[..., -1:]
    padded[:, :BORDER], padded[:, -BORDER:] = inner[:, :1], inner[:, -1:]
    lines = _expand(meshes.transpose(3, 0, 2, 1), spacing, 0, columns).swapaxes(2, 3).copy()  # along each row of nodes
    together, strip = max(CHUNK // max(rows * columns, 1), 1), max(CHUNK // max(columns, 1), 1)
    with np.errstate(invalid="ignore", over="ignore"):  # what lands outside is computed too, and then replaced
        for first, top in product(range(0, len(meshes), together), range(0, rows, strip)):
            positions = _expand(lines[:, first : first + together], spacing, top, min(top + strip, rows))
            _interpolate(padded, positions, cubic, outside, out[first : first + together, :, top : top + strip])


def _interpolate(padded: Array, positions: Array, cubic: bool, outside: float, out: Array) -> None:
    """`positions` holds x and y, each (meshes, rows, columns), and is overwritten."""
    (x, y), (height, stride) = positions, padded.shape[1:]
    beyond = ~((x >= -0.5) & (x < stride - 2 * BORDER - 0.5) & (y >= -0.5) & (y < height - 2 * BORDER - 0.5))
    left, top = corners = np.floor(positions)
    positions -= corners
    across, down = zip(*_weights(positions.astype(np.float32), cubic))
    top *= stride
    top += left
    top += (BORDER - cubic) * (stride + 1)
    top[beyond] = 0
    cells = top.astype(np.intp)
    for band, flat in enumerate(padded.reshape(len(padded), -1)):
        # No index wraps, but that mode is twice as fast as the one that checks.
        lines = (
            _weighted_sum((flat[j * stride + i :].take(cells, mode="wrap") for i in range(len(across))), across)
            for j in range(len(down))
        )
        values = _weighted_sum(lines, down)
        values[beyond] = outside
        out[:, band] = values


remap = Kernel(
    "void(f4[:,:,::1], f8[:,:,:,::1], i8, b1, f8, f4[:,:,:,::1])",
    _remap_loop,
    _remap_twin,
    (_pad_row, _locate, _bilinear, _keys, _cubic_row, _bicubic, _blend),
)
