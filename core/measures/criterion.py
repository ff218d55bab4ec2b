"""A measure together with everything that decides its value: the pyramid, the filter, the bins and the blocks."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..geometry import Grid
from ..imaging.filters import high_pass
from ..imaging.image import Image
from ..imaging.wavelets import HAAR, low_pass
from ..kernels.blur import reach
from ..models.pose import Pose
from .divergences import jeffreys_skipping_empty
from .names import MAX_BINS, MAX_HIGH_PASS, Binning, Measure
from .registry import DEFINITIONS, Definition

PIXELS_PER_CELL = 1000  # of the joint histogram; neighbouring pixels are alike, so these are far fewer samples
AUTOMATIC_BINS = 16  # at most: more add only noise


@dataclass(frozen=True)
class Criterion:
    measure: Measure = Measure.JEFFREYS
    bins: int | None = None
    """None suits them to the number of pixels."""
    binning: Binning = Binning.EQUAL_FREQUENCY
    high_pass: float = 0.0
    """Sigma of the Gaussian mean that is subtracted, in pixels of each level. 0 for none."""
    wavelet: str = HAAR
    block: int = 0
    """Side of the blocks that are binned and scored each on its own. 0 for one histogram of the whole overlap."""
    weigh_overlap: bool = False
    skip_empty: bool = False
    """Jeffrey's divergence leaves out empty cells, as published."""
    bands: tuple[int, int] = (0, 0)
    """Which of the reference's and of the moving image's prepared bands."""
    least_bins: int = 4
    """Where they suit the number of pixels. Fewer than 4 cannot tell a reversed contrast from none."""

    def __post_init__(self) -> None:
        # Callers of the Python API may give the options' numbers.
        object.__setattr__(self, "measure", Measure(self.measure))
        object.__setattr__(self, "binning", Binning(self.binning))

    @property
    def definition(self) -> Definition:
        definition = DEFINITIONS[self.measure]
        if self.skip_empty and self.measure is Measure.JEFFREYS:
            return replace(definition, formula=jeffreys_skipping_empty)
        return definition

    def bins_for(self, pixels: float) -> int:
        """For one histogram of this many pixels."""
        return self.bins or int(np.clip(round(math.sqrt(pixels / PIXELS_PER_CELL)), self.least_bins, AUTOMATIC_BINS))

    def reference_plane(self, image: Image, grid: Grid) -> Array:
        return self._plane(image, self.bands[0], grid, None)

    def moving_plane(self, image: Image, grid: Grid, pose: Pose | None = None) -> Array:
        return self._plane(image, self.bands[1], grid, pose)

    def _plane(self, image: Image, band: int, grid: Grid, pose: Pose | None) -> Array:
        ranked = self.binning is Binning.EQUAL_FREQUENCY and not self.definition.of_values
        border = reach(self.high_pass)
        plane = low_pass(image, grid.padded(border), pose, self.wavelet, band, ranked)
        return high_pass(plane, self.high_pass)[border:-border, border:-border] if border else plane


def check_range(name: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        raise InputError(
            f"The {name} cannot be {value:.15g}. Give a number from {low:g} to {high:g}, or leave it unset."
        )


def check_binning(bins: int | None, high_pass: float | None) -> None:
    check_range("number of bins", bins, 2, MAX_BINS)
    check_range("high-pass", high_pass, 0, MAX_HIGH_PASS)
