"""How strongly the images support one pose."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..refine.windows import Windows

WINDOW_SIDE = 24
RADIUS = 12
PEAK_RADIUS = 3.5  # pixels: beyond this a surface no longer feels a match at its centre
MAX_VOTE = 3.5  # standard deviations that one window can contribute, so that no single feature decides


def votes(windows: Windows) -> Array:
    """Each surface in units of its own spread away from the centre.

    Along a straight road or over rows of houses a window agrees at many shifts, so its vote counts for little.
    """
    away = windows.surfaces[:, distances(windows.radius) > PEAK_RADIUS]
    return windows.surfaces / (np.sqrt(np.mean(away**2, axis=1))[:, None, None] + 1e-12)


def distances(radius: int) -> Array:
    return np.hypot(*np.ogrid[-radius : radius + 1, -radius : radius + 1])


def support(windows: Windows) -> float:
    """The windows' votes for the pose, in standard deviations of their sum for unrelated images."""
    centre = votes(windows)[:, windows.radius, windows.radius]
    return float(centre.clip(-MAX_VOTE, MAX_VOTE).sum() / math.sqrt(max(len(windows), 1)))
