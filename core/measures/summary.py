"""A measure at and around a pose: the figure and the surface that every method reports."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..geometry import Grid
from ..imaging.image import Image
from ..imaging.pair import Pair
from ..imaging.tiles import spread_tiles
from ..models.pose import Pose
from ..progress import SILENT, Progress
from . import registry
from .all_shifts import shift_surface
from .names import Binning, Measure
from .registry import DEFINITIONS

BINS = 16  # equal-frequency, so every cell of the histogram expects hundreds of pixels
SAMPLE_PIXELS = 300**2
MIN_COUNT = 4 * BINS**2  # with fewer pixels the divergence mostly measures its own noise


def measure_around(
    pair: Pair, pose: Pose, measure: Measure = Measure.JEFFREYS, radius: int = 0, progress: Progress = SILENT
) -> Array:
    """Entry [radius + dy, radius + dx] is for the pose followed by a shift of (dx, dy) of its finest pixels.

    NaN where too little overlaps.
    """
    tiles, shifts = spread_tiles(pair, pose, pair.finest_resolution(pose), SAMPLE_PIXELS), range(2 * radius + 1)
    if not tiles:
        return np.full((len(shifts), len(shifts)), np.nan)
    definition = DEFINITIONS[measure]
    of_ranks = definition.channels is registry.values and not definition.of_values  # which are quicker to bin

    def channels(image: Image, grid: Grid, under: Pose | None = None) -> Array:
        return definition.channels(image.sample_ranks(grid, under) if of_ranks else image.sample(grid, under)[0])

    # The tiles are stacked into one image, with gaps that no shift can cross.
    large = np.hstack([channels(pair.reference, tile.padded(radius)) for tile in tiles])
    gap = [(0, 0), (0, 2 * radius), (0, 0)]
    small = np.hstack([np.pad(channels(pair.moving, tile, pose), gap, constant_values=np.nan) for tile in tiles])
    binning = Binning.LINEAR if of_ranks else Binning.EQUAL_FREQUENCY
    small = small[:, : small.shape[1] - 2 * radius]
    values, pixels = shift_surface(definition, large, small, BINS, binning, shifts, shifts, progress)
    return np.where(pixels >= MIN_COUNT, values.astype(float), np.nan)
