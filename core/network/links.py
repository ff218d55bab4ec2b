"""What is kept of one matched pair: a few hundred numbers, whatever the size of its rasters."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from typing import Dict, Sequence, Tuple

import numpy as np

from ..arrays import Array
from ..imaging.image import Image
from ..imaging.pair import Pair
from ..imaging.source import Window
from ..methods.automatic import register_automatically
from ..methods.bending import WORTH_BENDING
from ..methods.estimate import Method
from ..methods.proposers import Reach
from ..results.error_map import ErrorMap, map_grid
from ..results.verdict import Verdict

POINTS = 16  # twice what a projective matrix needs
CELLS = 8  # along each side of a raster
UNCHECKED_ERROR = 2.0  # pixels: the width of a correlation peak, for a match that no window confirms by itself
# A link's standard error, as a share of the error map's. The rest is noise that averages out over the overlap.
BEARING = 0.5

Edge = Tuple[int, int]
"""The numbers of two rasters, the lower first."""


class Breadth(IntEnum):
    """How far a pair is searched."""

    NEAR = 0
    """Any shift."""
    WIDE = 1
    """Also any rotation, and small changes of scale."""
    FULL = 2
    """As far as a single registration is."""

    @property
    def method(self) -> Method:
        return partial(register_automatically, reach=(Reach.SHIFTS, Reach.ANY_TURN, Reach.EVERYTHING)[self])


@dataclass(frozen=True, eq=False)
class Link:
    """Arrays hold the first raster, then the second. Errors are in pixels of the coarser of the two."""

    points: Array
    """(2, POINTS, 2): the pixel positions at which each raster shows the same places."""
    sigma: float
    """The standard error of the match as a whole."""
    confidence: float
    rmse: float
    is_distorted: bool
    """Whether a part does not fit, and does not look like ground that moved."""
    cells: Array
    """(2, 4, CELLS²): the shares of each cell that overlap, are checked and are off, and its mean square error."""

    @property
    def misfit(self) -> float:
        """The RMS error that its matrix leaves."""
        inside, *_, squares = self.cells[1]
        return math.sqrt(inside @ squares / max(inside.sum(), 1e-12))


@dataclass(frozen=True, eq=False)
class Trial:
    """One attempt to match a pair."""

    breadth: Breadth
    link: Link | None = None
    reason: str = ""
    """Why there is no link."""
    guess: Link | None = None
    """The best candidate, if it was refused."""

    def flipped(self) -> Trial:
        """With the two rasters in the other order."""
        link, guess = (
            one and replace(one, points=one.points[::-1], cells=one.cells[::-1]) for one in (self.link, self.guess)
        )
        return replace(self, link=link, guess=guess)


Trials = Dict[Edge, Trial]
Links = Dict[Edge, Link]


def trial_of(
    breadth: Breadth,
    pair: Pair,
    verdict: Verdict,
    sizes: Sequence[Sequence[float]],
    parts: Sequence[Window | None] = (None, None),
) -> Trial:
    """`sizes` are the whole rasters', of which the pair may hold only `parts`."""
    link = _link_of(pair, verdict, sizes, parts) if pair.overlap(verdict.pose) else None
    return Trial(breadth, None, verdict.refusal.reason, link) if verdict.refusal else Trial(breadth, link)


def _link_of(pair: Pair, verdict: Verdict, sizes: Sequence[Sequence[float]], parts: Sequence[Window | None]) -> Link:
    pose, pixel = verdict.pose, pair.finest_resolution(verdict.pose)
    errors = verdict.errors or ErrorMap.unchecked(map_grid(pair, pose))
    shared, centres = np.resize(pair.shared_points(pose)[0], (POINTS, 2)), errors.grid.centres()[errors.inside]
    squares = (errors.errors[errors.inside] / pixel) ** 2 if errors.checked.any() else UNCHECKED_ERROR**2
    values = np.broadcast_arrays(1.0, errors.checked[errors.inside], errors.off[errors.inside], squares)
    sides: tuple[tuple[Image, Array, Array, float], ...] = (
        (pair.reference, shared, centres, 1.0),
        (pair.moving, pose.backward(shared), pose.backward(centres), pair.scale(pose)),
    )
    points, cells = [], []
    for (image, places, probes, scale), size, part in zip(sides, sizes, parts):
        corner = np.array(part[:2] if part else (0, 0))
        points.append(image.placement.to_pixels(places) + corner)
        area = (errors.grid.resolution / image.pixel_size / scale) ** 2 / math.prod(size)
        cells.append(_binned((image.placement.to_pixels(probes) + corner) / size, values, area))
    fitting = errors.checked & ~errors.off if errors.ground_motion else errors.checked
    typical = np.median(errors.errors[fitting]) / pixel if fitting.any() else UNCHECKED_ERROR
    is_distorted = bool(errors.off.any() and not errors.ground_motion and errors.rms >= WORTH_BENDING * pixel)
    sigma = float(BEARING * max(typical, errors.rms / pixel) if is_distorted else BEARING * typical)
    return Link(np.array(points), sigma, verdict.confidence, verdict.rmse, is_distorted, np.array(cells, np.float32))


def _binned(positions: Array, values: Sequence[Array], area: float) -> Array:
    """`positions`, and the `area` that each stands for, are shares of the raster."""
    columns, rows = np.nan_to_num(positions * CELLS).clip(0, CELLS - 1).astype(int).T
    counts, checked, off, squares = (np.bincount(rows * CELLS + columns, each, CELLS**2) for each in values)
    share = area * CELLS**2
    return np.array([counts * share, checked * share, off * share, squares / np.maximum(counts, 1)])
