"""The divergence method: an exhaustive search at the top of a pyramid and a descent, by one measure throughout."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...imaging.pair import Pair
from ...measures.block_shifts import is_tabulated
from ...measures.comparison import block_stride
from ...measures.criterion import Criterion
from ...measures.names import Finish, Measure
from ...models.pose import Model, Pose
from ...progress import Progress
from ...results.candidates import Candidate, best_distinct
from ...results.verdict import Verdict
from ...verify.verifier import Misplaced, no_candidate, verify
from .exhaustive import PoseGrid, exhaustive_search, search_bins, shift_count
from .optimisers import powell, swarm
from .presets import DivergenceSettings, Plan, Stage, plan_for
from .pyramid_search import Optimisation, PyramidSearch

MAX_CELLS = 3e10  # histogram cells that one exhaustive search may score: a few minutes
MAX_SURFACES = 100_000  # angles times scales: each costs a millisecond however small it is
CHEAP_SURFACES = 200  # a search of this many takes about a second
TABULATED_COST = 0.1  # of a block's cell in the fused loop, against any other cell
MIN_TOP_SIDE = 12  # pixels across the smaller image
APART = 3.0  # top-level pixels between candidates: nearer ones climb to the same peak
SEPARATE_SCALES = (0.7, 1.5)  # the published range, which is as wide as searching both scales can afford
OPTIMISERS = {Finish.POWELL: powell, Finish.SWARM: swarm}


def search_divergence(settings: DivergenceSettings, pair: Pair, model: Model, progress: Progress) -> Verdict:
    """With its settings bound, this is a `Method`."""
    plan = plan_for(settings)
    model = model or plan.model
    if pair.limits.rotation == 0 and pair.limits.scale == 1:
        model = Model.TRANSLATION
    attempts = _attempts(pair, plan, _affordable_grids(pair, plan, model, settings, progress))
    at_finish = Optimisation(OPTIMISERS[plan.finish], plan.sampling)
    refused: list[tuple[float, Verdict]] = []
    for index, (grid, criteria) in enumerate(attempts):
        share = progress.part(index / len(attempts), (index + 1) / len(attempts))
        progress.on_message(_describe(grid, criteria))
        criterion, candidates = _propose(pair, grid, criteria, plan.candidates, share.part(0, 0.6))
        if not candidates:
            continue
        optimisations = plan.on_levels or at_finish, at_finish
        search = PyramidSearch(pair, model, plan.separate_scales, *optimisations, share.part(0.6, 0.8))
        fit = search.descend(candidates, criterion)
        for pose in search.finish(fit):
            verdict = verify(pair, pose, share.quiet())
            if not verdict.refusal:
                return verdict
            refused.append((fit.significance, verdict))
            if not isinstance(verdict.refusal, Misplaced):
                break
        share.advance(1)
    if not refused:
        raise no_candidate("no pose within the limits gives the layers enough overlap")
    return max(refused, key=lambda entry: entry[0])[1]


def _attempts(pair: Pair, plan: Plan, grids: Sequence[PoseGrid]) -> list[tuple[PoseGrid, list[Criterion]]]:
    """Each grid with the bands that show most. Other bands are tried too, wherever that costs little."""
    bands = itertools.product(*(range(len(image.pixels.bands)) for image in (pair.reference, pair.moving)))
    first, *others = (replace(plan.criterion, bands=(i, j)) for i, j in sorted(bands, key=max)[: plan.band_pairs])
    attempts = []
    for grid in grids:
        if grid.model is Model.TRANSLATION:
            attempts.append((grid, [first, *others]))
            continue
        attempts.append((grid, [first]))
        if others and grid.surfaces <= CHEAP_SURFACES:
            attempts.append((grid, others))
    return attempts


def _propose(
    pair: Pair, grid: PoseGrid, criteria: Sequence[Criterion], count: int, progress: Progress
) -> tuple[Criterion, list[Candidate]]:
    """The candidates of whichever bands give the highest peak."""
    found = []
    for index, criterion in enumerate(criteria):
        share = progress.part(index / len(criteria), (index + 1) / len(criteria))
        found.append((criterion, best_distinct(pair, exhaustive_search(pair, criterion, grid, share), count, APART)))
    return max(found, key=lambda entry: entry[1][0].score if entry[1] else -math.inf)


def _affordable_grids(
    pair: Pair, plan: Plan, model: Model, settings: DivergenceSettings, progress: Progress
) -> list[PoseGrid]:
    """Refuses, before any work is done, what the caller has made too large. A preset only stops widening."""
    sized_by_caller = any(
        value is not None for value in (settings.angle_step, settings.scale_step, settings.depth, settings.bins)
    )
    grids: list[PoseGrid] = []
    for stage in plan.stages:
        try:
            grid = _grid(pair, plan, _limited(pair, plan, stage, model), settings)
        except _TooLarge as error:
            if sized_by_caller or not grids:
                raise
            progress.on_message(f"The search will not widen to every angle and scale. {error}")
            break
        if not grids or (grid.angles, grid.scales) != (grids[-1].angles, grids[-1].scales):
            grids.append(grid)
    return grids


class _TooLarge(InputError):
    """A search that would not finish."""


def _limited(pair: Pair, plan: Plan, stage: Stage, model: Model) -> Stage:
    """A stage within the caller's limits. The last stage reaches them, however wide they are."""
    limits, (low, high), last = pair.limits, stage.scales, stage is plan.stages[-1]
    if plan.separate_scales:
        low, high = max(low, SEPARATE_SCALES[0]), min(high, SEPARATE_SCALES[1])
    if limits.scale is not None:
        low, high = (1 / limits.scale, limits.scale) if last or limits.scale < high else (low, high)
    rotation = stage.rotation if limits.rotation is None else min(stage.rotation, limits.rotation)
    if model is Model.TRANSLATION:
        rotation, low, high = 0, 1, 1
    side = stage.side
    if plan.depth is not None:
        side = math.sqrt(pair.smaller_area(Pose())) / pair.finest_step(Pose()) / 2**plan.depth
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


def _describe(grid: PoseGrid, criteria: Sequence[Criterion]) -> str:
    criterion, parts = criteria[0], ["every shift"]
    if len(grid.angles) > 1:
        parts.append(f"{len(grid.angles)} angles up to {max(grid.angles):g}°")
    if len(grid.scales) > 1:
        both = " in x and in y" if grid.separate_scales else ""
        parts.append(f"{len(grid.scales)} scales from {min(grid.scales):.2f} to {max(grid.scales):.2f}{both}")
    if any(criterion.bands):
        parts.append("other bands")
    blocks = f" in blocks of {criterion.block} px" if criterion.block else ""
    bins = "" if criterion.definition.of_values else f", {search_bins(criterion, grid)} bins"
    return f"Searching by {criterion.measure.label} at {grid.side:.0f} px{bins}{blocks}: {', '.join(parts)}."
