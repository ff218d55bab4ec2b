"""Points that bind a result or check it, in map coordinates, and a `.points` file as a transform."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Union

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.geometry import about, invert, rms, scaling, transform, translation
from ...core.methods.control import bent
from ...core.models.pose import Family, Model, Pose
from ...core.progress import SILENT, Progress
from ...core.refine.point_fit import PointFit, PointFitter, is_mirrored, models_for
from ..common.inputs import note_input
from ..common.limits import PointPairs
from ..common.target import FilePath
from ..placement.crs import ground_aspect, horizontal
from ..placement.grid import RasterGrid
from ..transforms.file import load_transform
from ..transforms.transform import Transform
from .neighbourhood import shared_crs
from .raster import Raster
from .start_points import StartPoints, read_points_file

PointsLike = Union[PointPairs, FilePath]
POINTS_ENDINGS = (".points", ".csv", ".txt")
SOURCE_PIXELS = 2000  # across the points: stands in for the pixels of a raster that is not at hand
_STEPS = np.array([[0, 0], [1, 0], [0, 1.0]])


@contextmanager
def called(kind: str) -> Iterator[None]:
    """The reader's errors name start points, of which these are another kind."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace("the start points", f"the {kind}", 1)) from None


def read_points(given: PointsLike, kind: str) -> PointPairs:
    with called(kind):
        pairs = given if isinstance(given, PointPairs) else read_points_file(given)
    note_input(pairs.file)
    return pairs


def points_between(given: PointsLike, reference: Raster, moving: Raster, kind: str) -> StartPoints:
    """In the CRS that the two rasters are compared in."""
    pairs = read_points(given, kind)
    reference.meet(moving)
    with called(kind):
        points = StartPoints.onto(pairs, moving.grid, reference.grid, shared_crs(reference, moving)[0], reference.name)
    return _valid(points, kind)


@dataclass(frozen=True, eq=False)
class ControlPoints:
    """Fitted as they are on the ground, where a degree of longitude is shorter than one of latitude."""

    points: StartPoints
    fit: PointFit | None
    kept: Array
    before: Array
    """From where the moving raster lies to what `fit` takes."""
    after: Array
    """From what `fit` gives to map coordinates."""
    misses: Array
    """Of every point, in pixels of the coarser raster."""

    @classmethod
    def fitted(
        cls, points: StartPoints, moving: RasterGrid | None, crs: str, model: Model, reference: RasterGrid | None = None
    ) -> ControlPoints:
        """Without `moving`, the points lie on a raster that has no georeferencing and about their own extent."""
        middle, is_placed = np.median(points.places, axis=0), bool(moving and moving.is_georeferenced)
        square = scaling(ground_aspect(crs, middle), 1)
        lying = outline = points.positions * (1, -1)
        corners = _STEPS * float(np.ptp(lying, axis=0).max()) / SOURCE_PIXELS
        if moving:
            to_map = moving.in_crs(crs, middle[0], moving.turn_towards(crs, points.places))[0]
            lying, outline, corners = map(to_map, (points.positions, moving.spread(3), moving.size / 2 + _STEPS))
        before, places = square if is_placed else np.eye(3), transform(square, points.places)
        if mirrored := is_mirrored(transform(before, lying), places):
            before = before @ about(lying.mean(axis=0), scaling(-1, 1))
        lying, outline, own = transform(before, lying), transform(before, outline), _pixel(transform(before, corners))
        other = _pixel(transform(square, reference.to_map(reference.size / 2 + _STEPS))) if reference else 0.0
        simplest = Family.TRANSLATION if is_placed and not mirrored else Family.SIMILARITY
        fit, kept = PointFitter(
            lying, places, models_for(model.matrix_family, simplest), outline, other, own
        ).without_blunders()
        misses = np.hypot(*(places - fit.pose.forward(lying)).T) / fit.pixel if fit else np.zeros(len(kept))
        return cls(points, fit, kept, before, invert(square), misses)

    def warn_of_blunders(self, progress: Progress) -> None:
        for index in np.flatnonzero(~self.kept):
            column, row = self.points.positions[index]
            progress.on_warning(
                f"Control point {index + 1} (at column {column:.0f}, row {row:.0f}) lies {self.misses[index]:,.1f} "
                "pixels from where the others put it, so it was left out. Move it, or disable it."
            )

    def as_transform(self, moving: RasterGrid, crs: str, model: Model, progress: Progress = SILENT) -> Transform:
        if self.fit is None:
            raise InputError("Cannot use the control points: it takes two that lie apart. Add one.")
        pose = bent(self.fit, model, progress)[0]
        matrix = self.after @ pose.matrix @ self.before
        if pose.family is Family.TRANSLATION:  # free of rounding, so that nothing is resampled
            matrix = translation(*matrix[:2, 2])
        pose = Pose(matrix, pose.family, pose.displacement and pose.displacement.through(self.after))
        return Transform(crs, pose, _around(self.points.places[self.kept], self.fit.pixel, crs), moving)


def is_points_file(path: FilePath) -> bool:
    return os.fspath(path).lower().endswith(POINTS_ENDINGS)


def transform_for_features(path: FilePath, progress: Progress) -> Transform:
    return points_transform(path, None, progress) if is_points_file(path) else load_transform(path)


def points_transform(
    path: FilePath, raster: RasterGrid | None, progress: Progress, model: Model = Model.AUTOMATIC
) -> Transform:
    """The simplest correction that a `.points` file supports, into the CRS that it names.

    Without a `raster`, its source positions are taken as they are, as the coordinates of features.
    """
    pairs, name = read_points(path, "control points"), f"the control points '{os.path.basename(path)}'"
    rows = np.array(pairs.rows, float)
    crs = horizontal(pairs.crs or (raster.crs if raster else ""))
    if not crs:
        progress.on_warning(f"No CRS is named in {name}, so the output has none. Assign it the map's.")
    if raster is None:
        grid, points = RasterGrid(1, 1), StartPoints(rows[:, :2] * (1, -1), rows[:, 2:], 0.0)
        control = ControlPoints.fitted(points, None, crs, model)
    else:
        grid = raster.as_drawn().assuming(crs)
        with called("control points"):
            points = _valid(StartPoints.of(pairs, grid, crs, float(np.median(rows[:, 2]))), "control points")
        control = ControlPoints.fitted(points, grid, crs, model)
    if control.fit is None:
        raise InputError(f"Cannot use {name}: it takes two points that lie apart. Add one in the Georeferencer.")
    control.warn_of_blunders(progress)
    found, fit = control.as_transform(grid, crs, model, progress), control.fit
    progress.on_message(
        f"The {found.model.name.lower()} model was fitted to {len(fit.moving)} control points. Its matrix misses them "
        f"by {rms(fit.residuals):.3g} map units (RMS)."
    )
    return found


def _around(places: Array, pixel: float, crs: str) -> RasterGrid:
    """In place of a reference."""
    (west, south), (east, north) = places.min(axis=0).tolist(), places.max(axis=0).tolist()
    width, height = (max(math.ceil(side / pixel), 1) for side in (east - west, north - south))
    return RasterGrid(width, height, crs, (west, pixel, 0, north, 0, -pixel))


def _pixel(corners: Array) -> float:
    return math.sqrt(abs(np.linalg.det(corners[1:] - corners[0])))


def _valid(points: StartPoints, kind: str) -> StartPoints:
    if not (is_valid := np.isfinite(points.places).all(axis=1)).all():
        raise InputError(f"Cannot use the {kind}: point {is_valid.argmin() + 1} lies outside its CRS. Mend it.")
    return points
