"""Open, estimate, verify, write: the flow that every registration method runs in."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from ...core.errors import InputError, NoReliableMatch
from ...core.imaging.bands import BandRule, complementary_bands
from ...core.imaging.pair import Pair
from ...core.methods.automatic import glance_automatically, register_automatically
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
from .outcome import ESTIMATING, register_scene
from .request import Request
from .result import Registration

OPENING = 0.15  # of the progress bar
LOOK = 0.1  # and for a search that a wider one may follow
# A glance at all of a large raster comes before the whole search of a part, if reading it takes no longer than that.
GLANCES: dict[Method, Method] = {register_automatically: glance_automatically}
MAX_GLANCED_PIXELS = 3 * 10**8

_FARTHER = "Found no match around where the georeferencing says. Searching farther away."


def run(request: Request, method: Method, progress: Progress, rule: BandRule = complementary_bands) -> Registration:
    with staged(request) as staging:
        return register_staged(request, method, staging, progress, rule).result


def register_staged(
    request: Request, method: Method, staging: Staging, progress: Progress, rule: BandRule = complementary_bands
) -> Findings:
    """A small raster is sought around where it lies on a much larger one, and only then on all of that."""
    rasters = _rasters(request)
    limits = request.limits or SearchLimits()
    *first, widest = parts_to_search(*rasters, limits)
    looks = [(parts, method) for parts in first]
    if first and method in GLANCES and _pixels(rasters, widest) <= MAX_GLANCED_PIXELS:
        looks = [*((parts, GLANCES[method]) for parts in (*first, widest)), *looks]
    scenes: dict[Parts, Scene] = {}

    def opened(parts: Parts, progress: Progress) -> Scene:
        nonlocal rasters
        if parts not in scenes:
            try:
                scenes[parts] = open_parts(rasters, parts, limits, rule, progress.part(0, OPENING))
            finally:
                if first:  # GDAL reports some damage only once per opening
                    rasters = _rasters(request)
        return scenes[parts]

    for number, (parts, look) in enumerate(looks):
        share = _tentative(progress.part(number * LOOK, 1))
        if number:
            progress.on_message(_FARTHER if parts == widest else "Searching nearby again, at more angles and scales.")
        try:
            scene = opened(parts, share)
        except InputError:  # a part may be empty where the whole is not; any other fault will come up again
            continue
        with suppress(NoReliableMatch):
            strict, within = replace(request, keep_unverified=False), look if parts == widest else _uncut(look, scene)
            return register_scene(strict, scene, within, staging, share.part(OPENING, 1), is_last=False)
    if looks:
        progress.on_message(_FARTHER)
    rest = progress.part(len(looks) * LOOK, 1)
    return register_scene(request, opened(widest, rest), method, staging, rest.part(OPENING, 1))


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


def _tentative(progress: Progress) -> Progress:
    """Keeps most of the bar for what follows the search: the writing, or else the next search."""
    knots = (0, OPENING + (1 - OPENING) * ESTIMATING, 1), (0, LOOK, 1)
    return replace(progress, on_fraction=lambda done: progress.on_fraction(float(np.interp(done, *knots))))


def _pixels(rasters: tuple[Raster, Raster], parts: Parts) -> int:
    return sum(math.prod(part[2:] if part else raster.size) for raster, part in zip(rasters, parts))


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
