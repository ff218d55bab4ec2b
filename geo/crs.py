"""Coordinate reference systems, held as WKT. An empty string is no CRS. Coordinates are always x east, y north."""

from __future__ import annotations

import math
import threading
from contextlib import suppress
from functools import lru_cache

import numpy as np
from osgeo import osr

from ..core.arrays import Array
from ..core.errors import InputError
from .gdal_errors import gdal_errors, quiet_gdal


def spatial_reference(crs: str, owner: str = "") -> osr.SpatialReference:
    """From WKT, or anything else that GDAL takes, such as "EPSG:4326". `owner` is for the message."""
    reference = osr.SpatialReference()
    with gdal_errors(f"Cannot read the CRS '{crs[:60]}'" + f" of {owner}" * bool(owner), "Assign a valid CRS."):
        if reference.SetFromUserInput(crs):
            raise RuntimeError("not a known definition")
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


def as_wkt(reference: osr.SpatialReference | None) -> str:
    return str(reference.ExportToWkt(["FORMAT=WKT2_2018"])) if reference else ""


@lru_cache(maxsize=64)
def same_crs(first: str, second: str) -> bool:
    """No CRS is the same as any."""
    return (
        not first or not second or first == second or bool(spatial_reference(first).IsSame(spatial_reference(second)))
    )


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


class Reprojection:
    """Points from one CRS to another; NaN where that fails. Longitudes come out within 180° of `near`."""

    def __init__(self, source: str, target: str, near: float = 0.0) -> None:
        self._near = near if is_geographic(target) else None
        self._lock = threading.Lock()
        self._transformation = None
        if not same_crs(source, target):
            ends = spatial_reference(source), spatial_reference(target)
            with quiet_gdal(), suppress(RuntimeError):
                self._transformation = osr.CreateCoordinateTransformation(*ends)
            if self._transformation is None:
                raise InputError(
                    f"Cannot transform from the CRS '{ends[0].GetName()}' to '{ends[1].GetName()}'. "
                    "Assign the layers their right CRS, or none."
                )

    def __call__(self, points: Array) -> Array:
        if self._transformation is None or not len(points):
            return points
        with self._lock, quiet_gdal():
            moved = _transformed(self._transformation, points)
        moved[~np.isfinite(moved).all(axis=1)] = np.nan
        if self._near is not None:
            moved[:, 0] -= 360 * np.rint((moved[:, 0] - self._near) / 360)
        return moved


def _transformed(transformation: osr.CoordinateTransformation, points: Array) -> Array:
    try:
        return np.array(transformation.TransformPoints(points.tolist()))[:, :2]
    except RuntimeError:  # with exceptions on, one point outside the projection fails them all
        if len(points) == 1:
            return np.full((1, 2), np.nan)
        return np.concatenate([_transformed(transformation, half) for half in np.array_split(points, 2)])
