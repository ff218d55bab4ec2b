"""A registration as a mapping in map coordinates, complete without either raster."""

from __future__ import annotations

from dataclasses import dataclass

from ..core.arrays import Array, PointMap
from ..core.pose import Model, Pose
from ..core.verify.verdict import HeightCorrection
from .grid import RasterGrid


@dataclass(frozen=True, eq=False)
class Transform:
    """Takes points from where the moving raster lies to where they belong. Both are map coordinates in `crs`."""

    crs: str
    """WKT; empty where the reference has no georeferencing, or neither raster has a CRS."""
    pose: Pose
    reference: RasterGrid
    moving: RasterGrid
    heights: HeightCorrection | None = None

    @property
    def model(self) -> Model:
        return self.pose.model

    def forward(self, points: Array) -> Array:
        """Points (n, 2) on the uncorrected moving raster, to their place on the reference."""
        return self.pose.forward(points)

    def backward(self, points: Array) -> Array:
        return self.pose.backward(points)

    def pixel_maps(self, grid: RasterGrid, corrected: bool = True) -> tuple[PointMap, PointMap]:
        """From the pixel positions of a raster that shares the moving raster's error to map coordinates, and back."""
        # Without a CRS here, coordinates stay in the moving raster's.
        crs, near = (self.crs, self.reference.centre[0]) if self.crs else (self.moving.crs, self.moving.centre[0])
        lies_as = grid if grid.is_georeferenced else self.moving
        to_map, to_pixels = lies_as.assuming(self.moving.crs).in_crs(crs, near)
        stretch, pose = lies_as.size / grid.size, self.pose if corrected else Pose()
        return (
            lambda positions: pose.forward(to_map(positions * stretch)),
            lambda points: to_pixels(pose.backward(points)) / stretch,
        )
