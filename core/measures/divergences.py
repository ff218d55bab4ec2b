"""Measures of a joint histogram. Each takes counts (..., bins, bins) and is highest where the images align.

p is the normalised joint histogram and q the product of its marginals: what p would be for unrelated images.
"""

from __future__ import annotations

import numpy as np
from scipy.special import rel_entr

from ..arrays import Array

CELLS = (-2, -1)


def distributions(counts: Array) -> tuple[Array, Array]:
    p = counts / np.maximum(counts.sum(axis=CELLS, keepdims=True), 1e-30)
    return p, p.sum(axis=-1, keepdims=True) * p.sum(axis=-2, keepdims=True)


def jeffreys(counts: Array) -> Array:
    """Σ (p − q) log(p/q), in nats.

    An empty cell would make it infinite, and skipping those moves the peak, because good alignment empties cells.
    So every cell gets half a count.
    """
    p, q = distributions(counts + 0.5)
    return ((p - q) * np.log(p / q)).sum(axis=CELLS)


def mutual_information(counts: Array) -> Array:
    """Σ p log(p/q), in nats."""
    return rel_entr(*distributions(counts)).sum(axis=CELLS)
