"""How alike the errors of heights are with distance, and so the variance of any weighted sum of them.

As in Hugonnet and others (2022), the variogram is a nugget and a sum of models with several ranges. Here these are
Gaussian, which separate into x and y, and their ranges double. Their sills are fitted to a nested analysis of variance:
the variance between the quarters of square blocks, for blocks of every size. Unlike the lags of an empirical variogram
those variances are nearly independent, and a faint long range is not lost in the noise of a strong short one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...arrays import Array

SHORTEST = 0.75  # pixels: the standard deviation of the narrowest Gaussian
LONGEST = 0.35  # of the ground's extent: a wider one cannot be told from a constant
MAX_CELLS = 256  # along each side of a grid of sums
PARTS = 8  # along a block's side: the detail in which its voids are allowed for
MAX_FREEDOM = 2000  # beyond this, a variance is known better than the model can follow it
REWEIGHTINGS = 5


class Cells(NamedTuple):
    """Values summed in square cells of `side` pixels, a power of two."""

    sums: Array
    counts: Array
    side: int = 1

    @classmethod
    def of(cls, plane: Array) -> Cells:
        """From pixels, with NaN for none."""
        known = np.isfinite(plane)
        return cls(np.where(known, plane, 0).astype(float), known.astype(float))

    def coarser(self) -> Cells:
        def halved(plane: Array) -> Array:
            plane = _padded(plane, 2)
            return plane[::2, ::2] + plane[1::2, ::2] + plane[::2, 1::2] + plane[1::2, 1::2]

        return Cells(halved(self.sums), halved(self.counts), 2 * self.side)

    @property
    def squares(self) -> float:
        """The sum of squares, were each value its cell's mean."""
        return float(np.sum(self.sums**2 / self.counts.clip(1e-9)))


def cell_side(pixels: float) -> int:
    """Of cells that cover so many pixels in a grid of bounded size."""
    return 1 << int(np.ceil(np.log2(max(pixels / MAX_CELLS, 1))))


@dataclass(frozen=True, eq=False)
class Variogram:
    nugget: float
    sills: Array
    lengths: Array
    """The Gaussians' standard deviations, in pixels down a column. Their practical ranges are 2.45 times that."""
    aspect: float = 1.0
    """A pixel's width over its height."""

    def at(self, distances: Array) -> Array:
        """The semivariance, at distances above zero."""
        return self.nugget + (1 - np.exp(-0.5 * (distances[..., None] / self.lengths) ** 2)) @ self.sills

    def split(self, length: float) -> tuple[Variogram, Variogram]:
        """Into the nugget and the shorter ranges, and those from `length` on."""
        is_long = self.lengths >= length
        return replace(self, sills=self.sills * ~is_long), replace(self, nugget=0.0, sills=self.sills * is_long)

    def covariance(self, weights: Array, side: int, products: Array | float) -> Array:
        """Of k weighted sums of the values. `weights` (k, rows, columns) are summed in cells of `side` pixels.

        `products` (k, k) are the sums of the products of the single values' weights, which the nugget needs.
        """
        flat, spread = (each.reshape(len(weights), -1) for each in (weights, self.with_each_cell(weights, side)))
        return self.nugget * np.atleast_2d(products) + flat @ spread.T

    def with_each_cell(self, weights: Array, side: int) -> Array:
        """The covariance of such sums with the mean of each cell, but for the nugget."""
        (rows, columns), found = weights.shape[1:], np.zeros(weights.shape)
        for sill, length in zip(self.sills[self.sills > 0], self.lengths[self.sills > 0]):
            found += sill * _kernel(rows, side, length) @ weights @ _kernel(columns, side, length / self.aspect)
        return found


