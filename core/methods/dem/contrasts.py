"""Whether heights at scattered points show a DEM's relief, and at which shift.

A point's contrast is its height above the plane through its neighbours: a linear contrast in the statistical sense,
and a generalised increment in Matheron's (1973). No bias or tilt changes it, and a dome hardly.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ...arrays import Array
from ...geometry import Grid, lattice
from ...imaging.image import Image
from ...progress import Progress
from .least_squares import solve
from .levelling import DOME

COUNT = 256  # points that are compared: more would lie so close that noise drowns their contrasts
NEIGHBOURS = 4
MIN_COUNT = 20
CELLS_PER_SPACING = 4  # of the search: rounding a point to its cell then changes its contrast by about a fifth
SEARCH_NOISE = 0.5  # of the median contrast: what that rounding and the DEM's smoothing leave
LEAST_NOISE = 0.02  # of it: exact copies are no more certain than very good ones
TRIMMED = 0.05  # of the heights at either end, so that one wood or pit does not decide a correlation
MAX_COST = 10**8  # contrasts scored in one search: about a second
MAX_CELLS = 2**22


def thinned(points: Array, count: int) -> Array:
    """The indices of about `count` points spread evenly, be they scattered, in tracks or in clusters."""
    if len(points) <= count:
        return np.arange(len(points))
    some = points[:: max(len(points) // (20 * count), 1)]
    points, some = points - points.min(axis=0), some - points.min(axis=0)
    low, high = np.ptp(points, axis=0).max() * np.array([0.25 / count, 1]) + 1e-9

    def cells(places: Array, side: float) -> Array:
        return (places // side) @ (1, 8 * count)

    for _ in range(9):
        side = math.sqrt(low * high)
        low, high = (side, high) if len(np.unique(cells(some, side))) > count else (low, side)
    order = np.argsort(((points / high % 1 - 0.5) ** 2).sum(axis=1))
    return order[np.unique(cells(points[order], high), return_index=True)[1]]


class Contrasts:
    """Of at least `MIN_COUNT` points that are spread evenly."""

    def __init__(self, points: Array) -> None:
        self.points = points
        distances, self.members = cKDTree(points).query(points, NEIGHBOURS + 1)
        self.spacing = float(np.median(distances[:, 1:]))
        offsets = (points[self.members[:, 1:]] - points[:, None]) / (distances[:, -1:, None] + 1e-12)
        middle = offsets.mean(axis=1, keepdims=True)
        # Along a track the plane's cross slope is unknown, and is not needed.
        extrapolation = (-middle @ np.linalg.pinv(offsets - middle, 0.1))[:, 0]
        weights = np.c_[np.ones(len(points)), -1 / NEIGHBOURS - extrapolation]
        # The sign makes a convex point positive, also where the plane is extrapolated to it.
        sign = np.where(np.einsum("nk,nk->n", weights[:, 1:], (offsets**2).sum(axis=2)) > 0, -1, 1)
        self.weights = weights * (sign / np.linalg.norm(weights, axis=1))[:, None]

    def of(self, heights: Array) -> Array:
        return np.einsum("nk,nk->n", self.weights, heights[self.members])

    def without_dome(self, heights: Array) -> Array:
        terms = DOME.terms(self.points)
        return heights - terms @ solve(terms, heights, np.ones(len(heights)))

    def support(self, reference: Array, moving: Array) -> float:
        """The log-likelihood ratio of one relief against two unrelated ones, over the effective sample size."""
        own, other = (self.of(self.without_dome(heights)) for heights in (reference, moving))
        noise = max(np.median(np.abs(own - other)), LEAST_NOISE * np.median(np.abs(own)), 1e-9)
        return float(_log_likelihood_ratios(own, other, noise).sum()) / self._variance_inflation(own, other)

    def correlation_z(self, reference: Array, moving: Array) -> float:
        """Fisher's z of all relief but a dome, in standard errors. Smooth ground may share nothing finer."""
        own, other = (self.without_dome(heights) for heights in (reference, moving))
        own, other = (np.clip(z, *np.quantile(z, (TRIMMED, 1 - TRIMMED))) for z in (own, other))
        own, other = own - own.mean(), other - other.mean()
        correlation = own @ other / (math.sqrt((own @ own) * (other @ other)) + 1e-12)
        independent = len(own) / self._variance_inflation(own, other)
        return math.atanh(np.clip(correlation, -0.999, 0.999)) * math.sqrt(max(independent - 3, 0))

    def _variance_inflation(self, own: Array, other: Array) -> float:
        """Values for each independent one, from both sides' autocorrelations (Clifford and others, 1989)."""
        x, y = self.points.T
        rings = np.ceil(2 * np.hypot(x - x[:, None], y - y[:, None]) / (self.spacing + 1e-12)).astype(int).ravel()
        rings = rings.clip(0, 4 * COUNT)
        products = [np.bincount(rings, np.outer(*[np.sign(each)] * 2).ravel()) for each in (own, other)]
        pairs = np.bincount(rings).clip(1)
        first, second = (np.sin(np.pi / 2 * product / pairs) for product in products)
        return max(float((pairs * first * second).sum()) / len(x), 1.0)


