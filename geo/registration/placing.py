"""What a user has said about where a scan lies, and a pose as something to look at.

A position on the scan is in its *drawn* coordinates: where QGIS draws it before any correction. A place is in the
reference's coordinates.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple, Tuple

import numpy as np
from scipy import ndimage

from ...core.arrays import Array, PointMap
from ...core.geometry import Grid, invert, transform
from ...core.inspection.composites import shades
from ...core.models.pose import Model, Pose
from ...report.palettes import ERRORS
from ..common.limits import PointPairs
from ..placement.grid import RasterGrid
from ..placement.ground import metres_per_unit
from ..reading.scene import Scene
from ..transforms.transform import Transform
from .accuracy import ground_length
from .extras import Findings

XY = Tuple[float, float]
HOLDS = np.array([[0.15, 0.15], [0.85, 0.15], [0.15, 0.85], [0.85, 0.85]])  # of the scan's size
PICTURE_SIDE = 240
SURROUNDINGS = 1.5  # times the scan's extent, in a candidate's picture
TINT = (1.0, 0.55, 0.1)  # of the scan in that picture
BLANK = 0.2  # of the usual contrast between neighbouring cells of the error map


class Role(Enum):
    HINT = "hint"
    """Says where to look. The images decide."""
    CONTROL = "control"
    """Binds the result."""
    CHECK = "check"
    """Only measures it."""


class Point(NamedTuple):
    position: XY
    place: XY
    role: Role = Role.HINT


@dataclass(frozen=True)
class Marks:
    points: tuple[Point, ...] = ()
    held: tuple[Point, ...] = ()
    """A pose that was set by hand or picked, as the three points that fix it, or four with perspective."""

    def of(self, role: Role) -> list[Point]:
        return [point for point in self.points if point.role is role]

    @property
    def guides(self) -> list[Point]:
        """Those that place the scan as long as the images say nothing."""
        control = self.of(Role.CONTROL)
        return control if len(control) > 1 else list(self.held) or control + self.of(Role.HINT)

    @property
    def is_bound(self) -> bool:
        return len(self.of(Role.CONTROL)) > 1

    def model(self, asked: Model) -> Model:
        """That of the fit through the guides."""
        if self.held and not self.is_bound:
            return Model.AFFINE if len(self.held) == 3 else Model.PROJECTIVE
        return asked


def as_pairs(points: list[Point], crs: str) -> PointPairs | None:
    return PointPairs(tuple((*point.position, *point.place) for point in points), crs) if points else None


@dataclass(frozen=True, eq=False)
class ErrorPicture:
    colours: Array
    """(rows, columns, 4) bytes, north up."""
    extent: tuple[float, ...]
    """West, south, east and north."""
    span: tuple[str, str]
    """The errors at the two ends of the colour ramp."""
    worst: XY
    """The place where another point would help most."""


@dataclass(frozen=True, eq=False)
class Placing:
    """Where the scan lies under some pose."""

    transform: Transform
    findings: Findings | None = None
    """Set once the pose has been checked and can be written."""

    @cached_property
    def _maps(self) -> tuple[RasterGrid, PointMap, PointMap]:
        return (self.transform.moving.as_drawn(), *self.transform.pixel_maps(self.transform.moving))

    def places(self, positions: list[XY]) -> list[XY]:
        drawn, to_map, _ = self._maps
        return _pairs(to_map(drawn.to_pixels(np.array(positions, float))))

    def position(self, place: XY) -> XY:
        drawn, _, to_pixels = self._maps
        return _pairs(drawn.to_map(to_pixels(np.array([place], float))))[0]

    def held(self) -> tuple[Point, ...]:
        positions = hold_positions(self.transform.moving)[: 3 + (self.transform.pose.matrix[2, :2] != 0).any()]
        return tuple(map(Point, positions, self.places(positions)))

    def held_at(self, point: Point) -> tuple[Point, ...]:
        """`held`, shifted so that one point is met."""
        shift = np.subtract(point.place, self.places([point.position])[0])
        return tuple(one._replace(place=_pairs((one.place + shift)[None])[0]) for one in self.held())

    def residual(self, point: Point) -> float:
        """In metres, or in map units if there is no CRS."""
        miss, scale = np.subtract(point.place, self.places([point.position])[0]), np.ones(2)
        if self.transform.crs:
            scale = metres_per_unit(self.transform.crs, np.array(point.place))
        return math.hypot(*miss * scale)

    def check_rmse(self, marks: Marks) -> float:
        """Likewise. NaN without check points."""
        squares = [self.residual(point) ** 2 for point in marks.of(Role.CHECK)]
        return math.sqrt(sum(squares) / len(squares)) if squares else math.nan

    @cached_property
    def errors(self) -> ErrorPicture | None:
        errors = self.findings.verdict.errors if self.findings else None
        if not (self.findings and errors and errors.inside.any()):
            return None
        scene, values = self.findings.scene, errors.errors
        high = max(values[errors.inside].max(), scene.pair.finest_resolution(self.findings.verdict.pose))
        low = values[errors.inside].min()
        ramp = np.array([list(bytes.fromhex(colour[1:])) for colour in ERRORS]).T
        shares, stops = (values - low) / max(high - low, 1e-9), np.linspace(0, 1, len(ERRORS))
        colours = np.dstack([*(np.interp(shares, stops, channel) for channel in ramp), 255 * errors.inside])
        clickable = errors.inside & _has_detail(shades(scene.pair.moving, errors.grid, self.findings.verdict.pose))
        cells = clickable if clickable.any() else errors.inside
        worst = scene.to_map(errors.grid.centres()[cells][values[cells].argmax()][None])
        corners = np.array([[0, errors.grid.height], [errors.grid.width, 0]])
        extent = transform(invert(scene.frame) @ errors.grid.matrix, corners).ravel().tolist()
        lowest, highest = (ground_length(scene, float(end), errors.grid.middle) for end in (low, high))
        return ErrorPicture(colours.astype("u1"), tuple(extent), (lowest, highest), _pairs(worst)[0])


class Choice(NamedTuple):
    """A candidate to pick from."""

    placing: Placing
    confidence: float
    picture: Array
    """(rows, columns, 4) bytes."""


def hold_positions(scan: RasterGrid) -> list[XY]:
    return _pairs(scan.as_drawn().to_map(HOLDS * scan.size))


def candidate_picture(scene: Scene, pose: Pose) -> Array:
    """The reference in grey, with the scan tinted over it."""
    pair = scene.pair
    hull = pose.forward(pair.moving.hull)
    side = SURROUNDINGS * min(np.ptp(hull, axis=0).max(), np.ptp(pair.reference.hull, axis=0).max())
    x, y = pair.overlap_centre(pose) - side / 2
    grid = Grid(x, y, side / PICTURE_SIDE, PICTURE_SIDE, PICTURE_SIDE)
    reference = np.nan_to_num(shades(pair.reference, grid), nan=1.0)[..., None]
    moving = shades(pair.moving, grid, replace(pose, displacement=None))[..., None]
    colours = np.where(np.isnan(moving), reference, (reference + moving * TINT) / 2)
    return np.dstack([255 * colours.clip(0, 1), np.full(grid.shape, 255)]).astype("u1")


def _has_detail(shown: Array) -> Array:
    """Not on blank paper or at the edge, nor on a neatline or a title that stands alone in it."""
    contrast = ndimage.morphological_gradient(np.nan_to_num(shown), 3)
    return ndimage.binary_erosion(np.isfinite(shown) & (contrast > BLANK * np.percentile(contrast, 75)), iterations=5)


def _pairs(points: Array) -> list[XY]:
    return [(x, y) for x, y in points.tolist()]
