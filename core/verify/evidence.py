"""How strongly the images support one pose, and how much support that pose needs."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..correlation.windows import Windows
from ..geometry import decompose, linearised
from ..imaging.pair import Pair
from ..models.pose import Model, Pose

WINDOW_SIDE = 24
LINE_WINDOW_SIDE = 16  # on a vector layer, where most of a larger window would be blank
RADIUS = 10
PEAK_RADIUS = 3.5  # pixels: beyond this a surface no longer feels a match at its centre
MAX_Z = 3.5  # standard deviations that one window can contribute, so that no single feature decides
ECHO_RADIUS = 6  # a broad true peak, as between radar and optical fields, still shows within this
SPOKES = 16
CROSSING = SPOKES // 4  # spokes at least 45° apart lie on different ridges
CLEAR_RIDGE = 2.0  # a spoke above this is no chance
RIDGE_COST = 5.0  # to a second opinion, for each standard deviation beyond that
WORST_OPINION = -2.0  # true matches along streets have ridges too
CHANCE_RIDGE = 1.0  # the highest spoke of a combined score of pure noise
CHANCE_ECHO = 3.5  # and its highest point, at most

# The best of N poses reaches about sqrt(a + b ln N) by chance. These two keep the threshold just above the best that
# tuned candidates between unrelated scenes reach; benchmarks/false_accepts.py measures the rate.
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


def combined_score(scores: Array) -> Array:
    """The sum of the windows' capped z-scores (Stouffer), in standard deviations. A few count for less."""
    return scores.clip(-MAX_Z, MAX_Z).sum(axis=0) / math.sqrt(len(scores) + 2)


def support(total: Array, crossings: bool = True) -> float:
    """The combined score at the pose, less the part of it that would be there at other shifts too.

    One straight coast leaves a ridge through it. JPEG blocks or a lattice of resampled pixels leave echoes.
    Lines in two directions leave two ridges, whose crossing counts as a peak only with `crossings`.
    """
    spokes = _along_spokes(total)
    ridge = max(spokes.max() - CHANCE_RIDGE, 0)
    if not crossings:
        second = np.roll(spokes, -spokes.argmax())[CROSSING : 1 - CROSSING].max()
        trough = min(-spokes.min(), second - CLEAR_RIDGE)  # clear ridges rise from there, and not from zero
        ridge += max(second - CHANCE_RIDGE, 0) + max(trough, 0)
    echo = total[distances(RADIUS) > ECHO_RADIUS].max()
    return float(total[RADIUS, RADIUS] - max(ridge, echo - CHANCE_ECHO))


def second_opinion(total: Array, crossings: bool = True) -> float:
    """The support of a descriptor that the pose was not tuned to. Mere agreement along one line counts against it.

    Tuning can turn the ridge of a straight coast into a peak, by a lucky place along it. Here it stays a ridge.
    """
    found = support(total, crossings)
    if found <= 0:
        return found
    ridge = _along_spokes(total).max()
    return float(np.clip(total[RADIUS, RADIUS] - RIDGE_COST * (ridge - CLEAR_RIDGE), WORST_OPINION, found))


def _along_spokes(total: Array) -> Array:
    return np.einsum("aij,ij->a", _spokes(RADIUS), total)


@lru_cache(maxsize=None)
def _spokes(radius: int) -> Array:
    """Weights that average a surface along each of a fan of lines through its centre, leaving out the peak."""
    y, x = np.ogrid[-radius : radius + 1, -radius : radius + 1]
    angles = np.linspace(0, math.pi, SPOKES, endpoint=False)[:, None, None]
    ring = (distances(radius) > PEAK_RADIUS) & (distances(radius) < radius + 0.5)
    weights = np.maximum(1 - np.abs(x * np.sin(angles) - y * np.cos(angles)), 0) * ring
    return weights / weights.sum(axis=(1, 2), keepdims=True)


def needed_support(pair: Pair, pose: Pose) -> float:
    """More for a pose far from where the images lie, since it had more rivals to be the luckiest of."""
    return math.sqrt(BASE_THRESHOLD + THRESHOLD_PER_NAT * _log_poses_as_modest(pair, pose))


def strangeness(pair: Pair, pose: Pose) -> float:
    """A further factor for a strong stretch: it is rare, and is how a fit follows tall roofs and leaves the ground."""
    large, small = np.linalg.svd(linearised(pose.matrix, pair.moving.centre), compute_uv=False)
    return float(np.interp(large / small, STRETCH, (1, STRETCH_FACTOR)))


def _log_poses_as_modest(pair: Pair, pose: Pose) -> float:
    """ln of the number of distinct poses that shift, turn, scale and stretch no more than this one."""
    side, centre = pair.overlap_side(pose), pair.overlap_centre(pose)
    pixel = max(side / SEARCH_SIDE, 2 * pair.finest_step(pose))
    lever = 0.4 * side / pixel  # the RMS distance of a square's points from its centre
    origin = pose.backward(centre)
    linear = linearised(pose.matrix, origin)
    large, small = np.linalg.svd(linear, compute_uv=False)
    counts = (
        math.pi * (math.dist(centre, origin) / pixel) ** 2,
        2 * lever * abs(math.radians(decompose(linear)[2])),
        lever * abs(math.log(large * small)),
        *[lever * math.log(large / small) / 2] * (4 if pose.model is Model.PROJECTIVE else 2),
    )
    return sum(math.log1p(count) for count in counts)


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
    return windows.step * math.sqrt(np.mean(np.square(misses))) if misses else 0.0
