"""Preset 2: an exhaustive search by mutual information at the top of a wavelet pyramid.

1. Both images are halved by a wavelet's low-pass filter until the smaller is about 30 pixels across.
2. There, every scale from 0.5 to 2 by 0.1, angle by 10° and whole-pixel shift is tried, by nearest neighbours.
3. A pose's score is the mean over blocks of 6 × 6 pixels, 4 apart, each binned linearly into 4 bins
   (`measures.block_shifts`).
4. The scores are averaged over 3 × 3 × 3 × 3 neighbours (`exhaustive.smoothed`).
5. Each finer level halves the steps, doubles the blocks' side and bins, and makes 17 evaluations (`local_search`).
6. At full resolution, partial-volume interpolation and Powell's method take over, on the same blocks.

docs/explanation/published-methods.md lists every departure.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...measures.criterion import Criterion
from ...measures.names import Binning, Measure
from ...progress import Progress
from .optimisers import Score
from .plan import NEARBY, Plan, Stage


def local_search(score: Score, start: Array, progress: Progress) -> Array:
    """Along each axis in turn, the best of two steps either way: 17 evaluations for four parameters."""
    best, value = start, score(start)
    for axis in np.eye(len(start)):
        progress.check()
        for trial in best + np.outer([-2, -1, 1, 2], axis):
            if (found := score(trial)) > value:
                best, value = trial, found
    return best


PLAN = Plan(
    Criterion(Measure.MUTUAL_INFORMATION, binning=Binning.LINEAR, block=6, weigh_overlap=True),
    (Stage(30, 180, 10, (0.5, 2), 0.1, 0.5), NEARBY),
    halvings=True,
    smoothing=True,
    candidates=32,
    level_optimiser=local_search,
    grid_steps=True,
)
