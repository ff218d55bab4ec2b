"""A look at fine detail where the georeferencing says, for rasters too large to sweep at that resolution."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import ndimage

from ..correlation.descriptors import Descriptor
from ..correlation.windows import Overlay
from ..geometry import translation
from ..imaging.pair import Pair
from ..imaging.tiles import TILE_SIDE
from ..models.pose import Pose
from ..progress import Progress
from ..results.candidates import Candidate
from .proposer import Proposer

RADIUS = 32  # pixels
MIN_SIDE = 500  # pixels across the overlap: the sweeps see a smaller one in this much detail already
PEAKS = 3  # the runners-up show whether the ground repeats


def nearby_shifts(pair: Pair) -> Proposer | None:
    is_near = pair.limits.is_placed or pair.limits.anchors
    is_large = pair.overlap_side(Pose()) / pair.finest_resolution(Pose()) > MIN_SIDE
    return Proposer(partial(_propose, pair), turns=False) if is_near and is_large else None


def _propose(pair: Pair, descriptor: Descriptor, progress: Progress) -> list[Candidate]:
    """The shifts that windows spread over the overlap agree on, at full resolution and at every fourth of it."""
    found, resolution = [], pair.finest_resolution(Pose())
    while pair.overlap_side(Pose()) / resolution > MIN_SIDE:
        windows = Overlay(pair, descriptor, Pose(), resolution, progress=progress).windows(TILE_SIDE, RADIUS)
        total = windows.surfaces.sum(axis=0) / (np.linalg.norm(windows.noise) + 1e-12)
        rows, columns = np.nonzero((total == ndimage.maximum_filter(total, 7)) & (total > 0))
        for index in np.argsort(-total[rows, columns])[:PEAKS]:
            shift = translation((columns[index] - RADIUS) * resolution, (rows[index] - RADIUS) * resolution)
            found.append(Candidate(Pose(shift), float(total[rows[index], columns[index]]), 1.5 * resolution))
        resolution *= 4
    return found
