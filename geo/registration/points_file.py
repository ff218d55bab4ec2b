"""Tie points as the `.points` file of QGIS's Georeferencer.

The convention is that of QGIS's `QgsGCPList::loadGcps` and `QgsRasterChangeCoords`: a source position is in the
coordinates of the file's own geotransform if it has one, and (column, -row) if not.
"""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.geometry import scaling, transform
from ...core.inspection.statistics import spread_evenly
from ...core.results.verdict import Verdict
from ..placement.grid import to_matrix
from ..reading.raster import Raster
from ..reading.scene import Scene

HEADER = "mapX,mapY,sourceX,sourceY,enable,dX,dY,residual"
MAX_POINTS = 100  # enough for a thin plate spline, and few enough to go through by hand
MIN_POINTS = 10  # what the Georeferencer's richest polynomial needs


def source_matrix(raster: Raster) -> Array:
    """From pixel positions to the Georeferencer's source coordinates."""
    geotransform = raster.dataset.GetGeoTransform(can_return_null=True)
    matrix = to_matrix(geotransform) if geotransform else scaling(1, -1)
    # The Georeferencer shows such a raster rectified, but warps the raw one, so no source position suits both.
    if matrix[0, 1] or matrix[1, 0] or raster.grid.gcps or raster.grid.rpc:
        raise InputError(
            f"Cannot write Georeferencer points for {raster.name}: the Georeferencer misplaces points on a raster "
            "that is rotated or has GCPs or RPCs. Skip that output, or first make the layer north-up with 'Warp'."
        )
    return matrix


def source_positions(raster: Raster, positions: Array) -> Array:
    return transform(source_matrix(raster), positions)


def points_file(scene: Scene, verdict: Verdict) -> str:
    return points_text(scene.crs, *tie_rows(scene, verdict))


def tie_rows(scene: Scene, verdict: Verdict) -> tuple[Array, Array]:
    """An even selection of the kept tie points. With too few of them, points that follow the result exactly."""
    ties, pose = verdict.tie_points, verdict.pose
    moving, reference = ties.moving[ties.kept], ties.reference[ties.kept]
    if len(moving) < MIN_POINTS:
        moving = scene.pair.moving.probes
        reference = pose.forward(moving)
    chosen = spread_evenly(reference, MAX_POINTS)
    return scene.to_map(reference[chosen]), source_positions(scene.moving, scene.moving_positions(moving[chosen]))


def points_text(crs: str, places: Array, source: Array, enabled: Array | None = None) -> str:
    """The Georeferencer works the residuals out anew for the transformation that is chosen there."""
    flags = np.ones(len(places), bool) if enabled is None else enabled
    rows = [f"{','.join(map(repr, row))},{int(flag)},0,0,0" for row, flag in zip(np.c_[places, source].tolist(), flags)]
    return "\n".join([*([f"#CRS: {' '.join(crs.split())}"] if crs else []), HEADER, *rows, ""])
