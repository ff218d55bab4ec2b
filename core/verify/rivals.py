"""Other places where the moving image might belong. They expose ground that repeats."""

from __future__ import annotations

import math

from ..pair import Pair
from ..pose import Model, Pose
from ..progress import Progress
from ..refine.descent import tune
from ..search.candidates import Candidate, best_distinct
from ..search.sweep import Sweep, sweep
from .hypothesis import Hypothesis

DISTINCT = 4.0  # pixels of a sweep: nearer poses share one correlation peak
RIVAL_SWEEP = Sweep(112, peaks=6)
RIVALS_EXAMINED = 3
WORTH_A_LOOK = 0.55  # of the pose's own score in that sweep
LEAD_OVER_ANY = 1.1  # how far the support must lead every rival's
LEAD_OVER_ACCEPTABLE = 1.5  # and that of a rival that would pass by itself


def shifted_rivals(pair: Pair, best: Hypothesis, progress: Progress) -> list[Hypothesis]:
    """The most tempting other shifts at this rotation and scale."""
    home = best.pose.forward(pair.moving.centre)
    own, apart = 0.0, list[Candidate]()
    for peak in sweep(pair, best.cue, RIVAL_SWEEP, best.pose, progress):
        if math.dist(peak.pose.forward(pair.moving.centre), home) > DISTINCT * peak.step:
            apart.append(peak)
        else:
            own = max(own, peak.score)
    tempting = best_distinct(
        pair, (peak for peak in apart if peak.score > WORTH_A_LOOK * own), RIVALS_EXAMINED, DISTINCT
    )
    model = min(best.pose.model, Model.AFFINE)
    firsts = [tune(pair, best.cue, peak.pose, peak.step, model, 1, progress) for peak in tempting]
    rivals = [Hypothesis(pair, first, progress.quiet()) for first in firsts if first]
    return [rival for rival in rivals if rival.is_within_limits]


def lead(pair: Pair, best: Hypothesis, rival: Hypothesis) -> float:
    """Under 1 if the rival is another place, and too well supported for comfort."""
    if not _is_distinct(pair, best.pose, rival.pose) or (rival.margin < 1 and best.margin >= 2):
        return math.inf
    required = LEAD_OVER_ACCEPTABLE if rival.margin >= 1 else LEAD_OVER_ANY
    return best.support() / (required * max(rival.support(), 1e-6))


def _is_distinct(pair: Pair, one: Pose, other: Pose) -> bool:
    step = max(math.sqrt(pair.smaller_area(one)) / RIVAL_SWEEP.side, pair.finest_step(one))
    return min(pair.distance(one, other), pair.distance(other, one)) > DISTINCT * step
