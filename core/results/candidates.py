"""What every proposer returns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..imaging.pair import Pair
from ..models.pose import Pose

DISTINCT = 4.0  # pixels of a sweep: nearer poses share one correlation peak


@dataclass(frozen=True)
class Candidate:
    pose: Pose
    score: float
    """Higher is better. Comparable only within one search."""
    resolution: float
    """The pixel size, in frame units, at which it was found: it is right to a pixel or two of these."""


def best_distinct(pair: Pair, candidates: Iterable[Candidate], count: int, apart: float) -> list[Candidate]:
    """The best candidates within the pair's limits that lie at least `apart` of their pixels from any better one."""
    probes = pair.moving.probes[:16]
    kept: list[Candidate] = []
    places = np.empty((0, *probes.shape))
    for candidate in sorted(candidates, key=lambda candidate: -candidate.score):
        place = candidate.pose.forward(probes)
        # The median ignores how far two poses part outside their overlap.
        if len(kept) and np.median(np.hypot(*(places - place).T), axis=0).min() < apart * candidate.resolution:
            continue
        if pair.broken_limit(candidate.pose, slack=2 * candidate.resolution) is None:
            kept.append(candidate)
            places = np.concatenate([places, place[None]])
            if len(kept) == count:
                break
    return kept
