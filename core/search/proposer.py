"""A way to propose candidate poses for one pair, and the commonest such way: a few sweeps."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..correlation.descriptors import Descriptor
from ..imaging.pair import Pair
from ..models.pose import Pose
from ..progress import Progress
from ..results.candidates import Candidate
from .plans import within_limits
from .sweep import Sweep, sweep, sweep_cost

# The pixels that one proposer may score. The second lets a chip of 500 pixels be sought at any angle and scale.
MAX_SWEEP_COST = 2e9  # about half a minute
MAX_COST_PER_PIXEL = 12  # of the larger image, where that is more


@dataclass(frozen=True)
class Proposer:
    propose: Callable[[Descriptor, Progress], list[Candidate]]
    turns: bool = True
    """Whether it tries rotations and scales."""
    is_affordable: Callable[[], bool] = lambda: True
    poses: frozenset[object] = frozenset()
    """Names the sets of poses that it tries, if another proposer could try the same."""

    is_narrowed: bool = False
    """Whether it gives only candidates that it has found about equally good, by a better test than the screening."""

    def repeats(self, other: Proposer) -> bool:
        return bool(self.poses) and self.poses <= other.poses


def sweeps(planned: Callable[[Pair], Sequence[Sweep]]) -> Callable[[Pair], Proposer | None]:
    def plan(pair: Pair) -> Proposer | None:
        plans = [one for one in (within_limits(one, pair) for one in planned(pair)) if len(one.scales)]

        def propose(descriptor: Descriptor, progress: Progress) -> list[Candidate]:
            parts = progress.split(len(plans))
            return [peak for one, part in zip(plans, parts) for peak in sweep(pair, descriptor, one, part)]

        def is_affordable() -> bool:
            pixels = max(pair.reference.area, pair.moving.area) / pair.finest_resolution(Pose()) ** 2
            return sum(sweep_cost(pair, one) for one in plans) <= max(MAX_SWEEP_COST, MAX_COST_PER_PIXEL * pixels)

        across = math.sqrt(min(pair.reference.area, pair.moving.area))
        poses = ((min(one.side, across), *one.angles, None, *one.scales, one.start.matrix.tobytes()) for one in plans)
        return Proposer(propose, plans[0].is_turned, is_affordable, frozenset(poses)) if plans else None

    return plan
