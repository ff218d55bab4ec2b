"""Expresses any smooth mapping of a raster's pixels as the simplest georeferencing that GDAL can follow."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, PointMap
from ..core.errors import InputError
from ..core.geometry import lattice
from .grid import RasterGrid, to_geotransform

EXACT = 0.01  # pixels: a tenth of the best registration's own error
MAX_LATTICE = 41  # GCPs along each axis: GDAL solves a spline through 1,700 in about a second


@dataclass(frozen=True, eq=False)
class Samples:
    """Pixel positions on a lattice, and the points that a mapping takes them to."""

    positions: Array
    points: Array

    @classmethod
    def of(cls, mapping: PointMap, low: Array, high: Array, count: int = 15) -> Samples:
        positions = lattice(*np.linspace(low, high, count).T).reshape(-1, 2)
        points = mapping(positions)
        known = np.isfinite(points).all(axis=1)
        if known.sum() < 12:
            raise InputError(
                "Cannot place the raster: its coordinates are not valid in the reference's CRS. Check its CRS."
            )
        return cls(positions[known], points[known])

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


def for_warper(mapping: PointMap, like: RasterGrid, low: Array, high: Array) -> tuple[RasterGrid, list[str]]:
    """Georeferencing that follows `mapping` between two pixel positions, and the options that make GDAL use it."""
    samples = Samples.of(mapping, low, high)
    if samples.error(1) < EXACT:
        return samples.as_geotransform(like, ""), ["SRC_METHOD=GEOTRANSFORM"]
    for order in (2, 3):
        if samples.error(order) < EXACT:
            return samples.as_gcps(like, ""), ["SRC_METHOD=GCP_POLYNOMIAL", f"MAX_GCP_ORDER={order}"]
    count = int(np.clip((high - low).max() / 24, 15, MAX_LATTICE))
    return Samples.of(mapping, low, high, count).as_gcps(like, ""), ["SRC_METHOD=GCP_TPS"]
