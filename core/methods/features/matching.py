"""Pairs of keypoints, ranked by their descriptors and by the moments of the ground around them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...models.pose import Pose
from .moments import moment_distances, moments_around
from .sift import Keypoints

MOMENT_WEIGHT = 0.2
MAX_CANDIDATES = 1000  # pairs that are ranked; those further down are almost all false
MAX_MATCHES = 600  # the best of them, which go on to the fit
WHITENING_FLOOR = 0.2  # of the mean variance: keeps the weakest components, which are noise, from being amplified
BLOCK = 512  # keypoints compared at a time, which bounds the memory


@dataclass(frozen=True, eq=False)
class Matches:
    """Pairs of points in the frame."""

    moving: Array
    reference: Array
    turns: Array
    """The scale and rotation from one keypoint to the other, as a complex factor."""
    scores: Array
    """From 0 to 1; higher is better."""

    @classmethod
    def joined(cls, parts: Sequence[Matches]) -> Matches:
        columns = zip(*((part.moving, part.reference, part.turns, part.scores) for part in (NO_MATCHES, *parts)))
        return cls(*map(np.concatenate, columns))

    def misses(self, pose: Pose) -> Array:
        """How far from its partner a pose puts each moving point."""
        return np.hypot(*(pose.forward(self.moving) - self.reference).T)

    def __getitem__(self, picks: Array) -> Matches:
        return Matches(self.moving[picks], self.reference[picks], self.turns[picks], self.scores[picks])

    def __len__(self) -> int:
        return len(self.scores)


NO_MATCHES = Matches(np.empty((0, 2)), np.empty((0, 2)), np.empty(0, complex), np.empty(0))


def match(
    reference: Keypoints, moving: Keypoints, moment_weight: float, *, within: float = math.inf, any_angle: bool = False
) -> Matches:
    """The best of the pairs that are each other's nearest descriptor and lie `within` frame units, best first."""
    if min(len(reference), len(moving)) < 2:
        return NO_MATCHES
    own, other, cosines, half_turns = _mutual_nearest(reference, moving, within, any_angle)
    if not len(own):
        return NO_MATCHES
    distances = np.sqrt(np.maximum(2 - 2 * cosines, 0))
    if moment_weight:
        by_moments = moment_distances(moments_around(reference, other), moments_around(moving, own))
        distances = weighted_distance(distances, by_moments, moment_weight)
    turns = (
        reference.axes[other] * reference.picture.grid.resolution / (moving.axes[own] * moving.picture.grid.resolution)
    )
    found = Matches(
        moving.points[own], reference.points[other], np.where(half_turns, -turns, turns), 1 / (1 + distances)
    )
    return found[np.argsort(distances, kind="stable")[:MAX_MATCHES]]


def weighted_distance(by_descriptors: Array, by_moments: Array, moment_weight: float) -> Array:
    """The weighted sum, with the moments' distances brought to the spread of the descriptors'."""
    by_moments = by_moments * by_descriptors.std() / (by_moments.std() + 1e-12)
    return (1 - moment_weight) * by_descriptors + moment_weight * by_moments


def _mutual_nearest(
    reference: Keypoints, moving: Keypoints, within: float, any_angle: bool
) -> tuple[Array, Array, Array, Array]:
    """Indices of moving and of reference keypoints, their likeness, and whether one had to be turned by 180°."""
    targets, queries = _unit_vectors(reference.descriptors), _unit_vectors(moving.descriptors)
    if any_angle:  # reversed contrast turns a keypoint's direction, and with it the order of its cells
        targets = np.r_[targets, _unit_vectors(reference.descriptors[:, ::-1])]
    here, there = moving.points.astype(np.float32), np.resize(reference.points, (len(targets), 2)).astype(np.float32)
    nearest, cosines = np.empty(len(moving), int), np.empty(len(moving), np.float32)
    best_of_target = np.full(len(targets), -1, np.float32)
    for start in range(0, len(moving), BLOCK):
        rows = slice(start, start + BLOCK)
        table = queries[rows] @ targets.T
        if within < math.inf:
            for axis in (0, 1):
                table[np.abs(here[rows, axis, None] - there[:, axis]) > within] = -1
        nearest[rows], cosines[rows] = table.argmax(axis=1), table.max(axis=1)
        np.maximum(best_of_target, table.max(axis=0), out=best_of_target)
    half_turns, nearest = np.divmod(nearest, len(reference))
    own = np.flatnonzero((cosines > 0) & (cosines >= best_of_target.reshape(-1, len(reference)).max(axis=0)[nearest]))
    own = own[np.argsort(-cosines[own], kind="stable")[:MAX_CANDIDATES]]
    return own, nearest[own], cosines[own], half_turns[own] > 0


def _unit_vectors(descriptors: Array) -> Array:
    """Roots, so that no one strong edge decides; then whitened, since what is common to a picture tells no place."""
    vectors = np.sqrt(descriptors.reshape(len(descriptors), -1))
    vectors -= vectors.mean(axis=0)
    variances, axes = np.linalg.eigh(vectors.T @ vectors)
    vectors = vectors @ (axes / np.sqrt(variances + WHITENING_FLOOR * variances.mean() + 1e-9) @ axes.T)
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + np.float32(1e-9))
