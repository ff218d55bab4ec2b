"""Which part of a large raster to read when the other raster covers little of it."""

from __future__ import annotations

import math
from typing import Optional, Tuple

import numpy as np

from ...core.arrays import Array, PointMap
from ...core.errors import InputError
from ...core.geometry import lattice
from ...core.imaging.prepare import MIN_SIDE
from ...core.imaging.pyramid import HELD_PIXELS, is_searchable
from ...core.imaging.source import Part, Window
from ..common.limits import USUAL_MAX_SCALE, SearchLimits
from ..placement.crs import ground_aspect, horizontal, is_possible, same_crs
from .geotags import tagged_start
from .raster import Raster
from .start_points import StartPoints

Parts = Tuple[Optional[Window], Optional[Window]]
"""A window of the reference and one of the moving raster. None is the whole raster."""
WHOLE: Parts = (None, None)

NEAR_SIDES = 1.5  # the first look reaches this many of the small raster's sides beyond it
NEAR_PIXELS = 384  # and at least this far, which costs next to nothing
WORTHWHILE = 0.25  # a first look at more of the whole than this saves too little for the times that it fails
FARTHEST_PIXELS = 4096  # how far around the small raster one too large to be read whole is searched
ALIGNMENT = 256  # parts start on a corner of the overviews' pixels, and usually of the file's tiles


def shared_crs(reference: Raster, moving: Raster) -> tuple[str, list[tuple[PointMap, PointMap]]]:
    """The CRS that a pair is compared in, and each raster's maps from pixel positions to it and back."""
    target = reference.grid
    crs = horizontal(target.crs or (moving.grid.crs if target.is_georeferenced else ""))
    for raster in () if same_crs(target.crs, moving.grid.crs) else (reference, moving):
        if not is_possible(raster.grid.crs, raster.grid.centre):
            raise InputError(
                f"Cannot place {raster.name}: its CRS is in degrees, but its coordinates are not. Assign its right CRS."
            )
    try:
        near, turn = target.centre[0], moving.grid.turn_towards(crs, target.outline())
        return crs, [target.in_crs(crs, near), moving.grid.in_crs(crs, near, turn)]
    except InputError as error:
        raise InputError(f"Cannot place {moving.name} on {reference.name}. {error}") from None


def parts_to_search(reference: Raster, moving: Raster, limits: SearchLimits) -> list[Parts]:
    """In the order in which to try them. The last holds all that the limits allow, if that can be read at all."""
    reference.meet(moving)
    rasters = reference, moving
    if limits.area:
        return [(_area(reference, limits.area), None)]
    if start := start_points(reference, moving, limits):
        footprint = start.footprint(moving.grid)
        if footprint is None and moving.grid.is_georeferenced and reference.grid.is_georeferenced:
            to_map = shared_crs(*rasters)[1][1][0]
            footprint = to_map(moving.grid.spread(3)) + np.mean(start.places - to_map(start.positions), axis=0)
        if footprint is None or math.prod(reference.size) <= HELD_PIXELS:
            return [WHOLE]
        positions = reference.grid.to_pixels(footprint)
        return [(_around(reference, positions, float(np.ptp(positions, axis=0).max())), None)]
    if math.prod(reference.size) > HELD_PIXELS and (tagged := tagged_start(reference, moving, limits)):
        unbounded = SearchLimits()  # a maximum shift does not count from the tags
        around = _windows(reference, tagged.places, reference.grid.to_pixels, reference.grid.crs, unbounded)
        return [(window, None) for window in around]
    if not (reference.grid.is_georeferenced and moving.grid.is_georeferenced) or limits.initial_scale is not None:
        return [WHOLE]
    for index, large in enumerate(rasters):
        if math.prod(large.size) > HELD_PIXELS:
            crs, mappings = shared_crs(*rasters)
            footprint = mappings[1 - index][0](rasters[1 - index].grid.spread(9))
            windows = _windows(large, footprint, mappings[index][1], crs, limits)
            if any(windows):
                return [(None, window) if index else (window, None) for window in windows]
    return [WHOLE]


def start_points(reference: Raster, moving: Raster, limits: SearchLimits) -> StartPoints | None:
    if not limits.start_points:
        return None
    crs = shared_crs(reference, moving)[0]
    return StartPoints.onto(limits.start_points, moving.grid, reference.grid, crs, reference.name)


def _area(reference: Raster, area: tuple[float, ...]) -> Window | None:
    positions = reference.grid.to_pixels(lattice(*np.linspace(area[:2], area[2:], 9).T).reshape(-1, 2))
    low, high = (np.clip(end(positions, axis=0), 0, reference.size) for end in (np.nanmin, np.nanmax))
    if not (high - low).min() >= MIN_SIDE:
        raise InputError(
            f"Cannot search {reference.name}: the area to search holds under {MIN_SIDE} of its pixels on a side. "
            "Choose an area that lies on it, or leave the area unset."
        )
    # Overviews serve only a part that starts on their pixels' corners.
    alignment = min(2 ** max(int(math.log2((high - low).min() / 64)), 0), ALIGNMENT)
    return _around(reference, np.array([low, high]), 0, alignment)


def _windows(
    large: Raster, footprint: Array, to_pixels: PointMap, crs: str, limits: SearchLimits
) -> list[Window | None]:
    """`footprint` is the other raster's, in map coordinates."""
    positions = to_pixels(footprint)
    if not np.isfinite(positions).all():
        return [None]
    side = float(np.ptp(positions, axis=0).max())
    near_reach = max(NEAR_SIDES * side, NEAR_PIXELS)
    near, widest = _around(large, positions, near_reach), None
    if limits.max_shift is not None:
        reach = limits.max_shift * np.array([1 / ground_aspect(crs, footprint.mean(axis=0)), 1])
        xs, ys = np.linspace(footprint.min(axis=0) - reach, footprint.max(axis=0) + reach, 9).T
        # The shift is that of the overlap's centre, around which the rest may turn and grow.
        lever = math.sqrt(2) * side * (limits.max_scale or USUAL_MAX_SCALE)
        widest = _around(large, to_pixels(lattice(xs, ys).reshape(-1, 2)), lever)
    if not is_searchable(Part(large, widest) if widest else large):
        widest = _around(large, positions, max(FARTHEST_PIXELS, near_reach))
    if near and math.prod(near[2:]) <= WORTHWHILE * math.prod(widest[2:] if widest else large.size):
        return [near, widest]
    return [widest]


def _around(raster: Raster, positions: Array, reach: float, alignment: int = ALIGNMENT) -> Window | None:
    """None if that is all of the raster or next to none of it: georeferencing is only a hint."""
    if not np.isfinite(positions).all():
        return None
    low = np.clip((positions.min(axis=0) - reach) // alignment * alignment, 0, raster.size)
    high = np.clip(np.ceil(positions.max(axis=0) + reach), 0, raster.size)
    window = Window.between(low, high)
    return window if min(window[2:]) >= MIN_SIDE and window[2:] != raster.size else None
