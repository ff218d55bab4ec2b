"""Reconsiders a refusal under displacement fields.

In a distorted image each part fits a different matrix. So the verifier finds misfits and rivals, and the true place
has little more support than the next block of a gridded town.
"""

from __future__ import annotations

from dataclasses import replace

from ..dense.coarse_to_fine import FieldFit
from ..errors import Status
from ..imaging.image import Image
from ..imaging.pair import Limits, Pair
from ..models.pose import Model, Pose
from ..refine.profile import profile_of
from ..results.verdict import Verdict
from ..verify.hypothesis import held_out_support
from ..verify.verifier import confidence_of, verify
from .bending import WELL_CHECKED, Dense

CONVERGED = 0.5  # of the distance between two rival matrices, which the fields that start from them may keep
MAX_PARALLAX = 0.4  # of the overlap's side: a rival farther off is another place, not another part of this one
# Held-out support under a field. Other blocks of a gridded town reached 11.5, and led the next by 1.3 times at over 9.
STRAIGHTENED_SUPPORT, STRAIGHTENED_LEAD = 12.0, 1.5


def reconsidered(dense: Dense, verdict: Verdict, field: FieldFit) -> tuple[Verdict, FieldFit]:
    if not (field.is_decisive and field.pose.displacement):
        return verdict, field
    if verdict.status is Status.AMBIGUOUS and not profile_of(dense.pair).fields_decide_rivals:
        return verdict, field
    return _if_only_place(dense, verdict, field) or _if_mostly_confirmed(dense, verdict, field) or (verdict, field)


def _if_mostly_confirmed(dense: Dense, verdict: Verdict, field: FieldFit) -> tuple[Verdict, FieldFit] | None:
    """One field matches most of the overlap, and the verifier passes the image once that field has straightened it."""
    pair = dense.pair
    if verdict.status is Status.AMBIGUOUS:
        rivals = [other.pose for other in verdict.alternatives if other.is_close]
        if not rivals:
            return None
        for rival in rivals:
            if (won := _against_rival(dense, verdict, field, rival)) is None:
                return None
            verdict, field = won
    if dense.confirmed(field) < WELL_CHECKED:
        return None
    straightened = Image(pair.moving.pixels, pair.moving.placement.under(field.pose))
    again = verify(Pair(pair.reference, straightened, Limits(shift=pair.limits.shift)), Pose(), dense.progress)
    return None if again.refusal else (replace(verdict, refusal=None, confidence=again.confidence), field)


def _if_only_place(dense: Dense, verdict: Verdict, field: FieldFit) -> tuple[Verdict, FieldFit] | None:
    """With each place under its own field, this one alone matches by what no field was fitted to.

    A field lines up the streets of any two blocks, but their houses only at the true place.
    """
    pair, is_free = dense.pair, dense.model in (Model.AUTOMATIC, Model.LOCAL)
    if verdict.status is not Status.AMBIGUOUS or not verdict.alternatives or not is_free:
        return None
    own = held_out_support(pair, field.pose, dense.progress)
    if own < STRAIGHTENED_SUPPORT or pair.broken_limit(verdict.pose, slack=pair.finest_resolution(verdict.pose) / 2):
        return None
    needed = STRAIGHTENED_SUPPORT
    for rival in verdict.alternatives:
        other, distance = dense.rival_field(rival.pose), pair.distance(field.start, rival.pose)
        if pair.distance(field.pose, other.pose) <= CONVERGED * distance:
            field = replace(field, rival_distance=max(distance, field.rival_distance))
            continue
        theirs = held_out_support(pair, other.pose, dense.progress)
        needed = max(needed, STRAIGHTENED_LEAD * theirs)
        if theirs >= STRAIGHTENED_SUPPORT or own < needed:  # ground that matches in two places stays in doubt
            return None
    return replace(verdict, refusal=None, confidence=confidence_of(own / needed)), field


def _against_rival(dense: Dense, verdict: Verdict, field: FieldFit, rival: Pose) -> tuple[Verdict, FieldFit] | None:
    """Of the fields that start from two rival matrices, the one that confirms more of the overlap.

    On a distorted image both converge to one. Those of roofs and of the ground, seen from aside, do not.
    """
    pair, distance = dense.pair, dense.pair.distance(field.start, rival)
    if distance > MAX_PARALLAX * pair.overlap_side(field.start):
        return None
    other, farthest = dense.rival_field(rival), max(distance, field.rival_distance)
    apart, ours, theirs = pair.distance(field.pose, other.pose), dense.confirmed(field), dense.confirmed(other)
    if apart > CONVERGED * distance:
        warning = (
            f"Parts of the layers also match about {apart / pair.finest_resolution(rival):.0f} pixels from this "
            "result, as tall buildings do. The result follows what most of the overlap confirms: check it by eye."
        )
        verdict = replace(verdict, warning=warning)
        if theirs >= ours:
            # The rival's matrix has less support, so it may stand only as the start of a displacement field.
            will_bend = dense.model in (Model.AUTOMATIC, Model.LOCAL) and other.is_decisive and other.pose.displacement
            if theirs == ours or not will_bend:
                return None
            seen, field = verify(pair, rival, dense.progress), other
            verdict = replace(verdict, pose=rival, tie_points=seen.tie_points, rmse=seen.rmse)
    return verdict, replace(field, rival_distance=farthest)
