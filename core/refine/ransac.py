"""RANSAC on the windows' peaks, which looks beyond the nearest optimum: random triples propose, and all score."""

from __future__ import annotations

import numpy as np

from ..correlation.windows import Windows
from ..geometry import rms
from ..models.pose import Model, Pose, fit_pose

TRIALS = 150
MIN_WINDOWS = 9
MIN_GAIN = 1.03  # over the present pose, whose score is a tuned one
MIN_MOVE = 1.5  # pixels, RMS: climbing covers anything less


def ransac_pose(windows: Windows, richest: Model) -> Pose | None:
    """An affine pose within the windows' radius that they clearly prefer to their own, if there is one."""
    count, radius = len(windows), windows.radius
    if count < MIN_WINDOWS or richest < Model.AFFINE:
        return None
    surfaces = windows.surfaces / (windows.noise[:, None, None] + 1e-12)
    peaks, heights = windows.peak_cells().astype(float), surfaces.max(axis=(1, 2)).clip(1e-6)
    design = np.c_[(windows.centres - windows.centres.mean(axis=0)) / windows.step / radius, np.ones(count)]

    def refitted(weights: np.ndarray) -> np.ndarray:
        """Each trial's shifts of all windows, from an affine fit to the peaks that it weights."""
        weighted = weights[:, None] * design.T
        normal = weighted @ design
        return design @ (np.linalg.pinv(normal) @ (weighted @ peaks))

    weights = np.zeros((TRIALS, count))
    picks = np.random.default_rng(0).choice(count, (TRIALS, 3), p=heights**2 / np.sum(heights**2))
    np.put_along_axis(weights, picks, 1, axis=1)
    shifts = refitted(weights)
    shifts = refitted(weights + (np.linalg.norm(shifts - peaks, axis=2) < 2))
    cells = np.rint(shifts).astype(int)
    columns, rows = np.moveaxis(cells.clip(-radius, radius) + radius, 2, 0)
    scores = (surfaces[np.arange(count), rows, columns] * (np.abs(cells).max(axis=2) <= radius)).sum(axis=1)
    best = shifts[scores.argmax()]
    if scores.max() < MIN_GAIN * surfaces[:, radius, radius].sum() or not MIN_MOVE < rms(best) < 2 * radius:
        return None
    return fit_pose(Model.AFFINE, windows.pose.backward(windows.centres), windows.centres + best * windows.step)
