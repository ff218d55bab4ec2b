"""Dense matching: where each window of a lattice lies on the reference, and whether its neighbours confirm that."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..correlation.ascent import Ascent
from ..correlation.peaks import subpixel_peaks
from ..correlation.windows import Windows
from ..host.lazy import lazy
from ..models.pose import Pose
from ..verify.evidence import distances
from .correlation import Layout
from .propagation import propagate

# Heights are in standard deviations of chance, and shifts in pixels of the level.
PEAK_HEIGHTS = (1.5, 3.0)  # bounds on what is assumed of a true match. A low value trusts no single window far
MAX_HEIGHT = 6.0
UNMATCHABLE = 0.3  # the prior share of windows with cloud, water or change
STAY = 0.1  # log odds per window for the pose itself, which settles ties on blank ground
EVEN_DRIFT = ((0.6, 0.6),)  # from one window to the next, across and down
ANY_DRIFT = (*EVEN_DRIFT, (0.25, 1.2), (1.2, 0.25))  # also rows or columns that move as one, as scan lines do
POOLED_HEIGHT = 6.0  # a pool holds enough windows for a typical match to reach this
POOLING = (0.5, 4.0)  # the least and the greatest Gaussian sigma of a pool, in windows
MIN_AVERAGING = 0.8  # likewise for offsets, which are noisier than the fact of a match
MAX_Z = 3.0  # so that a strong window cannot vouch for a wide area
CONFIRMED_HERE = 2.5
CONFIRMED_ELSEWHERE = 4.5  # the best of several hundred shifts is luckier
NEAR = 1.5  # a match within this is on the pose's own peak
SHARPNESS = (0.1, 0.6)  # bounds on a peak's curvature over its height
MIN_PART = 3  # windows
BLANK = 0.2  # of the contrast of the clearer windows


@dataclass(frozen=True, eq=False)
class DenseMatch:
    """Arrays are by row and column of the layout's cells. Lengths are in frame units."""

    pose: Pose
    layout: Layout
    centres: Array
    """Of the windows, where the pose puts them."""
    offsets: Array
    """From there to their matches. Each has noise of its own, which can be large."""
    weights: Array
    """In proportion to their inverse variances. Zero where no match is confirmed."""
    blank: Array
    """Whether a layer has too little detail there for any match."""
    pooling: float
    """The sigma, in cells, over which offsets must be averaged to mean something."""
    z: float
    """The z-score of all windows together, where they match."""
    evidence: float
    """Log odds that the offsets are not all zero, from how well each window is predicted by the others."""

    @property
    def checked(self) -> Array:
        return self.weights > 0

    @property
    def has_unmatched_part(self) -> bool:
        """Whether neighbouring windows have detail in both layers, and match nowhere."""
        labels, _ = ndimage.label(~self.blank & ~self.checked, np.ones((3, 3)))
        return bool(np.bincount(labels.ravel())[1:].max(initial=0) >= MIN_PART)

    def tie_points(self) -> tuple[Array, Array, Array]:
        """Of the confirmed windows: their places on the uncorrected moving image and on the reference, and weights."""
        centres = self.centres[self.checked]
        return self.pose.backward(centres), centres + self.offsets[self.checked], self.weights[self.checked]

    @lazy
    def pooled(self) -> tuple[Array, Array]:
        """The local means of the offsets, and their variances."""
        total = _pool(self.weights, self.pooling) + 1e-12
        means = _pool(self.weights[..., None] * self.offsets, self.pooling) / total[..., None]
        return means, self.unit_variance * _pool(self.weights, self.pooling, 2) / total**2

    @lazy
    def signal(self) -> float:
        """The mean square of the pooled offsets, beyond what their noise explains."""
        if not self.checked.any():
            return 0.0
        means, variances = (values[self.checked] for values in self.pooled)
        weights = 1 / np.maximum(variances, np.median(variances) + 1e-12)
        return max(float(np.average(np.sum(means**2, axis=1) - variances, weights=weights)), 0.0)

    @property
    def standard_error(self) -> float:
        """Of the mean of all offsets."""
        return math.sqrt(self.unit_variance / (self.weights.sum() + 1e-12))

    @lazy
    def unit_variance(self) -> float:
        """Of an offset of weight 1, from the differences between neighbours."""
        squares = []
        for one, other in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
            both = self.checked[one] & self.checked[other]
            gaps = (self.offsets[one] - self.offsets[other])[both]
            squares.extend(np.sum(gaps**2, axis=1) / (1 / self.weights[one][both] + 1 / self.weights[other][both]))
        return float(np.median(squares)) / math.log(2) if squares else 1.0


