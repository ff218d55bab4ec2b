"""The limits of a search, in the user's units."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...core.errors import InputError
from ...core.imaging.pair import Pair
from .signatures import check_fields
from .target import FilePath

USUAL_MAX_SCALE = 2.0  # as far as a search widens by itself
OVERLAP_SLACK = 0.02  # the overlap is estimated from a sample of points


@dataclass(frozen=True)
class PointPairs:
    """Rough pairs of points, held in memory."""

    rows: tuple[tuple[float, ...], ...]
    """Each an x and y on the moving raster as it is drawn now, and the x and y where that belongs."""
    crs: str = ""
    """Of the latter. Without one, they are in the reference's coordinates."""
    file: str = ""
    """Where they came from, if from a file. No output may replace it."""


@dataclass(frozen=True)
class SearchLimits:
    """Where to look. A limit left at None widens by itself."""

    max_shift: float | None = None
    """How far the moving raster may lie from its place, in the reference's map units."""
    max_rotation: float | None = None
    """How far it may be turned, in degrees either way."""
    max_scale: float | None = None
    """How much it may be scaled: a factor either way, from 1 up."""
    min_overlap: float | None = None
    """The per cent of the smaller raster that the two must share."""
    initial_scale: float | None = None
    """Reference pixels per moving pixel, where the georeferencing does not say."""
    start_points: PointPairs | FilePath | None = None
    """A `.points` file of QGIS's Georeferencer, with one or more rough pairs. Other limits then count from there."""
    area: tuple[float, ...] = ()
    """The part of the reference to search: west, south, east and north, in its map units."""

    @property
    def files(self) -> list[FilePath]:
        given = self.start_points.file if isinstance(self.start_points, PointPairs) else self.start_points
        return [given] if given else []

    def __post_init__(self) -> None:
        check_fields(self)
        for name, value, low, high in (
            ("maximum shift", self.max_shift, 0, math.inf),
            ("maximum rotation", self.max_rotation, 0, 180),
            ("maximum scale", self.max_scale, 1, 100),
            ("minimum overlap", self.min_overlap, 0, 100),
            ("initial scale", self.initial_scale, 0.001, 1000),
        ):
            if value is not None and not low <= value <= high:
                span = f"from {low} to {high}" if high < math.inf else f"of {low} or more"
                raise InputError(f"The {name} cannot be {value:.15g}. Give a number {span}, or leave it unset.")
        if self.area and not (len(self.area) == 4 and self.area[0] < self.area[2] and self.area[1] < self.area[3]):
            raise InputError("The area to search is empty. Give its west, south, east and north, or leave it unset.")


def check_consistent(pair: Pair) -> None:
    """Refuse a minimum overlap that no correction within the other limits can give."""
    limits = pair.limits
    if limits.shift is None or not limits.overlap:
        return
    small, large = sorted((pair.moving, pair.reference), key=lambda image: image.area)
    outside = np.maximum(large.hull.min(axis=0) - small.probes, small.probes - large.hull.max(axis=0))
    distances = np.hypot(*np.maximum(outside, 0).T)
    # A turn or a change of scale about the overlap's centre moves the far corners further than the shift does.
    change = math.radians(180 if limits.rotation is None else limits.rotation) + (limits.scale or USUAL_MAX_SCALE) - 1
    lever = math.hypot(*np.ptp(small.hull, axis=0))
    reachable = np.mean(distances <= limits.shift + change * lever)
    if distances.min() > limits.shift + lever / 2:
        reachable = 0.0
    if reachable + OVERLAP_SLACK < limits.overlap:
        raise InputError(
            f"The limits contradict each other: within the maximum shift, {pair.moving.name} can overlap "
            f"{pair.reference.name} by {100 * reachable:.0f} % at most, and the minimum overlap is "
            f"{100 * limits.overlap:g} %. Raise the maximum shift or lower the minimum overlap."
        )
