"""The feasible search space of a measure: how far a search may roam before a wrong pose scores above the right one."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..imaging.pair import Pair
from ..models.pose import Pose
from ..progress import Progress
from .criterion import Criterion
from .landscape import Landscape, unchanged
from .names import Axis, Measure, Sampling

SHIFT_SAMPLES = 200  # either way
MAX_SHIFT = 4.0  # times the smaller image's side, for one that lies inside a far larger one
SCALES = np.linspace(0.01, 1, 100)  # enlarging keeps the overlap whole, so the published intervals end at 1
ANGLES = np.arange(-180.0, 181)
SLACK = 2  # samples: no alignment is exact, so the right pose's value is the highest this close to it


@dataclass(frozen=True, eq=False)
class Profile:
    """A measure along one parameter, with the others at the right pose."""

    measure: Measure
    axis: Axis
    positions: Array
    values: Array
    """NaN where nothing overlaps."""

    @property
    def _right(self) -> int:
        return int(np.abs(self.positions - unchanged(self.axis)).argmin())

    @property
    def peak(self) -> float:
        """The right pose's value."""
        return float(np.fmax.reduce(self.values[max(self._right - SLACK, 0) : self._right + SLACK + 1]))

    @property
    def interval(self) -> tuple[float, float]:
        """The positions around the right one within which no value exceeds it."""
        right, outside = self._right, np.flatnonzero(~(self.values <= self.peak))
        first = outside[outside < right].max(initial=-1) + 1
        last = outside[outside > right].min(initial=len(self.values)) - 1
        return float(self.positions[first]), float(self.positions[last])

    @property
    def length(self) -> float:
        low, high = self.interval
        return high - low

    @property
    def collapsed(self) -> bool:
        """Whether the measure rises at once, so that the pose is not its peak."""
        reach, right = (SLACK + 0.5) * (self.positions[1] - self.positions[0]), unchanged(self.axis)
        low, high = self.interval
        return bool(right - low < reach or (high - right < reach and high < self.positions[-1]))


@dataclass(frozen=True, eq=False)
class SearchSpace:
    profiles: Mapping[tuple[Measure, Axis], Profile] = field(repr=False)
    measures: tuple[Measure, ...]
    """Those that are compared with the baseline."""
    baseline: Measure

    def ratio(self, measure: Measure, axis: Axis) -> float:
        """Of a measure's interval to the baseline's."""
        return self.profiles[measure, axis].length / (self.profiles[self.baseline, axis].length or math.nan)

    def improvement(self, measure: Measure) -> float:
        """Over all five parameters, in per cent."""
        return overall_improvement([self.ratio(measure, axis) for axis in Axis])

    @property
    def improvements(self) -> dict[Measure, float]:
        return {measure: self.improvement(measure) for measure in self.measures}

    @property
    def doubt(self) -> str:
        """Why the figures should not be trusted, if there is a reason."""
        names = dict.fromkeys(profile.measure.label for profile in self.profiles.values() if profile.collapsed)
        if not names:
            return ""
        return (
            f"No peak at this pose for: {', '.join(names)}. If the layers are not aligned as they lie, register them "
            "first and give the transform file."
        )


def overall_improvement(ratios: Sequence[float]) -> float:
    """Per cent by which the geometric mean of the intervals' ratios exceeds 1."""
    return 100 * (math.prod(ratios) ** (1 / len(ratios)) - 1)


def profiles(
    pair: Pair, pose: Pose, criterion: Criterion, measures: Sequence[Measure], pad: bool, progress: Progress
) -> list[Profile]:
    """For each measure, one along each of the five parameters. Shifts are in frame units."""
    hulls = pair.reference.hull, pose.forward(pair.moving.hull)
    apart = max(np.abs(own.max(axis=0) - other.min(axis=0)).max() for own, other in (hulls, hulls[::-1]))
    reach = min(float(apart), MAX_SHIFT * math.sqrt(pair.smaller_area(pose)))
    landscape = Landscape(pair, pose, criterion, Sampling.NEAREST, [{Axis.SHIFT_X: reach}])
    stride = landscape.resolution * math.ceil(reach / landscape.resolution / SHIFT_SAMPLES)
    shifts = stride * np.arange(-math.ceil(reach / stride), math.ceil(reach / stride) + 1)
    positions = dict(zip(Axis, (shifts, shifts, SCALES, SCALES, ANGLES)))
    changes = [{axis: position} for axis in Axis for position in positions[axis].tolist()]
    found = []
    for index, measure in enumerate(measures):
        values, _ = landscape.values(
            measure, changes, progress.part(index / len(measures), (index + 1) / len(measures)), pad
        )
        parts = np.split(values, np.cumsum([len(positions[axis]) for axis in Axis]))
        found += [Profile(measure, axis, positions[axis], part) for axis, part in zip(Axis, parts)]
    return found
