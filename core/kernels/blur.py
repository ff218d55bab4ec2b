"""Separable Gaussian smoothing, with zeros outside the array."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import ndimage

from ..arrays import Array
from .runtime import Kernel

TRUNCATE = 2.5  # standard deviations; the tails beyond hold about 1 % of the weight
CHUNK = 2048  # values summed at a time, which stay in the first-level cache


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
        target[index] = target[index] / weights[index] + np.float32(0) * guide[index]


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


def filtered(planes: Array, taps_x: Array, taps_y: Array) -> Array:
    """For other kernels' twins."""
    halfway = ndimage.correlate1d(planes, taps_y, -2, np.float32, mode="constant")
    return ndimage.correlate1d(halfway, taps_x, -1, mode="constant")


def _convolve_twin(planes: Array, taps_x: Array, taps_y: Array, valid_only: bool, out: Array) -> None:
    if valid_only:
        invalid = np.isnan(planes[:1])
        weights = filtered(~invalid, taps_x, taps_y)
        weights[invalid] = np.nan
        np.divide(filtered(np.where(invalid, np.float32(0), planes), taps_x, taps_y), weights, out=out)
    else:
        out[:] = filtered(planes, taps_x, taps_y)


BLUR_HELPERS = (_scaled, _add_pair, _add_three_pairs, _filter, blur_in_place, mark_known, copy_known)
convolve = Kernel(
    "void(f4[:,:,::1], f4[::1], f4[::1], b1, f4[:,:,::1])",
    _convolve_loop,
    _convolve_twin,
    (*BLUR_HELPERS, _divide_known),
)
