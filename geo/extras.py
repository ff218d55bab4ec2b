"""The optional outputs that every method shares."""

from __future__ import annotations

import os
from dataclasses import dataclass, fields

import numpy as np
from osgeo import gdal, ogr

from ..core.measures.summary import divergence_around
from ..core.progress import Progress
from ..core.verify.verdict import Verdict
from .crs import spatial_reference
from .formats import WRITE_REMEDY, driver_for, save_planes
from .gdal_errors import gdal_errors
from .grid import RasterGrid
from .registration import Registration, figures
from .scene import Scene
from .staging import FilePath, Staging
from .transform_file import to_json

SURFACE_RADIUS = 20  # pixels: shows the peak, its flanks and the floor around it


@dataclass(frozen=True)
class Extras:
    """Files to write beside the registered raster. None writes nothing."""

    transform: FilePath | None = None
    """The registration as JSON, for `apply`."""
    tie_points: FilePath | None = None
    """A point layer."""
    surface: FilePath | None = None
    """A raster of Jeffrey's divergence around the result, whose map coordinates are shifts."""


def extra_paths(extras: Extras) -> list[FilePath | None]:
    """Every path, once its format is known to be writable."""
    for path, vector in ((extras.tie_points, True), (extras.surface, False)):
        if path:
            driver_for(path, vector)
    return [getattr(extras, field.name) for field in fields(extras)]


def write_extras(
    extras: Extras, scene: Scene, verdict: Verdict, result: Registration, staging: Staging, progress: Progress
) -> None:
    if extras.transform:
        staging.write_text(extras.transform, to_json(result.transform, figures(result)))
    if extras.tie_points:
        _write_tie_points(staging.path(extras.tie_points), scene, verdict)
    if extras.surface:
        _write_surface(staging.path(extras.surface), scene, verdict, result, progress)


def _write_tie_points(path: str, scene: Scene, verdict: Verdict) -> None:
    ties, pose = verdict.tie_points, verdict.pose
    on_reference, residuals = scene.to_map(ties.reference), ties.residuals(pose)
    in_moving = scene.pair.moving.placement.to_pixels(ties.moving)
    columns = {
        "kept": ties.kept.astype(int),
        "score": ties.scores,
        "residual": np.hypot(*residuals.T) / scene.pair.finest_step(pose),
        "residual_x": residuals[:, 0] * scene.pixel_size[0],
        "residual_y": -residuals[:, 1] * scene.pixel_size[1],
        "moving_col": in_moving[:, 0],
        "moving_row": in_moving[:, 1],
    }
    with gdal_errors(f"Cannot write '{os.path.basename(path)}'", WRITE_REMEDY):
        dataset = driver_for(path, vector=True).Create(path, 0, 0, 0, gdal.GDT_Unknown)
        layer = dataset.CreateLayer("tie_points", spatial_reference(scene.crs) if scene.crs else None, ogr.wkbPoint)
        for name, values in columns.items():
            layer.CreateField(ogr.FieldDefn(name, ogr.OFTInteger if values.dtype.kind == "i" else ogr.OFTReal))
        layer.StartTransaction()
        for index, (x, y) in enumerate(on_reference):
            feature, point = ogr.Feature(layer.GetLayerDefn()), ogr.Geometry(ogr.wkbPoint)
            point.AddPoint_2D(x, y)
            feature.SetGeometry(point)
            for name, values in columns.items():
                feature.SetField(name, values[index].item())
            layer.CreateFeature(feature)
        layer.CommitTransaction()
        del layer, dataset  # closing writes the file


def _write_surface(path: str, scene: Scene, verdict: Verdict, result: Registration, progress: Progress) -> None:
    surface = divergence_around(scene.pair, verdict.pose, SURFACE_RADIUS, progress)
    width, height = scene.pixel_size * scene.pair.finest_step(verdict.pose)
    reach = SURFACE_RADIUS + 0.5
    # No CRS: the coordinates are shifts, which QGIS must not reproject.
    geotransform = (result.shift_x - reach * width, width, 0, result.shift_y + reach * height, 0, -height)
    grid = RasterGrid(len(surface), len(surface), "", geotransform)
    save_planes(path, surface[None], grid, ["Jeffrey's divergence"], {"X_AXIS": "SHIFT_X", "Y_AXIS": "SHIFT_Y"})
