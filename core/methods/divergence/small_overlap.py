"""Preset 1: Jeffrey's divergence for images that overlap little.

1. The measure is Jeffrey's divergence of the grey levels' joint histogram, by nearest neighbours. Empty cells are
   left out (`measures.divergences.jeffreys_skipping_empty`).
2. The pose has five parameters: two shifts, two scales and a rotation.
3. Every combination is tried that has scales from 0.7 to 1.5 and at least 30 % overlap (`exhaustive`).
4. The highest value wins.

At full resolution step 3 would be some 10¹² poses. So it is made on a reduced copy, whose peaks are followed down
(`pyramid_search`), and step 4 chooses among them. docs/explanation/published-methods.md lists every departure.
"""

from __future__ import annotations

from ...measures.criterion import Criterion
from ...measures.names import Binning, Measure, Sampling
from .optimisers import simplex
from .plan import NEARBY, Plan, Stage

SCALES = (0.7, 1.5)

PLAN = Plan(
    Criterion(Measure.JEFFREYS, binning=Binning.LINEAR, weigh_overlap=True, skip_empty=True, least_bins=8),
    (Stage(32, 180, 10, SCALES, 0.12, 0.3), NEARBY),
    separate_scales=True,
    even_scales=False,
    candidates=16,
    level_optimiser=simplex,
    sampling=Sampling.NEAREST,
)
