"""A DEM's heights and slopes at scattered points, in bounded memory."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ...geometry import linearised
from ...imaging.image import Image
from ...imaging.source import Window, size_at
from ...models.pose import Pose
from ...progress import Progress

PATCH = 10  # pixels kept around a point of a DEM that is not in memory, so that it can move 3 without another read
TILE = 512  # the points in so many pixels share one read
_CATMULL_ROM = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2


class Interpolator:
    """On the coarsest level of the pyramid whose pixels are at most `resolution` frame units."""

    def __init__(self, image: Image, resolution: float, progress: Progress) -> None:
        self._image, self._pyramid, self._progress = image, image.pixels.pyramid, progress
        self._level = min(max(int(math.log2(1.001 * resolution / image.pixel_size)), 0), self._pyramid.top)
        self.resolution = image.pixel_size * 2**self._level
        here, *beside = image.placement.to_pixels(image.centre + np.array([[0, 0], [1, 0], [0, 1]]))
        self._pixels_per_unit = (np.array(beside) - here).T / 2**self._level
        self._corners, self._patches = np.empty((0, 2), int), np.empty((0, PATCH, PATCH), np.float32)

    def at(self, points: Array, pose: Pose) -> tuple[Array, Array]:
        """Heights (n) and slopes (n, 2) per frame unit of the DEM under a pose; NaN where it has none.

        Heights are cubic, or bilinear beside a void. Slopes are central differences, whose noise is not the heights'.
        """
        positions = self._image.placement.to_pixels(pose.backward(points)) / 2**self._level - 0.5
        positions = np.nan_to_num(positions, nan=-PATCH).clip(-PATCH, max(self._pyramid.size) + PATCH)
        cells = np.floor(positions).astype(int)
        around, fractions = self._around(cells - 1), (positions - cells).T
        cubic = [np.vander(fraction, 4, increasing=True) @ _CATMULL_ROM for fraction in fractions]
        linear = [np.c_[1 - fraction, fraction] for fraction in fractions]
        heights, inner = _weighted(around, cubic), around[:, 1:3, 1:3]
        central = around[:, 1:3, 2:] - around[:, 1:3, :2], around[:, 2:, 1:3] - around[:, :2, 1:3]
        slopes = np.column_stack([_weighted(rise, linear) / 2 for rise in central])
        if (edge := np.isnan(heights)).any():
            heights[edge] = _weighted(inner[edge], [weights[edge] for weights in linear])
            slopes[edge] = np.column_stack([np.diff(inner[edge], axis=axis).mean(axis=(1, 2)) for axis in (2, 1)])
        return heights, slopes @ self._pixels_per_unit @ np.linalg.inv(linearised(pose.matrix, self._image.centre))

    def _around(self, corners: Array) -> Array:
        """(n, 4, 4)"""
        if self._level >= self._pyramid.first_held:
            return _squares(self._pyramid.whole(self._level)[0], corners, 4)
        if len(corners) != len(self._corners):
            self._corners, self._patches = corners + PATCH, np.empty((len(corners), PATCH, PATCH), np.float32)
        strayed = np.flatnonzero(((corners < self._corners) | (corners + 4 > self._corners + PATCH)).any(axis=1))
        self._corners[strayed] = corners[strayed] - (PATCH - 4) // 2
        self._read(strayed)
        columns, rows = (corners - self._corners).T[..., None] + np.arange(4)
        return self._patches[np.arange(len(corners))[:, None, None], rows[:, :, None], columns[:, None]]

    def _read(self, indices: Array) -> None:
        size = size_at(self._pyramid.size, self._level)
        columns, rows = (self._corners[indices] // TILE + 1).T
        tiles = rows * (columns.max(initial=0) + 1) + columns
        order = np.argsort(tiles)
        for members in np.split(indices[order], np.flatnonzero(np.diff(tiles[order])) + 1) if len(indices) else ():
            self._progress.check()
            corners = self._corners[members]
            low, high = corners.min(axis=0).clip(0, size), (corners.max(axis=0) + PATCH).clip(0, size)
            self._patches[members] = np.nan
            if (high > low).all():
                plane = self._pyramid.read(self._level, Window.between(low, high))[0]
                self._patches[members] = _squares(plane, corners - low, PATCH)


def _squares(plane: Array, corners: Array, side: int) -> Array:
    """NaN beyond the plane."""
    columns, rows = corners.T[..., None] + np.arange(side)
    squares = plane.take((rows * plane.shape[1])[:, :, None] + columns[:, None], mode="clip")
    squares[(rows < 0) | (rows >= plane.shape[0])] = np.nan
    squares.swapaxes(1, 2)[(columns < 0) | (columns >= plane.shape[1])] = np.nan
    return squares


def _weighted(squares: Array, weights: list[Array]) -> Array:
    return np.einsum("nr,nr->n", np.einsum("nrc,nc->nr", squares, weights[0]), weights[1])
