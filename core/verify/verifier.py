"""Accepts a pose on evidence, and otherwise refuses it. docs/explanation/how-it-works.md explains the tests."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from ..correlation.tie_points import tie_points
from ..errors import NoReliableMatch, Status, told_apart
from ..geometry import decompose, linearised
from ..imaging.pair import Pair
from ..models.pose import Pose
from ..progress import SILENT, Progress
from ..refine.descent import level_resolutions, tune
from ..refine.profile import descriptors_for
from ..refine.selection import richest_allowed
from ..results.verdict import Alternative, TiePoints, Verdict
from .choice import strongest, with_fitting_descriptor
from .hypothesis import Hypothesis
from .rivals import lead, lead_over_crowd, one_per_place, shifted_rivals

START_SIDE = 110  # pixels across the overlap, at least, on the level where checking a given pose starts
MAX_MISS = 2.5  # pixels between a method's pose and the best one, beyond the latter's own uncertainty
MAX_DEFORMATION = 0.03  # of the overlap's side; relief and seasons move features by up to 2 %
MAX_UNCERTAINTY = 0.012  # likewise
MIN_TOLERANCE = 3.0  # pixels, for both of those on small rasters
TIE_WINDOW = (32, 6)  # side and radius
ALTERNATIVES = 3
REFUSED = 0.49  # the highest confidence of whatever is refused

_LOOK_AGAIN = (
    "Check that both layers show the same ground. It can help to choose other bands, or to mask clouds and water. "
    "'Register raster (automatic)' also takes one or two rough start points (START_POINTS or START_LINES)."
)
_SAY_WHERE = (
    "Say roughly where it lies: give 'Register raster (automatic)' an area to search (SEARCH_EXTENT) or two start "
    "points (START_POINTS), or click them in 'Georeference Automatically…'. If the ground has changed too much to "
    "match, control points (CONTROL_POINTS) place it."
)
_REPEATS = (
    "If the ground repeats, set a maximum shift under half of its period. If a layer is strongly distorted, "
    "register a part of it at a time."
)


def no_candidate(reason: str = "the layers have no features in common") -> NoReliableMatch:
    """The refusal of a method that has no pose to offer at all."""
    return NoReliableMatch(reason, _LOOK_AGAIN)


def verify(pair: Pair, pose: Pose, progress: Progress = SILENT, ties: TiePoints | None = None) -> Verdict:
    """The verdict on a method's final pose, which is not moved. `ties` are the method's own, if it has any."""
    progress = progress.quiet()
    resolution = level_resolutions(pair, pose, pair.overlap_side(pose) / START_SIDE)[0]
    firsts = [
        tune(pair, descriptor, pose, resolution, richest_allowed(pair), progress=progress)
        for descriptor in descriptors_for(pair)
    ]
    found = [Hypothesis.grown(pair, first, progress) for first in firsts if first]
    if not found:
        refusal = no_candidate("the best candidate leaves the layers too little ground in common")
        return Verdict(pose, 0.0, refusal, ties or TiePoints.none(), math.nan)
    best = with_fitting_descriptor(pair, strongest(found), progress)
    return judge(pair, pose, best, shifted_rivals(pair, best, progress) if best.rival_margin >= 1 else [], ties)


def judge(
    pair: Pair, pose: Pose, best: Hypothesis, rivals: Sequence[Hypothesis], ties: TiePoints | None = None
) -> Verdict:
    """The verdict on a pose, given the hypothesis that grew from it and its rivals."""
    ties = ties or tie_points(best.finest.overlay.windows(*TIE_WINDOW), pose)
    rmse = ties.rmse(pose) / pair.finest_resolution(pose)
    margin, refusal, rivals = best.margin, None, sorted(rivals, key=lambda rival: -rival.margin)
    leads: dict[Hypothesis, float] = {}
    if margin < 1:
        support, needed = told_apart(max(margin, 0) * best.needed, best.needed, 1)
        reason = f"the best candidate could be chance (its support is {support}, and {needed} is needed)"
        refusal = NoReliableMatch(reason, _LOOK_AGAIN if pair.limits.is_placed else _SAY_WHERE)
    else:
        crowd = lead_over_crowd(pair, best, rivals)
        leads = {rival: min(lead(pair, best, rival), crowd) for rival in rivals}
        margin, rivals = min([margin, *leads.values()]), sorted(rivals, key=leads.__getitem__)
        refusal = _ambiguous(pair) if margin < 1 else _misfit(pair, pose, best)
    others = tuple(
        Alternative(one.pose, confidence_of(one.margin), leads.get(one, math.inf) < 1)
        for one in one_per_place(pair, [best, *rivals], 1 + ALTERNATIVES)[1:]
    )
    return Verdict(pose, confidence_of(margin, refusal), refusal, ties, rmse, best.descriptor.name, alternatives=others)


def confidence_of(margin: float, refusal: NoReliableMatch | None = None) -> float:
    """A half where the support is just what is needed, and under a half for whatever is refused."""
    confidence = float(1 - 0.5 ** (max(margin, 0) ** 2))
    return min(confidence, REFUSED) if refusal else confidence


def refused(verdict: Verdict, refusal: NoReliableMatch) -> Verdict:
    return replace(verdict, refusal=refusal, confidence=min(verdict.confidence, REFUSED))


def _ambiguous(pair: Pair) -> NoReliableMatch:
    advice = _REPEATS if pair.limits.is_placed else _SAY_WHERE
    return NoReliableMatch("the layers fit about equally well in more than one place", advice, Status.AMBIGUOUS)


def _misfit(pair: Pair, pose: Pose, best: Hypothesis) -> NoReliableMatch | None:
    """Why a well-supported place is still no answer."""
    pixel, side = pair.finest_resolution(pose), pair.overlap_side(best.pose)
    uncertainty = best.fit.uncertainty * best.finest.resolution
    if limit := pair.broken_limit(pose, slack=pixel / 2):
        return NoReliableMatch(f"the best match breaks {limit}", "Widen that limit, or leave it unset.")
    miss = min(pair.distance(tuned, pose) for tuned in (best.pose, best.finest.pose))
    if miss > max(MAX_MISS * pixel, best.finest.resolution) + uncertainty:
        if best.pose.family > pose.family:
            scale_x, scale_y, angle = decompose(linearised(best.pose.matrix, pair.moving.centre))
            return NoReliableMatch(
                f"the layers differ by a rotation of {abs(angle):.2f}° and scales of {scale_x:.3f} and {scale_y:.3f}, "
                f"so the {pose.family.name.lower()} model would leave them {miss / pixel:.1f} pixels apart",
                f"Choose the {best.pose.family.name.lower()} model.",
                Status.MISPLACED,
            )
        return NoReliableMatch(
            f"the result lies {miss / pixel:.1f} pixels from where the layers' features agree",
            "Try 'Register raster (automatic)'.",
            Status.MISPLACED,
        )
    if best.regional_miss > max(MAX_DEFORMATION * side, MIN_TOLERANCE * pixel):
        return NoReliableMatch(
            f"parts of the layers match, but about {best.regional_miss / pixel:.0f} pixels from where any one "
            "global model puts them",
            "Too little of the rest matches to bend the layer. Register a part of it at a time.",
            Status.DEFORMED,
        )
    if uncertainty > max(MAX_UNCERTAINTY * side, MIN_TOLERANCE * pixel):
        return NoReliableMatch(
            f"the features in common fix the position only to about {uncertainty / pixel:.0f} pixels",
            "Use a larger area, or other bands.",
        )
    return None
