"""Points from one CRS to another, by the way that the map takes."""

from __future__ import annotations

import threading
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from osgeo import osr

from ...core.arrays import Array
from ...core.errors import InputError
from ..common.gdal_errors import quiet_gdal
from .crs import horizontal, is_geographic, same_crs, spatial_reference


@dataclass(frozen=True)
class DatumTransformations:
    """The coordinate operations that are chosen over PROJ's own, as in a QGIS project."""

    operations: tuple[tuple[str, str, str], ...] = ()
    """Each a source CRS, a target CRS, and their PROJ pipeline with x east and y north. It serves both ways."""
    map_crs: str = ""
    """The CRS of the map, if there is one. Two layers meet in it, each by its own operation."""

    def steps(self, source: str, target: str) -> list[tuple[str, str, str]]:
        """Like `operations`, from `source` to `target`. A step without a pipeline is PROJ's choice."""
        if same_crs(source, target):
            return []
        stops = [source, target]
        if not any(same_crs(self.map_crs, stop) for stop in stops):
            stops.insert(1, self.map_crs)
        steps = [(start, end, self._pipeline(start, end)) for start, end in zip(stops, stops[1:])]
        return steps if any(pipeline for *_, pipeline in steps) else [(source, target, "")]

    def between(self, source: str, target: str) -> DatumTransformations:
        """Only what matters from one CRS to another."""
        steps = self.steps(source, target)
        return DatumTransformations(tuple(step for step in steps if step[2]), self.map_crs if len(steps) > 1 else "")

    def _pipeline(self, source: str, target: str) -> str:
        for start, end, pipeline in self.operations:
            if same_crs(start, source) and same_crs(end, target):
                return pipeline
        opposite = (line for start, end, line in self.operations if same_crs(end, source) and same_crs(start, target))
        return next(map(_inverted, opposite), "")


PROJS_CHOICE = DatumTransformations()


class Reprojection:
    """Points from one CRS to another; NaN where that fails. Longitudes come out within 180° of `near`."""

    def __init__(
        self, source: str, target: str, near: float = 0.0, datums: DatumTransformations = PROJS_CHOICE
    ) -> None:
        self._near = near if is_geographic(target) else None
        self._lock = threading.Lock()
        self._steps = [_transformation(*step) for step in datums.steps(source, target)]

    def __call__(self, points: Array) -> Array:
        if not self._steps or not len(points):
            return points
        with self._lock, quiet_gdal():
            for step in self._steps:
                points = _transformed(step, points)
        points[~np.isfinite(points).all(axis=1)] = np.nan
        if self._near is not None:
            points[:, 0] -= 360 * np.rint((points[:, 0] - self._near) / 360)
        return points


def _transformation(source: str, target: str, pipeline: str) -> osr.CoordinateTransformation:
    ends = spatial_reference(horizontal(source)), spatial_reference(horizontal(target))
    transformation = None
    with quiet_gdal(), suppress(RuntimeError):
        if pipeline:
            options = osr.CoordinateTransformationOptions()
            options.SetOperation(pipeline)
            transformation = osr.CreateCoordinateTransformation(None, None, options)  # with CRSs it would swap axes
        else:
            transformation = osr.CreateCoordinateTransformation(*ends)
    if transformation is None:
        problem = f"Cannot transform from the CRS '{ends[0].GetName()}' to '{ends[1].GetName()}'"
        if pipeline:
            raise InputError(f"{problem} by the chosen operation ({pipeline}). Install its grid, or choose another.")
        raise InputError(f"{problem}. Assign the layers their right CRS, or none.")
    return transformation


def _inverted(pipeline: str) -> str:
    """Python can ask GDAL for an operation's inverse only from 3.3."""
    head, *steps = (step.split() for step in pipeline.split("+step"))
    if not steps:
        head, steps = ["+proj=pipeline"], [head]
    swapped = {"+inv": "", "+omit_fwd": "+omit_inv", "+omit_inv": "+omit_fwd"}
    turned = (
        ["+step", *([] if "+inv" in step else ["+inv"]), *(swapped.get(w, w) for w in step)] for step in steps[::-1]
    )
    return " ".join(filter(None, [*head, *(word for step in turned for word in step)]))


def _transformed(transformation: osr.CoordinateTransformation, points: Array) -> Array:
    try:
        return np.array(transformation.TransformPoints(points.tolist()))[:, :2]
    except RuntimeError:  # with exceptions on, one point outside the projection fails them all
        if len(points) == 1:
            return np.full((1, 2), np.nan)
        return np.concatenate([_transformed(transformation, half) for half in np.array_split(points, 2)])
