"""Correlates two fields at every shift, by FFT, for each of a list of angles and scales."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..correlation.descriptors import Descriptor
from ..correlation.fields import Field
from ..geometry import Grid, about, invert, rotations, scaling, transform
from ..host.threads import MAX_THREADS, parallel_map
from ..imaging.pair import Pair
from ..models.pose import Family, Pose
from ..progress import SILENT, Progress
from ..results.candidates import Candidate
from .correlator import STRIDE, Correlator

TILE_SIDE = 640  # the larger image is searched in tiles, which bounds memory whatever its size
BATCH_PIXELS = 2**19  # FFT pixels in one batch of angles: enough to hide Python's overhead, few enough for the cache
ANGLES_PER_JOB = 36
MAX_PEAKS = 2000  # a vast image has one on each of a million surfaces
LEVEL_SLACK = 1.2  # how much coarser than planned a sweep may be, to read a large image without resampling it
NO_PEAKS = np.empty((0, 2 + 3 * 3))


@dataclass(frozen=True)
class Sweep:
    side: int
    """Pixels across the smaller image."""
    angles: Sequence[float] | Array = (0.0,)
    scales: Sequence[float] | Array = (1.0,)
    both_ways: bool = False
    """Also try each angle plus 180°, which shares its forward transform."""
    min_overlap: float = 0.1
    peaks: int = 1
    """Kept from each surface."""
    start: Pose = field(default_factory=Pose)
    """What the angles and scales apply on top of."""

    @property
    def is_turned(self) -> bool:
        return len(self.angles) > 1 or any(scale != 1 for scale in self.scales)


@dataclass(frozen=True)
class _Job:
    scaled: Pose
    turns_moving: bool
    small: Grid
    large: Grid
    angles: Sequence[float]


def sweep(pair: Pair, descriptor: Descriptor, plan: Sweep, progress: Progress = SILENT) -> list[Candidate]:
    """The highest peaks of the surfaces, in standard deviations of white noise."""
    # The longest first, so that the threads end together.
    jobs = sorted(_jobs(pair, plan), key=lambda job: -_cost(job.small, job.large, job.angles))
    found = parallel_map(lambda job: _search(pair, descriptor, plan, job, progress), jobs, progress)
    table = np.concatenate([NO_PEAKS, *found])
    model = max(plan.start.family, Family.SIMILARITY if plan.is_turned else Family.TRANSLATION)
    best = table[np.argsort(-table[:, 0], kind="stable")[:MAX_PEAKS]]
    return [Candidate(Pose(row[2:].reshape(3, 3), model), *row[:2].tolist()) for row in best]


def sweep_cost(pair: Pair, plan: Sweep) -> float:
    """Pixels to be scored."""
    return sum(_cost(*_layout(pair, plan, scale)[2:], plan.angles) for scale in plan.scales)


def _cost(small: Grid, large: Grid, angles: Sequence[float] | Array) -> int:
    return (large.width + small.width) * (large.height + small.height) * len(angles)


def _layout(pair: Pair, plan: Sweep, scale: float) -> tuple[Pose, bool, Grid, Grid]:
    start = plan.start
    scaled = Pose(about(start.forward(pair.moving.centre), scaling(scale)) @ start.matrix, start.family)
    resolution = max(math.sqrt(pair.smaller_area(scaled)) / plan.side, pair.finest_resolution(scaled))
    if pair.reference.area > pair.smaller_area(scaled) and resolution < pair.reference.held_resolution:
        level = pair.reference.pixel_size * 2 ** math.ceil(math.log2(resolution / pair.reference.pixel_size) - 1e-6)
        resolution = level if level <= LEVEL_SLACK * resolution else resolution
    reference, moving = pair.reference.grid(resolution), pair.moving.grid(resolution, scaled)
    if moving.width * moving.height <= reference.width * reference.height:
        return scaled, True, moving, _within_reach(reference, moving, _constraint(pair, scaled, moving, True))
    return scaled, False, reference, _within_reach(moving, reference, _constraint(pair, scaled, reference, False))


class _Constraint(NamedTuple):
    """A point of the smaller image, and where on the larger it must land. In the frame."""

    small: Array
    large: Array
    radius: float


def _constraint(pair: Pair, scaled: Pose, small: Grid, turns_moving: bool, turned: bool = False) -> _Constraint | None:
    if anchors := pair.limits.anchors:
        ends = scaled.forward(anchors.moving).mean(axis=0), anchors.reference.mean(axis=0)
        return _Constraint(*(ends if turns_moving else ends[::-1]), anchors.radius * pair.scale(scaled))
    if pair.limits.shift is None:
        return None
    # The limit holds at the overlap's centre, which a turn or a scale moves by up to the image's radius.
    lever = math.hypot(small.width, small.height) * small.resolution if turned else 0
    return _Constraint(small.middle, small.middle, pair.limits.shift + lever)


def _within_reach(large: Grid, small: Grid, constraint: _Constraint | None) -> Grid:
    """The part of the larger image that the smaller can get to."""
    if constraint is None:
        return large
    centre = transform(invert(large.matrix), constraint.large)
    radius = constraint.radius / large.resolution + math.hypot(small.width, small.height)
    low, high = (np.clip(centre + sign * radius, 0, (large.width, large.height)).astype(int) for sign in (-1, 1))
    return large.window(*low, *np.maximum(high - low, 1))


def _jobs(pair: Pair, plan: Sweep) -> Iterator[_Job]:
    for scale in plan.scales:
        scaled, turns_moving, small, large = _layout(pair, plan, scale)
        lap = max(small.width, small.height)
        spans = itertools.product(_spans(large.height, lap), _spans(large.width, lap))
        tiles = [large.window(column, row, width, height) for (row, height), (column, width) in spans]
        # Each job computes its tile's field anew, so angles are shared out only where tiles are few.
        parts = math.ceil(len(plan.angles) / ANGLES_PER_JOB) if len(tiles) < MAX_THREADS else 1
        for tile, angles in itertools.product(tiles, np.array_split(plan.angles, parts)):
            yield _Job(scaled, turns_moving, small, tile, angles.tolist())


def _spans(length: int, lap: int) -> list[tuple[int, int]]:
    """Starts and lengths of tiles that overlap by `lap`."""
    count = max(math.ceil((length - lap) / max(TILE_SIDE - lap, 2 * lap)), 1)
    side = length if count == 1 else math.ceil((length - lap) / count) + lap
    return [(int(start), side) for start in np.linspace(0, length - side, count)]


def _search(pair: Pair, descriptor: Descriptor, plan: Sweep, job: _Job, progress: Progress) -> Array:
    """A row for each peak: its score, the resolution, and the pose's matrix."""
    reference_grid, moving_grid = (job.large, job.small) if job.turns_moving else (job.small, job.large)
    reference = descriptor.reference(pair.reference, reference_grid, None)
    moving = descriptor.moving(pair.moving, moving_grid, job.scaled)
    small, large = (moving, reference) if job.turns_moving else (reference, moving)
    if not large.valid.any():
        return NO_PEAKS
    turns = np.array(job.angles) * (1 if job.turns_moving else -1)
    # A tenth is left for the error of a coarse pose.
    min_overlap = plan.min_overlap if pair.limits.overlap is None else max(0.9 * pair.limits.overlap, 0.01)
    area = pair.smaller_area(job.scaled) / (STRIDE * job.small.resolution) ** 2
    correlator = Correlator(_as_complex(small), _as_complex(large), turns, min_overlap, area)
    to_frame = job.large.matrix @ scaling(STRIDE)
    centre = job.small.middle
    if constraint := _constraint(pair, job.scaled, job.small, job.turns_moving, plan.is_turned):
        unit = STRIDE * job.small.resolution
        correlator.confine(
            (constraint.small - centre) / unit, transform(invert(to_frame), constraint.large), constraint.radius / unit
        )
    batch, peaks = max(BATCH_PIXELS // math.prod(correlator.shape), 1), []
    for first in range(0, len(turns), batch):
        progress.check()
        peaks.append(correlator.peaks(turns[first : first + batch], plan.peaks, plan.both_ways, descriptor.mixed))
    found = np.concatenate(peaks)
    angles, places, scores = found[:, 0], transform(to_frame, found[:, 1:3]), found[:, 3]
    motions = _motions(angles, centre, places) if job.turns_moving else _motions(-angles, places, centre)
    return np.column_stack(
        [scores, np.full(len(scores), job.small.resolution), (motions @ job.scaled.matrix).reshape(-1, 9)]
    )


def _motions(angles: Array, starts: Array, ends: Array) -> Array:
    """The matrices that turn by the angles, and take the starts to the ends."""
    matrices = rotations(angles)
    matrices[:, :2, 2] = ends - (matrices[:, :2, :2] @ starts[..., None])[..., 0]
    return matrices


def _as_complex(values: Field) -> Array:
    """Two components. Whatever mixes of them agree, the magnitude of their complex correlation shows it."""
    return (
        values.planes[:2] if len(values.planes) > 1 else np.concatenate([values.planes, np.zeros_like(values.planes)])
    )
