"""Tie points: where each window's own correlation peaks."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..models.pose import Pose
from ..results.verdict import TiePoints
from .ascent import Ascent
from .peaks import peak_cells
from .windows import Windows

AGREEMENT = 2.0  # pixels of the windows' level: about the width of a peak


def peak_shifts(windows: Windows) -> Array:
    """Each surface's highest point, in pixels, to a few hundredths. A parabola would pull it to whole pixels."""
    shifts, ascent = peak_cells(windows.surfaces).astype(float), Ascent(windows)
    for _ in range(3):
        _, slopes, curvatures = ascent.evaluate(shifts)
        xx, xy, yy = curvatures[:, 0, 0], curvatures[:, 0, 1], curvatures[:, 1, 1]
        determinant = xx * yy - xy**2
        newton = np.c_[xy * slopes[:, 1] - yy * slopes[:, 0], xy * slopes[:, 0] - xx * slopes[:, 1]]
        shifts += (newton / np.where(determinant > 0, determinant, np.inf)[:, None]).clip(-0.5, 0.5)
    return shifts


def tie_points(windows: Windows, pose: Pose) -> TiePoints:
    """Scored by the correlation coefficient, and kept where they agree with `pose`."""
    if not len(windows):
        return TiePoints.none()
    moving = windows.pose.backward(windows.centres)
    reference = windows.centres + peak_shifts(windows) * windows.resolution
    scores = windows.coefficients()
    kept = (np.hypot(*(reference - pose.forward(moving)).T) <= AGREEMENT * windows.resolution) & (scores > 0)
    return TiePoints(moving, reference, scores, kept)
