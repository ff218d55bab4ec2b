"""Accepts a pose on evidence, and otherwise refuses it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import NoReliableMatch
from ..geometry import rms
from ..pair import Pair
from ..pose import Pose
from ..progress import SILENT, Progress
from ..refine.descent import Match, descend, level_steps, tune
from ..refine.selection import richest_allowed
from ..refine.ties import tie_points
from ..refine.windows import Overlay
from ..structure.cues import cues_for
from . import evidence
from .verdict import TiePoints, Verdict

NEEDED = 8.0
MAX_MISS = 2.5


def no_candidate(reason: str = "the layers have no features in common") -> NoReliableMatch:
    """The refusal of a method that has no pose to offer at all."""
    return NoReliableMatch(reason, "Check that both layers show the same ground.")


@dataclass(frozen=True, eq=False)
class Hypothesis:
    matches: Sequence[Match]
    support: float

    @property
    def pose(self) -> Pose:
        return self.matches[-1].pose


def examine(pair: Pair, first: Match, progress: Progress = SILENT) -> Hypothesis:
    matches = descend(pair, first, richest_allowed(pair), progress)
    best = max(matches, key=lambda match: match.strength)
    overlay = Overlay(pair, best.cue, best.pose, best.step, progress=progress)
    return Hypothesis(matches, evidence.support(overlay.windows(evidence.WINDOW_SIDE, evidence.RADIUS)))


def verify(pair: Pair, pose: Pose, progress: Progress = SILENT, ties: TiePoints | None = None) -> Verdict:
    """The verdict on a method's final pose. `ties` are the method's own tie points, if it has any."""
    step = level_steps(pair, pose, math.sqrt(max(pair.overlap(pose), 0.01) * pair.smaller_area(pose)) / 80)[0]
    firsts = [tune(pair, cue, pose, step, richest_allowed(pair), progress=progress) for cue in cues_for(pair)]
    found = [examine(pair, first, progress) for first in firsts if first]
    if not found:
        return Verdict(pose, 0.0, no_candidate(), ties or TiePoints.none(), math.nan)
    return judge(pair, pose, max(found, key=lambda hypothesis: hypothesis.support), ties)


def judge(pair: Pair, pose: Pose, best: Hypothesis, ties: TiePoints | None = None) -> Verdict:
    last = best.matches[-1]
    ties = ties or tie_points(last.overlay.windows(32, 6), pose)
    finest = pair.finest_step(pose)
    rmse = rms(ties.residuals(pose)[ties.kept]) / finest if ties.kept.any() else math.nan
    refusal = None
    if best.support < NEEDED or pair.broken_limit(pose, finest):
        refusal = no_candidate()
    elif pair.distance(best.pose, pose) > MAX_MISS * finest:
        refusal = no_candidate("the result lies off the place where the layers' edges agree")
    return Verdict(pose, 0.0 if refusal else 1.0, refusal, ties, rmse, last.cue.name)
