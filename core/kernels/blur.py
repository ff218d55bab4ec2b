"""Separable Gaussian smoothing, with zeros outside the array."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import ndimage

from ..arrays import Array
from .runtime import Kernel

TRUNCATE = 2.5  # standard deviations; the tails beyond hold about 1 % of the weight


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


def _convolve_loop(planes: Array, taps_x: Array, taps_y: Array, out: Array) -> None:
    count, height, width = planes.shape
    reach_x, reach_y = len(taps_x) // 2, len(taps_y) // 2
    line = np.zeros(width + 2 * reach_x, np.float32)
    middle = line[reach_x : reach_x + width]
    for plane in range(count):
        for row in range(height):
            target = out[plane, row]
            for column in range(width):
                middle[column] = 0
                target[column] = 0
            for other in range(max(row - reach_y, 0), min(row + reach_y + 1, height)):
                weight, source = taps_y[other - row + reach_y], planes[plane, other]
                for column in range(width):
                    middle[column] += weight * source[column]
            for tap in range(len(taps_x)):
                weight, source = taps_x[tap], line[tap:]
                for column in range(width):
                    target[column] += weight * source[column]


def _convolve_twin(planes: Array, taps_x: Array, taps_y: Array, out: Array) -> None:
    ndimage.correlate1d(ndimage.correlate1d(planes, taps_y, 1, mode="constant"), taps_x, 2, out, mode="constant")


convolve = Kernel("void(f4[:,:,::1], f4[::1], f4[::1], f4[:,:,::1])", _convolve_loop, _convolve_twin)
