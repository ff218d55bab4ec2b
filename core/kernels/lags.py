"""Correlates a lattice of windows of two fields at every small shift."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..arrays import Array
from .runtime import Kernel

MAX_DIRECT_RADIUS = 13  # beyond it the FFT is faster than adding up products


class Lattice(NamedTuple):
    """Adjoining square windows. They may reach outside the fields, which count as zero there."""

    top: int
    left: int
    rows: int
    columns: int
    side: int


def correlate_windows(
    reference: Array, moving: Array, shared: Array, lattice: Lattice, radius: int, least: float
) -> tuple[Array, Array, Array, Array]:
    """For the windows of which the share `least` is `shared`: that part's centre, the surface, its noise and its norm.

    The noise is the surface's standard deviation if the fields were white, and the norm the most that it could reach.
    """
    count, size = lattice.rows * lattice.columns, 2 * radius + 1
    surfaces, table = np.empty((count, size, size), np.float32), np.empty((count, 5))
    fields = (np.ascontiguousarray(planes, np.float32) for planes in (reference, moving))
    run = lagged_products if radius <= MAX_DIRECT_RADIUS else lagged_products.twin
    kept = run(*fields, shared, *lattice, least * lattice.side**2, surfaces, table)
    joint, first, second = table[:kept, 2:].T
    return table[:kept, :2], surfaces[:kept], np.sqrt(joint / len(moving)), np.sqrt(first * second)


def _gather(target: Array, planes: Array, top: int, left: int, side: int, stride: int) -> None:
    """A square of each plane into rows of `stride`, the planes' rows taking turns."""
    count, height, width = planes.shape
    for row in range(max(-top, 0), min(side, height - top)):
        for plane in range(count):
            start = (row * count + plane) * stride - left
            for column in range(max(left, 0), min(left + side, width)):
                target[np.uint64(start + column)] = planes[plane, top + row, np.uint64(column)]


def _nine_shifts(template: Array, searched: Array, line: int, length: int, out: Array, row: int, column: int) -> None:
    """Three shifts down by three across, which takes six loads for nine products."""
    first, second, third = template[2 * line :], template[line:], template
    left, middle, right = searched, searched[1:], searched[2:]
    a = b = c = d = e = f = g = h = i = np.float32(0)
    for index in range(length):
        u, v, w, x, y, z = first[index], second[index], third[index], left[index], middle[index], right[index]
        a, b, c = a + u * x, b + u * y, c + u * z
        d, e, f = d + v * x, e + v * y, f + v * z
        g, h, i = g + w * x, h + w * y, i + w * z
    out[row, column], out[row, column + 1], out[row, column + 2] = a, b, c
    out[row + 1, column], out[row + 1, column + 1], out[row + 1, column + 2] = d, e, f
    out[row + 2, column], out[row + 2, column + 1], out[row + 2, column + 2] = g, h, i


def _clear(target: Array) -> None:
    for index in range(len(target)):
        target[index] = 0


def _centre(shared: Array, top: int, left: int, side: int) -> tuple[int, int, int]:
    """The count of a window's shared pixels, and the sums of their columns and of their rows."""
    count = across = down = 0
    for row in range(max(top, 0), min(top + side, shared.shape[0])):
        here = 0
        for column in range(max(left, 0), min(left + side, shared.shape[1])):
            is_shared = 1 if shared[row, np.uint64(column)] else 0
            here, across = here + is_shared, across + is_shared * column
        count, down = count + here, down + here * row
    return count, across, down


def _energies(template: Array, searched: Array, count: int, side: int, stride: int, out: Array) -> None:
    """Of the pixels' squared lengths in both: the sum of their products, and their two sums."""
    joint = first = second = np.float32(0)
    for row in range(side):
        for column in range(side):
            one = other = np.float32(0)
            for plane in range(count):
                index = np.uint64((row * count + plane) * stride + column)
                one, other = one + searched[index] * searched[index], other + template[index] * template[index]
            joint, first, second = joint + one * other, first + one, second + other
    out[2], out[3], out[4] = joint, first, second


