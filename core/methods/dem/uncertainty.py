"""The standard error of a height correction, where neighbouring heights have like errors."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ...arrays import Array
from ...geometry import block_numbers
from .blocks import solve
from .levelling import Level
from .statistics import HeightSample

CELLS = 8  # along each axis: errors that are alike over less than a cell act as noise of the cells' means
RANGES = (0.04, 0.08, 0.16, 0.32)  # of the overlap's side
CORRELATED_SHARES = (0.1, 0.3, 0.6, 0.9, 0.99)  # of the variance of a cell's mean
UNCORRELATED_ODDS = 1.0  # beforehand, against all of those together


def height_error(sample: HeightSample, level: Level, centre: Array, shift: Array | None) -> float:
    """Of the correction at `centre`. `shift` is the position's covariance, which reaches the heights by the slopes.

    The mean residuals of cells are given a Matérn covariance. Its range and share are not chosen but averaged over,
    each by its restricted likelihood, because one overlap holds few independent samples of a long range.
    """
    points, differences, slopes, _ = sample
    stable = level.is_stable(points, differences)
    residuals, points, slopes = (differences + level.correction.at(points))[stable], points[stable], slopes[stable]
    terms = level.shape.terms(points)
    cells = np.unique(block_numbers(points, CELLS), return_inverse=True)[1]
    counts = np.bincount(cells)

    def means(values: Array) -> Array:
        return np.column_stack([np.bincount(cells, column) / counts for column in values.T])

    # What each height adds to the estimate.
    at_centre = level.shape.terms(points, centre[None])[0]
    shares = terms @ np.linalg.pinv(terms.T @ terms, 1e-6, hermitian=True) @ at_centre
    leaning = shares @ slopes
    variance = _variance(
        means(points), means(residuals[:, None])[:, 0], counts, means(terms), np.bincount(cells, shares)
    )
    return math.sqrt(variance if shift is None else variance + leaning @ shift @ leaning)


def _variance(places: Array, values: Array, counts: Array, terms: Array, shares: Array) -> float:
    """Of `shares @ values`, where `terms` were fitted to the values."""
    free = np.eye(len(values)) - terms @ solve(terms, np.eye(len(values)), np.ones(len(values)))
    size, axes = np.linalg.eigh(free)
    axes = axes[:, size > 0.5]
    freedom, values = axes.shape[1], values @ axes
    if freedom < 3:
        return math.nan
    distances = np.linalg.norm(places - places[:, None], axis=2) / np.ptp(places, axis=0).max() * math.sqrt(3)
    noise = np.diag(np.median(counts) / counts)
    kernels = [(1 + distances / reach) * np.exp(-distances / reach) for reach in RANGES]
    mixed = [share * kernel + (1 - share) * noise for kernel, share in itertools.product(kernels, CORRELATED_SHARES)]
    covariances = np.array([noise, *mixed])
    reduced = axes.T @ covariances @ axes
    squares = np.linalg.solve(reduced, np.broadcast_to(values[:, None], (len(reduced), freedom, 1)))[..., 0] @ values
    likelihoods = -0.5 * (np.linalg.slogdet(reduced)[1] + freedom * np.log(squares + 1e-300))
    odds = np.exp(likelihoods - likelihoods.max()) * np.r_[UNCORRELATED_ODDS * len(mixed), np.ones(len(mixed))]
    return float(np.average(squares / (freedom - 2) * (shares @ covariances @ shares), weights=odds))
