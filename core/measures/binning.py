"""From pixel values to the bins of a histogram."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .names import MAX_BINS, Binning

INVALID = MAX_BINS
QUANTILE_SAMPLE = 2**15  # pixels: places the edges to a few tenths of a per cent


def bin_edges(values: Array, bins: int, binning: Binning) -> Array:
    """The `bins + 1` edges that span the valid values."""
    known = values[np.isfinite(values)]
    if not len(known):
        return np.zeros(bins + 1)
    if binning is Binning.LINEAR:
        return np.linspace(float(known.min()), float(known.max()), bins + 1)
    ordered = np.sort(known[:: len(known) // QUANTILE_SAMPLE | 1])
    return ordered[np.linspace(0, len(ordered) - 1, bins + 1).astype(int)].astype(np.float64)


def to_levels(values: Array, edges: Array) -> Array:
    """Bin numbers with their fractions, so that they can still be interpolated. NaN stays NaN."""
    return np.interp(values, edges, np.arange(len(edges))).astype(np.float32)


def to_labels(levels: Array, bins: int) -> Array:
    """Whole bin numbers as bytes, and `INVALID` for NaN."""
    return np.fmin(np.clip(levels, 0, bins - 1), INVALID).astype(np.uint8)


def quantise(values: Array, bins: int, binning: Binning) -> Array:
    """The labels of an image that is binned on its own values."""
    edges = bin_edges(values, bins, binning)
    if binning is Binning.LINEAR and edges[-1] > edges[0]:  # ten times as fast as interpolating
        return to_labels((values - np.float32(edges[0])) * np.float32(bins / (edges[-1] - edges[0])), bins)
    return to_labels(to_levels(values, edges), bins)
