"""Measures of a joint histogram. Each takes counts (..., bins, bins) and is highest where the images align.

p is the normalised joint histogram and q the product of its marginals: what p would be for unrelated images.
Logarithms are natural. Counts in float32 are worked in float32.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array

CELLS = (-2, -1)
TINY = 1e-30  # stands in for an empty cell under a logarithm or a division, where the cell's weight is zero anyway
FLAT = 1e-3  # the least variance, in bins or in an image's own standard deviations: less is rounding error


@dataclass(frozen=True)
class Divergence:
    """A measure that sums one term of p and q over the cells, after adding `prior` counts to each."""

    term: Callable[[Array, Array], Array]
    prior: float = 0.0

    def __call__(self, counts: Array) -> Array:
        return self.term(*distributions(counts + self.prior if self.prior else counts)).sum(axis=CELLS)


def distributions(counts: Array) -> tuple[Array, Array]:
    p = normalised(counts)
    return p, p.sum(axis=-1, keepdims=True) * p.sum(axis=-2, keepdims=True)


def normalised(counts: Array) -> Array:
    return counts / np.maximum(counts.sum(axis=CELLS, keepdims=True), TINY)


def log_ratio(a: Array, b: Array) -> Array:
    return np.log((a + TINY) / (b + TINY))


@Divergence
def jeffreys_skipping_empty(p: Array, q: Array) -> Array:
    """Σ (p − q) log(p/q) over the cells that are not empty, since those would make it infinite."""
    return np.where(p > 0, (p - q) * log_ratio(p, q), 0)


jeffreys = replace(jeffreys_skipping_empty, prior=0.5)
"""Skipping empty cells moves the peak, because good alignment empties cells. Half a count in each does not."""


@Divergence
def mutual_information(p: Array, q: Array) -> Array:
    return p * log_ratio(p, q)


@Divergence
def arithmetic_geometric(p: Array, q: Array) -> Array:
    return (p + q) / 2 - np.sqrt(p * q)


@Divergence
def chi_square(p: Array, q: Array) -> Array:
    return (p - q) ** 2 / (2 * q + TINY)


@Divergence
def lin_k(p: Array, q: Array) -> Array:
    return p * log_ratio(2 * p, p + q)


@Divergence
def kolmogorov(p: Array, q: Array) -> Array:
    return np.abs(p - q) / 2


def entropy(p: Array) -> Array:
    return -(p * np.log(p + TINY)).sum(axis=CELLS)


def normalised_mutual_information(counts: Array) -> Array:
    """(H(X) + H(Y)) / H(X, Y), and 1 where both images are flat."""
    p = normalised(counts)
    joint, apart = entropy(p), entropy(p.sum(axis=-1, keepdims=True)) + entropy(p.sum(axis=-2, keepdims=True))
    return np.where(joint > 0, apart / np.maximum(joint, TINY), 1)


def pearson(sums: Array) -> Array:
    """Pearson's r from the sums (..., 3, 3) of xⁱ yʲ. 0 where an image is flat."""
    means = sums / np.maximum(sums[..., :1, :1], TINY)
    x, y = means[..., 1, 0], means[..., 0, 1]
    variances = np.maximum(means[..., 2, 0] - x**2, FLAT) * np.maximum(means[..., 0, 2] - y**2, FLAT)
    return (means[..., 1, 1] - x * y) / np.sqrt(variances)


def cross_correlation(counts: Array) -> Array:
    """Pearson's r of the bin numbers, which with linear bins is that of the values."""
    numbers = np.arange(counts.shape[-1], dtype=np.float32) - counts.shape[-1] // 2
    by_row = [(counts * numbers**j).sum(axis=-1) for j in range(3)]
    sums = np.array([[(row * numbers**i).sum(axis=-1) for row in by_row] for i in range(3)])
    return pearson(np.moveaxis(sums, (0, 1), CELLS))
