"""Coordinate reference systems, held as WKT. An empty string is no CRS. Coordinates are always x east, y north."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import lru_cache

import numpy as np
from osgeo import osr

from ...core.arrays import Array
from ..common.gdal_errors import gdal_errors, quiet_gdal

MAX_GAP = 90  # degrees of longitude: layers further apart either way are simply elsewhere
METRES_PER_DEGREE = 111_200  # of latitude, to half a per cent anywhere


def spatial_reference(crs: str, owner: str = "") -> osr.SpatialReference:
    """From WKT, or anything else that GDAL takes, such as "EPSG:4326". `owner` is for the message."""
    reference = osr.SpatialReference()
    whose = f" of {owner}" if owner else ""
    with gdal_errors(f"Cannot read the CRS '{crs[:60]}'{whose}", "Assign a valid CRS."):
        if reference.SetFromUserInput(crs):
            raise RuntimeError("not a known definition")
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


def as_wkt(reference: osr.SpatialReference | None) -> str:
    return str(reference.ExportToWkt(["FORMAT=WKT2_2018"])) if reference else ""


@lru_cache(maxsize=64)
def horizontal(crs: str) -> str:
    """Without its vertical part, which says what the values mean and nothing of where they lie."""
    if not crs or (reference := spatial_reference(crs)).GetAxesCount() < 3:
        return crs
    with quiet_gdal(), suppress(RuntimeError):
        reference.DemoteTo2D("")
    return as_wkt(reference)


@lru_cache(maxsize=64)
def same_crs(first: str, second: str) -> bool:
    """Horizontally, and in any order of axes. No CRS is the same as any."""
    if not first or not second or first == second:
        return True
    one, other = (spatial_reference(horizontal(crs)) for crs in (first, second))
    return bool(one.IsSame(other, ["IGNORE_DATA_AXIS_TO_SRS_AXIS_MAPPING=YES"]))


@lru_cache(maxsize=64)
def is_geographic(crs: str) -> bool:
    return bool(crs and spatial_reference(crs).IsGeographic())


def unit_name(crs: str) -> str:
    """For messages."""
    if not crs:
        return "map units"
    name = "°" if is_geographic(crs) else str(spatial_reference(crs).GetLinearUnitsName())
    return "m" if name.lower() in ("metre", "meter") else name


def ground_aspect(crs: str, point: Array) -> float:
    """The length on the ground of a unit of x over that of a unit of y."""
    return max(math.cos(math.radians(point[1])), 0.01) if is_geographic(crs) and is_possible(crs, point) else 1.0


def is_possible(crs: str, point: Array) -> bool:
    """Metres are often labelled as degrees."""
    return not is_geographic(crs) or abs(point[1]) <= 90


def turn_towards(crs: str, points: Array, others: Array) -> float:
    """The degrees, 0 or ±360, to add to the longitudes of `points` for them to lie on the same ground as `others`."""
    points, others = (each[np.isfinite(each).all(axis=1)] for each in (points, others))
    if not (is_geographic(crs) and all(len(each) and is_possible(crs, each.mean(axis=0)) for each in (points, others))):
        return 0.0
    own, other = points[:, 0], others[:, 0]
    shared = {by: min(own.max() + by, other.max()) - max(own.min() + by, other.min()) for by in (0.0, -360.0, 360.0)}
    best = max(shared, key=shared.__getitem__)
    # A shift by 360° must add overlap: two global rasters overlap about equally with or without it.
    gains = shared[best] - shared[0] > 0.01 * min(np.ptp(own), np.ptp(other))
    return best if gains and shared[best] > -MAX_GAP else 0.0
