"""Expresses any smooth mapping of a raster's pixels as the simplest georeferencing that GDAL can follow."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, PointMap
from ...core.errors import InputError
from ...core.geometry import lattice
from ..placement.grid import RasterGrid, to_geotransform
from .transform import Transform

EXACT = 0.01  # pixels: a tenth of the best registration's own error


def sample_count(transform: Transform) -> int:
    """Samples along each axis that show the mapping. A bend can hide between few, and no ripple is in step with 67."""
    return 67 if transform.pose.displacement else 15


@dataclass(frozen=True, eq=False)
class Samples:
    """Pixel positions on a lattice, and the points that a mapping takes them to."""

    positions: Array
    points: Array

    @classmethod
    def of(cls, mapping: PointMap, size: Array, count: int) -> Samples:
        positions = lattice(*np.linspace(0, size, count).T).reshape(-1, 2)
        points = mapping(positions)
        known = np.isfinite(points).all(axis=1)
        if known.sum() < 12:
            raise InputError(
                "Cannot place the raster: its coordinates are not valid in the reference's CRS. Check its CRS."
            )
        return cls(positions[known], points[known])

    def reversed(self) -> Samples:
        return Samples(self.points, self.positions)

    def error(self, order: int) -> float:
        """The worst miss, in pixels, of the polynomial from points to positions: the direction that draws an image."""
        x, y = ((self.points - self.points.mean(axis=0)) / self.points.std(axis=0)).T
        terms = np.column_stack([x**i * y**j for i in range(order + 1) for j in range(order + 1 - i)])
        fitted = terms @ np.linalg.lstsq(terms, self.positions, rcond=None)[0]
        return float(np.hypot(*(fitted - self.positions).T).max())

    def matrix(self) -> Array:
        """The nearest affine mapping, with the rounding noise of a north-up one removed."""
        from_centre, to_centre = self.positions.mean(axis=0), self.points.mean(axis=0)
        linear = np.linalg.lstsq(self.positions - from_centre, self.points - to_centre, rcond=None)[0].T
        digits = 10 - math.floor(math.log10(np.abs(linear).max()))
        linear = np.round(linear, digits) + 0.0
        return np.vstack([np.c_[linear, to_centre - linear @ from_centre], [0, 0, 1]])

    def as_geotransform(self, like: RasterGrid, crs: str) -> RasterGrid:
        return RasterGrid(like.width, like.height, crs, to_geotransform(self.matrix()))

    def as_gcps(self, like: RasterGrid, crs: str) -> RasterGrid:
        return RasterGrid(
            like.width, like.height, crs, gcps=tuple(map(tuple, np.c_[self.positions, self.points].tolist()))
        )
