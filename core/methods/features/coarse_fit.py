"""The coarse fit, by RANSAC: the poses on which many matches agree, although most matches are false."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...geometry import linearised
from ...imaging.pair import Pair
from ...models.pose import Family, Pose, fit_pose
from ...refine.ransac import ransac
from ...robust import cauchy_weights
from .matching import Matches

TOLERANCE = 4.0  # pixels: two sensors seldom put a keypoint on quite the same spot
SEEDS = 160  # the best matches, any two of which may define a pose
MAX_TRIALS = 1500
MAX_TWIST = 0.5  # |log| of a pose's scale and rotation over its keypoints' own: 29°, or a factor of 1.6
CELL = 16  # pixels: matches this close share most of their windows, so they count as one
MIN_SUPPORT = 4  # cells; any two matches fit a similarity, and a third often does by chance
# The matches that a model needs before it is tried, and the factor by which it must raise the support.
RICHER = {Family.AFFINE: (6, 1.05), Family.PROJECTIVE: (9, 1.1)}
GROWTH_ROUNDS = 8
MAX_STRETCH = 6.0  # between a pose's largest and smallest magnification; beyond it, it has collapsed onto a line


def ransac_poses(matches: Matches, resolution: float, count: int) -> list[Pose]:
    """Up to `count` poses, each grown from two matches that no earlier one explains."""
    poses: list[Pose] = []
    tolerance, unexplained = TOLERANCE * resolution, np.ones(len(matches), bool)
    samples = _consistent_pairs(matches[np.arange(min(SEEDS, len(matches)))], tolerance)
    design, targets = np.c_[_complex(matches.moving), np.ones(len(matches))], _complex(matches.reference)[:, None]

    def agreeing(predicted: Array) -> Array:
        return (np.abs(predicted - targets)[..., 0] < tolerance) & unexplained

    for _ in range(count if len(samples) else 0):
        best = ransac(design, targets, samples, lambda predicted: agreeing(predicted).sum(axis=1))
        if best.score < MIN_SUPPORT:
            break
        inliers = agreeing(design @ best.coefficients)
        pose = robust_fit(
            matches, fit_pose(Family.SIMILARITY, matches.moving[inliers], matches.reference[inliers]), resolution
        )
        unexplained[inliers | (matches.misses(pose) < 2 * tolerance)] = False
        if support(matches, pose, resolution) >= MIN_SUPPORT:
            poses.append(pose)
    return poses


def support(matches: Matches, pose: Pose, resolution: float) -> int:
    """In how many separate places the matches agree with a pose."""
    agreeing = matches.reference[matches.misses(pose) < TOLERANCE * resolution]
    return len(np.unique(_complex(agreeing // (CELL * resolution))))


def robust_fit(matches: Matches, start: Pose, resolution: float) -> Pose:
    """The fit to the matches near `start`, by a richer model wherever that wins clearly more of them."""
    best = grown = _grow(matches, start, start.family, resolution)
    for model, (needed, gain) in RICHER.items():
        if model > start.family and np.count_nonzero(matches.misses(grown) < TOLERANCE * resolution) >= needed:
            grown = _grow(matches, grown, model, resolution)
            if support(matches, grown, resolution) > gain * support(matches, best, resolution):
                best = grown
    return best


def is_plausible(pair: Pair, pose: Pose) -> bool:
    """Whether a pose neither mirrors the moving image, nor flattens it, nor puts a horizon across it."""
    matrix = pose.matrix
    depths = pair.moving.hull @ matrix[2, :2] + matrix[2, 2]
    if not (depths * np.linalg.det(matrix) > 0).all():
        return False
    longest, shortest = np.linalg.svd(linearised(matrix, pair.moving.centre), compute_uv=False)
    return bool(longest < MAX_STRETCH * shortest)


def _grow(matches: Matches, pose: Pose, model: Family, resolution: float) -> Pose:
    """Reweighted least squares. It starts lenient, to reach the matches that a poorer model missed, and tightens."""
    for reach in TOLERANCE * resolution * np.geomspace(3, 1, GROWTH_ROUNDS):
        misses = matches.misses(pose)
        near = misses < reach
        if np.count_nonzero(near) < MIN_SUPPORT:
            break
        weights = cauchy_weights(misses[near], max(float(np.median(misses[near])), 0.05 * resolution))
        fitted = fit_pose(model, matches.moving[near], matches.reference[near], weights)
        if not np.isfinite(fitted.matrix).all():
            break
        pose = fitted
    return pose


def _consistent_pairs(seeds: Matches, tolerance: float) -> Array:
    """The pairs of matches whose keypoints are scaled and turned as the similarity z → az + b through both says."""
    second, first = np.tril_indices(len(seeds), -1)  # the best matches first
    moving, reference = _complex(seeds.moving), _complex(seeds.reference)
    before, after = moving[second] - moving[first], reference[second] - reference[first]
    with np.errstate(divide="ignore", invalid="ignore"):
        factors = after / before
        twist = np.maximum(*(np.abs(np.log(factors / seeds.turns[end])) for end in (first, second)))
    picks = np.flatnonzero((twist < MAX_TWIST) & (np.abs(after) > 2 * tolerance))[:MAX_TRIALS]
    return np.c_[first, second][picks]


def _complex(points: Array) -> Array:
    return points[:, 0] + 1j * points[:, 1]
