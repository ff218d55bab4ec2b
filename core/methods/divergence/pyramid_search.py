"""Carries the exhaustive search's candidates down the pyramid and finishes the best, all by the chosen measure."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...host.threads import parallel_map
from ...imaging.pair import Pair
from ...measures.comparison import MARGIN, Comparison
from ...measures.criterion import Criterion
from ...measures.names import MAX_BINS, Finish
from ...models.pose import Family, Pose
from ...progress import Progress
from ...refine.selection import Gain, simplest_model, standard_errors
from ...results.candidates import Candidate
from .optimisers import powell, swarm
from .parameters import FreeParameters
from .plan import Plan

LEVEL_SLACK = 0.15  # of a halving: not worth a level of its own
# A level that keeps less than this share of the significance shows mostly speckle or blur. Its many small peaks
# place the image worse than the level above did.
MIN_KEPT = 0.7
RIVAL_SHARE = 0.7  # of the best significance: a candidate further behind does not catch up on a finer level
FINALISTS = 2
WORTHWHILE = {
    Family.SIMILARITY: [Gain(0.15, 2.5)],
    Family.AFFINE: [Gain(0.15, 2.5)],
    Family.PROJECTIVE: [Gain(0.5, 4.0)],
}
FINISHERS = {Finish.POWELL: powell, Finish.SWARM: swarm}


@dataclass(frozen=True, eq=False)
class LevelFit:
    """A pose, and the level at which it was last improved."""

    pose: Pose
    comparison: Comparison
    significance: float

    @property
    def value(self) -> float:
        return self.comparison.score(self.pose)


@dataclass(frozen=True)
class PyramidSearch:
    pair: Pair
    plan: Plan
    model: Family | None
    """Automatic climbs as affine, and is settled in `finish`."""
    progress: Progress
    strides: Mapping[int, float] | None = None
    """The optimiser's steps of scale and rotation on pixels of one frame unit, if the plan has its own."""

    def descend(self, candidates: Sequence[Candidate], criterion: Criterion) -> LevelFit:
        """The candidate that holds up best."""
        if self.plan.published:
            return self._highest_at_full_resolution(candidates, criterion)
        field = parallel_map(
            lambda found: self.level(criterion, found.pose, found.resolution), candidates, self.progress
        )
        for survivors in (math.ceil(len(field) / 2), FINALISTS):
            field = parallel_map(self._deeper_if_clearer, _leaders(field, survivors), self.progress.quiet())
        best = max(field, key=lambda fit: fit.significance)
        while (deeper := self._deeper_if_clearer(best)) is not best:
            best = deeper
        return best

    def _highest_at_full_resolution(self, candidates: Sequence[Candidate], criterion: Criterion) -> LevelFit:
        def first(found: Candidate) -> LevelFit:
            return self._below(criterion, found.pose, found.resolution) or self.level(
                criterion, found.pose, found.resolution
            )

        field, deeper = [], parallel_map(first, candidates, self.progress)
        while any(fit not in field for fit in deeper):
            field = _leaders(deeper, max(len(deeper) // 3, FINALISTS))
            deeper = parallel_map(lambda fit: self._deeper(fit) or fit, field, self.progress.quiet())
        return max(field, key=lambda fit: fit.value)

    def finish(self, fit: LevelFit) -> Iterator[Pose]:
        """The sub-pixel optimum.

        The automatic model then offers the richer fits that it passed over, in case that one is found wanting.
        """
        resolution = fit.comparison.resolution
        comparison = Comparison.near(self.pair, fit.comparison.criterion, fit.pose, resolution, progress=self.progress)
        pose = self._finished(comparison, fit.pose, self.model or Family.AFFINE)
        if self.model:
            yield pose
            return

        @lru_cache(maxsize=None)
        def fitted(model: Family) -> Pose:
            return pose if model is Family.AFFINE else self._finished(comparison, pose, model)

        def gain(*models: Family) -> Gain:
            richer, simpler = map(fitted, models)
            scores = (comparison.regional_scores(each, self.plan.sampling) for each in (richer, simpler))
            move = self.pair.distance(richer, simpler) / self.pair.finest_resolution(richer)
            return Gain(move, standard_errors(np.subtract(*scores)))

        near = [model for model in (Family.TRANSLATION, Family.SIMILARITY) if self._comes_near(model, pose, resolution)]
        if (model := simplest_model([*near, Family.AFFINE], gain, WORTHWHILE)) < Family.AFFINE:
            yield fitted(model)
        if simplest_model([Family.AFFINE, Family.PROJECTIVE], gain, WORTHWHILE) is Family.AFFINE:
            yield pose
        yield fitted(Family.PROJECTIVE)

    def level(self, criterion: Criterion, pose: Pose, resolution: float) -> LevelFit:
        """The peak near a pose, on pixels of `resolution`."""
        comparison, plan = Comparison.near(self.pair, criterion, pose, resolution, progress=self.progress), self.plan
        free = FreeParameters(self.pair, pose, self.model or Family.AFFINE, plan, resolution, self.strides)
        best = plan.level_optimiser(
            lambda vector: comparison.score(free.pose(vector), plan.level_sampling), free.start, self.progress
        )
        return LevelFit(free.pose(best), comparison, comparison.significance(free.pose(best)))

    def _below(self, criterion: Criterion, pose: Pose, resolution: float) -> LevelFit | None:
        """The peak on the next finer level, if there is one."""
        finest = self.pair.finest_resolution(pose)
        remaining = math.ceil(math.log2(resolution / finest) - LEVEL_SLACK)
        if remaining < 1:
            return None
        if criterion.block and criterion.bins and criterion.bins < MAX_BINS:
            criterion = replace(criterion, block=2 * criterion.block, bins=min(2 * criterion.bins, MAX_BINS))
        evenly = resolution * (finest / resolution) ** (1 / remaining)
        return self.level(criterion, pose, resolution / 2 if self.plan.halvings and remaining > 1 else evenly)

    def _deeper(self, fit: LevelFit) -> LevelFit | None:
        return self._below(fit.comparison.criterion, fit.pose, fit.comparison.resolution)

    def _deeper_if_clearer(self, fit: LevelFit) -> LevelFit:
        deeper = self._deeper(fit)
        return deeper if deeper and deeper.significance > MIN_KEPT * fit.significance else fit

    def _finished(self, comparison: Comparison, pose: Pose, model: Family) -> Pose:
        free = FreeParameters(self.pair, pose, model, self.plan, comparison.resolution)
        best = FINISHERS[self.plan.finish](
            lambda vector: comparison.score(free.pose(vector), self.plan.sampling), free.start, self.progress
        )
        return free.pose(best)

    def _comes_near(self, model: Family, affine: Pose, resolution: float) -> bool:
        """Whether a simpler model can be scored at all. On a weak pair, noise alone stretches a fit by pixels."""
        free = FreeParameters(self.pair, affine, model, self.plan, resolution)
        return self.pair.distance(affine, free.pose(free.start)) < MARGIN * resolution


def _leaders(field: Sequence[LevelFit], count: int) -> list[LevelFit]:
    ranked = sorted(field, key=lambda fit: -fit.significance)[:count]
    return [fit for fit in ranked if fit.significance >= RIVAL_SHARE * ranked[0].significance]
