"""What each named measure is: what it compares, by which formula, and how it behaves on unrelated images."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..imaging.filters import gradients
from . import divergences
from .names import MAX_BINS, Binning, Measure


def values(plane: Array) -> Array:
    return plane[None]


def gradient_magnitudes(plane: Array) -> Array:
    """|∂/∂x| and |∂/∂y|."""
    return np.abs(gradients(plane))


@dataclass(frozen=True)
class Definition:
    formula: Callable[[Array], Array]
    """Of joint histograms (..., bins, bins)."""
    channels: Callable[[Array], Array] = values
    """From one plane to the planes that are compared. The formula's results for them are added."""
    unrelated: float = 0.0
    """The value for endless unrelated images."""
    noise_power: float = 1.0
    """For n pixels of unrelated images, it strays from that by about n to the minus this power."""
    of_values: bool = False
    """The bins stand for the values themselves, so they are linear and as fine as can be."""

    def bins(self, count: int, binning: Binning) -> tuple[int, Binning]:
        return (MAX_BINS, Binning.LINEAR) if self.of_values else (count, binning)


DEFINITIONS = {
    Measure.JEFFREYS: Definition(divergences.jeffreys),
    Measure.MUTUAL_INFORMATION: Definition(divergences.mutual_information),
    Measure.ARITHMETIC_GEOMETRIC: Definition(divergences.arithmetic_geometric),
    Measure.CHI_SQUARE: Definition(divergences.chi_square),
    Measure.LIN_K: Definition(divergences.lin_k),
    Measure.KOLMOGOROV: Definition(divergences.kolmogorov, noise_power=0.5),
    Measure.NORMALISED_MUTUAL_INFORMATION: Definition(divergences.normalised_mutual_information, unrelated=1.0),
    Measure.CROSS_CORRELATION: Definition(divergences.cross_correlation, noise_power=0.5, of_values=True),
    Measure.GRADIENT_MUTUAL_INFORMATION: Definition(divergences.mutual_information, gradient_magnitudes),
}
