"""Open, search, accept, write: the flow of a registration by any method. `searching.py` has the first two."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ...core.errors import NoReliableMatch
from ...core.imaging.bands import BandRule, complementary_bands
from ...core.inspection.neatline import face
from ...core.methods.estimate import Method
from ...core.progress import Progress
from ..common.inputs import note_input
from ..common.target import FilePath
from ..correction.rasters import write_corrected
from ..reading.raster import Raster
from ..reading.scene import Scene
from ..writing.formats import driver_for
from ..writing.options import CutOutput, Output, as_output
from ..writing.staging import Staging
from .accuracy import accuracy_warning, advice_on_accuracy
from .extras import Extras, Findings, extra_paths
from .reporting import as_report, publish_refusal, refusal_report
from .request import Request
from .result import Registration, advice_on_extent, describe, summarise
from .searching import Found, OpenPair, search_scene, warn_of_bands_apart

OPENING = 0.15  # of the progress bar, for a caller that opens the scene itself
SEARCHING = 0.75  # of the bar, opening included


def run(request: Request, method: Method, progress: Progress, rule: BandRule = complementary_bands) -> Registration:
    with staged(request) as staging:
        return register_staged(request, method, staging, progress, rule).result


def register_staged(
    request: Request, method: Method, staging: Staging, progress: Progress, rule: BandRule = complementary_bands
) -> Findings:
    found = OpenPair(request, rule).search(method, progress.part(0, SEARCHING))
    return conclude(request, found, staging, progress.part(SEARCHING, 1))


def register_scene(request: Request, scene: Scene, method: Method, staging: Staging, progress: Progress) -> Findings:
    found = search_scene(request, scene, method, progress.part(0, SEARCHING))
    return conclude(request, found, staging, progress.part(SEARCHING, 1))


@contextmanager
def staged(request: Request, more: Sequence[FilePath | None] = ()) -> Iterator[Staging]:
    """Checks the outputs, and `more` of them, before any work is done, and moves them into place when it is."""
    targets = [*extra_paths(request.extras or Extras()), *more]
    if request.output:
        raster = as_output(request.output).path
        driver_for(raster)
        targets.insert(0, raster)
    # Opening an input records it, so that an output in its place is refused now and not after the search.
    request.rasters()
    if request.dem is not None:
        Raster(request.dem, "DEM")
    note_input(*request.point_files)
    with Staging(targets) as staging:
        yield staging


def conclude(request: Request, found: Found, staging: Staging, progress: Progress) -> Findings:
    """Accepts and writes. A refusal leaves only its report."""
    try:
        findings = accept(request, found, progress.part(0, 0.15))
    except NoReliableMatch as refusal:
        if not (request.extras and request.extras.report):
            raise
        report, scene, verdict = as_report(request.extras.report), found.scene, found.verdict
        if isinstance(verdict, NoReliableMatch):
            page = refusal_report(report, scene, refusal)
        else:
            page = Findings(scene, verdict, summarise(scene, verdict), progress).page(report, kept=False)
        raise publish_refusal(refusal, report, page, staging) from None
    write(request, findings, staging, progress.part(0.15, 1))
    return findings


def accept(request: Request, found: Found, progress: Progress) -> Findings:
    """The result in map coordinates, which it also tells the log. Raises the refusal, unless asked to keep it."""
    scene, verdict = found.scene, found.verdict
    warn_of_bands_apart(scene, progress)
    if isinstance(verdict, NoReliableMatch):
        raise verdict
    if verdict.refusal:
        if not request.keep_unverified:
            raise verdict.refusal
        progress.on_warning(f"This result is unverified and may be wrong: {verdict.refusal.reason}. Check it by eye.")
    result = summarise(scene, verdict, request.check_points)
    for line in describe(scene, verdict, result):
        progress.on_message(line)
    advice = advice_on_accuracy(scene, verdict, request.searched_model, request.may_resample)
    advice = f"{advice} {advice_on_extent(scene, verdict)}".strip()
    if advice and verdict.errors:
        progress.on_warning(accuracy_warning(scene, verdict.errors, advice))
    return Findings(scene, verdict, result, progress, advice)


def write(request: Request, findings: Findings, staging: Staging, progress: Progress) -> None:
    findings.write(request.extras or Extras(), staging)
    if request.output:
        output = as_output(request.output)
        output = _cut_to_face(output, findings, progress) if request.cut_to_face else output
        write_corrected(findings.scene.moving, findings.result.transform, output, staging, progress)
    progress.advance(1)


def _cut_to_face(output: Output, findings: Findings, progress: Progress) -> Output:
    scene, ties = findings.scene, findings.verdict.tie_points
    corners = None
    if ties.kept.sum() >= 3 and not scene.parts[1]:
        corners = face(scene.pair.moving, ties.moving[ties.clear])
    if corners is None:
        progress.on_warning(f"Found no neatline around the face of {scene.moving.name}, so nothing is cut off.")
        return output
    progress.on_message("Cut to the map's face, at the pixels " + ", ".join(f"({x:.0f}, {y:.0f})" for x, y in corners))
    return CutOutput(**vars(output), corners=tuple(map(tuple, corners.tolist())))
