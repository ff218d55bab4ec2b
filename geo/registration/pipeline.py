"""Open, estimate, verify, write: the flow that every registration method runs in."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from ...core.errors import InputError, NoReliableMatch
from ...core.imaging.bands import BandRule, complementary_bands
from ...core.imaging.pair import Pair
from ...core.methods.estimate import Method
from ...core.models.pose import Model, Pose
from ...core.progress import Progress
from ...core.results.verdict import Verdict
from ...core.verify.verifier import no_candidate
from ..common.limits import SearchLimits
from ..common.target import FilePath
from ..reading.neighbourhood import Parts, parts_to_search
from ..reading.raster import Raster
from ..reading.scene import Scene, open_parts
from ..writing.formats import driver_for
from ..writing.options import as_output
from ..writing.staging import Staging
from .extras import Extras, Findings, extra_paths
from .outcome import register_scene
from .request import Request
from .result import Registration

OPENING = 0.15  # of the progress bar


def run(request: Request, method: Method, progress: Progress, rule: BandRule = complementary_bands) -> Registration:
    with staged(request) as staging:
        return register_staged(request, method, staging, progress, rule).result


def register_staged(
    request: Request, method: Method, staging: Staging, progress: Progress, rule: BandRule = complementary_bands
) -> Findings:
    """A small raster is sought around where it lies on a much larger one, and only then on all of that."""
    rasters = _rasters(request)
    limits, reached = request.limits or SearchLimits(), 0.0

    def note(fraction: float) -> None:
        nonlocal reached
        reached = fraction
        progress.on_fraction(fraction)

    def nearby(parts: Parts, progress: Progress) -> Findings | None:
        try:
            scene = open_parts(rasters, parts, limits, rule, progress.part(0, OPENING))
        except InputError:  # the part may be empty where the whole is not; any other fault will come up again
            return None
        try:
            strict = replace(request, keep_unverified=False)
            return register_scene(strict, scene, _uncut(method, scene), staging, progress.part(OPENING, 1))
        except NoReliableMatch:
            progress.on_message("Found no match around where the georeferencing says. Searching farther away.")
            return None

    *first, widest = parts_to_search(*rasters, limits)
    for parts in first:
        if result := nearby(parts, replace(progress, on_fraction=note)):
            return result
        rasters = _rasters(request)  # GDAL reports some damage only once per opening
    rest = progress.part(reached, 1)
    scene = open_parts(rasters, widest, limits, rule, rest.part(0, OPENING))
    return register_scene(request, scene, method, staging, rest.part(OPENING, 1))


@contextmanager
def staged(request: Request, more: Sequence[FilePath | None] = (), read: Sequence[str] = ()) -> Iterator[Staging]:
    """Checks the outputs before any work is done, and moves them into place when it is.

    `more` are further outputs, and `read` further inputs.
    """
    targets = [*extra_paths(request.extras or Extras()), *more]
    if request.output:
        raster = as_output(request.output).path
        driver_for(raster)
        targets.insert(0, raster)
    inputs = [file for raster in _rasters(request) for file in raster.files]
    inputs += [] if request.dem is None else Raster(request.dem, "DEM").files
    with Staging(targets, [*inputs, *read, *(request.limits or SearchLimits()).files]) as staging:
        yield staging


def _rasters(request: Request) -> tuple[Raster, Raster]:
    return Raster(request.reference, "reference"), Raster(request.moving, "moving")


def _uncut(method: Method, scene: Scene) -> Method:
    """`method`, but refusing a pose that rests on less ground than the whole rasters would share."""

    def checked(pair: Pair, model: Model, progress: Progress) -> Verdict:
        verdict = method(pair, model, progress)
        if _is_cut(scene, verdict.pose):
            raise no_candidate("the match reaches beyond the part searched")
        return verdict

    return checked


def _is_cut(scene: Scene, pose: Pose) -> bool:
    """Whether some of the smaller raster lands on the larger, but outside the part that was read."""
    reference, moving = scene.pair.reference, scene.pair.moving
    for raster, part, image, points in (
        (scene.reference, scene.parts[0], reference, pose.forward(moving.probes)),
        (scene.moving, scene.parts[1], moving, pose.backward(reference.probes)),
    ):
        if part is not None:
            positions = image.placement.to_pixels(points)
            on_part = ((positions >= 0) & (positions <= part[2:])).all(axis=1)
            on_raster = ((positions + part[:2] >= 0) & (positions + part[:2] <= raster.size)).all(axis=1)
            return bool((on_raster & ~on_part).any())
    return False
