"""A few rough point pairs that say about where the moving image belongs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .pose import Pose

MOST = 2 / 3  # of the pairs must agree with a pose, so that one slip among three or more does no harm


@dataclass(frozen=True, eq=False)
class Anchors:
    moving: Array
    reference: Array
    radius: float
    """How far each may be off, on the moving image."""

    def agree(self, pose: Pose) -> bool:
        misses = np.hypot(*(pose.backward(self.reference) - self.moving).T)
        return bool(np.mean(misses <= self.radius) >= MOST - 1e-9)

    @property
    def turn_span(self) -> float:
        """The degrees, either way, by which they leave the rotation open."""
        return math.degrees(math.asin(self._slack)) if self._slack < 1 else 180.0

    @property
    def scale_span(self) -> float:
        """The factor, either way, by which they leave the scale open."""
        return 1 / (1 - self._slack) if self._slack < 1 else math.inf

    @property
    def _slack(self) -> float:
        lever = float(np.hypot(*(self.moving - self.moving.mean(axis=0)).T).max())
        return self.radius / lever if lever else math.inf
