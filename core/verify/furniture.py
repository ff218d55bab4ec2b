"""Furniture: a frame, a legend, a graticule or a watermark, which two pages share whatever ground they show.

It matches at the pose that lays page on page, as strong strokes that are alike in both. Ground that matches there also
agrees between its strong edges, even where most of it is cloud or has changed. Ground between furniture does not.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..correlation.descriptors import EDGES
from ..correlation.windows import Overlay
from ..errors import InputError, NoReliableMatch, Status
from ..geometry import Grid
from ..imaging.filters import high_pass, smooth
from ..imaging.outline import grown
from ..imaging.pair import Pair
from ..models.pose import Family, Pose
from ..progress import Progress
from ..refine.descent import tune
from ..refine.profile import IMAGES, profile_of
from ..results.verdict import Verdict
from . import evidence

PAGE_ON_PAGE = 0.8  # of each image lies on the other
IN_PLACE = 0.4  # of the side: georeferencing this near to the pose vouches for it. Neighbouring sheets lie farther
SIDE = 600  # pixels across the pages, at most, at which strokes are found
SIGMA = 2.0  # pixels: the detail of a stroke, and the neighbourhood in which it is correlated
LINE_SIGMAS = (10.0, 0.3)  # along and across a ruled line, which stands out from the ground only over its length
STROKE_CORRELATION, LINE_CORRELATION = 0.5, 0.75
MIN_SUPPORT = 4.0  # by edges alone: strokes that give less are not what the pose rests on
FAINT = 0.05  # of the mean energy: less is blank paper
MIN_REST = 0.15  # of the page must have detail in either layer between the strokes, or nothing speaks against the pose
MAX_REST_CORRELATION = 0.06  # under cloud, the clear ground between its strong edges still gives more
# Strokes are never masked whole, so the rest keeps this much support, and this share of that of the whole page.
RESIDUE = (1.5, 0.3)


def only_furniture() -> NoReliableMatch:
    return NoReliableMatch(
        "the layers match only in what their pages share, such as a frame, a legend or a watermark",
        "The ground within does not match. Check that both show the same place: neighbouring sheets need a reference "
        "that covers them.",
        Status.FURNITURE,
    )


def without_furniture(pair: Pair, verdict: Verdict, progress: Progress) -> Pair | None:
    """The pair with its furniture masked, if that is all that the verdict's pose, or a close rival, rests on."""
    rivals = (other.pose for other in verdict.alternatives if other.confidence >= 0.5)
    pose = next((pose for pose in (verdict.pose, *rivals) if _is_page_on_page(pair, pose)), None)
    if pose is None or not profile_of(pair).has_tones:
        return None
    resolution = max(pair.finest_resolution(pose), pair.overlap_side(pose) / SIDE)
    match = tune(
        pair, EDGES, pose, 2.5 * resolution, Family.AFFINE, progress=progress
    )  # shading ends some pixels aside
    match = match and tune(pair, EDGES, match.pose, resolution, Family.PROJECTIVE, progress=progress)
    grid = match and pair.overlap_grid(match.pose, resolution)
    if not match or not grid:
        return None
    strokes = _strokes_if_alone(pair, match.pose, grid)
    if strokes is None:
        return None
    try:
        rest = replace(
            pair,
            reference=pair.reference.without(lambda points: strokes[grid.cell_of(points)]),
            moving=pair.moving.without(lambda points: strokes[grid.cell_of(match.pose.forward(points))]),
        )
    except InputError:
        return None
    left, whole = (max(_support(each, match.pose, resolution * zoom) for zoom in (1, 2)) for each in (rest, pair))
    return rest if left < RESIDUE[0] + RESIDUE[1] * whole and whole > MIN_SUPPORT else None


def _is_page_on_page(pair: Pair, pose: Pose) -> bool:
    larger = max(pair.reference.area, pair.moving.area * pair.scale(pose) ** 2)
    if pair.overlap(pose) * pair.smaller_area(pose) < PAGE_ON_PAGE * larger:
        return False
    return not pair.limits.is_placed or pair.distance(pose, Pose()) > IN_PLACE * pair.overlap_side(pose)


def _strokes_if_alone(pair: Pair, pose: Pose, grid: Grid) -> Array | None:
    """The mask of the strong strokes that both share, if much lies between them and its brightness is unrelated."""
    both = np.array([pair.reference.sample_balanced(grid).mean(0), pair.moving.sample_balanced(grid, pose).mean(0)])
    detail = high_pass(both + both.sum(axis=0) * np.float32(0), SIGMA)
    if np.isnan(detail).all():
        return None
    correlation, energies = _likeness(detail)
    strokes = grown((correlation > STROKE_CORRELATION) & (energies.min(axis=0) > 1), 3)
    for sigmas in (LINE_SIGMAS, LINE_SIGMAS[::-1]):
        along, line_energies = _likeness(smooth(detail, *sigmas))
        strokes |= grown((along > LINE_CORRELATION) & (line_energies.min(axis=0) > 1), 2)
    rest = ~strokes & (energies.max(axis=0) > FAINT)
    has_much = np.count_nonzero(rest) > MIN_REST * np.count_nonzero(np.isfinite(detail[0]))
    return strokes if has_much and correlation[rest].mean() < MAX_REST_CORRELATION else None


def _likeness(detail: Array) -> tuple[Array, Array]:
    """The local correlation of two planes, and the local energy of each over its mean. Zero without data."""
    first, second, product = smooth(np.array([*detail**2, detail[0] * detail[1]]), SIGMA)
    energies = np.array([energy / (np.nanmean(energy) + 1e-12) for energy in (first, second)])
    return np.nan_to_num(product / np.sqrt(first * second + 1e-12)), np.nan_to_num(energies)


def _support(pair: Pair, pose: Pose, resolution: float) -> float:
    windows = Overlay(pair, EDGES, pose, resolution).windows(IMAGES.window_side, evidence.RADIUS)
    return evidence.support([evidence.combined_score(evidence.z_scores(windows))]).net if len(windows) else 0.0
