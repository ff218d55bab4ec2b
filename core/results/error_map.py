"""How far each part of the overlap lies from a pose."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..geometry import Grid, rms
from ..imaging.pair import Pair
from ..models.pose import Pose

MAP_CELLS = 56  # across the overlap


def map_grid(pair: Pair, pose: Pose) -> Grid:
    resolution = pair.overlap_side(pose) / MAP_CELLS
    return pair.overlap_grid(pose, resolution) or pair.moving.grid(resolution, pose)


@dataclass(frozen=True)
class Part:
    """A connected area that lies elsewhere than the pose puts it."""

    position: tuple[float, float]
    """Of its centre, from (0, 0) at the overlap's north-west to (1, 1) at its south-east."""
    share: float
    error: float

    @property
    def weight(self) -> float:
        """What it adds to the mean square error."""
        return self.share * self.error**2


@dataclass(frozen=True, eq=False)
class ErrorMap:
    """Arrays are on `grid`. Lengths are in frame units, and shares are of the overlap."""

    grid: Grid
    inside: Array
    checked: Array
    blank: Array
    """Unchecked, because a layer has too little detail."""
    vectors: Array
    """From where the pose puts the ground to where it was found."""
    errors: Array
    """The RMS of what the error may be, which allows for noise and for being unchecked."""
    off: Array
    """Checked, and clearly elsewhere."""
    ground_motion: bool = False
    """Whether what is off looks like ground that has moved, and not like a distortion of the raster."""

    @classmethod
    def unchecked(cls, grid: Grid) -> ErrorMap:
        nowhere, zeros = np.zeros(grid.shape, bool), np.zeros((*grid.shape, 2))
        return cls(grid, nowhere, nowhere, nowhere, zeros, zeros[..., 0], nowhere)

    @property
    def rms(self) -> float:
        """NaN if nothing could be checked."""
        return math.sqrt(np.mean(self.errors[self.inside] ** 2)) if self.checked.any() else math.nan

    def share(self, cells: Array) -> float:
        return np.count_nonzero(cells) / max(np.count_nonzero(self.inside), 1)

    def parts_off(self) -> list[Part]:
        """The worst first."""
        labels, count = ndimage.label(self.off)
        cells, parts = np.argwhere(self.inside)[:, ::-1], []
        for part in (labels == label for label in range(1, count + 1)):
            x, y = (np.argwhere(part).mean(axis=0)[::-1] - cells.min(axis=0) + 0.5) / (np.ptp(cells, axis=0) + 1)
            parts.append(Part((x, y), self.share(part), rms(self.vectors[part])))
        return sorted(parts, key=lambda part: -part.weight)
