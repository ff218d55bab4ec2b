"""What a preset is: a measure, the exhaustive searches to try, and the way down the pyramid."""

from __future__ import annotations

from dataclasses import dataclass

from ...measures.criterion import Criterion
from ...measures.names import Finish, Sampling
from ...models.pose import ROTATION, SCALE, SHIFT_X, SHIFT_Y, Family
from .optimisers import Optimiser, powell


@dataclass(frozen=True)
class Stage:
    """One exhaustive search, before the caller's limits narrow it."""

    side: float
    """Pixels across the smaller image."""
    rotation: float = 0.0
    angle_step: float = 1.0
    scales: tuple[float, float] = (1.0, 1.0)
    scale_step: float = 0.1
    min_overlap: float = 0.1
    reach: float | None = None
    """The greatest shift from where the layer lies, as a share of the smaller image's side. None for any."""


# Some pairs, such as red and near infrared, have nothing in common on the few pixels at which every angle and scale
# can be tried. So after a published search has failed, it is repeated on finer pixels around where the layer lies.
NEARBY = Stage(110, 10, 2.5, (0.95, 1.05), 0.025, 0.5, reach=0.125)


@dataclass(frozen=True)
class Plan:
    criterion: Criterion
    stages: tuple[Stage, ...]
    """Each runs only if the one before found nothing that the verifier accepts."""
    model: Family | None = Family.SIMILARITY
    """Stands in for the automatic model."""
    published: bool = True
    """The descent goes down to full resolution, and the pose whose measure is highest there wins."""
    halvings: bool = False
    """Every level has pixels twice as large as the next. Otherwise the top level has just the stage's side."""
    depth: int | None = None
    separate_scales: bool = False
    even_scales: bool = True
    """The scale step is added. Otherwise it is a share of each scale."""
    smoothing: bool = False
    candidates: int = 1
    band_pairs: int = 1
    """How many pairs of the prepared bands are tried."""
    top_sampling: Sampling = Sampling.NEAREST
    level_sampling: Sampling = Sampling.NEAREST
    level_optimiser: Optimiser = powell
    order: tuple[int, ...] = (SHIFT_X, SHIFT_Y, ROTATION, SCALE)
    """In which an optimiser takes the parameters. A wrong shift would mislead the others."""
    grid_steps: bool = False
    """The optimiser's steps of angle and scale are the search's, halved on each level. Otherwise they move a pixel."""
    sampling: Sampling = Sampling.PARTIAL_VOLUME
    """Of the finish."""
    finish: Finish = Finish.POWELL
