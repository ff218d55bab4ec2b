"""From an open scene to the result, the log and the outputs, alike for every method."""

from __future__ import annotations

from ..core.kernels.runtime import describe_path
from ..core.methods.estimate import Method, estimate
from ..core.pose import Model
from ..core.progress import Progress
from .applying import write_corrected
from .extras import Extras, write_extras
from .output import as_output
from .registration import Registration, describe, summarise
from .request import Request
from .scene import Scene
from .staging import Staging


def register_scene(
    request: Request, scene: Scene, method: Method, staging: Staging, progress: Progress
) -> Registration:
    progress.on_message(describe_path())
    verdict = estimate(method, scene.pair, Model(request.model), progress.part(0, 0.7))
    if verdict.refusal:
        if not request.keep_unverified:
            raise verdict.refusal
        progress.on_warning(f"This result is unverified and may be wrong: {verdict.refusal.reason}. Check it by eye.")
    result = summarise(scene, verdict)
    for line in describe(scene, verdict, result):
        progress.on_message(line)
    write_extras(request.extras or Extras(), scene, verdict, result, staging, progress.part(0.7, 0.72))
    if request.output:
        write_corrected(scene.moving, result.transform, as_output(request.output), staging, progress.part(0.72, 1))
    progress.advance(1)
    return result
