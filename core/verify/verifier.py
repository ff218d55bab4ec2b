"""Accepts a pose on evidence, and otherwise refuses it. docs/how-it-works.md explains the tests."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from ..errors import NoReliableMatch
from ..geometry import decompose, linearised, rms
from ..pair import Pair
from ..pose import Model, Pose
from ..progress import SILENT, Progress
from ..refine.descent import level_steps, tune
from ..refine.selection import richest_allowed
from ..refine.ties import tie_points
from ..search.candidates import best_distinct
from ..search.sweep import Sweep, sweep
from ..structure.cues import cues_for
from .hypothesis import Hypothesis
from .verdict import TiePoints, Verdict

START_SIDE = 110  # pixels across the overlap, at least, on the level where checking a given pose starts
RIVAL_SWEEP = Sweep(112, peaks=6)
RIVALS_EXAMINED = 3
RIVAL_WORTH_A_LOOK = 0.55  # of the pose's own score in that sweep
DISTINCT = 4.0  # pixels of the coarsest level examined: nearer poses share one correlation peak
LEAD_OVER_ANY = 1.1  # how far the support must lead every rival's
LEAD_OVER_ACCEPTABLE = 1.5  # and that of a rival that would pass by itself
MAX_MISS = 2.5  # pixels between a method's pose and the best one, beyond the latter's own uncertainty
MAX_DEFORMATION = 0.03  # of the overlap's side; relief and seasons move features by up to 2 %
MAX_UNCERTAINTY = 0.012  # likewise
MIN_TOLERANCE = 3.0  # pixels, for both of those on small rasters
TIE_WINDOW = (32, 6)  # side and radius

_LOOK_AGAIN = (
    "Check that both layers show the same ground. It can help to choose other bands, mask clouds and water, or set "
    "the initial scale if a layer has no georeferencing."
)


class Deformed(NoReliableMatch):
    """The place is right, but no global model fits all of it."""


def no_candidate(reason: str = "the layers have no features in common") -> NoReliableMatch:
    """The refusal of a method that has no pose to offer at all."""
    return NoReliableMatch(reason, _LOOK_AGAIN)


def verify(pair: Pair, pose: Pose, progress: Progress = SILENT, ties: TiePoints | None = None) -> Verdict:
    """The verdict on a method's final pose, which is not moved. `ties` are the method's own, if it has any."""
    step = level_steps(pair, pose, pair.overlap_side(pose) / START_SIDE)[0]
    firsts = [tune(pair, cue, pose, step, richest_allowed(pair), progress=progress) for cue in cues_for(pair)]
    found = [Hypothesis(pair, first, progress) for first in firsts if first]
    if not found:
        refusal = no_candidate("the best candidate leaves the layers too little ground in common")
        return Verdict(pose, 0.0, refusal, ties or TiePoints.none(), math.nan)
    return judge(pair, pose, strongest(found), (), ties, progress)


def strongest(hypotheses: Sequence[Hypothesis]) -> Hypothesis:
    """The best supported. Where several have ample support, the most precise."""
    ample = min(max(hypothesis.margin for hypothesis in hypotheses), 2)
    return max((one for one in hypotheses if one.margin >= ample), key=lambda one: one.finest.strength)


def judge(
    pair: Pair,
    pose: Pose,
    best: Hypothesis,
    others: Sequence[Hypothesis] = (),
    ties: TiePoints | None = None,
    progress: Progress = SILENT,
) -> Verdict:
    """The verdict on a pose, given the hypothesis that grew from it and any others that the method met."""
    ties = ties or tie_points(best.finest.overlay.windows(*TIE_WINDOW), pose)
    rmse = rms(ties.residuals(pose)[ties.kept]) / pair.finest_step(pose) if ties.kept.any() else math.nan
    margin, refusal = best.margin, None
    if margin < 1:
        refusal = NoReliableMatch(
            f"the best candidate is no better than chance could make it (its support is {max(margin, 0) * best.needed:.1f}"
            f", and {best.needed:.1f} is needed)",
            _LOOK_AGAIN,
        )
    else:
        lead = min((_lead(best, rival) for rival in _rivals(pair, best, others, progress)), default=math.inf)
        margin = min(margin, lead)
        refusal = _ambiguous() if lead < 1 else _misfit(pair, pose, best)
    confidence = 1 - 0.5 ** (max(margin, 0) ** 2)
    return Verdict(pose, min(confidence, 0.49) if refusal else confidence, refusal, ties, rmse, best.cue.name)


def _rivals(pair: Pair, best: Hypothesis, others: Sequence[Hypothesis], progress: Progress) -> Iterator[Hypothesis]:
    """The method's other hypotheses, and the best other shifts at this rotation and scale."""
    peaks = sweep(pair, best.cue, RIVAL_SWEEP, best.pose, progress.quiet())
    step = max(math.sqrt(pair.smaller_area(best.pose)) / RIVAL_SWEEP.side, pair.finest_step(best.pose))

    def is_distinct(pose: Pose) -> bool:
        return min(pair.distance(best.pose, pose), pair.distance(pose, best.pose)) > DISTINCT * step

    apart = [
        peak
        for peak in peaks
        if math.dist(*(p.forward(pair.moving.centre) for p in (peak.pose, best.pose))) > DISTINCT * step
    ]
    own = max((peak.score for peak in peaks if peak not in apart), default=0.0)
    tempting = [peak for peak in apart if peak.score > RIVAL_WORTH_A_LOOK * own]
    rivals = list(others)
    for peak in best_distinct(pair, tempting, RIVALS_EXAMINED, DISTINCT):
        first = tune(pair, best.cue, peak.pose, peak.step, min(best.pose.model, Model.AFFINE), 1, progress)
        rivals += [Hypothesis(pair, first, progress)] if first else []
    return (rival for rival in rivals if is_distinct(rival.pose) and not pair.broken_limit(rival.pose))