def match_densely(windows: Windows, layout: Layout, drifts: Sequence[tuple[float, float]] = EVEN_DRIFT) -> DenseMatch:
    """Of the `drifts`, the one that predicts the windows best is used."""
    cells, likelihoods = _Cells(layout.cells.cell_of(windows.centres), layout.cells.shape), _likelihoods(windows)
    predicted = _predict(cells, likelihoods, drifts)
    held_out = _expected(predicted, windows.surfaces)
    typical = math.sqrt(max(np.mean(held_out * np.abs(held_out)), 0.01))
    pooling = float(np.clip(POOLED_HEIGHT / typical / math.sqrt(4 * math.pi), *POOLING))
    averaging, guesses = max(pooling, MIN_AVERAGING), _peaks(predicted * likelihoods)
    confirmed = _confirmed(cells, held_out, guesses, pooling, windows.radius)
    blank = windows.norms < BLANK * np.percentile(windows.norms, 80)

    # A small part that lies far off is outvoted by the ground around it. So the unconfirmed windows try by themselves.
    rest = np.flatnonzero(~blank & (~confirmed | (cells.mean(held_out, pooling) < typical / 2)))
    if len(rest) >= MIN_PART:
        part = cells.subset(rest)
        again = _predict(part, likelihoods[rest], drifts[:1])
        peaks = _peaks(again * likelihoods[rest])
        found = _confirmed(part, _expected(again, windows.surfaces[rest]), peaks, 1.5 * averaging, windows.radius)
        found &= np.hypot(*peaks.T) > NEAR
        predicted[rest[found]], guesses[rest[found]], confirmed[rest[found]] = again[found], peaks[found], True

    shifts, weights = _scoring_step(windows, cells, guesses, confirmed, averaging)
    gains = np.log(_expected(predicted, likelihoods) / likelihoods[:, windows.radius, windows.radius])
    return DenseMatch(
        windows.pose,
        layout,
        cells.gridded(windows.centres),
        cells.gridded(shifts * layout.resolution),
        cells.gridded(weights / layout.resolution**2),
        cells.gridded(blank, True),
        averaging,
        typical * math.sqrt(len(windows)),
        float(gains[confirmed].sum()),
    )


@dataclass(frozen=True, eq=False)
class _Cells:
    """Where some windows lie in their lattice."""

    at: tuple[Array, Array]
    shape: tuple[int, int]

    def subset(self, indices: Array) -> _Cells:
        rows, columns = (numbers[indices] - numbers[indices].min() for numbers in self.at)
        return _Cells((rows, columns), (rows.max() + 1, columns.max() + 1))

    def gridded(self, values: Array, fill: float = 0) -> Array:
        cells = np.full((*self.shape, *values.shape[1:]), fill, values.dtype)
        cells[self.at] = values
        return cells

    def mean(self, values: Array, sigma: float) -> Array:
        """Around each window."""
        return _pool(self.gridded(values), sigma)[self.at] / _pool(self.gridded(np.ones(len(values))), sigma)[self.at]

    def significance(self, values: Array, sigma: float) -> Array:
        """Of that mean, if the values are independent and of unit variance."""
        spread = np.sqrt(_pool(self.gridded(np.ones(len(values))), sigma, 2)[self.at])
        return _pool(self.gridded(values), sigma)[self.at] / spread


def _predict(cells: _Cells, likelihoods: Array, drifts: Sequence[tuple[float, float]]) -> Array:
    predictions = (propagate(cells.gridded(likelihoods, 1), *drift)[cells.at] for drift in drifts)
    return max(predictions, key=lambda predicted: np.log(_expected(predicted, likelihoods)).sum())


def _confirmed(cells: _Cells, held_out: Array, guesses: Array, pooling: float, radius: int) -> Array:
    """`held_out` is a window's height where the others expect it to match: zero on average unless it does."""
    needed = np.where(np.hypot(*guesses.T) > NEAR, CONFIRMED_ELSEWHERE, CONFIRMED_HERE)
    inside = np.abs(guesses).max(axis=1) < radius - 0.5  # on the rim it may be the flank of a peak beyond
    return inside & (cells.significance(held_out.clip(-MAX_Z, MAX_Z), pooling) > needed)


def _scoring_step(
    windows: Windows, cells: _Cells, guesses: Array, confirmed: Array, pooling: float
) -> tuple[Array, Array]:
    """Shifts and weights by one step of Fisher scoring, which leaves each window its own noise to cross-validate."""
    heights, slopes, curvatures = Ascent(windows).evaluate(guesses)
    around = np.maximum(cells.mean(heights, pooling), 0.1)
    expected = np.maximum((around + heights) / 2, 0.7 * around)
    sharpness = np.clip(-np.einsum("nii->", curvatures[confirmed]) / 2 / (heights[confirmed].sum() + 1e-9), *SHARPNESS)
    weights = confirmed * (sharpness * np.minimum(expected, 2 * heights.clip(0) + 1)) ** 2
    return guesses + slopes / (sharpness * expected)[:, None], weights


def _likelihoods(windows: Windows) -> Array:
    """Of each surface if its window lies at each shift, over that if it matches nowhere."""
    clear = np.percentile(windows.surfaces[:, windows.radius, windows.radius], 75)
    height = float(np.clip(clear / 2, *PEAK_HEIGHTS))
    ratios = np.exp(height * (windows.surfaces.clip(-MAX_HEIGHT, MAX_HEIGHT) - height / 2))
    prior = np.exp(STAY * np.exp(-(distances(windows.radius) ** 2) / 2)).astype(np.float32)
    return (UNMATCHABLE + (1 - UNMATCHABLE) * ratios) * prior


def _expected(distributions: Array, values: Array) -> Array:
    return np.einsum("nij,nij->n", distributions, values)


def _peaks(surfaces: Array) -> Array:
    """The shift at which each surface is highest, by a Gaussian along each axis."""
    return subpixel_peaks(np.log(surfaces + 1e-30))


def _pool(values: Array, sigma: float, power: int = 1) -> Array:
    """Gaussian sums along the first two axes. Variances add up with the weights to the power of 2."""
    down, across = (_gaussian(length, sigma) ** power for length in values.shape[:2])
    return (across @ (down @ values.reshape(len(down), -1)).reshape(len(down), len(across), -1)).reshape(values.shape)


@lru_cache(maxsize=16)
def _gaussian(length: int, sigma: float) -> Array:
    return np.exp(-0.5 * ((np.arange(length)[:, None] - np.arange(length)) / sigma) ** 2)
