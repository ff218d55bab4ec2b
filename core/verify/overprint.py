"""An overprint, such as a watermark: it can be too faint to tell from ground, but it matches only pixel on pixel."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..correlation.descriptors import EDGES
from ..correlation.windows import Overlay, Windows
from ..errors import NoReliableMatch, Status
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
DISAGREEING = 0.15  # the share of the windows that count as such, where nothing matches
MAX_DISAGREEMENT = 0.55
ALIKE, MIN_CLEAR_GROUND = 0.8, 0.01  # a correlation, and a share of the page: the fringes of marks reached 0.007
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
    if _disagreement(Overlay(pair, EDGES, match.pose, match.resolution).windows(*SMALL_WINDOW)) <= MAX_DISAGREEMENT:
        return False
    grid = pair.overlap_grid(match.pose, match.resolution)
    return grid is not None and not _has_clear_ground(*likeness(fine_detail(pair, match.pose, grid)))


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


def _disagreement(windows: Windows) -> float:
    """How often windows clearly disagree, over how often they do at other shifts. With two standard errors added.

    Ground that matches, however weakly, thins those out all over. A mark does so only where it is.
    """
    coefficients = windows.surfaces / (windows.norms[:, None, None] + 1e-12)
    away = coefficients[:, evidence.distances(windows.radius) > evidence.PEAK_RADIUS]
    if not away.size:
        return math.inf
    count = np.count_nonzero(coefficients[:, windows.radius, windows.radius] < np.quantile(away, DISAGREEING))
    return (count + 2 * math.sqrt(count + 1)) / (DISAGREEING * len(windows))


def _has_clear_ground(correlation: Array, energies: Array) -> bool:
    """Whether some faint detail is alike in both, as between clouds. By chance it is as often the reverse."""
    faint = (energies.min(axis=0) > FAINT) & (energies.max(axis=0) < 1) & ~shared_strokes(correlation, energies)
    return bool(np.mean(np.sign(correlation) * (faint & (np.abs(correlation) > ALIKE))) >= MIN_CLEAR_GROUND)
