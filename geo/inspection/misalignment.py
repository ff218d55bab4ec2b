"""How well two rasters line up as they lie."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.inspection.shifts import ENOUGH, Shifts, measure_shifts
from ...core.inspection.statistics import Accuracy
from ...core.models.pose import Pose
from ...core.progress import SILENT, Progress
from ...report.account import Conclusion
from ...report.alignment import alignment_page
from ..common.signatures import checked
from ..common.target import FilePath, Target, table_target
from ..reading.raster import LayerLike
from ..reading.scene import Scene
from ..registration.reporting import ReportLike, account_of, as_report, publish_refusal
from ..registration.result import map_length, map_shift
from ..writing.formats import driver_for
from ..writing.tables import write_points
from .opening import open_unregistered

TITLE = "Alignment report"
ALIGNED = 1.0  # pixels of RMSE under which a pixel of one layer mostly shows the ground of the other's


@dataclass(frozen=True)
class Misalignment:
    """Of the reliable vectors. Pixels are the coarser raster's; in a geographic CRS lengths are degrees of latitude."""

    shift_x: float
    """The mean correction that the moving raster needs, east, in the reference's map units."""
    shift_y: float
    mean_map: float
    """The mean length."""
    rmse_map: float
    ce90_map: float
    mean_pixels: float
    rmse_pixels: float
    ce90_pixels: float
    vector_count: int
    reliable_count: int


@checked
def measure(
    reference: LayerLike,
    moving: LayerLike,
    output: FilePath | None = None,
    *,
    report: ReportLike | None = None,
    progress: Progress = SILENT,
) -> Misalignment:
    """Measure how far two rasters lie apart, by matching a grid of windows. Neither is moved.

    Args:
        reference: The raster that lies in the right place.
        moving: The raster to compare with it, as it lies.
        output: Where to write the windows' shifts as a point layer.
        report: Where to write an HTML page.
        progress: Listeners for progress, messages and cancellation.

    Raises:
        NoReliableMatch: The rasters have nothing in common. Only the report is written.
        InputError: A file or an argument cannot be used. Nothing is written.

    Example:
        >>> measure("sample/red.tif", "sample/nir_misplaced.tif", "shifts.gpkg").ce90_pixels > 10
        True
    """
    page = as_report(report) if report else None
    if output:
        driver_for(output, vector=True)
    targets = [table_target(output, "shift_vectors"), page.path if page else None]
    with open_unregistered(reference, moving, targets, progress.part(0, 0.1)) as (scene, staging):
        shifts = measure_shifts(scene.pair, progress.part(0.1, 0.95))
        if refusal := shifts.refusal:
            if page:
                account = account_of(scene, page, TITLE, Conclusion.refused(refusal), [])
                refusal = publish_refusal(refusal, page, alignment_page(account, scene.pair, shifts), staging)
            raise refusal
        result = _summarise(scene, shifts)
        conclusion = _conclusion(scene, shifts, result)
        progress.on_message(conclusion.headline)
        (progress.on_message if shifts.reliable_share >= ENOUGH else progress.on_warning)(conclusion.detail)
        if output:
            _write_vectors(staging.path(output), scene, shifts)
        if page:
            account = account_of(scene, page, TITLE, conclusion, _figures(scene, result))
            staging.write_text(page.path, alignment_page(account, scene.pair, shifts))
        progress.advance(1)
    return result


def _summarise(scene: Scene, shifts: Shifts) -> Misalignment:
    reliable = shifts.vectors[shifts.ties.kept]
    east, north = (reliable.mean(axis=0) * scene.pixel_size * (1, -1)).tolist()
    on_map = Accuracy.of(reliable * scene.pixel_size[1])
    in_pixels = Accuracy.of(reliable / scene.pair.finest_resolution(Pose()))
    return Misalignment(east, north, *on_map, *in_pixels, len(shifts.vectors), len(reliable))


def _conclusion(scene: Scene, shifts: Shifts, result: Misalignment) -> Conclusion:
    aligned, complete = result.rmse_pixels < ALIGNED, shifts.reliable_share >= ENOUGH
    rmse = f"{map_length(scene, result.rmse_map)}, or {result.rmse_pixels:,.2f} pixels"
    return Conclusion(
        "good" if aligned and complete else "doubtful",
        f"The layers line up to within a pixel: the RMSE is {rmse}."
        if aligned
        else f"The layers are apart by {rmse} (RMSE).",
        f"On average the moving layer belongs {map_shift(scene, result.shift_x, result.shift_y)} of where it lies. "
        f"{result.reliable_count} of {result.vector_count} vectors are reliable"
        + ("." if complete else ", so the figures hold for only that part of the overlap."),
    )


def _figures(scene: Scene, result: Misalignment) -> list[tuple[str, str]]:
    lengths = (
        ("Mean", result.mean_map, result.mean_pixels),
        ("RMSE", result.rmse_map, result.rmse_pixels),
        ("CE90", result.ce90_map, result.ce90_pixels),
    )
    return [(name, f"{map_length(scene, on_map)} · {pixels:,.2f} px") for name, on_map, pixels in lengths]


def _write_vectors(path: Target, scene: Scene, shifts: Shifts) -> None:
    ties, vectors = shifts.ties, shifts.vectors
    columns = {
        "reliable": ties.kept.astype(int),
        "score": ties.scores,
        "shift": np.hypot(*vectors.T) / scene.pair.finest_resolution(Pose()),
        "shift_x": vectors[:, 0] * scene.pixel_size[0],
        "shift_y": -vectors[:, 1] * scene.pixel_size[1],
    }
    write_points(path, scene.crs, scene.to_map(ties.moving), columns)
