"""A photograph's tags as the place from which a search starts. The photograph itself stays where QGIS draws it."""

from __future__ import annotations

import math

import numpy as np

from ...core.imaging.prepare import MIN_SIDE
from ..common.gdal_errors import quiet_gdal
from ..common.limits import SearchLimits
from ..placement.crs import horizontal
from ..placement.grid import RasterGrid
from ..placement.photographs import photograph_grid
from .raster import Raster
from .start_points import StartPoints

MIN_DIAGONAL = 2 * MIN_SIDE  # pixels of the reference


def rough_grid(raster: Raster, or_height: float | None = None) -> RasterGrid:
    """Its own, unless it has no georeferencing but tags that place it. `or_height` is as in `photograph_grid`."""
    with quiet_gdal():
        return (None if raster.grid.is_georeferenced else photograph_grid(raster.dataset, or_height)) or raster.grid


def tagged_start(reference: Raster, moving: Raster, limits: SearchLimits) -> StartPoints | None:
    """Where the moving raster's tags put it, if that is on the reference and the user has said nothing else.

    They bind nothing: the search widens from there as it does for any raster without georeferencing.
    """
    target = reference.grid
    if limits.start_points or limits.initial_scale or not target.crs or (grid := rough_grid(moving)) is moving.grid:
        return None
    if limits.max_rotation is not None or limits.max_scale is not None:  # which count from the pixels as they lie
        return None
    positions = grid.spread(3)
    places = grid.in_crs(horizontal(target.crs), target.centre[0])[0](positions)
    seen = target.to_pixels(places)
    is_on = np.isfinite(seen).all() and (seen.max(axis=0) > 0).all() and (seen.min(axis=0) < target.size).all()
    # A footprint of only a few pixels more likely means that the tagged height is wrong.
    return StartPoints(positions, places, 0.0) if is_on and math.hypot(*np.ptp(seen, axis=0)) > MIN_DIAGONAL else None
