"""Proposes poses from matched keypoints, which reaches scales and perspectives that no sweep tries."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...geometry import Grid, transform
from ...host.threads import parallel_map
from ...imaging.pair import Pair
from ...models.pose import Pose
from ...progress import Progress
from ...results.candidates import Candidate, best_distinct
from .coarse_fit import is_plausible, ransac_poses, support
from .matching import MOMENT_WEIGHT, Matches, match
from .sift import Keypoints, Picture, has_sift, oriented_keypoints, upright_keypoints

PICTURE_SIDE = 640  # pixels of a square with a picture's area: more take longer and find no more
LARGE_PICTURE_SIDE = 1100  # for a raster within which a much smaller one is sought
SURROUNDINGS = 0.5  # of the smaller raster's width: how far around it the larger one is searched first
NEAR = 24  # pixels: how far off georeferencing usually is, at most
CANDIDATES = 3
POSES_TRIED = 6  # some break the limits
DISTINCT = 8  # pixels: twice the matches' tolerance


@dataclass(frozen=True, eq=False)
class Proposal:
    """The outcome of one way of matching."""

    matches: Matches
    candidates: list[Candidate]
    """Scored by the number of separate places in which the matches agree."""


def propose_by_features(pair: Pair, progress: Progress) -> list[Candidate]:
    """A few distinct candidates at any scale, angle and perspective, best first. None without OpenCV's SIFT."""
    return oriented_proposal(pair, MOMENT_WEIGHT, progress).candidates if has_sift() else []


def proposals(pair: Pair, moment_weight: float, progress: Progress) -> Iterator[Proposal]:
    """Ways of matching that trust the georeferencing less and less. Each is computed when it is asked for."""
    first, *wider = _upright_grids(pair)
    keypoints = _describe(pair, first, upright_keypoints, progress)
    resolution = first[0].resolution
    yield _proposal(pair, match(*keypoints, moment_weight), resolution)
    near = NEAR * resolution + (pair.limits.shift or 0)
    yield _proposal(pair, match(*keypoints, moment_weight, within=near), resolution)
    yield oriented_proposal(pair, moment_weight, progress)
    for grids in wider:
        keypoints = _describe(pair, grids, upright_keypoints, progress)
        yield _proposal(pair, match(*keypoints, moment_weight), grids[0].resolution)


def oriented_proposal(pair: Pair, moment_weight: float, progress: Progress) -> Proposal:
    """Each raster is reduced by itself, since their pixel sizes on the ground are unknown."""
    reference, moving = (
        image.grid(max(image.pixel_size, _side(image.grid(image.pixel_size)) / PICTURE_SIDE))
        for image in (pair.reference, pair.moving)
    )
    matches = match(*_describe(pair, (reference, moving), oriented_keypoints, progress), moment_weight, any_angle=True)
    return _proposal(pair, matches, reference.resolution, moving.resolution)


def _proposal(pair: Pair, matches: Matches, resolution: float, moving_resolution: float | None = None) -> Proposal:
    if moving_resolution and len(matches):  # keypoints are only as precise as the coarser picture
        resolution = max(resolution, moving_resolution * float(np.median(np.abs(matches.turns[:10]))))
    poses = [pose for pose in ransac_poses(matches, resolution, POSES_TRIED) if is_plausible(pair, pose)]
    found = [Candidate(pose, support(matches, pose, resolution), resolution) for pose in poses]
    return Proposal(matches, best_distinct(pair, found, CANDIDATES, DISTINCT))


def _describe(
    pair: Pair, grids: tuple[Grid, Grid], find: Callable[[Picture], Keypoints], progress: Progress
) -> tuple[Keypoints, Keypoints]:
    views = list(zip((pair.reference, pair.moving), grids))
    reference, moving = parallel_map(lambda view: find(Picture.of(*view)), views, progress.quiet())
    return reference, moving


def _upright_grids(pair: Pair) -> list[tuple[Grid, Grid]]:
    """Grids of one pixel size: around the smaller raster if that is much less than the larger one, then on all."""
    finest = pair.finest_resolution(Pose())
    whole = [image.grid(finest) for image in (pair.reference, pair.moving)]
    small, large = sorted(whole, key=_side)
    around = small.padded(int(SURROUNDINGS * _side(small) / finest))
    areas = [whole]
    if _side(large) > max(_side(around), LARGE_PICTURE_SIDE * finest) and pair.overlap(Pose()):
        areas.insert(0, [around if grid is large else grid for grid in whole])
    found = []
    for reference, moving in areas:
        sides = _side(reference), _side(moving)
        resolution = max(finest, min(sides) / PICTURE_SIDE, max(sides) / LARGE_PICTURE_SIDE)
        found.append((_with_resolution(reference, resolution), _with_resolution(moving, resolution)))
    return found


def _side(grid: Grid) -> float:
    """Of a square with the grid's area, in frame units."""
    return math.sqrt(grid.width * grid.height) * grid.resolution


def _with_resolution(grid: Grid, resolution: float) -> Grid:
    low, high = transform(grid.matrix, np.array([[0, 0], [grid.width, grid.height]]))
    return Grid.covering(low, high, resolution)
