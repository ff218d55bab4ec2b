"""The divergence method: an exhaustive search at the top of a pyramid and a descent, by one measure throughout."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Callable, Optional

from ...errors import NoReliableMatch, Status
from ...imaging.pair import Pair
from ...measures.criterion import Criterion
from ...models.pose import ROTATION, SCALE, Family, Pose
from ...progress import Progress
from ...results.candidates import Candidate, best_distinct
from ...results.verdict import Verdict
from ...verify.verifier import no_candidate, verify
from .diagnosis import explained
from .exhaustive import exhaustive_search
from .grids import Search, describe, searches_for
from .plan import Plan, Stage
from .presets import DivergenceSettings, plan_for
from .pyramid_search import LevelFit, PyramidSearch

CHEAP_SURFACES = 200  # a search of this many takes about a second
APART = 3.0  # top-level pixels between candidates: nearer ones climb to the same peak

OtherMethod = Callable[[Pair, Optional[Family], Progress], Verdict]


def search_divergence(
    settings: DivergenceSettings, pair: Pair, model: Family | None, progress: Progress, other: OtherMethod | None = None
) -> Verdict:
    """With its settings bound, this is a `Method`. `other` serves only to explain a published preset's refusal."""
    plan = plan_for(settings)
    model = model or plan.model
    if pair.limits.rotation == 0 and pair.limits.scale == 1:
        model = Family.TRANSLATION
    attempts = _attempts(pair, plan, searches_for(pair, plan, model, settings, progress))
    refused: list[tuple[Verdict, LevelFit, PyramidSearch]] = []
    for index, (search, criteria) in enumerate(attempts):
        share = progress.part(index / len(attempts), (index + 1) / len(attempts))
        progress.on_message(describe(search, criteria))
        criterion, candidates = _propose(pair, search, criteria, plan.candidates, share.part(0, 0.6))
        if not candidates:
            continue
        strides = grid_strides(pair, search.stage) if plan.grid_steps else None
        descent = PyramidSearch(pair, plan, model, share.part(0.6, 0.8), strides)
        fit = descent.descend(candidates, criterion)
        for pose in descent.finish(fit):
            verdict = replace(verify(pair, pose, share.quiet()), found_by=criterion.measure.words, criterion=criterion)
            if not verdict.refusal:
                return verdict
            refused.append((verdict, fit, descent))
            if verdict.status is not Status.MISPLACED:
                break
        share.advance(1)
    if not refused:
        raise no_candidate("no pose within the limits gives the layers enough overlap")
    verdict, fit, descent = max(refused, key=lambda entry: entry[1].value if plan.published else entry[1].significance)
    if plan.published and other and verdict.refusal and (match := _match_by(other, pair, model, progress)):
        return replace(verdict, refusal=explained(verdict.refusal, descent, attempts[0][0], fit, match))
    return verdict


def _match_by(other: OtherMethod, pair: Pair, model: Family | None, progress: Progress) -> Pose | None:
    progress.on_message("The preset found no match. Asking the automatic search, to tell why.")
    try:
        verdict = other(pair, model, Progress(is_cancelled=progress.is_cancelled))
    except NoReliableMatch:
        return None
    return None if verdict.refusal else verdict.pose


def grid_strides(pair: Pair, stage: Stage) -> dict[int, float]:
    """A stage's steps of scale and rotation, halved down to pixels of one frame unit."""
    top = math.sqrt(pair.smaller_area(Pose())) / stage.side
    return {SCALE: stage.scale_step / top, ROTATION: math.radians(stage.angle_step) / top}


def _attempts(pair: Pair, plan: Plan, searches: Sequence[Search]) -> list[tuple[Search, list[Criterion]]]:
    """Each search with the bands that show most. Other bands are tried too, wherever that costs little."""
    bands = itertools.product(*(range(len(image.pixels.bands)) for image in (pair.reference, pair.moving)))
    first, *others = (replace(plan.criterion, bands=(i, j)) for i, j in sorted(bands, key=max)[: plan.band_pairs])
    attempts = []
    for search in searches:
        if search.grid.model is Family.TRANSLATION:
            attempts.append((search, [first, *others]))
            continue
        attempts.append((search, [first]))
        if others and search.grid.surfaces <= CHEAP_SURFACES:
            attempts.append((search, others))
    return attempts


def _propose(
    pair: Pair, search: Search, criteria: Sequence[Criterion], count: int, progress: Progress
) -> tuple[Criterion, list[Candidate]]:
    """The candidates of whichever bands give the highest peak."""
    found = []
    for index, criterion in enumerate(criteria):
        share = progress.part(index / len(criteria), (index + 1) / len(criteria))
        peaks = exhaustive_search(search.pair, criterion, search.grid, share, unsmoothed_too=True)
        found.append((criterion, best_distinct(pair, peaks, count, APART)))
    return max(found, key=lambda entry: entry[1][0].score if entry[1] else -math.inf)
