"""Preset 3: the arithmetic-geometric mean divergence.

1. The measure is `measures.divergences.arithmetic_geometric` of the grey levels, with bicubic interpolation.
2. The pose has a scale, two shifts and a rotation. The scale starts from the known ratio of the pixel sizes.
3. The coarsest level of a pyramid is searched in full (`exhaustive`).
4. Each finer level is searched by Powell's method, in the order scale, x, y, angle.

docs/explanation/published-methods.md lists every departure.
"""

from __future__ import annotations

from ...measures.criterion import Criterion
from ...measures.names import Binning, Measure, Sampling
from ...models.pose import ROTATION, SCALE, SHIFT_X, SHIFT_Y
from .optimisers import powell
from .plan import NEARBY, Plan, Stage

PLAN = Plan(
    Criterion(Measure.ARITHMETIC_GEOMETRIC, binning=Binning.LINEAR, least_bins=8),
    (Stage(45, 180, 5, (0.9, 1.1), 0.05, 0.5), NEARBY),
    halvings=True,
    candidates=4,
    top_sampling=Sampling.BICUBIC,
    level_sampling=Sampling.BICUBIC,
    level_optimiser=powell,
    order=(SCALE, SHIFT_X, SHIFT_Y, ROTATION),
    sampling=Sampling.BICUBIC,
)
