"""Two images in one working frame, and the limits within which one may move onto the other."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import Array
from ..geometry import Grid, decompose, linearised, rms
from ..host.lazy import lazy
from ..models.anchors import Anchors
from ..models.pose import Pose
from .image import Image, Placement
from .prepare import Pixels

DEFAULT_MIN_OVERLAP = 0.1  # of the smaller image
SAME_PIXEL_SIZE = 1.25  # up to this ratio the reference's own pixels serve as the finest grid, unresampled


@dataclass(frozen=True)
class Limits:
    """Bounds on the correction. None leaves a bound to the method."""

    shift: float | None = None
    """Frame units, at the centre of the overlap."""
    rotation: float | None = None
    """Degrees either way."""
    scale: float | None = None
    """A factor either way."""
    overlap: float | None = None
    """Share of the smaller image."""
    knows_scale: bool = True
    """Whether the images lie at about the right scale, as two georeferenced ones do."""
    anchors: Anchors | None = None
    is_placed: bool = True
    """Whether the moving image has a place of its own on the reference. A scan has none."""

    @property
    def min_overlap(self) -> float:
        return DEFAULT_MIN_OVERLAP if self.overlap is None else self.overlap


class Terrain(Protocol):
    """The heights of the ground, in the working frame."""

    name: str
    pixel_size: float

    def heights(self, grid: Grid) -> Array:
        """In any unit. NaN where they are unknown."""


@dataclass(frozen=True, eq=False)
class Pair:
    reference: Image
    moving: Image
    limits: Limits = Limits()
    terrain: Terrain | None = None
    """Set if the moving image is to be orthorectified."""

    @classmethod
    def place(cls, pixels: tuple[Pixels, Pixels], places: tuple[Placement, Placement], limits: Limits) -> Pair:
        """Reference and moving pixels as a pair."""
        reference, moving = pixels
        if reference.surround is not None and moving.surround is not None:
            # Two surrounds of one shape would match each other, whatever lies inside them.
            reference, moving = reference.without_surround, moving.without_surround
        return cls(Image(reference, places[0]), Image(moving, places[1]), limits)

    def scale(self, pose: Pose) -> float:
        return pose.scale_at(self.moving.centre)

    def finest_resolution(self, pose: Pose) -> float:
        """The pixel size of the coarser image under a pose."""
        own, other = self.reference.pixel_size, self.moving.pixel_size * self.scale(pose)
        return own if other <= SAME_PIXEL_SIZE * own else other

    def smaller_area(self, pose: Pose) -> float:
        return min(self.reference.area, self.moving.area * self.scale(pose) ** 2)

    def shared_points(self, pose: Pose) -> tuple[Array, float]:
        """Points spread over the overlap, on the reference, and its share of the smaller image."""
        if (known := self._shared.get(pose)) is None:
            known = self._shared[pose] = self._find_shared_points(pose)
        return known

    @lazy
    def _shared(self) -> WeakKeyDictionary[Pose, tuple[Array, float]]:
        return WeakKeyDictionary()

    def _find_shared_points(self, pose: Pose) -> tuple[Array, float]:
        if self.smaller_area(pose) < self.reference.area:
            points = pose.forward(self.moving.probes)
            shared = self.reference.covers(points)
        else:
            points = self.reference.probes
            shared = self.moving.covers(pose.backward(points))
        return points[shared], float(shared.mean())

    def shares(self, pose: Pose, points: Array) -> Array:
        """Whether both images have data at each of these points (..., 2) of the reference."""
        flat = points.reshape(-1, 2)
        return (self.reference.covers(flat) & self.moving.covers(pose.backward(flat))).reshape(points.shape[:-1])

    def row_direction(self, pose: Pose) -> float:
        """The angle, in degrees, at which the moving image's rows run on the reference."""
        placement = self.moving.placement
        middle = placement.to_pixels(self.moving.centre[None])
        here, right = pose.forward(placement.to_frame(middle + np.array([[0, 0], [1, 0]])))
        return math.degrees(math.atan2(*(right - here)[::-1]))

    def overlap(self, pose: Pose) -> float:
        return self.shared_points(pose)[1]

    def overlap_side(self, pose: Pose) -> float:
        """The side of a square as large as the overlap, or as a hundredth of the smaller image if that is more."""
        return math.sqrt(max(self.overlap(pose), 0.01) * self.smaller_area(pose))

    def overlap_centre(self, pose: Pose) -> Array:
        """On the reference. Without any overlap, the moving image's centre."""
        points, _ = self.shared_points(pose)
        return points.mean(axis=0) if len(points) else pose.forward(self.moving.centre)

    def overlap_grid(self, pose: Pose, resolution: float) -> Grid | None:
        """The grid that holds the overlap, if there is one."""
        points, _ = self.shared_points(pose)
        if not len(points):
            return None
        slack = 2 * math.sqrt(self.smaller_area(pose) / len(self.moving.probes))  # what lies between the probes
        boxes = (self.reference.hull, pose.forward(self.moving.hull))
        low = np.max([points.min(axis=0) - slack, *(box.min(axis=0) for box in boxes)], axis=0)
        high = np.min([points.max(axis=0) + slack, *(box.max(axis=0) for box in boxes)], axis=0)
        return Grid.covering(low, high, resolution)

    def distance(self, pose: Pose, other: Pose) -> float:
        """How far apart two poses put the ground that the first shares: RMS, in frame units."""
        points, _ = self.shared_points(pose)
        points = points if len(points) else pose.forward(self.moving.probes)
        return rms(other.forward(pose.backward(points)) - points)

    def broken_limit(self, pose: Pose, slack: float = 0.0) -> str | None:
        """The limit that a pose exceeds by more than `slack` frame units, in words."""
        limits, centre = self.limits, self.overlap_centre(pose)
        origin = pose.backward(centre)
        scale_x, scale_y, angle = decompose(linearised(pose.matrix, origin))
        relative = slack / math.sqrt(self.smaller_area(pose) / 4)
        if limits.shift is not None and math.dist(centre, origin) > limits.shift + slack:
            return "the maximum shift"
        if limits.rotation is not None and abs(angle) > limits.rotation + math.degrees(relative):
            return "the maximum rotation"
        if limits.scale is not None and max(scale_x, scale_y, 1 / scale_x, 1 / scale_y) > limits.scale + relative:
            return "the maximum scale"
        if limits.anchors and not limits.anchors.agree(pose):
            return "the limit that the start points set"
        if self.overlap(pose) < limits.min_overlap - 2 * relative:
            return "the minimum overlap"
        return None
