"""Filters that never let an invalid pixel leak into a valid one."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..kernels.blur import blur


def smooth(planes: Array, sigma_x: float, sigma_y: float | None = None) -> Array:
    """The Gaussian mean of the valid pixels around each valid pixel."""
    return blur(planes, sigma_x, sigma_y, valid_only=True)


def high_pass(planes: Array, sigma: float) -> Array:
    return planes - smooth(planes, sigma)


def halve(planes: Array) -> Array:
    """Means of 2x2 blocks. A block is valid if at least half of it is."""
    height, width = planes.shape[-2:]
    if height % 2 or width % 2:
        planes = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + [(0, height % 2), (0, width % 2)], "edge")
    means = block_sums(planes, 2) * np.float32(0.25)
    if np.isnan(means).any():
        invalid = np.isnan(planes)
        count = 4 - block_sums(invalid.view(np.uint8), 2).astype(np.float32)
        count[count < 2] = np.nan
        means = block_sums(np.where(invalid, np.float32(0), planes), 2) / count
    return means


def block_sums(planes: Array, side: int) -> Array:
    """Sums over square blocks of the last two axes, whose lengths are multiples of `side`."""
    rows = sum((planes[..., i::side, :] for i in range(1, side)), planes[..., ::side, :])
    return sum((rows[..., i::side] for i in range(1, side)), rows[..., ::side])


def gradients(planes: Array) -> tuple[Array, Array]:
    """Central differences along x and y, per pixel. NaN on the border and beside invalid pixels."""
    halves = planes * np.float32(0.5)
    along_x, along_y = np.empty_like(planes), np.empty_like(planes)
    np.subtract(halves[..., 2:], halves[..., :-2], out=along_x[..., 1:-1])
    np.subtract(halves[..., 2:, :], halves[..., :-2, :], out=along_y[..., 1:-1, :])
    along_x[..., :1] = along_x[..., -1:] = along_y[..., :1, :] = along_y[..., -1:, :] = np.nan
    return along_x, along_y
