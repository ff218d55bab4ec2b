"""Matches again in windows, once a coarse pose says where each keypoint's partner must be."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ...arrays import Array
from ...geometry import Grid
from ...host.threads import parallel_map
from ...imaging.pair import Pair
from ...imaging.tiles import spread_tiles
from ...models.pose import Pose
from ...progress import Progress
from ...results.verdict import TiePoints
from .coarse_fit import TOLERANCE, is_plausible, robust_fit
from .matching import Matches, match
from .sift import Picture, upright_keypoints

WINDOW_SIDE = 160  # pixels: over three descriptors wide
WINDOW_PIXELS = 16 * WINDOW_SIDE**2  # matched on one level, however large the overlap
LEVEL_FACTOR = 4  # a pose that is right to two pixels is then right to eight, well within the reach
REACH = 20  # pixels along each axis
MIN_AGREEING = 0.15  # share of the matches; by chance 3 % fall within the tolerance
MIN_MATCHES = 12
MAX_REPEATS = 3  # of the finest level: a pose that was right in one corner wins more ground with each


@dataclass(frozen=True, eq=False)
class MatchedPose:
    pose: Pose
    matches: Matches
    resolution: float
    """The pixel size at which the matches were found."""

    @property
    def agreeing(self) -> Array:
        return self.matches.misses(self.pose) < TOLERANCE * self.resolution

    @property
    def is_convincing(self) -> bool:
        return bool(self.agreeing.sum() >= max(MIN_MATCHES, MIN_AGREEING * len(self.matches)))

    def tie_points(self) -> TiePoints:
        return TiePoints(self.matches.moving, self.matches.reference, self.matches.scores, self.agreeing)


def match_in_windows(pair: Pair, start: MatchedPose, moment_weight: float, progress: Progress) -> MatchedPose:
    """On finer and finer levels, for as long as the two images have keypoints in common there."""
    best, finest = start, pair.finest_resolution(start.pose)
    for _ in range(math.ceil(math.log(max(start.resolution / finest, 1), LEVEL_FACTOR)) + MAX_REPEATS):
        resolution = max(best.resolution / LEVEL_FACTOR, finest)
        matches = _match_level(pair, best.pose, resolution, moment_weight, progress)
        found = MatchedPose(robust_fit(matches, best.pose, resolution), matches, resolution)
        if not (found.is_convincing and is_plausible(pair, found.pose)):
            break
        settled = resolution == finest and pair.distance(found.pose, best.pose) < TOLERANCE * resolution
        best = found
        if settled:
            break
    return best


def _match_level(pair: Pair, pose: Pose, resolution: float, moment_weight: float, progress: Progress) -> Matches:
    def match_window(grid: Grid) -> Matches:
        pictures = Picture.of(pair.reference, grid), Picture.of(pair.moving, grid, pose)
        reference, moving = parallel_map(upright_keypoints, pictures, progress.quiet())
        found = match(reference, moving, moment_weight, within=REACH * resolution)
        return replace(found, moving=pose.backward(found.moving))

    windows = spread_tiles(pair, pose, resolution, WINDOW_PIXELS, WINDOW_SIDE)
    return Matches.joined(parallel_map(match_window, windows, progress.quiet()))
