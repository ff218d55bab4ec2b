"""The part of the overlap that supports a pose best. Often only a part of a sheet is map, or of a town unchanged.

It is a scan statistic (Kulldorff, 1997). Tuning lifts a false pose all over the overlap, so chance gains little by it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..correlation.windows import Windows
from .evidence import combined_score, z_scores

SIGMA = 0.3  # of the overlap's side
MIN_WINDOWS = 50  # fewer have no parts
MAX_DETAIL = 1.5  # times the mean, so that no single feature decides


class Focus(NamedTuple):
    centre: Array
    sigma: float

    @classmethod
    def on_best_part(cls, windows: Windows, window_side: int) -> Focus | None:
        if len(windows) < MIN_WINDOWS:
            return None
        sigma = SIGMA * math.sqrt(np.prod(np.ptp(windows.centres, axis=0) + window_side * windows.resolution))
        weights = cls(windows.centres[:, None], sigma).weights(windows)
        totals = combined_score(z_scores(windows)[:, windows.radius, windows.radius, None, None], weights)
        return cls(windows.centres[totals.argmax()], sigma)

    def weights(self, windows: Windows) -> Array:
        """By nearness, and by the detail that both layers have: blank paper is no evidence either way."""
        detail = np.minimum(windows.norms, MAX_DETAIL * windows.norms.sum() / max(len(windows), 1))
        nearness = np.exp(-np.sum((windows.centres - self.centre) ** 2, axis=-1) / (2 * self.sigma**2))
        return (nearness * detail * len(detail) / (detail.sum() + 1e-12)).astype(np.float32)
