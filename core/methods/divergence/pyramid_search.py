"""Carries the exhaustive search's candidates down the pyramid and finishes the best, all by the chosen measure."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...host.threads import parallel_map
from ...imaging.pair import Pair
from ...measures.comparison import Comparison
from ...measures.criterion import Criterion
from ...measures.names import MAX_BINS, Sampling
from ...models.pose import Model, Pose
from ...progress import Progress
from ...refine.selection import Gain, simplest_model, standard_errors
from ...results.candidates import Candidate
from .optimisers import Optimiser
from .parameters import FreeParameters

LEVEL_SLACK = 0.15  # of a halving: not worth a level of its own
# A level that keeps less than this share of the significance shows mostly speckle or blur. Its many small peaks
# place the image worse than the level above did.
MIN_KEPT = 0.7
RIVAL_SHARE = 0.7  # of the best significance: a candidate further behind does not catch up on a finer level
WORTHWHILE = {Model.SIMILARITY: [Gain(0.15, 2.5)], Model.AFFINE: [Gain(0.15, 2.5)], Model.PROJECTIVE: [Gain(0.5, 4.0)]}
PLAINLY_SHORT = 2.0  # pixels by which a simpler model misses the affine fit, beyond which it is not even scored


class Optimisation(NamedTuple):
    optimiser: Optimiser
    sampling: Sampling


@dataclass(frozen=True, eq=False)
class LevelFit:
    """A pose, and the level at which it was last improved."""

    pose: Pose
    comparison: Comparison
    significance: float


@dataclass(frozen=True)
class PyramidSearch:
    pair: Pair
    model: Model
    """Automatic climbs as affine, and is settled in `finish`."""
    separate_scales: bool
    on_levels: Optimisation
    at_finish: Optimisation
    progress: Progress

    def descend(self, candidates: Sequence[Candidate], criterion: Criterion) -> LevelFit:
        """The candidate that holds up best, at the finest level that still adds to what is known."""
        field = parallel_map(lambda found: self._level(criterion, found.pose, found.step), candidates, self.progress)
        for survivors in (math.ceil(len(field) / 2), 2):
            field.sort(key=lambda fit: -fit.significance)
            close = [rival for rival in field[:survivors] if rival.significance >= RIVAL_SHARE * field[0].significance]
            field = parallel_map(self._deeper, close, self.progress.quiet())
        best = max(field, key=lambda fit: fit.significance)
        while (deeper := self._deeper(best)) is not best:
            best = deeper
        return best

    def finish(self, fit: LevelFit) -> Iterator[Pose]:
        """The sub-pixel optimum, on one histogram of the whole sample.

        The automatic model then offers the richer fits that it passed over, in case that one is found wanting.
        """
        criterion, step = fit.comparison.criterion, fit.comparison.step
        criterion = replace(criterion, block=0, bins=None) if criterion.block else criterion
        comparison = Comparison.near(self.pair, criterion, fit.pose, step, progress=self.progress)
        pose = self._climb(comparison, fit.pose, self.model or Model.AFFINE, self.at_finish)
        if self.model:
            yield pose
            return

        @lru_cache(maxsize=None)
        def fitted(model: Model) -> Pose:
            return pose if model is Model.AFFINE else self._climb(comparison, pose, model, self.at_finish)

        def gain(*models: Model) -> Gain:
            richer, simpler = map(fitted, models)
            scores = (comparison.regional_scores(each, self.at_finish.sampling) for each in (richer, simpler))
            move = self.pair.distance(richer, simpler) / self.pair.finest_step(richer)
            return Gain(move, standard_errors(np.subtract(*scores)))

        near = [model for model in (Model.TRANSLATION, Model.SIMILARITY) if self._comes_near(model, pose, step)]
        if (model := simplest_model([*near, Model.AFFINE], gain, WORTHWHILE)) < Model.AFFINE:
            yield fitted(model)
        if simplest_model([Model.AFFINE, Model.PROJECTIVE], gain, WORTHWHILE) is Model.AFFINE:
            yield pose
        yield fitted(Model.PROJECTIVE)

    def _level(self, criterion: Criterion, pose: Pose, step: float) -> LevelFit:
        comparison = Comparison.near(self.pair, criterion, pose, step, progress=self.progress)
        pose = self._climb(comparison, pose, self.model or Model.AFFINE, self.on_levels)
        return LevelFit(pose, comparison, comparison.significance(pose))

    def _deeper(self, fit: LevelFit) -> LevelFit:
        """One level down, or the same fit if there is nothing to gain."""
        step, finest = fit.comparison.step, self.pair.finest_step(fit.pose)
        remaining = math.ceil(math.log2(step / finest) - LEVEL_SLACK)
        if remaining < 1:
            return fit
        criterion, bins = fit.comparison.criterion, fit.comparison.bins
        if criterion.block and bins < MAX_BINS:
            criterion = replace(criterion, block=2 * criterion.block, bins=min(2 * bins, MAX_BINS))
        deeper = self._level(criterion, fit.pose, step * (finest / step) ** (1 / remaining))
        return deeper if deeper.significance > MIN_KEPT * fit.significance else fit

    def _climb(self, comparison: Comparison, pose: Pose, model: Model, optimisation: Optimisation) -> Pose:
        parameters = FreeParameters(self.pair, pose, model, self.separate_scales, comparison.step)
        optimiser, sampling = optimisation
        best = optimiser(
            lambda vector: comparison.score(parameters.pose(vector), sampling), parameters.start, self.progress
        )
        return parameters.pose(best)

    def _comes_near(self, model: Model, affine: Pose, step: float) -> bool:
        parameters = FreeParameters(self.pair, affine, model, self.separate_scales, step)
        return self.pair.distance(affine, parameters.pose(parameters.start)) < PLAINLY_SHORT * step
