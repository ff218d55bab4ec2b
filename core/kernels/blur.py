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


def blur(planes: Array, sigma_x: float, sigma_y: float | None = None) -> Array:
    """Smooth the last two axes of a float32 array."""
    stack = np.ascontiguousarray(planes, np.float32).reshape(-1, *planes.shape[-2:])
    out = np.empty_like(stack)
    convolve(stack, _taps(sigma_x), _taps(sigma_x if sigma_y is None else sigma_y), out)
    return out.reshape(planes.shape)


def reach(sigma: float) -> int:
    """How many pixels away `blur` still reads."""
    return int(TRUNCATE * sigma + 0.5)


@lru_cache(maxsize=64)
def _taps(sigma: float) -> Array:
    offsets = np.arange(-reach(sigma), reach(sigma) + 1)
    weights = np.exp(-0.5 * (offsets / max(sigma, 1e-3)) ** 2)
    return (weights / weights.sum()).astype(np.float32)


def _scaled(target: Array, source: Array, weight: Any) -> None:
    for index in range(len(target)):
        target[index] = weight * source[index]


def _add_pair(target: Array, before: Array, after: Array, weight: Any) -> None:
    for index in range(len(target)):
        target[index] += weight * (before[index] + after[index])


def _convolve_loop(planes: Array, taps_x: Array, taps_y: Array, out: Array) -> None:
    # Both passes run along one flat, zero-padded buffer: long loops vectorise well however narrow the image is.
    count, height, width = planes.shape
    stride, one = width + len(taps_x) // 2, np.float32(1)
    start = (len(taps_y) // 2 + 1) * stride
    end = start + height * stride
    padded, halfway = np.zeros(end + start, np.float32), np.zeros(end + start, np.float32)
    chunk = np.zeros(max(CHUNK // stride, 1) * stride, np.float32)
    for plane in range(count):
        for row in range(height):
            _scaled(padded[start + row * stride : start + row * stride + width], planes[plane, row], one)
        for first in range(start, end, len(chunk)):
            length = min(len(chunk), end - first)
            for vertical in (True, False):
                source, taps, distance = (padded, taps_y, stride) if vertical else (halfway, taps_x, 1)
                target, middle = halfway[first : first + length] if vertical else chunk[:length], len(taps) // 2
                _scaled(target, source[first:], taps[middle])
                for tap in range(1, middle + 1):
                    _add_pair(
                        target, source[first - tap * distance :], source[first + tap * distance :], taps[middle + tap]
                    )
            for row in range(length // stride):
                _scaled(out[plane, (first - start) // stride + row], chunk[row * stride :], one)


def _convolve_twin(planes: Array, taps_x: Array, taps_y: Array, out: Array) -> None:
    ndimage.correlate1d(ndimage.correlate1d(planes, taps_y, 1, mode="constant"), taps_x, 2, out, mode="constant")


convolve = Kernel(
    "void(f4[:,:,::1], f4[::1], f4[::1], f4[:,:,::1])", _convolve_loop, _convolve_twin, (_scaled, _add_pair)
)
