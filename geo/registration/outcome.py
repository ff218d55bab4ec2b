"""From an open scene to the result, the log and the outputs, alike for every method."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...core.errors import NoReliableMatch
from ...core.imaging.pair import Pair
from ...core.inspection.band_offsets import band_offset
from ...core.inspection.neatline import face
from ...core.kernels.runtime import describe_path
from ...core.methods.estimate import Method
from ...core.models.pose import Model, fit_pose
from ...core.progress import Progress
from ...core.results.verdict import Verdict
from ..correction.rasters import write_corrected
from ..correction.unresampled import holds_unresampled
from ..reading.raster import Raster
from ..reading.scene import Scene
from ..reading.terrain import DemTerrain
from ..writing.options import CutOutput, Output, OutputGrid, as_output
from ..writing.staging import Staging
from .accuracy import accuracy_warning, advice_on_accuracy
from .extras import Extras, Findings
from .mirroring import estimate_either_way
from .points_file import source_matrix
from .reporting import as_report, publish_refusal, refusal_report
from .request import Request
from .result import describe, summarise

ESTIMATING = 0.7  # of the progress bar


def register_scene(
    request: Request, scene: Scene, method: Method, staging: Staging, progress: Progress, is_last: bool = True
) -> Findings:
    """A refusal gets its report only if it `is_last`, with no wider search to follow."""
    extras = request.extras or Extras()
    report = as_report(extras.report) if extras.report and is_last else None
    if extras.gcps:
        source_matrix(scene.moving)  # fails now rather than after the search
    progress.on_message(describe_path())
    if not scene.pair.moving.pixels.is_drawing:
        _warn_of_bands_apart(scene, progress)
    if request.dem is not None:
        terrain = DemTerrain(Raster(request.dem, "DEM"), scene.reference, scene.crs, scene.frame)
        scene = replace(scene, pair=replace(scene.pair, terrain=terrain))
    model, output = Model(request.model), as_output(request.output) if request.output else None
    may_resample = output is None or output.grid != OutputGrid.UNRESAMPLED
    if output and not may_resample and model in (Model.AUTOMATIC, Model.AUTOMATIC_MATRIX):
        model, method = Model.AUTOMATIC_MATRIX, partial(_as_georeferencing, method, output)
    try:
        scene, verdict = estimate_either_way(method, scene, model, progress.part(0, ESTIMATING))
    except NoReliableMatch as refusal:
        if report:
            raise publish_refusal(refusal, report, refusal_report(report, scene, refusal), staging) from None
        raise
    if verdict.refusal and not request.keep_unverified:
        if report:
            findings = Findings(scene, verdict, summarise(scene, verdict), progress.part(ESTIMATING, 1))
            raise publish_refusal(verdict.refusal, report, findings.page(report, kept=False), staging)
        raise verdict.refusal
    if verdict.refusal:
        progress.on_warning(f"This result is unverified and may be wrong: {verdict.refusal.reason}. Check it by eye.")
    result = summarise(scene, verdict)
    for line in describe(scene, verdict, result):
        progress.on_message(line)
    advice = advice_on_accuracy(scene, verdict, model, may_resample)
    if advice and verdict.errors:
        progress.on_warning(accuracy_warning(scene, verdict.errors, advice))
    findings = Findings(scene, verdict, result, progress.part(ESTIMATING, 0.75), advice)
    findings.write(extras, staging)
    if output:
        output = _cut_to_face(output, scene, verdict, progress) if request.cut_to_face else output
        write_corrected(scene.moving, result.transform, output, staging, progress.part(0.75, 1))
    progress.advance(1)
    return findings


def _cut_to_face(output: Output, scene: Scene, verdict: Verdict, progress: Progress) -> Output:
    ties = verdict.tie_points
    corners = None
    if ties.kept.sum() >= 3 and not scene.parts[1]:
        clear = ties.kept & (ties.scores >= np.median(ties.scores[ties.kept]) / 2)  # blank paper agrees by chance
        corners = face(scene.pair.moving, ties.moving[clear])
    if corners is None:
        progress.on_warning(f"Found no neatline around the face of {scene.moving.name}, so nothing is cut off.")
        return output
    progress.on_message("Cut to the map's face, at the pixels " + ", ".join(f"({x:.0f}, {y:.0f})" for x, y in corners))
    return CutOutput(**vars(output), corners=tuple(map(tuple, corners.tolist())))


def _warn_of_bands_apart(scene: Scene, progress: Progress) -> None:
    if found := band_offset(scene.pair.moving.pixels):
        one, other = sorted(map(scene.moving.band_number, found[:2]))
        progress.on_warning(
            f"Bands {one} and {other} of {scene.moving.name} lie about {found[2]:.1f} pixels apart, and one correction "
            "cannot fit both. Run 'Align the bands of a raster' (alignbands) on it first."
        )


def _as_georeferencing(method: Method, output: Output, pair: Pair, model: Model, progress: Progress) -> Verdict:
    """The method's verdict, with the nearest affine pose in place of a perspective that the output cannot hold."""
    verdict = method(pair, model, progress)
    pose, size = verdict.pose, np.array(pair.moving.pixels.pyramid.size)
    if verdict.refusal or pose.model is not Model.PROJECTIVE:
        return verdict
    if holds_unresampled(output, lambda positions: pose.forward(pair.moving.placement.to_frame(positions)), size):
        return verdict
    progress.on_warning("The layers differ in perspective, which needs resampling. The correction is only affine.")
    points = pair.shared_points(pose)[0]
    affine = fit_pose(Model.AFFINE, pose.backward(points), points)
    return replace(verdict, pose=affine, rmse=verdict.tie_points.rmse(affine) / pair.finest_step(affine))
