"""Separable Gaussian smoothing, with zeros outside the array."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import ndimage

from ..arrays import Array
from .runtime import Kernel

TRUNCATE = 2.5  # standard deviations; the tails beyond hold about 1 % of the weight
CHUNK = 2048  # values summed at a time, which stay in the first-level cache
BLOCK = 16  # rows or columns that the twin filters with one matrix
ONE_THREAD = 2**18  # multiplications in a product of matrices. For more, OpenBLAS wakes threads that spin on every core


def blur(planes: Array, sigma_x: float, sigma_y: float | None = None, valid_only: bool = False) -> Array:
    """Smooth the last two axes of a float32 array.

    With `valid_only`, it is the mean of the pixels that are not NaN in the first plane, and the others stay NaN.
    """
    stack = np.ascontiguousarray(planes, np.float32).reshape(-1, *planes.shape[-2:])
    out = np.empty_like(stack)
    convolve(stack, gaussian_taps(sigma_x), gaussian_taps(sigma_x if sigma_y is None else sigma_y), valid_only, out)
    return out.reshape(planes.shape)


def reach(sigma: float) -> int:
    """How many pixels away `blur` still reads."""
    return int(TRUNCATE * sigma + 0.5)


@lru_cache(maxsize=64)
def gaussian_taps(sigma: float) -> Array:
    offsets = np.arange(-reach(sigma), reach(sigma) + 1)
    weights = np.exp(-0.5 * (offsets / max(sigma, 1e-3)) ** 2)
    return (weights / weights.sum()).astype(np.float32)


def _scaled(target: Array, source: Array, weight: Any) -> None:
    for index in range(len(target)):
        target[index] = weight * source[index]


def _add_pair(target: Array, before: Array, after: Array, weight: Any) -> None:
    for index in range(len(target)):
        target[index] += weight * (before[index] + after[index])


def _add_three_pairs(target: Array, source: Array, first: int, tap: int, distance: int, weights: Array) -> None:
    """As `_add_pair` for three taps in a row, with a third of the writes."""
    near, middle, far = tap * distance, (tap + 1) * distance, (tap + 2) * distance
    a, b, c = source[first - near :], source[first - middle :], source[first - far :]
    d, e, f = source[first + near :], source[first + middle :], source[first + far :]
    u, v, w = weights[tap], weights[tap + 1], weights[tap + 2]
    for index in range(len(target)):
        target[index] += u * (a[index] + d[index]) + v * (b[index] + e[index]) + w * (c[index] + f[index])


def _filter(target: Array, source: Array, first: int, distance: Any, weights: Array) -> None:
    """`weights` is the later half of the taps."""
    _scaled(target, source[first:], weights[0])
    tap = 1
    while tap + 3 <= len(weights):
        _add_three_pairs(target, source, first, tap, distance, weights)
        tap += 3
    for rest in range(tap, len(weights)):
        _add_pair(target, source[first - rest * distance :], source[first + rest * distance :], weights[rest])


def blur_in_place(planes: Array, taps_x: Array, taps_y: Array) -> None:
    """For other kernels' loops. numba's cache of those does not notice a change here."""
    # Both passes run along one flat, zero-padded buffer: long loops vectorise well however narrow the image is.
    count, height, width = planes.shape
    half_x, half_y = taps_x[len(taps_x) // 2 :], taps_y[len(taps_y) // 2 :]
    stride, one = width + len(half_x) - 1, np.float32(1)
    start, rows = len(half_y) * stride, max(CHUNK // stride, 1)
    padded = np.zeros(2 * start + height * stride, np.float32)
    halfway, chunk = np.zeros((rows + 2) * stride, np.float32), np.zeros(rows * stride, np.float32)
    for plane in range(count):
        for row in range(height):
            _scaled(padded[start + row * stride : start + row * stride + width], planes[plane, row], one)
        for top in range(0, height, rows):
            length = min(rows, height - top) * stride
            _filter(halfway[stride : stride + length], padded, start + top * stride, stride, half_y)
            _filter(chunk[:length], halfway, stride, np.int64(1), half_x)  # a literal would compile it twice
            for row in range(length // stride):
                _scaled(planes[plane, top + row], chunk[row * stride :], one)


def mark_known(target: Array, guide: Array) -> None:
    for index in range(len(target)):
        target[index] = np.float32(1) if guide[index] == guide[index] else np.float32(0)


def copy_known(target: Array, source: Array, guide: Array) -> None:
    for index in range(len(target)):
        target[index] = source[index] if guide[index] == guide[index] else np.float32(0)


def _divide_known(target: Array, weights: Array, guide: Array) -> None:
    for index in range(len(target)):
        target[index] = target[index] / weights[index] if guide[index] == guide[index] else np.float32(np.nan)


def _convolve_loop(planes: Array, taps_x: Array, taps_y: Array, valid_only: bool, out: Array) -> None:
    count, height, width = planes.shape
    source, target = planes.reshape(count, height * width), out.reshape(count, height * width)
    for plane in range(count):
        if valid_only:
            copy_known(target[plane], source[plane], source[0])
        else:
            _scaled(target[plane], source[plane], np.float32(1))
    blur_in_place(out, taps_x, taps_y)
    if valid_only:
        weights = np.empty(height * width, np.float32)
        mark_known(weights, source[0])
        blur_in_place(weights.reshape(1, height, width), taps_x, taps_y)
        for plane in range(count):
            _divide_known(target[plane], weights, source[0])


@lru_cache(maxsize=64)
def _band_matrix(taps: bytes) -> Array:
    """Filters `BLOCK` values at once, from those and their neighbours on both sides."""
    weights = np.frombuffer(taps, np.float32)
    matrix = np.zeros((BLOCK, BLOCK + len(weights) - 1), np.float32)
    for row in range(BLOCK):
        matrix[row, row : row + len(weights)] = weights
    return matrix


def _filter_down(source: Array, taps: Array, target: Array) -> None:
    """`source` has the rows of `target`, and their neighbours above and below."""
    matrix, (count, rows, columns), (plane, row, column) = _band_matrix(taps.tobytes()), target.shape, source.strides
    shape, strides = (count, rows // BLOCK, matrix.shape[1], columns), (plane, BLOCK * row, row, column)
    blocks, out = as_strided(source, shape, strides), target.reshape(count, rows // BLOCK, BLOCK, columns)
    width = max(ONE_THREAD // matrix.size, 1)
    for left in range(0, columns, width):
        np.matmul(matrix, blocks[..., left : left + width], out=out[..., left : left + width])


def filtered(planes: Sequence[Array], taps_x: Array, taps_y: Array, void: Array | None = None) -> Array:
    """For other kernels' twins. The planes count as zero in the `void`.

    As products with a band matrix, it is several times as fast as scipy's filters.
    """
    count, (height, width), x, y = len(planes), planes[0].shape, len(taps_x) // 2, len(taps_y) // 2
    rows, columns = -(-height // BLOCK) * BLOCK, -(-width // BLOCK) * BLOCK
    padded = np.zeros((count, rows + 2 * y, columns + 2 * x), np.float32)
    inner = padded[:, y : y + height, x : x + width]
    for target, plane in zip(inner, planes):
        target[:] = plane
        if void is not None:
            target[void] = 0
    if not np.isfinite(padded).all():  # the matrix's zeros would spread a NaN over its whole block
        return ndimage.correlate1d(ndimage.correlate1d(inner, taps_y, 1, mode="constant"), taps_x, 2, mode="constant")
    halfway = np.empty((count, rows, columns + 2 * x), np.float32)
    _filter_down(padded, taps_y, halfway)
    _filter_down(halfway.swapaxes(1, 2), taps_x, padded[:, :rows, :columns].swapaxes(1, 2))
    return padded[:, :height, :width]


def _convolve_twin(planes: Array, taps_x: Array, taps_y: Array, valid_only: bool, out: Array) -> None:
    if not valid_only:
        out[:] = filtered(list(planes), taps_x, taps_y)
        return
    void = np.isnan(planes[0])
    sums = filtered([*planes, ~void], taps_x, taps_y, void)
    sums[-1][void] = np.nan
    np.divide(sums[:-1], sums[-1], out=out)


BLUR_HELPERS = (_scaled, _add_pair, _add_three_pairs, _filter, blur_in_place, mark_known, copy_known)
convolve = Kernel(
    "void(f4[:,:,::1], f4[::1], f4[::1], b1, f4[:,:,::1])",
    _convolve_loop,
    _convolve_twin,
    (*BLUR_HELPERS, _divide_known),
)
