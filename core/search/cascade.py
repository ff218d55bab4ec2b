"""Sweeps the pooled field, and narrows its many peaks down on finer and finer levels.

A sweep is too coarse and too rigid for a distorted sheet's true peak to be its highest. But it is nearly always among
the first fifty, and leads them all once each has been refined on 200 pixels (successive halving).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..correlation.descriptors import Descriptor
from ..correlation.pooled import POOLED
from ..host.threads import parallel_map
from ..imaging.pair import Pair
from ..models.pose import Family
from ..progress import Progress
from ..refine.descent import Match, tune
from ..refine.selection import richest_allowed
from ..results.candidates import DISTINCT, Candidate, best_distinct
from .proposer import Proposer, sweeps
from .sweep import Sweep

LEVELS = ((100, 64), (200, 24))  # pixels across the smaller image, and how many candidates are refined there
OUTCLASSED = 0.5  # of the best score on a level: such a candidate is dropped
CLOSE_SECOND = 0.9  # likewise on the last level, which knows better than the screening that follows
ASIDE = 3.5 * np.array([(math.cos(turn), math.sin(turn)) for turn in np.arange(8) * math.pi / 4])  # pixels
HANDED_ON = 133  # pixels across, for the sake of the descriptors that refine the candidates further


def pooled_sweeps(planned: Callable[[Pair], Sequence[Sweep]]) -> Callable[[Pair], Proposer | None]:
    """The same candidates serve edges and ridges. Terrain shading has sweeps of its own."""

    def plan(pair: Pair) -> Proposer | None:
        plain = sweeps(lambda pair: [replace(one, peaks=2) for one in planned(pair)])(pair)
        if plain is None:
            return None
        found: list[Candidate] | None = None

        def propose(descriptor: Descriptor, progress: Progress) -> list[Candidate]:
            nonlocal found
            if descriptor.mixed:
                return plain.propose(descriptor, progress)
            if found is None:
                found = _narrowed(pair, plain.propose(POOLED, progress.part(0, 0.5)), progress.part(0.5, 1))
            return found

        poses = frozenset((POOLED, poses) for poses in plain.poses)
        return replace(plain, propose=propose, poses=poses, is_narrowed=True)

    return plan


def _narrowed(pair: Pair, candidates: list[Candidate], progress: Progress) -> list[Candidate]:
    richest = min(richest_allowed(pair), Family.AFFINE)

    def pixel(candidate: Candidate, side: int) -> float:
        return max(math.sqrt(pair.smaller_area(candidate.pose)) / side, pair.finest_resolution(candidate.pose))

    for (side, count), share in zip(LEVELS, progress.split(len(LEVELS))):

        def refined(candidate: Candidate, side: int = side) -> Candidate | None:
            match = tune(pair, POOLED, candidate.pose, pixel(candidate, side), richest, 1, progress.quiet())
            return Candidate(match.pose, _prominence(match), pixel(candidate, HANDED_ON)) if match else None

        best = best_distinct(pair, candidates, count, DISTINCT)
        best = [one for one in best if one.score >= OUTCLASSED * best[0].score]
        candidates = [one for one in parallel_map(refined, best, share) if one]
    least = CLOSE_SECOND * max((one.score for one in candidates), default=0)
    return [one for one in candidates if one.score >= least]


def _prominence(match: Match) -> float:
    """The z-score, less what is left of it a few pixels aside: a fold or a sheet's edge slides along any long line."""
    aside = [match.ascent.evaluate(match.fit.shifts + offset)[0].sum() for offset in ASIDE]
    return float(match.fit.total - np.sqrt(np.mean(np.clip(aside, 0, None) ** 2))) / match.noise
