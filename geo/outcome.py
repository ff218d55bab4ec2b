"""From an open scene to the result, the log and the outputs, alike for every method."""

from __future__ import annotations

from ..core.errors import NoReliableMatch
from ..core.kernels.runtime import describe_path
from ..core.methods.estimate import Method
from ..core.pose import Model
from ..core.progress import Progress
from .applying import write_corrected
from .extras import Extras, Findings
from .georeferencer import source_matrix
from .limits import SearchLimits
from .mirroring import estimate_either_way
from .neighbourhood import WHOLE, parts_to_search
from .output import as_output
from .registration import Registration, describe, summarise
from .reporting import Report, as_report, publish_refusal, refusal_report
from .request import Request
from .scene import Scene
from .staging import Staging


def register_scene(
    request: Request, scene: Scene, method: Method, staging: Staging, progress: Progress
) -> Registration:
    extras = request.extras or Extras()
    if extras.gcps:
        source_matrix(scene.moving)  # fails now rather than after the search
    progress.on_message(describe_path())
    try:
        scene, verdict = estimate_either_way(method, scene, Model(request.model), progress.part(0, 0.7))
    except NoReliableMatch as refusal:
        if report := _report_on_refusal(request, scene):
            raise publish_refusal(refusal, report, refusal_report(report, scene, refusal), staging) from None
        raise
    if verdict.refusal and not request.keep_unverified:
        if report := _report_on_refusal(request, scene):
            findings = Findings(scene, verdict, summarise(scene, verdict), progress.part(0.7, 1))
            raise publish_refusal(verdict.refusal, report, findings.page(report, kept=False), staging)
        raise verdict.refusal
    if verdict.refusal:
        progress.on_warning(f"This result is unverified and may be wrong: {verdict.refusal.reason}. Check it by eye.")
    result = summarise(scene, verdict)
    for line in describe(scene, verdict, result):
        progress.on_message(line)
    Findings(scene, verdict, result, progress.part(0.7, 0.75)).write(extras, staging)
    if request.output:
        write_corrected(scene.moving, result.transform, as_output(request.output), staging, progress.part(0.75, 1))
    progress.advance(1)
    return result


def _report_on_refusal(request: Request, scene: Scene) -> Report | None:
    """None also if the scene is only a first look, which a wider search follows."""
    if not request.extras or not request.extras.report:
        return None
    widest = parts_to_search(scene.reference, scene.moving, request.limits or SearchLimits())[-1]
    return as_report(request.extras.report) if scene.parts in (WHOLE, widest) else None
