"""The figures in which positional accuracy is stated."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..geometry import rms


class Accuracy(NamedTuple):
    """Of a set of error vectors, in their unit. NaN if there are none."""

    mean: float
    """The mean length."""
    rmse: float
    ce90: float
    """The radius around zero that holds 90 % of them: counted, not derived from a normal distribution."""

    @classmethod
    def of(cls, vectors: Array) -> Accuracy:
        if not len(vectors):
            return cls(math.nan, math.nan, math.nan)
        lengths = np.hypot(*vectors.T)
        return cls(float(lengths.mean()), rms(vectors), float(np.percentile(lengths, 90)))


def spread_evenly(points: Array, count: int) -> Array:
    """The indices of at most `count` points, each the farthest from those before it."""
    if len(points) <= count:
        return np.arange(len(points))
    chosen, gaps = [0], np.full(len(points), np.inf)
    while len(chosen) < count:
        gaps = np.minimum(gaps, np.hypot(*(points - points[chosen[-1]]).T))
        chosen.append(int(gaps.argmax()))
    return np.unique(chosen)
