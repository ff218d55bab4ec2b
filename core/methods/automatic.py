"""The automatic method: sweeps that widen until one of their candidates verifies."""

from __future__ import annotations

import numpy as np

from ..pair import Pair
from ..pose import Model
from ..progress import Progress
from ..refine.descent import tune
from ..refine.selection import simplest_fit
from ..search.candidates import best_distinct
from ..search.sweep import Sweep, sweep
from ..structure.cues import cues_for
from ..verify.verdict import Verdict
from ..verify.verifier import examine, judge, no_candidate

STAGES = (
    (Sweep(128, peaks=4), 2),
    (Sweep(96, np.arange(-18, 19, 4.0), 1.06 ** np.arange(-2, 3)), 4),
    (Sweep(64, np.arange(0, 180, 6), 1.09 ** np.arange(-8, 9), True, 0.2), 12),
)


def register_automatically(pair: Pair, model: Model, progress: Progress) -> Verdict:
    found = []
    for plan, count in STAGES:
        for cue in cues_for(pair):
            candidates = best_distinct(pair, sweep(pair, cue, plan, progress=progress), count, 4)
            firsts = [
                tune(pair, cue, c.pose, max(c.step / 1.5, pair.finest_step(c.pose)), rounds=2) for c in candidates
            ]
            if firsts := [first for first in firsts if first]:
                found.append(examine(pair, max(firsts, key=lambda match: match.strength)))
        if found and max(h.support for h in found) > 11:
            break
    if not found:
        raise no_candidate()
    best = max(found, key=lambda h: h.support)
    last = best.matches[-1]
    fit = last.ascent.climb(min(model, Model.PROJECTIVE), last.pose) if model else simplest_fit(last.ascent, last.fit)
    return judge(pair, fit.pose, best)
