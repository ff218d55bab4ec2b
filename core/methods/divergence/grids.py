"""From a plan's stages to the poses that are tried, within the caller's limits and a bound on the time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...imaging.pair import Pair
from ...measures.block_shifts import is_tabulated
from ...measures.comparison import block_stride
from ...measures.criterion import Criterion
from ...measures.names import Measure
from ...models.pose import Family, Pose
from ...progress import Progress
from .exhaustive import PoseGrid, search_bins, shift_count
from .plan import Plan, Stage
from .presets import DivergenceSettings
from .small_overlap import SCALES as SEPARATE_SCALES

MAX_CELLS = 3e10  # histogram cells that one exhaustive search may score: a few minutes
MAX_SURFACES = 100_000  # angles times scales: each costs a millisecond however small it is
TABULATED_COST = 0.1  # of a block's cell in the fused loop, against any other cell
MIN_TOP_SIDE = 12  # pixels across the smaller image


class Search(NamedTuple):
    pair: Pair
    """With the stage's limit on the shift."""
    grid: PoseGrid
    stage: Stage


def searches_for(
    pair: Pair, plan: Plan, model: Family | None, settings: DivergenceSettings, progress: Progress
) -> list[Search]:
    """Refuses, before any work is done, what the caller has made too large. A preset only stops widening."""
    sized_by_caller = any(
        value is not None for value in (settings.angle_step, settings.scale_step, settings.depth, settings.bins)
    )
    searches: list[Search] = []
    for planned in plan.stages:
        stage, within = _limited(pair, plan, planned, model), pair
        if stage.reach is not None:
            reach = min(stage.reach * math.sqrt(pair.smaller_area(Pose())), pair.limits.shift or math.inf)
            within = replace(pair, limits=replace(pair.limits, shift=reach))
        try:
            grid = _grid(within, plan, stage, settings)
        except _TooLarge as error:
            if not searches or (sized_by_caller and stage.reach is None):
                raise
            progress.on_message(f"A further search is left out. {error}")
            break
        last = searches[-1].grid if searches else None
        if not last or stage.reach or (grid.angles, grid.scales) != (last.angles, last.scales):
            searches.append(Search(within, grid, stage))
    return searches


class _TooLarge(InputError):
    """A search that would not finish."""


def _limited(pair: Pair, plan: Plan, stage: Stage, model: Family | None) -> Stage:
    """A stage within the caller's limits. The widest stage reaches them, however wide they are."""
    limits, (low, high) = pair.limits, stage.scales
    is_widest = stage is max(plan.stages, key=lambda each: each.rotation)
    if plan.separate_scales:
        low, high = max(low, SEPARATE_SCALES[0]), min(high, SEPARATE_SCALES[1])
    if limits.scale is not None:
        low, high = (1 / limits.scale, limits.scale) if is_widest or limits.scale < high else (low, high)
    rotation = stage.rotation if limits.rotation is None else min(stage.rotation, limits.rotation)
    if model is Family.TRANSLATION:
        rotation, low, high = 0, 1, 1
    full_side = math.sqrt(pair.smaller_area(Pose())) / pair.finest_resolution(Pose())
    side = full_side / 2 ** max(round(math.log2(full_side / stage.side)), 0) if plan.halvings else stage.side
    if plan.depth is not None:
        side = full_side / 2**plan.depth
        if side < max(MIN_TOP_SIDE, 2 * plan.criterion.block):
            raise InputError(
                f"A pyramid depth of {plan.depth} leaves only {side:.0f} pixels across the smaller layer. "
                "Lower the depth, or leave it unset."
            )
    overlap = stage.min_overlap if limits.overlap is None else limits.overlap
    return replace(stage, side=side, rotation=rotation, scales=(low, high), min_overlap=overlap)


def _grid(pair: Pair, plan: Plan, stage: Stage, settings: DivergenceSettings) -> PoseGrid:
    turns = math.floor(stage.rotation / stage.angle_step + 0.5)
    # Half a turn one way is half a turn the other.
    angles = range(1 - turns if turns * stage.angle_step >= 180 else -turns, turns + 1)
    ends = np.array(stage.scales) - 1 if plan.even_scales else np.log(stage.scales)
    first, last = np.rint(ends / stage.scale_step).astype(int).tolist()
    scales = range(max(first, 1 - math.ceil(1 / stage.scale_step)) if plan.even_scales else first, last + 1)

    def listed(stride: int) -> PoseGrid:
        steps = stage.scale_step * np.array(scales[::stride])
        return PoseGrid(
            stage.side,
            [index * stage.angle_step for index in angles[::stride]],
            (1 + steps if plan.even_scales else np.exp(steps)).tolist(),
            stage.min_overlap,
            plan.separate_scales,
            plan.smoothing,
            math.sqrt(pair.smaller_area(Pose())) / stage.side if plan.halvings else None,
            plan.top_sampling,
        )

    surfaces = len(angles) * len(scales) ** (2 if plan.separate_scales else 1)
    grid = listed(max(len(angles), len(scales)) // MAX_SURFACES + 1)
    poses = surfaces * shift_count(pair, grid)
    if surfaces > MAX_SURFACES or poses * _cells_per_pose(plan.criterion, grid) > MAX_CELLS:
        raise _TooLarge(
            f"The search is too large to finish: {poses:,.0f} poses ({len(angles):,} angles, "
            f"{surfaces // len(angles):,} scales and every shift). {_remedy(settings, len(angles), len(scales))}."
        )
    return grid


def _cells_per_pose(criterion: Criterion, grid: PoseGrid) -> float:
    cells = search_bins(criterion, grid) ** 2 * (2 if criterion.measure is Measure.GRADIENT_MUTUAL_INFORMATION else 1)
    if not criterion.block:
        return cells
    blocks = (grid.side / block_stride(criterion.block)) ** 2
    return cells * blocks * (TABULATED_COST if is_tabulated(criterion.definition.formula, criterion.block) else 1)


def _remedy(settings: DivergenceSettings, angles: int, scales: int) -> str:
    if settings.angle_step is not None and (settings.scale_step is None or angles >= scales):
        return "Raise the angle step (ANGLE_STEP), or lower the maximum rotation (MAX_ROTATION)"
    if settings.scale_step is not None:
        return "Raise the scale step (SCALE_STEP), or lower the maximum scale (MAX_SCALE)"
    if settings.depth is not None:
        return "Raise the pyramid depth (DEPTH)"
    if settings.bins is not None:
        return "Use fewer bins (BINS)"
    return "Set a maximum shift, rotation or scale (MAX_SHIFT, MAX_ROTATION, MAX_SCALE), or clip the larger layer"


def describe(search: Search, criteria: Sequence[Criterion]) -> str:
    grid, criterion, reach = search.grid, criteria[0], search.stage.reach
    parts = [f"shifts up to {reach:.0%} of the layer's side" if reach else "every shift"]
    if len(grid.angles) > 1:
        parts.append(f"{len(grid.angles)} angles up to {max(grid.angles):g}°")
    if len(grid.scales) > 1:
        both = " in x and in y" if grid.separate_scales else ""
        parts.append(f"{len(grid.scales)} scales from {min(grid.scales):.2f} to {max(grid.scales):.2f}{both}")
    if any(criterion.bands):
        parts.append("other bands")
    blocks = f" in blocks of {criterion.block} px" if criterion.block else ""
    bins = "" if criterion.definition.of_values else f", {search_bins(criterion, grid)} bins"
    return f"Searching by {criterion.measure.words} at {grid.side:.0f} px{bins}{blocks}: {', '.join(parts)}."
