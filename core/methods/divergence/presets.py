"""The settings of the divergence search: what a caller may choose, and what each preset chooses otherwise."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from typing import Any

from ...errors import InputError
from ...imaging.wavelets import HAAR, low_pass_taps
from ...measures.criterion import Criterion, check_binning, check_range
from ...measures.names import BLOCK_SIZES, MAX_CANDIDATES, MAX_DEPTH, Binning, Finish, Measure, Preset, Sampling
from . import arithmetic_geometric, small_overlap, wavelet_pyramid
from .optimisers import simplex
from .plan import Plan, Stage

BLOCK_COARSENING = 3  # blocks cost about this much more per side than one histogram, so their top level is coarser


@dataclass(frozen=True)
class DivergenceSettings:
    """How `register_divergence` searches. Whatever is None is left to the preset."""

    preset: Preset = Preset.AUTOMATIC
    """A paper's recipe, or the one that works best."""
    measure: Measure | None = None
    """What is maximised."""
    separate_scales: bool | None = None
    """The similarity model gets one scale in x and another in y."""
    bins: int | None = None
    """Along each side of the joint histogram."""
    binning: Binning | None = None
    """How values are divided among the bins."""
    high_pass: float | None = None
    """Sigma of the Gaussian mean that is subtracted, in pixels of each level. 0 for none."""
    weigh_overlap: bool | None = None
    """Weigh scores by the size of the overlap, so that small ones do not win by chance."""
    wavelet: str | None = None
    """PyWavelets' name."""
    depth: int | None = None
    """Halvings from the coarser raster's pixels to the level of the exhaustive search."""
    blocks: bool | None = None
    """Score the mean over blocks that are binned each on its own values."""
    block_size: int | None = None
    """Pixels, at the top level. Setting it turns blocks on."""
    smoothing: bool | None = None
    """Average the exhaustive search's scores with their neighbours."""
    angle_step: float | None = None
    """Degrees."""
    scale_step: float | None = None
    """A share of the scale: 0.1 is 10 %."""
    candidates: int | None = None
    """How many are carried down the pyramid."""
    sampling: Sampling | None = None
    """How the moving raster is interpolated at the finish."""
    finish: Finish | None = None
    """The optimiser of the last level."""

    def __post_init__(self) -> None:
        check_binning(self.bins, self.high_pass)
        check_range("pyramid depth", self.depth, 0, MAX_DEPTH)
        check_range("block size", self.block_size, *BLOCK_SIZES)
        check_range("angle step", self.angle_step, 1e-6, 180)
        check_range("scale step", self.scale_step, 1e-6, 1)
        check_range("number of candidates", self.candidates, 1, MAX_CANDIDATES)
        if self.wavelet not in (None, HAAR):
            low_pass_taps(self.wavelet)
        if self.blocks is False and self.block_size:
            raise InputError("A block size is given although blocks are off. Turn blocks on, or leave the size unset.")


AUTOMATIC = Plan(
    Criterion(high_pass=1.5, weigh_overlap=True),
    # The more poses are tried, the more overlap it takes for the right one to stand out from chance.
    (Stage(128), Stage(96, 18, 3, (0.88, 1.14), 0.04, 0.2), Stage(56, 180, 6, (0.5, 2), 0.09, 0.3)),
    None,
    published=False,
    even_scales=False,
    candidates=12,
    band_pairs=4,
    top_sampling=Sampling.BILINEAR,
    level_sampling=Sampling.PARTIAL_VOLUME,
    level_optimiser=simplex,
)
PLANS = {
    Preset.AUTOMATIC: AUTOMATIC,
    Preset.SMALL_OVERLAP: small_overlap.PLAN,
    Preset.WAVELET_PYRAMID: wavelet_pyramid.PLAN,
    Preset.ARITHMETIC_GEOMETRIC: arithmetic_geometric.PLAN,
}


def plan_for(settings: DivergenceSettings) -> Plan:
    """The preset, with what the caller has set in its place."""
    plan = _overridden(PLANS[settings.preset], settings)
    criterion, stages = _overridden(plan.criterion, settings), [_overridden(stage, settings) for stage in plan.stages]
    if settings.blocks is False:
        criterion = replace(criterion, block=0)
    elif settings.blocks or settings.block_size or criterion.block:
        if not criterion.block:
            stages = [replace(stage, side=max(stage.side / BLOCK_COARSENING, 24)) for stage in stages]
        size = settings.block_size or criterion.block or block_size_for(min(stage.side for stage in stages))
        criterion = replace(criterion, block=size, bins=settings.bins or block_bins(size))
    return replace(plan, criterion=criterion, stages=tuple(stages))


def block_size_for(side: float) -> int:
    """About five overlapping blocks across the smaller image, as published."""
    return min(max(math.ceil(side / 4), BLOCK_SIZES[0]), BLOCK_SIZES[1])


def block_bins(size: int) -> int:
    """The published proportion: 4 bins for 6×6 pixels."""
    return round(size * 2 / 3)


def _overridden(original: Any, settings: DivergenceSettings) -> Any:
    """A dataclass with every field that the settings also have, and have set, taken from them."""
    given = {field.name: getattr(settings, field.name, None) for field in fields(original)}
    return replace(original, **{name: value for name, value in given.items() if value is not None})
