"""The automatic method's ways to propose candidate poses, from the likeliest and cheapest to the widest.

To add one, write a function from a `Pair` to a `Proposer`, or to None where it does not apply, and list it in
`PROPOSERS`.
"""

from __future__ import annotations

from enum import IntEnum
from functools import partial
from typing import Callable, NamedTuple, Optional

from ..correlation.descriptors import EDGES, Descriptor
from ..imaging.pair import Pair
from ..progress import Progress
from ..refine.profile import profile_of
from ..results.candidates import Candidate
from ..search import plans
from ..search.cascade import pooled_sweeps
from ..search.nearby import nearby_shifts
from ..search.parts import in_parts
from ..search.proposer import Proposer, sweeps
from .features.proposals import propose_by_features


class Reach(IntEnum):
    """How far a search goes. Each includes those before it."""

    SHIFTS = 0
    SMALL_TURNS = 1
    ANY_TURN = 2
    ANY_SCALE = 3
    ANY_TILT = 4
    EVERYTHING = 5
    """Also a small image anywhere on a far larger one, which costs as much as all the rest."""


class Until(IntEnum):
    """What makes a proposer needless. A clear match always does."""

    CLEAR = 0
    WHOLE = 1
    """Or a match of a raw image that holds all over it: this proposer only offers other perspectives."""
    MATCHED = 2
    """Or any match of a raw image: this proposer is a last resort."""


class Entry(NamedTuple):
    name: str
    """What it tries, for the log."""
    reach: Reach
    candidates: int
    """How many of its peaks are screened: more where more poses had a chance to be lucky."""
    plan: Callable[[Pair], Optional[Proposer]]  # noqa: UP045
    until: Until = Until.CLEAR


def keypoints(pair: Pair) -> Proposer | None:
    def propose(descriptor: Descriptor, progress: Progress) -> list[Candidate]:
        return propose_by_features(pair, progress) if descriptor is EDGES else []

    return Proposer(propose) if profile_of(pair).has_tones else None


def _one_wider(index: int) -> Callable[[Pair], Proposer | None]:
    return pooled_sweeps(partial(plans.by_size, index))


PROPOSERS = (
    Entry("any shift, on an overview", Reach.SHIFTS, 2, sweeps(plans.shifts_on_overview)),
    Entry("any shift", Reach.SHIFTS, 2, sweeps(plans.shifts)),
    Entry("full detail near the present position", Reach.SHIFTS, 3, nearby_shifts),
    Entry("small rotations and scales", Reach.SMALL_TURNS, 4, sweeps(plans.small_turns)),
    Entry("any rotation", Reach.ANY_TURN, 4, sweeps(plans.any_turn)),
    Entry("any scale, with north up", Reach.ANY_SCALE, 5, sweeps(plans.upright)),
    Entry("any rotation and scale", Reach.ANY_SCALE, 4, pooled_sweeps(plans.any_turn_and_scale)),
    Entry("any rotation, with one layer up to 3 times as wide", Reach.ANY_SCALE, 4, _one_wider(0)),
    Entry("any rotation, with one layer up to 5 times as wide", Reach.ANY_SCALE, 4, _one_wider(1)),
    Entry("any shift, in finer detail", Reach.ANY_SCALE, 2, sweeps(plans.fine_shifts), Until.MATCHED),
    Entry("oblique views", Reach.ANY_TILT, 6, sweeps(partial(plans.oblique, plans.TILTS[:1])), Until.WHOLE),
    Entry(
        "any rotation and scale, in finer detail", Reach.ANY_TILT, 4, pooled_sweeps(plans.fine_any_scale), Until.MATCHED
    ),
    Entry(
        "any rotation, with one layer up to 5 times as wide, in finer detail",
        Reach.ANY_TILT,
        4,
        pooled_sweeps(plans.fine_far_apart),
        Until.MATCHED,
    ),
    Entry("each part by itself", Reach.ANY_TILT, 4, in_parts(pooled_sweeps(plans.part_anywhere)), Until.MATCHED),
    Entry("more oblique views", Reach.ANY_TILT, 10, sweeps(partial(plans.oblique, plans.TILTS[1:])), Until.WHOLE),
    Entry(
        "small rotations and scales, in finer detail", Reach.ANY_TILT, 6, sweeps(plans.fine_small_turns), Until.MATCHED
    ),
    Entry("any rotation, in finer detail", Reach.ANY_TILT, 6, sweeps(plans.fine_any_turn), Until.MATCHED),
    Entry("any rotation, with one layer up to 10 times as wide", Reach.EVERYTHING, 4, _one_wider(2), Until.MATCHED),
    Entry("any rotation, with one layer over 10 times as wide", Reach.EVERYTHING, 4, _one_wider(3), Until.MATCHED),
    Entry("keypoints, at any scale and perspective", Reach.ANY_SCALE, 3, keypoints, Until.WHOLE),
)


def proposers_for(pair: Pair, reach: Reach) -> list[tuple[Entry, Proposer]]:
    """Those within reach that the pair's limits leave something new to try."""
    chosen: list[tuple[Entry, Proposer]] = []
    for entry in PROPOSERS:
        proposer = entry.plan(pair) if entry.reach <= reach else None
        if proposer and not any(proposer.repeats(earlier) for _, earlier in chosen):
            chosen.append((entry, proposer))
    return chosen
