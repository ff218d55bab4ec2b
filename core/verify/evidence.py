"""How strongly the images support one pose, and how much support that pose needs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..correlation.windows import Windows
from ..geometry import decompose, linearised
from ..imaging.pair import Pair
from ..models.pose import Family, Pose

RADIUS = 10
PEAK_RADIUS = 3.5  # pixels: beyond this a surface no longer feels a match at its centre
MAX_Z = 5.0  # standard deviations that one window can contribute, so that no single feature decides

# The model of chance, fitted to tuned candidates between unrelated scenes. docs/explanation/how-it-works.md tells how.
STRUCTURE_RADIUS = 5  # a broad true peak, as between radar and optical fields, still shows within this
NOISE_STRUCTURE = 1.55  # nine in ten of those candidates have less
STRUCTURE_LUCK = 3.8  # what each unit of structure beyond that can add at the pose
# The best of N poses reaches about sqrt(a + b ln N). benchmarks/decision.py measures how often luck does better.
BASE_THRESHOLD = 41.0
THRESHOLD_PER_NAT = 2.3
SEARCH_SIDE = 100  # pixels across the overlap at which poses are counted as distinct
STRETCH = (1.03, 1.09)  # between these ratios of the axes, the threshold rises to STRETCH_FACTOR times
STRETCH_FACTOR = 1.3

REGIONS = 3  # along each axis
REGION_PEAK = 5.0  # standard deviations: one surface of a few hundred shifts stays under this by chance


def distances(radius: int) -> Array:
    """Of each entry of a surface from its centre."""
    return np.hypot(*np.ogrid[-radius : radius + 1, -radius : radius + 1])


def z_scores(windows: Windows) -> Array:
    """Each surface in units of its own spread away from the centre.

    Along a straight road or over rows of houses a window agrees at many shifts, so its score counts for little.
    """
    away = windows.surfaces[:, distances(windows.radius) > PEAK_RADIUS]
    return windows.surfaces / (np.sqrt(np.mean(away**2, axis=1))[:, None, None] + 1e-12)


def combined_score(scores: Array, weights: Array | None = None) -> Array:
    """The weighted sum of the windows' capped z-scores (Stouffer), in standard deviations. A few count for less.

    With several rows of weights, it gives a sum for each.
    """
    weights = np.ones(len(scores), np.float32) if weights is None else weights
    spread = np.sqrt(np.sum(weights**2, axis=-1) + 2)[..., None, None]
    return np.einsum("...n,nij->...ij", weights, scores.clip(-MAX_Z, MAX_Z)) / spread


def structure(total: Array) -> float:
    """How well the layers also agree at other shifts: the null, measured on the pair itself.

    A shared coast leaves a ridge through the combined score, streets leave a cross, and rows of fields or JPEG blocks
    leave echoes. All of them are alike at opposite shifts, as noise is not. The fourth power finds them where they are
    narrow.
    """
    shared = (total + total[::-1, ::-1])[distances(RADIUS) > STRUCTURE_RADIUS].clip(0) / 2
    return float(np.mean(shared**4) ** 0.25)


class Support(NamedTuple):
    """In standard deviations."""

    gross: float
    structural: float
    """What the layers' structure could give a pose in any place."""

    @property
    def net(self) -> float:
        return self.gross - self.structural


def support(totals: Sequence[Array], weights: Sequence[float] = (1.0,)) -> Support:
    """From the combined scores of one or more descriptors. They add in squares, since any one may see nothing."""
    gross = math.sqrt(np.dot(weights, np.array(totals)[:, RADIUS, RADIUS].clip(0) ** 2))
    shared = structure(np.einsum("n,nij->ij", weights, totals) / math.sqrt(sum(weights)))
    return Support(gross, STRUCTURE_LUCK * max(shared - NOISE_STRUCTURE, 0))


def needed_support(pair: Pair, pose: Pose) -> float:
    """More for a pose far from where the images lie, since it had more rivals to be the luckiest of."""
    return math.sqrt(BASE_THRESHOLD + THRESHOLD_PER_NAT * _log_poses_as_modest(pair, pose))


def stretch_penalty(pair: Pair, pose: Pose) -> float:
    """A further factor for a strong stretch: it is rare, and is how a fit follows tall roofs and leaves the ground."""
    large, small = np.linalg.svd(linearised(pose.matrix, pair.moving.centre), compute_uv=False)
    return float(np.interp(large / small, STRETCH, (1, STRETCH_FACTOR)))


def _log_poses_as_modest(pair: Pair, pose: Pose) -> float:
    """ln of the number of distinct poses that shift, turn, scale and stretch no more than this one."""
    side, centre = pair.overlap_side(pose), pair.overlap_centre(pose)
    pixel = max(side / SEARCH_SIDE, 2 * pair.finest_resolution(pose))
    lever = 0.4 * side / pixel  # the RMS distance of a square's points from its centre
    origin = pose.backward(centre)
    linear = linearised(pose.matrix, origin)
    large, small = np.linalg.svd(linear, compute_uv=False)
    counts = (
        math.pi * (math.dist(centre, origin) / pixel) ** 2,
        2 * lever * abs(math.radians(decompose(linear)[2])),
        lever * abs(math.log(large * small)),
        *[lever * math.log(large / small) / 2] * (4 if pose.family is Family.PROJECTIVE else 2),
    )
    return sum(math.log1p(count) for count in counts)


def coverage(windows: Windows) -> float:
    """The share of the overlap whose region supports the pose: 1 if all do equally, 1/9 if one does alone.

    It is the participation ratio of the regions' mean z-scores, weighted by their numbers of windows.
    """
    if not len(windows):
        return 0.0
    regions, scores = windows.regions(REGIONS), z_scores(windows)[:, windows.radius, windows.radius]
    counts = np.bincount(regions)
    means = (np.bincount(regions, scores.clip(-MAX_Z, MAX_Z)) / np.maximum(counts, 1)).clip(0)
    return float(np.dot(counts, means) ** 2 / (np.dot(counts, means**2) * len(windows) + 1e-12))


def regional_miss(windows: Windows) -> float:
    """RMS distance, in frame units, from the pose to where each region that has a clear peak would rather lie."""
    if not len(windows):
        return 0.0
    scores, distance = z_scores(windows), distances(windows.radius)
    regions, misses = windows.regions(REGIONS), []
    for region in np.unique(regions):
        total = combined_score(scores[regions == region])
        if total.max() > REGION_PEAK:
            misses.append(distance[total > total.max() - 1].min())  # along a ridge, the nearest place will do
    return windows.resolution * math.sqrt(np.mean(np.square(misses))) if misses else 0.0
