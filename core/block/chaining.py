"""Rough places for the frames of a block, by chaining their links, and which further pairs are worth matching."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array
from ..geometry import invert, rms, transform
from ..models.pose import Family, fit_pose
from .ties import Frame, Ties, depth_within, spread_over

# Two matches with the reference contradict each other if the chain of links between them misses by more than APART,
# plus DRIFT for each link. Both are shares of a frame's side.
APART, DRIFT = 0.1, 0.05
MIN_OVERLAP = 0.14  # of a frame: a search finds less only by luck
NEAREST = 24  # frames, among which the neighbours are chosen


@dataclass(frozen=True, eq=False)
class Chains:
    frames: dict[int, Frame]
    anchors: dict[int, int]
    """For each frame, the nearest that has a match with the reference."""
    hops: dict[int, int]
    """The links between the two. Each adds to the error of its place."""
    confirmed: set[int]
    """The anchors that another one agrees with, or that need none."""
    overruled: dict[int, int]
    """The frames whose match the links contradict, and the anchor that stands against each."""


def chain(
    faces: Mapping[int, Array], matched: Mapping[int, Array], links: Sequence[Ties], trust: Mapping[int, float]
) -> Chains:
    """`matched` has the matrices of the frames that match the reference.

    Of two that contradict each other, the one stands that more others agree with, or else that has more `trust`. One of
    infinite trust always does.
    """
    matched = dict(matched)
    overruled: dict[int, int] = {}
    while True:
        frames, anchors, hops = _spread(faces, matched, links)
        agreeing: set[tuple[int, int]] = set()
        contradicting: set[tuple[int, int]] = set()
        for link in (link for link in links if link.first in frames and anchors[link.first] != anchors[link.second]):
            one, other = frames[link.first], frames[link.second]
            gap = rms(transform(one.matrix, link.here) - transform(other.matrix, link.there))
            fits = gap <= max(one.side, other.side) * (APART + DRIFT * (hops[link.first] + hops[link.second]))
            ends = anchors[link.first], anchors[link.second]
            (agreeing if fits else contradicting).update([ends, ends[::-1]])
        support = Counter(one for one, _ in agreeing)
        doubted = [
            (support[one], trust[one], one, other) for one, other in contradicting - agreeing if trust[one] < np.inf
        ]
        if not doubted:
            return Chains(
                frames, anchors, hops, {*support, *(one for one in matched if trust[one] == np.inf)}, overruled
            )
        *_, loser, winner = min(doubted)
        overruled[loser] = winner
        del matched[loser]


def _spread(
    faces: Mapping[int, Array], matched: Mapping[int, Array], links: Sequence[Ties]
) -> tuple[dict[int, Frame], dict[int, int], dict[int, int]]:
    """Breadth first. By similarities, since relief would make a chain of richer models run away."""
    onward = defaultdict(list)
    for link in links:
        onward[link.first].append((link.second, link.here, link.there))
        onward[link.second].append((link.first, link.there, link.here))
    frames = {number: Frame(faces[number], matrix) for number, matrix in matched.items()}
    anchors, hops, queue = {number: number for number in frames}, dict.fromkeys(frames, 0), deque(sorted(frames))
    while queue:
        parent = queue.popleft()
        for number, here, there in sorted(onward[parent], key=lambda step: -len(step[1])):
            if number not in frames:
                matrix = frames[parent].matrix @ fit_pose(Family.SIMILARITY, there, here).matrix
                if hops[parent] == 0:  # a perspective holds within its own frame, and beyond it may reach the horizon
                    matrix = fit_pose(Family.AFFINE, there, transform(matrix, there)).matrix
                frames[number] = Frame(faces[number], matrix)
                anchors[number] = anchors[parent]
                hops[number] = hops[parent] + 1
                queue.append(number)
    return frames, anchors, hops


def shared_positions(frame: Frame, other: Frame, count: int = 9) -> tuple[Array, Array]:
    """Those of `count`² positions on a frame that the other shows too, and where it does."""
    here = spread_over(frame.face, count)
    there = transform(invert(other.matrix) @ frame.matrix, here)
    shared = depth_within(other.face, there) > 0
    return here[shared], there[shared]


def neighbours(frames: Mapping[int, Frame]) -> Iterator[tuple[int, int]]:
    """For each side of each frame, the frame that overlaps it most from there. That ties strips to each other too."""
    numbers = list(frames)
    for index, near in nearest([frames[number].footprint.mean(axis=0) for number in numbers], NEAREST):
        frame = frames[numbers[index]]
        best: dict[tuple[bool, bool], tuple[int, int]] = {}
        for other in (numbers[each] for each in near):
            here = shared_positions(frame, frames[other])[0]
            if len(here) >= MIN_OVERLAP * 9**2:
                x, y = (here.mean(axis=0) - frame.face.mean(axis=0)) / np.ptp(frame.face, axis=0)
                side = x > y, x > -y
                best[side] = max(best.get(side, (0, 0)), (len(here), other))
        yield from ((numbers[index], other) for _, other in best.values())


def nearest(points: Sequence[Array] | Array, count: int) -> Iterable[tuple[int, list[int]]]:
    """The index of each point, and those of up to `count` others nearest to it."""
    if len(points) < 2:
        return []
    found = cKDTree(points).query(points, min(count + 1, len(points)))[1].tolist()
    return [(index, [other for other in near if other != index]) for index, near in enumerate(found)]