def _lead(best: Hypothesis, rival: Hypothesis) -> float:
    """Under 1 if the rival is too close for comfort."""
    required = LEAD_OVER_ACCEPTABLE if rival.margin >= 1 else LEAD_OVER_ANY
    if rival.margin < 1 and best.margin >= 2:
        return math.inf
    return best.support() / (required * max(rival.support(), 1e-6))


def _ambiguous() -> NoReliableMatch:
    return NoReliableMatch(
        "the layers fit about equally well in more than one place",
        "If the ground repeats, set a maximum shift under half of its period. Otherwise use a larger area.",
    )


def _misfit(pair: Pair, pose: Pose, best: Hypothesis) -> NoReliableMatch | None:
    """Why a well-supported place is still no answer."""
    pixel, side = pair.finest_step(pose), pair.overlap_side(best.pose)
    uncertainty = best.fit.uncertainty * best.finest.step
    if limit := pair.broken_limit(pose, slack=pixel / 2):
        return NoReliableMatch(f"the best match breaks {limit}", "Widen that limit, or leave it unset.")
    miss = min(pair.distance(tuned, pose) for tuned in (best.pose, best.finest.pose))
    if miss > max(MAX_MISS * pixel, best.finest.step) + uncertainty:
        if best.pose.model > pose.model:
            scale_x, scale_y, angle = decompose(linearised(best.pose.matrix, pair.moving.centre))
            return NoReliableMatch(
                f"the layers differ by a rotation of {abs(angle):.2f}° and scales of {scale_x:.3f} and {scale_y:.3f}, "
                f"so the {pose.model.name.lower()} model would leave them {miss / pixel:.1f} pixels apart",
                f"Choose the {best.pose.model.name.lower()} or the automatic model.",
            )
        return NoReliableMatch(
            f"the result lies {miss / pixel:.1f} pixels from where the layers' features agree",
            "Try 'Register raster (automatic)'.",
        )
    if best.regional_miss > max(MAX_DEFORMATION * side, MIN_TOLERANCE * pixel):
        return Deformed(
            f"parts of the layers match, but about {best.regional_miss / pixel:.0f} pixels from where any one "
            "global model puts them",
            "Choose the local model.",
        )
    if uncertainty > max(MAX_UNCERTAINTY * side, MIN_TOLERANCE * pixel):
        return NoReliableMatch(
            f"the features in common fix the position only to about {uncertainty / pixel:.0f} pixels",
            "Use a larger area, or other bands.",
        )
    return None
