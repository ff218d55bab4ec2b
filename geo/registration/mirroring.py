"""A picture without georeferencing may be mirrored, as film that was scanned from the back is."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from ...core.errors import NoReliableMatch
from ...core.geometry import about, invert, scaling, transform
from ...core.imaging.image import Image, Placement
from ...core.methods.estimate import Method, estimate
from ...core.models.pose import Model
from ...core.progress import Progress
from ...core.results.verdict import Verdict
from ..reading.scene import Scene

# Few pictures are mirrored, and a second search is a second chance to be lucky. This is a third more support.
MIRRORED_CONFIDENCE = 0.7


def estimate_either_way(method: Method, scene: Scene, model: Model, progress: Progress) -> tuple[Scene, Verdict]:
    """`estimate`, and the scene that its verdict is on. A refusal is always that of the scene as it was given."""
    try:
        verdict = estimate(method, scene.pair, model, progress)
    except NoReliableMatch:
        if found := _estimate_mirrored(method, scene, model, progress.quiet()):
            return found
        raise
    # The kinds of refusal say that the layers do match as they are.
    is_unmatched = type(verdict.refusal) is NoReliableMatch
    return (is_unmatched and _estimate_mirrored(method, scene, model, progress.quiet())) or (scene, verdict)


def _estimate_mirrored(method: Method, scene: Scene, model: Model, progress: Progress) -> tuple[Scene, Verdict] | None:
    if scene.pair.limits.anchors or (scene.reference.grid.is_georeferenced and scene.moving.grid.is_georeferenced):
        return None
    progress.on_message("Widening the search: the moving layer mirrored.")
    mirrored = _mirrored(scene)
    with suppress(NoReliableMatch):
        verdict = estimate(method, mirrored.pair, model, progress)
        if verdict.confidence >= MIRRORED_CONFIDENCE:
            progress.on_warning(
                f"One layer is the other's mirror image, so the correction mirrors {scene.moving.name}."
            )
            return mirrored, verdict
    return None


def _mirrored(scene: Scene) -> Scene:
    """With left and right swapped in the moving image. Turned by 180°, that is also upside down."""
    moving = scene.pair.moving
    mirror, lying = about(moving.centre, scaling(-1, 1)), moving.placement
    placement = Placement(
        lambda positions: transform(mirror, lying.to_frame(positions)),
        lambda points: lying.to_pixels(transform(mirror, points)),
    )
    start = invert(scene.frame) @ mirror @ scene.frame @ scene.start
    return replace(scene, start=start, pair=replace(scene.pair, moving=Image(moving.pixels, placement)))
