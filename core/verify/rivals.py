"""Other places where the moving image might belong. They expose ground that repeats."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from ..imaging.pair import Pair
from ..models.pose import Model, Pose
from ..progress import Progress
from ..refine.descent import tune
from ..results.candidates import Candidate, best_distinct
from ..search.sweep import Sweep, sweep
from .hypothesis import Hypothesis

DISTINCT = 4.0  # pixels of a sweep: nearer poses share one correlation peak
RIVAL_SWEEP = Sweep(112, peaks=6)
RIVALS_EXAMINED = 3
WORTH_A_LOOK = 0.55  # of the pose's own score in that sweep
LEAD_OVER_ANY = 1.1  # how far the support must lead every rival's
LEAD_OVER_ACCEPTABLE = 1.5  # and that of a rival that would pass by itself
LEAD_ON_A_GRID = 2.0  # a grid of few cells overlaps much less one period away, which weakens its rivals


def shifted_rivals(pair: Pair, best: Hypothesis, progress: Progress) -> list[Hypothesis]:
    """The most tempting other shifts at this rotation and scale."""
    home = best.pose.forward(pair.moving.centre)
    own = 0.0
    apart: list[Candidate] = []
    for peak in sweep(pair, best.descriptor, replace(RIVAL_SWEEP, start=best.pose), progress):
        if math.dist(peak.pose.forward(pair.moving.centre), home) > DISTINCT * peak.step:
            apart.append(peak)
        else:
            own = max(own, peak.score)
    tempting = best_distinct(
        pair, (peak for peak in apart if peak.score > WORTH_A_LOOK * own), RIVALS_EXAMINED, DISTINCT
    )
    model = min(best.pose.model, Model.AFFINE)
    firsts = [tune(pair, best.descriptor, peak.pose, peak.step, model, 1, progress) for peak in tempting]
    rivals = [Hypothesis(pair, first, progress.quiet()) for first in firsts if first]
    return [rival for rival in rivals if rival.is_within_limits]


def sharpest(pair: Pair, best: Hypothesis, found: Sequence[Hypothesis]) -> Hypothesis:
    """A drawn line may fit both an edge and the ridge beside it. It stands for the one that it fits in more detail."""
    same = [one for one in found if not _is_distinct(pair, best.pose, one.pose) and one.wary_margin >= 1]
    return max(same, key=lambda one: one.finest.strength, default=best)


def lead(pair: Pair, best: Hypothesis, rival: Hypothesis) -> float:
    """Under 1 if the rival is another place, and too well supported for comfort."""
    if not _is_distinct(pair, best.pose, rival.pose):
        return math.inf
    if best.rests_on_crossings:
        required = LEAD_ON_A_GRID
    elif rival.margin >= 1:
        required = LEAD_OVER_ACCEPTABLE
    elif best.margin < 2:
        required = LEAD_OVER_ANY
    else:
        return math.inf
    return best.support() / (required * max(rival.support(), 1e-6))


def _is_distinct(pair: Pair, one: Pose, other: Pose) -> bool:
    step = max(math.sqrt(pair.smaller_area(one)) / RIVAL_SWEEP.side, pair.finest_step(one))
    return min(pair.distance(one, other), pair.distance(other, one)) > DISTINCT * step
