"""Which bands to match on."""

from __future__ import annotations

from typing import Callable, List, Sequence

import numpy as np

from ..arrays import Array
from .tones import Tones

MAX_BANDS = 3  # a fourth explains under a tenth of the edges of a Sentinel-2 or Landsat scene
MIN_GAIN = 0.04  # share of all bands' edges that a further band must explain to be worth its time
GREY_LEVELS = 256  # the same for every band, so that a finer number type does not pass for more information

BandRule = Callable[[Array, Sequence[Tones]], List[int]]
"""Picks bands from sample patches (bands, patches, rows, columns) and their tones."""


def complementary_bands(patches: Array, tones: Sequence[Tones]) -> list[int]:
    """The few bands that between them show most of the edges of all bands."""
    ranks = np.array([band.rank(plane) for band, plane in zip(tones, patches)])
    # Differences of 2x2 sums, so that pixel noise counts for little.
    ranks = ranks[..., :-1:2, :] + ranks[..., 1::2, :]
    ranks = ranks[..., :-1:2] + ranks[..., 1::2]
    edges = np.nan_to_num(np.hstack([np.diff(ranks, axis=axis).reshape(len(ranks), -1) for axis in (2, 3)]))
    covariance = (edges @ edges.T).astype(np.float64)
    total = np.trace(covariance)
    chosen: list[int] = []
    while len(chosen) < MAX_BANDS:
        explained = (covariance**2).sum(axis=0) / np.maximum(np.diag(covariance), 1e-6 * total + 1e-30)
        best = int(explained.argmax())
        if chosen and explained[best] <= MIN_GAIN * total:
            break
        chosen.append(best)
        covariance -= np.outer(covariance[best], covariance[best]) / max(covariance[best, best], 1e-30)
    return chosen


def entropy(counts: Array) -> float:
    """−Σ p log₂ p of a histogram."""
    shares = counts[counts > 0] / counts.sum()
    return float(-np.sum(shares * np.log2(shares)))


def highest_entropy_band(patches: Array, tones: Sequence[Tones]) -> list[int]:
    """The one band whose values, in equal steps from its darkest to its brightest, carry the most information."""
    entropies = []
    for band, plane in zip(tones, patches):
        places = (plane[np.isfinite(plane)].astype(np.float64) - band.low) / (band.high - band.low)
        entropies.append(entropy(np.histogram(places.clip(0, 1), GREY_LEVELS, (0, 1))[0]))
    return [int(np.argmax(entropies))]
