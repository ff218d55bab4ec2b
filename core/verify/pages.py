"""Two pages laid on each other, and the strokes that are alike on both."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..correlation.descriptors import EDGES
from ..errors import InputError
from ..geometry import Grid, rms
from ..imaging.filters import high_pass, smooth
from ..imaging.outline import grown
from ..imaging.pair import Pair
from ..models.pose import Family, Pose
from ..progress import Progress
from ..refine.descent import Match, tune
from ..refine.profile import profile_of

PAGE_ON_PAGE = 0.8  # of each image lies on the other
IN_PLACE = 0.4  # of the side: georeferencing this near to the pose vouches for it. Neighbouring sheets lie farther
SAME_PIXEL = 1.3  # pixels: a faint mark is placed this well. Two pictures of one ground seldom lie so close by chance
SIDE = 600  # pixels across the pages, at most, at which strokes are found
SIGMA = 2.0  # pixels: the detail of a stroke, and the neighbourhood in which it is correlated
STROKE_CORRELATION = 0.5
FAINT = 0.05  # of the mean energy: less is blank paper


def is_page_on_page(pair: Pair, pose: Pose) -> bool:
    larger = max(pair.reference.area, pair.moving.area * pair.scale(pose) ** 2)
    if not profile_of(pair).has_tones or pair.overlap(pose) * pair.smaller_area(pose) < PAGE_ON_PAGE * larger:
        return False
    return not pair.limits.is_placed or pair.distance(pose, Pose()) > IN_PLACE * pair.overlap_side(pose)


def is_pixel_on_pixel(pair: Pair, pose: Pose) -> bool:
    points = pair.moving.probes
    offsets = pair.reference.placement.to_pixels(pose.forward(points)) - pair.moving.placement.to_pixels(points)
    # Tuning leaves the corners looser than the centre.
    return bool(np.hypot(*offsets.mean(axis=0)) <= SAME_PIXEL and rms(offsets) <= 3 * SAME_PIXEL)


def stroke_resolution(pair: Pair, pose: Pose) -> float:
    return max(pair.finest_resolution(pose), pair.overlap_side(pose) / SIDE)


def page_on_page(pair: Pair, pose: Pose, progress: Progress) -> Match | None:
    """The pose tuned by edges, since shading ends some pixels aside. None if it is no such pose."""
    if not is_page_on_page(pair, pose):
        return None
    resolution = stroke_resolution(pair, pose)
    coarse = tune(pair, EDGES, pose, 2.5 * resolution, Family.AFFINE, progress=progress)  # may lose a faint mark
    starts = (pose, coarse.pose) if coarse else (pose,)
    matches = (tune(pair, EDGES, start, resolution, Family.PROJECTIVE, progress=progress) for start in starts)
    return max(filter(None, matches), key=lambda match: match.z, default=None)


def fine_detail(pair: Pair, pose: Pose, grid: Grid) -> Array:
    both = np.array([pair.reference.sample_balanced(grid).mean(0), pair.moving.sample_balanced(grid, pose).mean(0)])
    return high_pass(both + both.sum(axis=0) * np.float32(0), SIGMA)


def likeness(detail: Array) -> tuple[Array, Array]:
    """The local correlation of two planes, and the local energy of each over its mean. Zero without data."""
    first, second, product = smooth(np.array([*detail**2, detail[0] * detail[1]]), SIGMA)
    count = max(np.count_nonzero(np.isfinite(first)), 1)
    energies = np.array([energy / (np.nansum(energy) / count + 1e-12) for energy in (first, second)])
    return np.nan_to_num(product / np.sqrt(first * second + 1e-12)), np.nan_to_num(energies)


def shared_strokes(correlation: Array, energies: Array, fringe: int = 3) -> Array:
    return grown((correlation > STROKE_CORRELATION) & (energies.min(axis=0) > 1), fringe)


def masked(pair: Pair, pose: Pose, grid: Grid, strokes: Array) -> Pair | None:
    """None if too little is left."""
    try:
        return replace(
            pair,
            reference=pair.reference.without(lambda points: strokes[grid.cell_of(points)]),
            moving=pair.moving.without(lambda points: strokes[grid.cell_of(pose.forward(points))]),
        )
    except InputError:
        return None
