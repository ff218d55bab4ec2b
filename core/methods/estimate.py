"""Runs a method. The local model is the same addition to every method's global one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ..pair import Pair
from ..pose import Model
from ..progress import Progress
from ..refine.local import bend_to_fit
from ..structure.cues import cues_for
from ..verify.verdict import Verdict
from ..verify.verifier import Deformed

Method = Callable[[Pair, Model, Progress], Verdict]
"""Given any model but the local one, returns its best pose with the verifier's verdict.

Raises `NoReliableMatch` only if it has no pose at all.
"""


def estimate(method: Method, pair: Pair, model: Model, progress: Progress) -> Verdict:
    if model is not Model.LOCAL:
        return method(pair, model, progress)
    verdict = method(pair, Model.AUTOMATIC, progress.part(0, 0.6))
    # A bent pose has too many parameters to verify, so the place must have passed without one.
    if verdict.refusal and not isinstance(verdict.refusal, Deformed):
        return verdict
    cue = max(cues_for(pair), key=lambda cue: cue.name == verdict.cue)
    fit = bend_to_fit(pair, cue, verdict.pose, progress.part(0.6, 1))
    if fit is None or fit.pose.bend is None:
        reason = "too few tie points were clear" if fit is None else "one global model already fits"
        progress.on_message(f"No local correction was added: {reason}.")
        return verdict
    confidence = max(verdict.confidence, 0.5)
    return replace(
        verdict, pose=fit.pose, confidence=confidence, refusal=None, tie_points=fit.tie_points, rmse=fit.rmse
    )
