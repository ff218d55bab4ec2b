"""Other places where the moving image might belong. They expose ground that repeats."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..imaging.pair import Pair
from ..models.pose import Family, Pose
from ..progress import Progress
from ..refine.descent import tune
from ..refine.profile import BEYOND_DOUBT
from ..results.candidates import DISTINCT, Candidate, best_distinct
from ..search.sweep import Sweep, sweep
from .hypothesis import Hypothesis

RIVAL_SWEEP = Sweep(112, peaks=6)
SAME_SWEEP = 1.2  # pixels between the pose and the best peak of a sweep that then needs no repeating
RIVALS_EXAMINED = 3
WORTH_A_LOOK = 0.55  # of the pose's own score in that sweep
LEAD_OVER_ANY = 1.1  # how far the support must lead every rival's
LEAD_OVER_ACCEPTABLE = 1.6  # and that of a rival that would pass clearly by itself
RIVAL_MARGINS = (0.8, 1.8)  # between which the one rises to the other. The blocks of a gridded town reach 1.4
RIVAL_PEAKS = (0.9, 0.98)  # likewise, of the best z-score, if it would pass: two wrong blocks correlate equally well
LEAD_PER_STRUCTURE = 3.0  # times the cube of its structural share: one period away, a grid of few cells overlaps less
# And the mean of this many rivals, whether or not they would pass. The best of a survey grid's shifts leads by 1.2.
CROWD, LEAD_OVER_CROWD = 3, 1.35


def shifted_rivals(
    pair: Pair, best: Hypothesis, progress: Progress, swept: Sequence[Candidate] = ()
) -> list[Hypothesis]:
    """The most tempting other shifts at this rotation and scale. `swept` are the peaks of a search for shifts alone."""
    if not any(pair.distance(best.pose, peak.pose) < SAME_SWEEP * peak.resolution for peak in swept[:1]):
        swept = sweep(pair, best.descriptor, replace(RIVAL_SWEEP, start=best.pose), progress)
    home = best.pose.forward(pair.moving.centre)
    own = 0.0
    apart: list[Candidate] = []
    for peak in swept:
        if math.dist(peak.pose.forward(pair.moving.centre), home) > DISTINCT * peak.resolution:
            apart.append(peak)
        else:
            own = max(own, peak.score)
    tempting = best_distinct(
        pair, (peak for peak in apart if peak.score > WORTH_A_LOOK * own), RIVALS_EXAMINED, DISTINCT
    )
    model = min(best.pose.family, Family.AFFINE)
    firsts = [tune(pair, best.descriptor, peak.pose, peak.resolution, model, 1, progress) for peak in tempting]
    rivals = [Hypothesis.grown(pair, first, progress.quiet()) for first in firsts if first]
    return [rival for rival in rivals if rival.is_within_limits]


def lead(pair: Pair, best: Hypothesis, rival: Hypothesis) -> float:
    """Under 1 if the rival is another place, and too well supported for comfort."""
    if not is_distinct(pair, best.pose, rival.pose):
        return math.inf
    leads = LEAD_OVER_ANY, LEAD_OVER_ACCEPTABLE
    required = float(np.interp(rival.rival_margin, RIVAL_MARGINS, leads))
    if rival.rival_margin >= 1:
        required = max(required, float(np.interp(rival.peak / max(best.peak, 1e-6), RIVAL_PEAKS, leads)))
    required += LEAD_PER_STRUCTURE * (best.support.structural / best.support.gross) ** 3
    ratio = best.support.net / (required * max(rival.support.net, 1e-6))
    return math.inf if ratio >= 1 and rival.rival_margin < 1 and best.rival_margin >= BEYOND_DOUBT else ratio


def lead_over_crowd(pair: Pair, best: Hypothesis, rivals: Sequence[Hypothesis]) -> float:
    """Under 1 if the pose is merely the luckiest of several places. They measure chance on this very ground."""
    if best.rival_margin >= BEYOND_DOUBT:
        return math.inf
    elsewhere = [rival for rival in rivals if is_distinct(pair, best.pose, rival.pose)]
    crowd = one_per_place(pair, sorted(elsewhere, key=lambda rival: -rival.support.net), CROWD)
    chance = sum(rival.support.net for rival in crowd) / CROWD
    return max(best.support.net, best.margin * best.needed) / (LEAD_OVER_CROWD * max(chance, 1e-6))


def one_per_place(pair: Pair, hypotheses: Sequence[Hypothesis], count: int) -> list[Hypothesis]:
    """The first at each place, up to a count."""
    kept: list[Hypothesis] = []
    for hypothesis in hypotheses:
        if len(kept) < count and all(is_distinct(pair, one.pose, hypothesis.pose) for one in kept):
            kept.append(hypothesis)
    return kept


def is_distinct(pair: Pair, one: Pose, other: Pose) -> bool:
    resolution = max(math.sqrt(pair.smaller_area(one)) / RIVAL_SWEEP.side, pair.finest_resolution(one))
    return min(pair.distance(one, other), pair.distance(other, one)) > DISTINCT * resolution