def _products_loop(
    reference: Array,
    moving: Array,
    shared: Array,
    top: int,
    left: int,
    rows: int,
    columns: int,
    side: int,
    least: float,
    surfaces: Array,
    table: Array,
) -> int:
    # With the template in rows as long as the search area's, a shift is an offset and its score one long dot product.
    count, size = len(moving), surfaces.shape[1]
    radius, stride, kept = size // 2, side + size - 1, 0
    line = count * stride
    length = ((side + 2) * line + 15) // 16 * 16
    template, searched = np.zeros(length + 2 * line, np.float32), np.zeros(length + size * (line + 1), np.float32)
    for number in range(rows * columns):
        y, x = top + number // columns * side, left + number % columns * side
        pixels, across, down = _centre(shared, y, x, side)
        if pixels < least:
            continue
        _clear(template)
        _clear(searched)
        _gather(template[2 * line :], moving, y, x, side, stride)
        _gather(searched, reference, y - radius, x - radius, stride, stride)
        for dy in range(0, size, 3):
            for dx in range(0, size, 3):
                row, column = min(dy, size - 3), min(dx, size - 3)
                _nine_shifts(template, searched[row * line + column :], line, length, surfaces[kept], row, column)
        table[kept, 0], table[kept, 1] = across / pixels + 0.5, down / pixels + 0.5
        _energies(template[2 * line :], searched[radius * (line + 1) :], count, side, stride, table[kept])
        kept += 1
    return kept


def _pieces(planes: Array, lattice: Lattice, border: int) -> Array:
    """(rows, columns, planes, side, side), each window with `border` pixels around it."""
    side, start = lattice.side, np.array(lattice[:2]) - border
    length = np.array(lattice[2:4]) * side + 2 * border
    inside = planes[:, max(start[0], 0) : start[0] + length[0], max(start[1], 0) : start[1] + length[1]]
    area, (row, column) = np.zeros((len(planes), *length), planes.dtype), np.maximum(-start, 0)
    area[:, row : row + inside.shape[1], column : column + inside.shape[2]] = inside
    return np.moveaxis(sliding_window_view(area, (1, *[side + 2 * border] * 2))[:, ::side, ::side, 0], 0, 2)


def _products_twin(
    reference: Array,
    moving: Array,
    shared: Array,
    top: int,
    left: int,
    rows: int,
    columns: int,
    side: int,
    least: float,
    surfaces: Array,
    table: Array,
) -> int:
    lattice, size = Lattice(top, left, rows, columns, side), surfaces.shape[1]
    both, radius = _pieces(shared[None], lattice, 0)[:, :, 0], size // 2
    per_row, per_column = both.sum(axis=3), both.sum(axis=2)
    counts = per_row.sum(axis=2)
    kept = np.nonzero(counts >= least)
    if not (count := len(kept[0])):
        return 0
    inside = np.c_[per_column[kept] @ np.arange(side), per_row[kept] @ np.arange(side)] / counts[kept][:, None]
    table[:count, :2] = np.column_stack(kept[::-1]) * side + inside + 0.5 + (left, top)
    searched, templates = _pieces(reference, lattice, radius)[kept], _pieces(moving, lattice, 0)[kept]
    one, other = (
        np.einsum("nkij,nkij->nij", planes, planes)
        for planes in (searched[..., radius : radius + side, radius : radius + side], templates)
    )
    table[:count, 2:] = np.c_[np.einsum("nij,nij->n", one, other), one.sum(axis=(1, 2)), other.sum(axis=(1, 2))]
    length = fft.next_fast_len(side + 2 * radius, True)
    spectrum = fft.rfft2(searched, (length, length)) * fft.fft(fft.rfft(templates, length), length, axis=-2).conj()
    surfaces[:count] = fft.irfft(fft.ifft(spectrum.sum(axis=1), axis=1, overwrite_x=True)[:, :size], length)[..., :size]
    return count


lagged_products = Kernel(
    "i8(f4[:,:,::1], f4[:,:,::1], b1[:,::1], i8, i8, i8, i8, i8, f8, f4[:,:,::1], f8[:,::1])",
    _products_loop,
    _products_twin,
    (_gather, _nine_shifts, _clear, _centre, _energies),
)
