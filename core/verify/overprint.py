"""An overprint, such as a watermark: it can be too faint to tell from ground, but it matches only pixel on pixel."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..correlation.descriptors import EDGES
from ..correlation.windows import Overlay, Windows
from ..errors import NoReliableMatch, Status
from ..imaging.filters import smooth
from ..imaging.pair import Pair
from ..models.pose import Family, Pose, fit_pose
from ..progress import Progress
from ..refine.descent import tune
from . import evidence
from .pages import (
    FAINT,
    fine_detail,
    is_page_on_page,
    is_pixel_on_pixel,
    likeness,
    masked,
    shared_strokes,
    stroke_resolution,
)

SMALL_WINDOW = (12, 8)  # side and radius: many such windows fit between the strokes of a mark
MARK_SIGMA, MARKED = 7.0, 0.2  # pixels, and the mean correlation within them from which a mark may lie there
MIN_AGREEMENT, SIGMAS = 0.55, 3.0  # the mean rank of the other windows, where chance gives a half; standard errors
ALIKE, MIN_CLEAR_GROUND = 0.8, 0.01  # a correlation, and a share of the page
CLOUD = 0.15  # in ranks. The fringes of a mark on smooth ground can pass for clear ground, but reached only 0.07
MIN_OVERPRINT = 0.03  # of the page


def perhaps_overprint() -> NoReliableMatch:
    return NoReliableMatch(
        "the layers match only pixel on pixel, with much detail that disagrees, as two with one watermark would",
        "If they do show the same ground, say so with a start point (START_POINTS).",
        Status.FURNITURE,
    )


def may_be_overprint(pair: Pair, pose: Pose, progress: Progress) -> bool:
    """Whether the pose lays pixel on pixel, and the ground does not speak for it."""
    if pair.limits.anchors or not is_page_on_page(pair, pose):
        return False
    # Shading ends a pixel or two aside. A richer family would wander, since a faint mark holds it so loosely.
    match = tune(pair, EDGES, pose, stroke_resolution(pair, pose), pose.family, progress=progress)
    if match is None or not is_pixel_on_pixel(pair, match.pose):
        return False
    grid = pair.overlap_grid(match.pose, match.resolution)
    windows = Overlay(pair, EDGES, match.pose, match.resolution).windows(*SMALL_WINDOW)
    if grid is None or not len(windows):
        return True
    correlation, energies = likeness(fine_detail(pair, match.pose, grid))
    cells = grid.cell_of(windows.centres)
    alike = smooth(correlation[None], MARK_SIGMA)[0][cells]
    if _agrees_between_marks(windows, alike):
        return False
    ranks = pair.reference.sample_ranks(grid)[cells], pair.moving.sample_ranks(grid, match.pose)[cells]
    return not (_has_clear_ground(correlation, energies) and _is_clouded(np.array(ranks), alike))


def without_overprint(pair: Pair, pose: Pose) -> Pair | None:
    """The pair without the strokes that match pixel on pixel and not at the ground's pose. A bend would follow both."""
    if pair.limits.is_placed or not is_page_on_page(pair, pose):
        return None
    points = pair.moving.probes
    same = fit_pose(Family.AFFINE, points, pair.reference.placement.to_frame(pair.moving.placement.to_pixels(points)))
    grid = pair.overlap_grid(same, stroke_resolution(pair, pose))
    if grid is None or not is_page_on_page(pair, same):
        return None
    (correlation, energies), (there, _) = (likeness(fine_detail(pair, one, grid)) for one in (same, pose))
    gain, by_chance = (sign * correlation - there.clip(0) for sign in (1, -1))
    strokes = shared_strokes(gain, energies)
    if strokes.mean() - shared_strokes(by_chance, energies).mean() < MIN_OVERPRINT or _has_clear_ground(gain, energies):
        return None
    return masked(pair, same, grid, strokes)


def _agrees_between_marks(windows: Windows, alike: Array) -> bool:
    """Whether the windows where the pages are least `alike`, at least half of all, fit better than at other shifts.

    Ground that matches, however weakly, does so all over. A mark does so only where it is.
    """
    coefficients = windows.surfaces / (windows.norms[:, None, None] + 1e-12)
    chance = np.sort(coefficients[:, evidence.distances(windows.radius) > evidence.PEAK_RADIUS], axis=None)
    own = coefficients[alike <= max(np.median(alike), MARKED), windows.radius, windows.radius]
    return bool(np.searchsorted(chance, own).mean() / len(chance) > MIN_AGREEMENT + SIGMAS / math.sqrt(12 * len(own)))


def _is_clouded(ranks: Array, alike: Array) -> bool:
    """Whether just one of the two pages is far brighter in the half of the places where they are least alike."""
    darker, brighter = np.sort([np.nan_to_num(own - 0.5) @ np.sign(np.median(alike) - alike) for own in ranks])
    return bool(brighter - abs(darker) > CLOUD * len(alike) / 2)


def _has_clear_ground(correlation: Array, energies: Array) -> bool:
    """Whether some faint detail is alike in both, as between clouds. By chance it is as often the reverse."""
    faint = (energies.min(axis=0) > FAINT) & (energies.max(axis=0) < 1) & ~shared_strokes(correlation, energies)
    return bool(np.mean(np.sign(correlation) * (faint & (np.abs(correlation) > ALIKE))) >= MIN_CLEAR_GROUND)
