"""Carries the exhaustive search's candidates down the pyramid and finishes the best, all by the chosen measure."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..measures.comparison import Comparison
from ..measures.criterion import Criterion
from ..measures.names import MAX_BINS, Sampling
from ..pair import Pair
from ..pose import Model, Pose
from ..progress import Progress
from ..search.candidates import Candidate
from ..threads import parallel_map
from .freedom import Freedom
from .local_search import Optimiser, axis_search

LAST_GAP = 1.3  # a level this close to the finest is passed over for it
# Precision is about the step over the significance. Where a level of half the step keeps less than this share of the
# significance, it shows mostly speckle or blur and cannot place the image any better.
MIN_KEPT = 0.5
RIVAL_SHARE = 0.7  # of the best significance: a candidate further behind does not catch up on a finer level
# How far, in pixels, a richer model must move the image to be worth having, and its gain in standard errors.
WORTH = {Model.AFFINE: (0.15, 2.5), Model.PROJECTIVE: (0.5, 4.0)}
PLAINLY_SHORT = 2.0  # pixels by which a simpler model misses the affine fit, beyond which it is not even scored


@dataclass(frozen=True, eq=False)
class Foothold:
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
    optimiser: Optimiser
    sampling: Sampling
    optimise_every_level: bool
    """Otherwise `optimiser` and `sampling` only finish, and the levels get the axis search on nearest pixels."""
    progress: Progress

    def descend(self, candidates: Sequence[Candidate], criterion: Criterion) -> Foothold:
        """The candidate that holds up best, at the finest level that still adds to what is known."""
        field = parallel_map(lambda found: self._level(criterion, found.pose, found.step), candidates, self.progress)
        for survivors in (math.ceil(len(field) / 2), 2):
            field.sort(key=lambda foothold: -foothold.significance)
            close = [rival for rival in field[:survivors] if rival.significance >= RIVAL_SHARE * field[0].significance]
            field = parallel_map(self._deeper, close, self.progress.quiet())
        best = max(field, key=lambda foothold: foothold.significance)
        while (deeper := self._deeper(best)) is not best:
            best = deeper
        return best

    def finish(self, foothold: Foothold) -> Pose:
        """The sub-pixel optimum, on one histogram of the whole sample."""
        criterion = foothold.comparison.criterion
        criterion = replace(criterion, block=0, bins=None) if criterion.block else criterion
        comparison = Comparison.near(
            self.pair, criterion, foothold.pose, foothold.comparison.step, progress=self.progress
        )
        pose = self._climb(comparison, foothold.pose, self.model or Model.AFFINE, self.optimiser, self.sampling)
        return pose if self.model else self._simplest(comparison, pose)

    def _level(self, criterion: Criterion, pose: Pose, step: float) -> Foothold:
        comparison = Comparison.near(self.pair, criterion, pose, step, progress=self.progress)
        way = (self.optimiser, self.sampling) if self.optimise_every_level else (axis_search, Sampling.NEAREST)
        pose = self._climb(comparison, pose, self.model or Model.AFFINE, *way)
        return Foothold(pose, comparison, comparison.significance(pose))

    def _deeper(self, foothold: Foothold) -> Foothold:
        """One level down, or the same foothold if there is nothing to gain."""
        step, finest = foothold.comparison.step, self.pair.finest_step(foothold.pose)
        if step < math.sqrt(LAST_GAP) * finest:
            return foothold
        criterion, bins = foothold.comparison.criterion, foothold.comparison.bins
        if criterion.block and bins < MAX_BINS:
            criterion = replace(criterion, block=2 * criterion.block, bins=min(2 * bins, MAX_BINS))
        deeper = self._level(criterion, foothold.pose, step / 2 if step / 2 > LAST_GAP * finest else finest)
        return deeper if deeper.significance > MIN_KEPT * foothold.significance else foothold

    def _climb(
        self, comparison: Comparison, pose: Pose, model: Model, optimiser: Optimiser, sampling: Sampling
    ) -> Pose:
        freedom = Freedom(self.pair, pose, model, self.separate_scales, comparison.step)
        best = optimiser(lambda vector: comparison.score(freedom.pose(vector), sampling), freedom.start, self.progress)
        return freedom.pose(best)

    def _simplest(self, comparison: Comparison, affine: Pose) -> Pose:
        """The first model that the affine fit does not clearly beat; else that, or a projective one that beats it."""
        for model in (Model.TRANSLATION, Model.SIMILARITY):
            freedom = Freedom(self.pair, affine, model, self.separate_scales, comparison.step)
            if self.pair.distance(affine, freedom.pose(freedom.start)) < PLAINLY_SHORT * comparison.step:
                simpler = self._climb(comparison, affine, model, self.optimiser, self.sampling)
                if not self._beats(comparison, affine, simpler):
                    return simpler
        projective = self._climb(comparison, affine, Model.PROJECTIVE, self.optimiser, self.sampling)
        return projective if self._beats(comparison, projective, affine) else affine

    def _beats(self, comparison: Comparison, richer: Pose, simpler: Pose) -> bool:
        """A richer model always scores higher on the whole. It is believed if it does so region after region."""
        difference, advantage = WORTH[richer.model]
        if self.pair.distance(richer, simpler) <= difference * self.pair.finest_step(richer):
            return False
        gains = comparison.regional_scores(richer, self.sampling) - comparison.regional_scores(simpler, self.sampling)
        return bool(gains.sum() > advantage * np.std(gains) * math.sqrt(len(gains)))
