"""The optional outputs that every method shares."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...core.measures.summary import measure_around
from ...core.progress import Progress
from ...core.results.verdict import Verdict
from ..common.signatures import check_fields
from ..common.target import FilePath, Target, table_target
from ..placement.grid import RasterGrid
from ..reading.scene import Scene
from ..transforms.file import to_json
from ..writing.formats import driver_for, save_planes
from ..writing.staging import Staging
from ..writing.tables import write_points
from .accuracy import write_quality
from .points_file import points_file
from .reporting import Report, ReportLike, as_report, registration_report
from .result import Registration, figures

SURFACE_RADIUS = 20  # pixels: shows the peak, its flanks and the floor around it


@dataclass(frozen=True)
class Extras:
    """Files to write beside the registered raster. None writes nothing."""

    transform: FilePath | None = None
    """The registration as JSON, for `apply`."""
    tie_points: FilePath | None = None
    """A point layer."""
    surface: FilePath | None = None
    """A raster of the chosen measure, or else Jeffrey's divergence, around the result. Its coordinates are shifts."""
    gcps: FilePath | None = None
    """A `.points` file for QGIS's Georeferencer."""
    report: ReportLike | None = None
    """An HTML page. A refusal writes it too."""
    quality: FilePath | None = None
    """A raster of the remaining error in map units, with nodata where the result could not be checked."""

    def __post_init__(self) -> None:
        check_fields(self)


def extra_paths(extras: Extras) -> list[FilePath | None]:
    """Every path, once its format is known to be writable."""
    for path, vector in ((extras.tie_points, True), (extras.surface, False), (extras.quality, False)):
        if path:
            driver_for(path, vector)
    report = as_report(extras.report).path if extras.report else None
    tie_points = table_target(extras.tie_points, "tie_points")
    return [extras.transform, tie_points, extras.surface, extras.quality, extras.gcps, report]


@dataclass(frozen=True, eq=False)
class Findings:
    """A result, with all that its optional outputs are made from."""

    scene: Scene
    verdict: Verdict
    result: Registration
    progress: Progress
    advice: str = ""
    """On the parts that are off, or may be."""

    def write(self, extras: Extras, staging: Staging) -> None:
        if extras.transform:
            staging.write_text(extras.transform, to_json(self.result.transform, figures(self.result)))
        if extras.tie_points:
            self._write_tie_points(staging.path(extras.tie_points))
        if extras.surface:
            self._write_surface(staging.path(extras.surface))
        if extras.quality:
            write_quality(staging.path(extras.quality), self.scene, self.verdict)
        if extras.gcps:
            staging.write_text(extras.gcps, points_file(self.scene, self.verdict))
        if extras.report:
            report = as_report(extras.report)
            staging.write_text(report.path, self.page(report, kept=True))

    def page(self, report: Report, kept: bool) -> str:
        return registration_report(
            report, self.scene, self.verdict, self.result, self.advice, self._surface, kept, self.progress
        )

    @cached_property
    def _surface(self) -> Array:
        verdict = self.verdict
        return measure_around(self.scene.pair, verdict.pose, verdict.measure, SURFACE_RADIUS, self.progress.quiet())

    def _write_tie_points(self, path: Target) -> None:
        scene, ties, pose = self.scene, self.verdict.tie_points, self.verdict.pose
        residuals, in_moving = ties.residuals(pose), scene.moving_positions(ties.moving)
        columns = {
            "kept": ties.kept.astype(int),
            "score": ties.scores,
            "residual": np.hypot(*residuals.T) / scene.pair.finest_resolution(pose),
            "residual_x": residuals[:, 0] * scene.pixel_size[0],
            "residual_y": -residuals[:, 1] * scene.pixel_size[1],
            "moving_col": in_moving[:, 0],
            "moving_row": in_moving[:, 1],
        }
        write_points(path, scene.crs, scene.to_map(ties.reference), columns)

    def _write_surface(self, path: str) -> None:
        surface, result = self._surface, self.result
        width, height = self.scene.pixel_size * self.scene.pair.finest_resolution(self.verdict.pose)
        reach = SURFACE_RADIUS + 0.5
        # No CRS: the coordinates are shifts, which QGIS must not reproject.
        geotransform = (result.shift_x - reach * width, width, 0, result.shift_y + reach * height, 0, -height)
        grid = RasterGrid(len(surface), len(surface), "", geotransform)
        save_planes(path, surface[None], grid, [self.verdict.measure.label], {"X_AXIS": "SHIFT_X", "Y_AXIS": "SHIFT_Y"})
