"""A bounded sample of an overlap of any size."""

from __future__ import annotations

import math

import numpy as np

from ..geometry import Grid, lattice, transform
from ..models.pose import Pose
from .pair import Pair

OVERLAY_PIXELS = 640**2  # sampled on one level, however large the overlap: enough for 0.01 px
TILE_SIDE = 96
MIN_VALID = 0.25  # share of a tile or a window that must hold data in both images


def spread_tiles(
    pair: Pair, pose: Pose, resolution: float, budget: int = OVERLAY_PIXELS, side: int = TILE_SIDE
) -> list[Grid]:
    """The whole overlap as one grid if it has at most `budget` pixels; otherwise that many, in tiles spread over it."""
    whole = pair.overlap_grid(pose, resolution)
    if whole is None or whole.width * whole.height <= budget:
        return [whole] if whole else []
    shared = pair.overlap(pose) * pair.smaller_area(pose) / resolution**2
    spacing = max(side * math.sqrt(shared / budget), side)
    columns, rows = (
        np.linspace(0, max(length - side, 0), max(int(length / spacing), 1)).astype(int)
        for length in (whole.width, whole.height)
    )
    corners = lattice(columns, rows).reshape(-1, 2)
    samples = transform(
        whole.matrix, (corners[:, None] + side * (lattice(*[np.arange(3.0)] * 2).reshape(-1, 2) + 0.5) / 3)
    )
    valid = pair.shares(pose, samples)
    return [whole.window(int(column), int(row), side, side) for column, row in corners[valid.mean(axis=1) >= MIN_VALID]]
