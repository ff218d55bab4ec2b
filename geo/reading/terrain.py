"""The DEM that a frame is orthorectified with, read only where the frame lies."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.geometry import Grid, invert, transform
from ...core.imaging.source import Window, size_at
from .band import without_voids
from .raster import Raster


class DemTerrain:
    """Fulfils the core's `Terrain`. `frame` leads from map coordinates in `crs` to the working frame."""

    def __init__(self, dem: Raster, reference: Raster, crs: str, frame: Array) -> None:
        for raster in (dem, reference):
            if not raster.grid.is_georeferenced:
                raise InputError(f"Cannot orthorectify: {raster.name} has no georeferencing. Leave the DEM unset.")
        self._dem, self._band, self._from_frame, self.name = dem, dem.requested_band or 0, invert(frame), dem.name
        self._to_pixels = dem.grid.in_crs(
            crs, reference.grid.centre[0], dem.grid.turn_towards(crs, reference.grid.outline())
        )[1]
        here, right, below = self._positions(
            transform(frame, reference.grid.centre) + np.array([[0, 0], [1, 0], [0, 1]])
        )
        area = abs(np.linalg.det([right - here, below - here])) if np.isfinite([here, right, below]).all() else 0
        if not area:
            raise InputError(f"Cannot place {dem.name} on {reference.name}. Assign the layers their right CRS.")
        self.pixel_size = 1 / math.sqrt(area)

    def heights(self, grid: Grid) -> Array:
        level = max(int(math.log2(grid.resolution / self.pixel_size)), 0)
        size = np.array(size_at(self._dem.size, level))
        at = self._positions(grid.centres().reshape(-1, 2)) / 2**level
        inside, heights = ((at >= 0) & (at <= size)).all(axis=1), np.full(len(at), np.nan)
        if inside.any():
            low, high = np.maximum(at[inside].min(axis=0) - 2, 0), np.minimum(at[inside].max(axis=0) + 2, size)
            window = Window(*map(int, (*low, *(np.ceil(high) - low.astype(int)))))
            plane = without_voids(self._dem.read([self._band], level, window))[0]
            heights[inside] = ndimage.map_coordinates(
                plane, (at[inside] - window[:2] - 0.5).T[::-1], order=1, mode="nearest"
            )
        return heights.reshape(grid.shape)

    def _positions(self, points: Array) -> Array:
        return self._to_pixels(transform(self._from_frame, points))