def _log_likelihood_ratios(own: Array | float, other: Array, noise: float) -> Array:
    """The log ratio of two Cauchy densities: `own` is `other` but for noise, or is merely of about its size."""
    size = other * other + noise * noise
    return np.log(noise * (size + own * own) / (np.sqrt(size) * (noise * noise + (own - other) ** 2)))


class Peaks(NamedTuple):
    shifts: Array
    scores: Array
    resolution: float
    """Between the shifts that were tried."""
    trials: int


def search_shifts(
    contrasts: Contrasts, heights: Array, dem: Image, finest: float, reach: float, count: int, progress: Progress
) -> Peaks:
    """The best shifts of the DEM within `reach`."""
    points = contrasts.points
    low = np.maximum(points.min(axis=0) - dem.hull.max(axis=0), -reach)
    high = np.maximum(np.minimum(points.max(axis=0) - dem.hull.min(axis=0), reach), low)
    each = np.prod(np.minimum(high - low, np.ptp(dem.hull, axis=0)))  # the area of shifts that one point meets
    least = math.sqrt(each * len(points) / MAX_COST), math.sqrt(np.prod(high - low) / MAX_CELLS)
    resolution = max(contrasts.spacing / CELLS_PER_SPACING, finest, *least)
    margin = np.full(2, 2 * resolution)
    box = (
        np.maximum(dem.hull.min(axis=0), points.min(axis=0) - high - margin),
        np.minimum(dem.hull.max(axis=0), points.max(axis=0) - low + margin),
    )
    grid = Grid.covering(*box, resolution := max(resolution, math.sqrt(abs(np.prod(box[1] - box[0])) / MAX_CELLS)))
    plane = dem.sample(grid, cubic=False)[0]
    # Entry [row, column] of the scores is for the DEM's cells that lie `first + (column, row)` from the points'.
    first, last = np.floor(-high / resolution).astype(int), np.ceil(-low / resolution).astype(int)
    scores = np.zeros((last - first + 1)[::-1], np.float32)
    cells = np.floor((points - (grid.x, grid.y)) / resolution).astype(int)[contrasts.members] + first
    starts = np.maximum(-cells.min(axis=1), 0)
    ends = np.minimum(grid.shape[::-1] - cells.max(axis=1), scores.shape[::-1])
    own = contrasts.of(heights)
    unit = SEARCH_NOISE * np.median(np.abs(own)) + 1e-9
    plane = (plane - np.float32(np.median(heights))) / np.float32(unit)
    for index in np.flatnonzero((ends > starts).all(axis=1)):
        progress.check()
        (left, top), (right, bottom) = starts[index].tolist(), ends[index].tolist()
        terms = zip(contrasts.weights[index].tolist(), cells[index].tolist())
        other = sum(weight * plane[y + top : y + bottom, x + left : x + right] for weight, (x, y) in terms)
        evidence = _log_likelihood_ratios(float(own[index] / unit), np.asarray(other), 1.0)
        window = scores[top:bottom, left:right]
        np.add(window, evidence, out=window, where=evidence == evidence)
    shifts = -resolution * (lattice(*map(np.arange, scores.shape[::-1])) + first)
    scores[np.linalg.norm(shifts, axis=2) > reach + resolution] = 0
    is_peak = (scores > 0) & (scores == ndimage.maximum_filter(scores, 5))
    best = np.argsort(-scores[is_peak])[:count]
    return Peaks(shifts[is_peak][best], scores[is_peak][best], resolution, scores.size)
