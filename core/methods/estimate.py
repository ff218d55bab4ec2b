"""Runs a method. The local model is the same addition to every method's global one."""

from __future__ import annotations

from dataclasses import replace
from typing import Callable

from ..imaging.image import Image, Placement
from ..pair import Limits, Pair
from ..pose import Model, Pose
from ..progress import Progress
from ..refine.local import bend_to_fit
from ..structure.cues import cues_for
from ..verify.verdict import Verdict
from ..verify.verifier import Unsettled, verify

WELL_COVERED = 0.6

Method = Callable[[Pair, Model, Progress], Verdict]
"""Given any model but the local one, returns its best pose with the verifier's verdict.

Raises `NoReliableMatch` only if it has no pose at all.
"""


def estimate(method: Method, pair: Pair, model: Model, progress: Progress) -> Verdict:
    if model is not Model.LOCAL:
        return method(pair, model, progress)
    verdict = method(pair, Model.AUTOMATIC, progress.part(0, 0.6))
    # A bent pose has too many parameters to verify, so the place must have passed without one.
    if verdict.refusal and not isinstance(verdict.refusal, Unsettled):
        return verdict
    cue = max(cues_for(pair), key=lambda cue: cue.name == verdict.cue)
    fit = bend_to_fit(pair, cue, verdict.pose, progress.part(0.6, 1))
    if fit is None or fit.pose.bend is None:
        reason = "too few tie points were clear" if fit is None else "one global model already fits"
        progress.on_message(f"No local correction was added: {reason}.")
        return verdict
    if (covered := fit.tie_points.kept.mean()) < WELL_COVERED:
        progress.on_warning(
            f"Only {covered:.0%} of the overlap gave tie points. Elsewhere the local model fades to the global one."
        )
    if verdict.refusal:
        verdict = verify(_straightened(pair, fit.pose), Pose(), progress.quiet())
    return replace(verdict, pose=fit.pose, tie_points=fit.tie_points, rmse=fit.rmse)


def _straightened(pair: Pair, pose: Pose) -> Pair:
    """The pair as it lies after the correction."""
    lying = pair.moving.placement
    corrected = Placement(
        lambda positions: pose.forward(lying.to_frame(positions)), lambda points: lying.to_pixels(pose.backward(points))
    )
    return Pair(pair.reference, Image(pair.moving.pixels, corrected), Limits(shift=pair.limits.shift))
