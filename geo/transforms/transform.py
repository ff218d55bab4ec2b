"""A registration as a mapping in map coordinates, complete without either raster."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...core.arrays import Array, PointMap
from ...core.models.heights import HeightCorrection
from ...core.models.pose import Model, Pose
from ..placement.crs import is_geographic, same_crs, spatial_reference
from ..placement.grid import RasterGrid
from ..placement.vertical import HeightUnits


@dataclass(frozen=True, eq=False)
class Transform:
    """Takes points from where the moving raster lies to where they belong. Both are map coordinates in `crs`."""

    crs: str
    """WKT; empty where the reference has no georeferencing, or neither raster has a CRS."""
    pose: Pose
    reference: RasterGrid
    moving: RasterGrid
    heights: HeightCorrection | None = None
    height_units: HeightUnits | None = None
    """Set if the moving heights are converted before `heights` is added."""
    stored_turn: float | None = None
    """`turn`, as a transform file has it."""
    height_datum: Array | None = None
    """The change of vertical datum that is added too, on nodes from corner to corner of the moving raster."""

    def __repr__(self) -> str:
        crs = spatial_reference(self.crs).GetName() if self.crs else "no CRS"
        return f"<Transform: {self.model.name.lower()}, in {crs}>"

    @property
    def model(self) -> Model:
        return Model[self.pose.family.name]

    @property
    def turn(self) -> float:
        """The degrees added to the moving raster's longitudes before the pose, if it counts them another way."""
        if self.stored_turn is not None:
            return self.stored_turn
        return self.moving.turn_towards(self.crs, self.reference.outline()) if is_geographic(self.crs) else 0.0

    @property
    def meeting_place(self) -> tuple[str, float]:
        """The CRS of the points that the pose takes, and the x that they lie around."""
        return (self.crs, self.reference.centre[0]) if self.crs else (self.moving.crs, self.moving.centre[0])

    def forward(self, points: Array) -> Array:
        """Points (n, 2) on the uncorrected moving raster, to their place on the reference."""
        return self.pose.forward(points)

    def backward(self, points: Array) -> Array:
        return self.pose.backward(points)

    def reading(self, grid: RasterGrid) -> RasterGrid:
        """A raster that shares the moving raster's error, placed by the rules that the moving raster was."""
        grid = placed_like(grid, self.moving)
        return grid.assuming(self.moving.crs) if grid.is_georeferenced else self.moving

    def pixel_maps(self, grid: RasterGrid, corrected: bool = True) -> tuple[PointMap, PointMap]:
        """From the pixel positions of a raster that shares the moving raster's error to map coordinates, and back."""
        (crs, near), lies_as = self.meeting_place, self.reading(grid)
        turn = lies_as.turn_towards(crs, self._moving_outline(crs, near)) if is_geographic(crs) else 0.0
        to_map, to_pixels = lies_as.in_crs(crs, near, turn)
        stretch, pose = lies_as.size / grid.size, self.pose if corrected else Pose()
        return (
            lambda positions: pose.forward(to_map(positions * stretch)),
            lambda points: to_pixels(pose.backward(points)) / stretch,
        )

    def _moving_outline(self, crs: str, near: float) -> Array:
        return self.moving.in_crs(crs, near, self.turn)[0](self.moving.spread(9))


def placed_like(grid: RasterGrid, recorded: RasterGrid) -> RasterGrid:
    """`grid`, with the height, the datum transformation and the use of geolocation arrays that a transform records."""
    if not recorded.is_georeferenced:
        return grid.as_drawn()
    if grid.rpc and recorded.rpc:
        grid = replace(grid, rpc_height=recorded.rpc_height)
    return replace(grid, datums=recorded.datums) if same_crs(grid.crs, recorded.crs) else grid


@dataclass(frozen=True, eq=False)
class BandTransforms:
    """A correction for each band of a raster of this size."""

    size: tuple[int, int]
    poses: tuple[Pose | None, ...]
    """In coordinates of (column, −row). None leaves a band as it is."""
