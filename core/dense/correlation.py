"""Correlates a lattice of windows that spans the whole overlap."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Callable

import numpy as np

from ..correlation.descriptors import Descriptor
from ..correlation.windows import Overlay, Windows
from ..geometry import Grid
from ..imaging.pair import Pair
from ..models.pose import Pose
from ..progress import Progress
from ..verify.evidence import PEAK_RADIUS, distances

Scorer = Callable[[Pair, Pose, "Layout", Progress], Windows]
"""Scores a layout's windows at every shift within its radius, in standard deviations of chance."""


@dataclass(frozen=True)
class Density:
    """How closely an overlap is covered. Lengths are in pixels of the level."""

    least_side: int
    windows: int
    """At most so many adjoin. They grow until that holds."""
    pixels: int
    """An overlap of more gets windows with gaps between them."""
    sparse_side: int
    sparse_windows: int


@dataclass(frozen=True)
class Layout:
    cells: Grid
    """Each holds one window."""
    resolution: float
    side: int
    radius: int
    tiles: list[Grid]
    """What is read: one grid of adjoining windows, or one grid for each."""

    @property
    def is_dense(self) -> bool:
        return self.cells.resolution == self.side * self.resolution

    @classmethod
    def over(cls, pair: Pair, pose: Pose, resolution: float, density: Density, radius: int) -> Layout | None:
        whole = pair.overlap_grid(pose, resolution)
        if whole is None:
            return None
        size = np.array([whole.width, whole.height])
        is_dense = size.prod() <= density.pixels
        if is_dense:
            spacing = side = max(density.least_side, math.ceil(math.sqrt(size.prod() / density.windows)))
        else:
            side = density.sparse_side
            spacing = max(int(pair.overlap_side(pose) / resolution / math.sqrt(density.sparse_windows)), side)
        counts = np.maximum(np.rint(size / spacing), 1).astype(int)
        covered = whole.window(*((size - counts * spacing) // 2).tolist(), *(counts * spacing).tolist())
        cells = Grid(covered.x, covered.y, spacing * resolution, *counts.tolist())
        if is_dense:
            return cls(cells, resolution, side, radius, [covered])
        inset, shared = (spacing - side) // 2, pair.shares(pose, cells.centres())
        tiles = [covered.window(x * spacing + inset, y * spacing + inset, side, side) for y, x in np.argwhere(shared)]
        return cls(cells, resolution, side, radius, tiles)


def correlate(descriptor: Descriptor, pair: Pair, pose: Pose, layout: Layout, progress: Progress) -> Windows:
    """With its descriptor bound, this is a `Scorer`."""
    overlay = Overlay(pair, descriptor, pose, layout.resolution, layout.tiles, progress)
    return standardised(overlay.windows(layout.side, layout.radius))


def standardised(windows: Windows) -> Windows:
    """In units of each surface's spread away from its centre. That is noisy, so it is averaged with the usual one."""
    if not len(windows):
        return windows
    own = np.mean(windows.surfaces[:, distances(windows.radius) > PEAK_RADIUS] ** 2, axis=1)
    usual = np.median(own / (windows.noise**2 + 1e-20)) * windows.noise**2
    return replace(windows, surfaces=windows.surfaces / (np.sqrt((own + usual) / 2)[:, None, None] + 1e-12))