class NestedVariances:
    """Gathers the variances between the quarters of blocks, from any number of tiles."""

    def __init__(self, extent: float, aspect: float = 1.0) -> None:
        """`extent` is that of all the ground, in pixels."""
        count = max(int(np.log2(max(LONGEST * extent / SHORTEST, 1))) + 1, 1)
        self._lengths, self._aspect = SHORTEST * 2.0 ** np.arange(count), aspect
        self._sums: dict[int, Array] = {}
        """By the blocks' side: the degrees of freedom, the sum of squares, and what each sill adds to that."""

    def add(self, cells: Cells, up_to: float = np.inf) -> None:
        """Blocks from two cells to `up_to` pixels across."""
        levels = [cells]
        while levels[-1].side < up_to and levels[-1].counts.size > 1:
            levels.append(levels[-1].coarser())
            quarters, blocks, parts = levels[-2], levels[-1], levels[-PARTS.bit_length() :][0]
            freedom = np.count_nonzero(quarters.counts) - np.count_nonzero(blocks.counts)
            expected = self._expected(parts, quarters.side) - self._expected(parts, blocks.side)
            found = np.r_[freedom, quarters.squares - blocks.squares, expected]
            self._sums[blocks.side] = self._sums.get(blocks.side, 0) + found

    def add_within(self, cells: Cells, squares: float) -> None:
        """The variance within cells that hold several values at one place. `squares` is the sum of theirs."""
        freedom = cells.counts.sum() - np.count_nonzero(cells.counts)
        self._sums[1] = np.r_[freedom, squares - cells.squares, np.zeros(len(self._lengths))]

    def fit(self, terms: int = 1) -> Variogram:
        """`terms` of a surface were fitted to the values, which has emptied the largest blocks of their variance."""
        from scipy import optimize  # here, since it takes long to import and few runs need it

        rows = np.array([self._sums[side] for side in sorted(self._sums)]).reshape(-1, 2 + len(self._lengths))
        usable = (rows[:, 0] > 0) & (np.cumsum(rows[::-1, 0])[::-1] > terms - 1)
        rows = rows[usable]
        freedom, sills = rows[:, 0], np.zeros(1 + len(self._lengths))
        if len(rows) and rows[:, 1].max() > 0:
            # Student's correction: a variance from few values is more often too small than too large.
            variances = rows[:, 1].clip(0) / np.maximum(freedom - 1, freedom / 2)
            design, fitted = np.c_[np.ones(len(rows)), rows[:, 2:] / freedom[:, None]], variances
            for _ in range(REWEIGHTINGS):
                weights = np.sqrt(freedom.clip(None, MAX_FREEDOM)) / np.maximum(fitted, 1e-6 * variances.max())
                sizes = np.linalg.norm(design * weights[:, None], axis=0) + 1e-300
                sills = optimize.nnls(design * weights[:, None] / sizes, variances * weights, maxiter=500)[0] / sizes
                fitted = design @ sills
        return Variogram(float(sills[0]), sills[1:], self._lengths, self._aspect)

    def _expected(self, parts: Cells, side: int) -> Array:
        """For a sill of 1 at each length, the expectation of `squares` in blocks of this side."""
        count = side // parts.side
        padded = _padded(parts.counts, count)
        blocks = padded.reshape(len(padded) // count, count, -1, count).swapaxes(1, 2).reshape(-1, count**2)
        shares = blocks.T / blocks.sum(axis=1).clip(1e-9)
        kernels = _block_kernels(count, parts.side, len(self._lengths), self._aspect)
        # A value is more like itself than like the rest of its cell, which counts where the cell is sparsely filled.
        sparse = np.sum(shares * (parts.side**2 - blocks.T).clip(0)) / max(parts.side**2 - 1, 1)
        return kernels @ (shares @ blocks).ravel() + sparse * (1 - kernels[:, 0])


class Scattered:
    """The covariance of weighted sums of the errors at points, from the residuals there."""

    def __init__(self, points: Array, residuals: Array, terms: int = 1, spacing: float = 0.0) -> None:
        """`spacing` is that of the lattice that the points lie on, if they do."""
        offsets = points - points.min(axis=0)
        cell = spacing or max(offsets.max() / MAX_CELLS, 1e-9)
        columns, rows = np.rint(offsets / cell).astype(int).T
        self._shape = rows.max() + 1, columns.max() + 1
        self._cells = rows * self._shape[1] + columns
        cells = Cells(self._summed(residuals), self._summed(np.ones(len(points))))
        nested = NestedVariances(max(self._shape))
        nested.add_within(cells, float(residuals @ residuals))
        nested.add(cells)
        self._variogram = nested.fit(terms)

    def covariance(self, weights: Array) -> Array:
        """(k, k), for weights (k, n)."""
        return self._variogram.covariance(np.array([self._summed(each) for each in weights]), 1, weights @ weights.T)

    def _summed(self, values: Array) -> Array:
        return np.bincount(self._cells, values, self._shape[0] * self._shape[1]).reshape(self._shape)


def semivariances(plane: Array, lags: Array) -> Array:
    """The empirical variogram down the columns of a plane: the number of pairs at each lag, and their sum."""
    halves = [0.5 * (plane[lag:] - plane[:-lag]) ** 2 for lag in lags]
    return np.array([[np.count_nonzero(np.isfinite(each)), np.nansum(each, dtype=float)] for each in halves]).T


def _kernel(count: int, side: int, length: float) -> Array:
    """The mean correlation between the pixels of any two of `count` cells in a line."""
    within = np.arange(1 - side, side)
    lags = side * np.arange(count)[:, None] + within
    exponents = np.minimum(0.5 * (lags / length) ** 2, 60)  # denormal numbers would slow the products down
    return linalg.toeplitz(np.exp(-exponents) @ (side - np.abs(within)) / side**2)


@lru_cache(maxsize=64)
def _block_kernels(count: int, side: int, lengths: int, aspect: float) -> Array:
    """The same between the cells of a square block, flattened, for each length."""
    kernels = (
        np.kron(_kernel(count, side, length), _kernel(count, side, length / aspect))
        for length in SHORTEST * 2.0 ** np.arange(lengths)
    )
    return np.array([kernel.ravel() for kernel in kernels])


def _padded(plane: Array, multiple: int) -> Array:
    more = [(0, -side % multiple) for side in plane.shape]
    return np.pad(plane, more) if np.any(more) else plane
