"""Jeffrey's divergence at and around a pose: the figure and the surface that every method reports."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..geometry import translation
from ..imaging.pair import Pair
from ..imaging.tiles import spread_tiles
from ..kernels.histogram import joint_histogram
from ..models.pose import Pose
from ..progress import SILENT, Progress
from .divergences import jeffreys

BINS = 16  # equal-frequency, so every cell of the histogram expects hundreds of pixels
SAMPLE_PIXELS = 300**2
MIN_COUNT = 4 * BINS**2  # with fewer pixels the divergence mostly measures its own noise


def divergence_around(pair: Pair, pose: Pose, radius: int = 0, progress: Progress = SILENT) -> Array:
    """Entry [radius + dy, radius + dx] is for the pose followed by a shift of (dx, dy) of its finest pixels.

    NaN where too little overlaps.
    """
    offsets = range(-radius, radius + 1)
    counts = np.zeros((len(offsets), len(offsets), BINS, BINS), np.int64)
    for tile in spread_tiles(pair, pose, pair.finest_step(pose), SAMPLE_PIXELS):
        reference = _labels(pair.reference.sample_ranks(tile))
        moving = _labels(pair.moving.sample_ranks(tile.padded(radius), pose))
        for row, dy in enumerate(offsets):
            progress.check()
            for column, dx in enumerate(offsets):
                counts[row, column] += joint_histogram(reference, moving, translation(radius - dx, radius - dy), BINS)
    return np.where(counts.sum(axis=(2, 3)) >= MIN_COUNT, jeffreys(counts), np.nan)


def _labels(ranks: Array) -> Array:
    return np.where(np.isnan(ranks), BINS, np.clip(ranks * BINS, 0, BINS - 1)).astype(np.uint8)
