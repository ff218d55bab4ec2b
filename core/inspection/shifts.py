"""A grid of shift vectors between two images as they lie, each matched on its own and judged on its own."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..correlation.descriptors import Descriptor
from ..correlation.peaks import peak_cells
from ..correlation.tie_points import tie_points
from ..correlation.windows import Overlay, Windows
from ..errors import NoReliableMatch
from ..geometry import Grid, invert, lattice, transform
from ..host.threads import parallel_map
from ..imaging.pair import Pair
from ..methods.automatic import register_automatically
from ..models.pose import Pose
from ..progress import Progress
from ..refine.profile import descriptors_for
from ..results.verdict import TiePoints

# A window's side, and its pixel in finest pixels. Noisy or blurred images need the later ones.
WINDOW_SIZES = ((32, 1), (48, 1), (64, 1), (48, 2), (48, 4), (48, 8), (48, 16))
RADIUS = 32  # window pixels searched either way, around where the images match as a whole
WINDOW_PIXELS = 400 * 32**2  # in all windows together, however large the images: 400 vectors give the RMSE to 4 %
PEAK_WIDTH = 4  # window pixels: anything farther from the peak is a rival
# A peak over its best rival. Of 5,800 unrelated windows, three in ten reached the first, and one the second.
DISTINCT, UNMISTAKABLE = 1.15, 2.0
NEIGHBOURS, CONFIRMING = 8, 2  # so many of the nearest vectors must confirm a peak that is only distinct
AGREEMENT = 2.0  # window pixels: a false peak falls this near a given shift three times in a thousand
ENOUGH = 0.6  # share of reliable vectors at which larger windows are not tried
MIN_RELIABLE = 4  # fewer do not describe a layer


@dataclass(frozen=True, eq=False)
class Shifts:
    ties: TiePoints
    """`kept` marks the reliable ones."""
    window: float
    """A window's side, in frame units."""
    match_as_whole: bool = False

    @property
    def vectors(self) -> Array:
        """From where each place lies on the moving image to where it lies on the reference."""
        return self.ties.reference - self.ties.moving

    @property
    def reliable_share(self) -> float:
        """Zero if too few are reliable to go by."""
        return float(self.ties.kept.mean()) if self.ties.kept.sum() >= MIN_RELIABLE else 0.0

    @property
    def refusal(self) -> NoReliableMatch | None:
        if self.reliable_share:
            return None
        if self.match_as_whole:
            return NoReliableMatch(
                "the layers match as a whole, but too few places match on their own to be measured",
                "'Register raster' gives their overall shift.",
            )
        return NoReliableMatch(
            "the layers have nothing in common that can be measured",
            "Check that both show the same ground, or choose other bands.",
        )


def measure_shifts(pair: Pair, progress: Progress) -> Shifts:
    """With the smallest windows of which most are reliable.

    Where the images match as a whole, that match says where each window looks, so that a shift may have any length.
    """
    guide, descriptors, matched = Pose(), descriptors_for(pair), False
    with suppress(NoReliableMatch):
        verdict = register_automatically(pair, None, progress.part(0, 0.4))
        if not verdict.refusal or verdict.status.may_bend:
            guide, matched = verdict.pose, True
            descriptors = sorted(descriptors, key=lambda descriptor: descriptor.name != verdict.compared)
    tried: list[Shifts] = []
    for index, (side, reduction) in enumerate(WINDOW_SIZES):
        part = progress.part(1 - 0.6 / (index + 1), 1 - 0.6 / (index + 2))
        tried.append(_measure(pair, descriptors[0], guide, side, reduction * pair.finest_resolution(guide), part))
        if tried[-1].reliable_share >= ENOUGH or len(tried[-1].ties.kept) <= NEIGHBOURS:
            break
    return replace(max(tried, key=lambda shifts: shifts.reliable_share), match_as_whole=matched)


def _measure(
    pair: Pair, descriptor: Descriptor, guide: Pose, side: int, resolution: float, progress: Progress
) -> Shifts:
    def match(site: Grid) -> tuple[Array, ...]:
        # The window lies amid eight others, which give it ground to search and are then dropped.
        windows = Overlay(pair, descriptor, guide, resolution, [site.padded(side)], progress).windows(side, RADIUS)
        own = np.abs(transform(invert(site.matrix), windows.centres) - side / 2).max(axis=1) < side / 2
        windows = Windows(
            guide, resolution, windows.centres[own], windows.surfaces[own], windows.noise[own], windows.norms[own]
        )
        ties = tie_points(windows, guide)
        return ties.moving, ties.reference, ties.scores, np.array(list(map(_distinctness, windows.surfaces)))

    parts = parallel_map(match, _sites(pair, guide, side, resolution), progress)
    if not parts:
        return Shifts(TiePoints.none(), side * resolution)
    moving, reference, scores, distinctness = (np.concatenate(arrays) for arrays in zip(*parts))
    offsets = (reference - guide.forward(moving)) / resolution
    distinctness[np.abs(offsets).max(axis=1) > RADIUS - 1] = 0  # on the rim it may be the flank of a peak beyond
    reliable = (distinctness >= UNMISTAKABLE) | _confirmed(moving, offsets, distinctness >= DISTINCT)
    return Shifts(TiePoints(moving, reference, scores, reliable), side * resolution)


def _sites(pair: Pair, guide: Pose, side: int, resolution: float) -> list[Grid]:
    """Windows on a lattice over the overlap. They never share pixels, so each is independent of the others."""
    whole = pair.overlap_grid(guide, resolution)
    if whole is None:
        return []
    shared = pair.overlap(guide) * pair.smaller_area(guide) / resolution**2
    spacing = int(side * max(math.sqrt(shared / WINDOW_PIXELS), 1))
    columns, rows = (
        np.arange(max(length - side, 0) % spacing // 2, max(length - side, 0) + 1, spacing)
        for length in (whole.width, whole.height)
    )
    corners = lattice(columns, rows).reshape(-1, 2)
    inside = pair.shares(guide, transform(whole.matrix, corners + side / 2))
    return [whole.window(int(column), int(row), side, side) for column, row in corners[inside]]


def _distinctness(surface: Array) -> float:
    """The peak over its best rival: near 1 on blank ground, along a straight road and over rows of crops."""
    column, row = peak_cells(surface[None])[0] + len(surface) // 2
    rows, columns = np.indices(surface.shape, sparse=True)
    rival = surface[np.hypot(rows - row, columns - column) > PEAK_WIDTH].max()
    return float(surface[row, column] / rival) if rival > 0 else 0.0


def _confirmed(places: Array, offsets: Array, distinct: Array) -> Array:
    """Which distinct peaks have enough distinct neighbours at the same offset."""
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    nearest = np.argsort(apart, axis=1, kind="stable")[:, 1 : NEIGHBOURS + 1]
    agree = np.linalg.norm(offsets[nearest] - offsets[:, None], axis=2) <= AGREEMENT
    return distinct & ((agree & distinct[nearest]).sum(axis=1) >= CONFIRMING)
