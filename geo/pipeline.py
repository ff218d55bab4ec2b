"""Open, estimate, verify, write: the flow that every registration method runs in."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..core.imaging.bands import BandRule, complementary_bands
from ..core.methods.estimate import Method
from ..core.progress import Progress
from .extras import Extras, extra_paths
from .formats import driver_for
from .outcome import register_scene
from .output import as_output
from .raster import Raster
from .registration import Registration
from .request import Request
from .scene import open_scene
from .staging import FilePath, Staging


def run(request: Request, method: Method, progress: Progress, rule: BandRule = complementary_bands) -> Registration:
    with staged(request) as staging:
        scene = open_scene(request.reference, request.moving, request.limits, rule, progress.part(0, 0.15))
        return register_scene(request, scene, method, staging, progress.part(0.15, 1))


@contextmanager
def staged(request: Request, more: Sequence[FilePath | None] = ()) -> Iterator[Staging]:
    """Checks the outputs before any work is done, and moves them into place when it is."""
    targets = [*extra_paths(request.extras or Extras()), *more]
    if request.output:
        raster = as_output(request.output).path
        driver_for(raster)
        targets.insert(0, raster)
    inputs = [*Raster(request.reference, "reference").files, *Raster(request.moving, "moving").files]
    with Staging(targets, inputs) as staging:
        yield staging
