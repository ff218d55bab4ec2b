"""Jeffrey's divergence at and around a pose: the figure and the surface that every method reports."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..imaging.pair import Pair
from ..imaging.tiles import spread_tiles
from ..models.pose import Pose
from ..progress import SILENT, Progress
from .all_shifts import shift_surface
from .names import Binning, Measure
from .registry import DEFINITIONS

BINS = 16  # of ranks, so every cell of the histogram expects hundreds of pixels
SAMPLE_PIXELS = 300**2
MIN_COUNT = 4 * BINS**2  # with fewer pixels the divergence mostly measures its own noise


def divergence_around(pair: Pair, pose: Pose, radius: int = 0, progress: Progress = SILENT) -> Array:
    """Entry [radius + dy, radius + dx] is for the pose followed by a shift of (dx, dy) of its finest pixels.

    NaN where too little overlaps.
    """
    tiles, shifts = spread_tiles(pair, pose, pair.finest_step(pose), SAMPLE_PIXELS), range(2 * radius + 1)
    if not tiles:
        return np.full((len(shifts), len(shifts)), np.nan)
    # The tiles are stacked into one image, with gaps that no shift can cross.
    large = np.vstack([pair.reference.sample_ranks(tile.padded(radius)) for tile in tiles])
    small = np.vstack([np.pad(pair.moving.sample_ranks(tile, pose), radius, constant_values=np.nan) for tile in tiles])
    small = small[radius : len(small) - radius, radius : small.shape[1] - radius]
    values, pixels = shift_surface(
        DEFINITIONS[Measure.JEFFREYS], large[None], small[None], BINS, Binning.LINEAR, shifts, shifts, progress
    )
    return np.where(pixels >= MIN_COUNT, values.astype(float), np.nan)
