"""Where surfaces of scores peak. A surface is square, and its middle entry stands for no shift."""

from __future__ import annotations

import numpy as np

from ..arrays import Array


def peak_cells(surfaces: Array) -> Array:
    """The whole-pixel shift (n, 2) at which each of the surfaces (n, size, size) is highest."""
    count, size, _ = surfaces.shape
    rows, columns = np.divmod(surfaces.reshape(count, size**2).argmax(axis=1), size)
    return np.c_[columns, rows] - size // 2


def subpixel_peaks(surfaces: Array) -> Array:
    """The same to a fraction of a pixel, by a parabola along each axis. For a Gaussian, pass the logarithms."""
    cells, radius = peak_cells(surfaces), surfaces.shape[1] // 2
    column, row = cells.clip(1 - radius, radius - 1).T + radius
    each, sides = np.arange(len(surfaces)), [[-1], [0], [1]]
    before, middle, after = np.stack([surfaces[each, row, column + sides], surfaces[each, row + sides, column]], axis=2)
    return cells + ((after - before) / (2 * np.maximum(2 * middle - before - after, 1e-6))).clip(-0.5, 0.5)
