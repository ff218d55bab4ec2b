"""Hu's seven invariant moments of the ground around keypoints."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ...arrays import Array
from .sift import Keypoints, opencv

WINDOW_SIZES = 6  # a window's diameter in keypoint sizes: that of the descriptor
DEGREES = np.array([1, 2, 2, 2, 4, 3, 4])  # of each invariant, as a polynomial in the central moments


def hu_moments(window: Array) -> Array:
    """Of the disc within a square window, whatever its gain. Their roots are taken so that all seven weigh alike."""
    cv2 = opencv()
    mass = window * _disc(len(window))
    invariants = cv2.HuMoments(cv2.moments(mass / (mass.mean() + np.float32(1e-6))))[:, 0]
    return np.sign(invariants) * np.abs(invariants) ** (1 / DEGREES)


def moments_around(keypoints: Keypoints, indices: Array) -> Array:
    """(n, 7). A window grows with its keypoint, so the two of a true pair cover the same ground.

    They are moments of edge strength, because those of brightness change with the sensor.
    """
    cut, strength = opencv().getRectSubPix, keypoints.picture.edge_strength
    sides = np.rint(WINDOW_SIZES * np.abs(keypoints.axes[indices])).astype(int).tolist()
    centres = map(tuple, (keypoints.positions[indices] - 0.5).tolist())  # OpenCV 4.3 takes no list
    return np.array([hu_moments(cut(strength, (side, side), centre)) for side, centre in zip(sides, centres)])


def moment_distances(first: Array, second: Array) -> Array:
    """Euclidean, with each invariant in units of its own spread."""
    return np.sqrt(np.sum(((first - second) / (np.r_[first, second].std(axis=0) + 1e-12)) ** 2, axis=1))


@lru_cache(maxsize=64)
def _disc(side: int) -> Array:
    """With a soft rim, so that windows of few pixels are round too."""
    offsets = np.arange(side, dtype=np.float32) - np.float32((side - 1) / 2)
    return np.clip(side / 2 - np.hypot(offsets, offsets[:, None]), 0, 1)
