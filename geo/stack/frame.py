"""The one frame in which all rasters of a joint run are adjusted: x east, y south, a unit to a pixel."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.geometry import invert, lattice, scaling, transform, translation
from ...core.imaging.image import Placement
from ...core.imaging.source import Window
from ...core.models.pose import Pose
from ..placement.crs import ground_aspect, horizontal
from ..placement.grid import RasterGrid, to_geotransform
from ..placement.ground import metres_per_unit
from ..transforms.transform import Transform

MARGIN = 64  # pixels around an overlap that are read with it, or half of its width if that is more
WORTH_CUTTING = 0.6  # of a raster: a larger part is read whole, which serves its other pairs too


@dataclass(frozen=True, eq=False)
class Position:
    """Where one raster lies in the frame. It can travel to another process."""

    unmoved: Transform
    frame: Array
    """From map coordinates to the frame."""
    start: Array
    """From the raster's own map coordinates to the frame. It differs where only one of the two is georeferenced."""

    @classmethod
    def of(cls, grid: RasterGrid, datum: RasterGrid, name: str, scale: float = 1.0) -> Position:
        """The frame is that of the `datum`. `scale` is its pixels to one of a raster that cannot be placed on it."""
        grid = grid.beside(datum.crs, datum.outline())
        crs = horizontal(datum.crs or (grid.crs if datum.is_georeferenced else ""))
        frame, unmoved = _frame_of(datum), Transform(crs, Pose(), datum, grid)
        is_placed = grid.is_georeferenced == datum.is_georeferenced
        position = cls(unmoved, frame, frame if is_placed else scaling(scale) @ _frame_of(grid))
        footprint = position.footprint()
        if not np.isfinite(footprint).all() or not np.ptp(footprint, axis=(0, 1)).all():
            raise InputError(
                f"Cannot place {name}: its coordinates are not valid in the CRS of the other layers. "
                "Assign the layers their right CRS, or none."
            )
        return position

    @property
    def grid(self) -> RasterGrid:
        return self.unmoved.moving

    @property
    def is_placed(self) -> bool:
        return self.grid.is_georeferenced == self.unmoved.reference.is_georeferenced

    def placement(self) -> Placement:
        (to_map, to_pixels), back = self.unmoved.pixel_maps(self.grid), invert(self.start)
        return Placement(
            lambda positions: transform(self.start, to_map(positions)),
            lambda points: to_pixels(transform(back, points)),
        )

    def footprint(self) -> Array:
        return self.placement().to_frame(self.grid.spread(5)).reshape(5, 5, 2)

    def metres_a_unit(self) -> float:
        """The length of a frame unit on the ground at the raster's centre. NaN without a CRS."""
        centre = transform(invert(self.frame), self.footprint()[2, 2][None])[0]
        metres = metres_per_unit(self.unmoved.crs if self.unmoved.reference.crs else "", centre)
        return math.sqrt(np.prod(metres / np.abs(np.diag(self.frame)[:2])))

    def corrected(self, pose: Pose, reference: RasterGrid) -> Transform:
        """The transform that a pose in the frame stands for."""
        to_map = invert(self.frame)
        field = pose.displacement and pose.displacement.through(to_map)
        in_map = Pose(to_map @ pose.matrix @ self.start, pose.family, field)
        return replace(self.unmoved, pose=in_map, reference=reference)


def choose_datum(grids: Sequence[RasterGrid]) -> RasterGrid:
    """Without a reference: the first raster in the commonest CRS, if any is georeferenced."""
    counts = Counter(grid.crs for grid in grids)
    return max(
        grids, key=lambda grid: (grid.is_georeferenced, bool(grid.crs), counts[grid.crs], bool(grid.geotransform))
    )


def grid_around(datum: RasterGrid, footprints: Array) -> RasterGrid:
    """The datum's pixels, as far as these points of the frame reach."""
    if not datum.geotransform or datum.matrix is None:
        return datum
    positions = datum.to_pixels(transform(invert(_frame_of(datum)), footprints.reshape(-1, 2)))
    low, high = np.floor(positions.min(axis=0) + 1e-6), np.ceil(positions.max(axis=0) - 1e-6)
    width, height = map(int, high - low)
    return replace(datum, width=width, height=height, geotransform=to_geotransform(datum.matrix @ translation(*low)))


def parts_around_overlap(one: Position, other: Position) -> tuple[Window | None, Window | None]:
    """All that a near search needs of two rasters. A narrow strip that two tiles share then gets its full detail."""
    if not (one.grid.is_georeferenced and other.grid.is_georeferenced):
        return None, None
    footprints = np.array([one.footprint(), other.footprint()]).reshape(2, -1, 2)
    low, high = np.sort([footprints.min(axis=1).max(axis=0), footprints.max(axis=1).min(axis=0)], axis=0)
    pixel = max(np.ptp(points, axis=0).max() / each.grid.size.max() for points, each in zip(footprints, (one, other)))
    margin = max(MARGIN * pixel, (high - low).min() / 2)
    return part_within(one, low - margin, high + margin), part_within(other, low - margin, high + margin)


def part_within(position: Position, low: Array, high: Array) -> Window | None:
    """The window of a raster that holds a box of the frame. None if that is most of it, or none of it."""
    positions = position.placement().to_pixels(lattice(*np.linspace(low, high, 5).T).reshape(-1, 2))
    if not np.isfinite(positions).all():
        return None
    # It starts on a corner of the overviews' pixels, as far as that adds little.
    alignment = 2 ** max(int(math.log2(np.ptp(positions, axis=0).min() / 16)), 0)
    first = np.clip(positions.min(axis=0) // alignment * alignment, 0, position.grid.size)
    extent = np.clip(np.ceil(positions.max(axis=0)), 0, position.grid.size) - first
    is_worthwhile = 0 < extent.prod() <= WORTH_CUTTING * position.grid.size.prod()
    return Window(*(int(value) for value in (*first, *extent))) if is_worthwhile else None


def _frame_of(grid: RasterGrid) -> Array:
    here, right, below = grid.to_map(grid.size / 2 + np.array([[0, 0], [1, 0], [0, 1.0]]))
    aspect = ground_aspect(grid.crs, here)
    unit = math.sqrt(abs(np.linalg.det([right - here, below - here])) * aspect)
    return scaling(aspect / unit, -1 / unit) @ translation(*-grid.to_map(np.zeros((1, 2)))[0])
