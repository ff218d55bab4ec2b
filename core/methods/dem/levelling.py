"""The height bias of one DEM against another, and the ground that has not changed between them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...models.heights import HeightCorrection, Wave
from ...refine.ransac import ransac
from .least_squares import solve
from .statistics import nmad, shortest_interval

CORE_SHARE = 1 / 3  # the least stable ground that is still found: a median would need more than half
CLIP = 3.0  # NMADs: keeps 99.7 % of the differences on stable ground
MAX_ROUNDS = 30  # a clip that starts on the core of a normal distribution reaches its tails in about ten
FEW = 10  # degrees of freedom at which the clip is doubled, since the NMAD of so few is itself unsure
TRIALS = 250  # planes through three points: all miss a stable third once in 10,000 runs
TRIAL_POINTS = 600
CONCENTRATIONS = 6  # refits to the closest points: the C-steps of Rousseeuw and Van Driessen (2006)
MIN_CORE = 10  # points for each term: fewer fit so closely by chance that all others would seem to have changed


@dataclass(frozen=True)
class Shape:
    """The terms of a bias."""

    degree: int = 0
    """0 for a constant, 1 for a plane and 2 for a dome."""
    wavenumbers: tuple[tuple[float, float], ...] = ()
    """Of the stripes: radians per unit of x and of y."""

    @property
    def words(self) -> str:
        return ("a constant", "a plane", "a dome")[self.degree] + " and stripes" * bool(self.wavenumbers)

    @property
    def term_count(self) -> int:
        return (1, 3, 6)[self.degree] + 2 * len(self.wavenumbers)

    def is_fixed_by(self, count: int) -> bool:
        """Whether so many points are enough to fit it unasked."""
        return 2 * count >= MIN_CORE * self.term_count

    def terms(self, points: Array, places: Array | None = None) -> Array:
        """(n, k), each of about unit size over the points. At those, or at other places."""
        origin, radius = _frame(points)
        points = points if places is None else places
        x, y = ((points - origin) / radius).T
        polynomial = [np.ones(len(x)), x, y, x * x, x * y, y * y][: Shape(self.degree).term_count]
        phases = [(points - origin) @ wavenumber for wavenumber in self.wavenumbers]
        return np.column_stack([*polynomial, *(wave(phase) for phase in phases for wave in (np.cos, np.sin))])

    def correction(self, points: Array, factors: Array) -> HeightCorrection:
        """The sum of the `terms` of these points, each times its factor."""
        (origin, radius), count = _frame(points), len(factors) - 2 * len(self.wavenumbers)
        powers = radius ** np.array([0, 1, 1, 2, 2, 2])
        offset, x, y, xx, xy, yy = (np.pad(factors[:count], (0, 6 - count)) / powers).tolist()
        waves = tuple(
            Wave(*wavenumber, math.atan2(-sine, cosine), math.hypot(cosine, sine))
            for wavenumber, (cosine, sine) in zip(self.wavenumbers, factors[count:].reshape(-1, 2))
        )
        return HeightCorrection(offset, tuple(origin.tolist()), (x, y), (xx, xy, yy), waves)


CONSTANT, PLANE, DOME = map(Shape, range(3))


@dataclass(frozen=True, eq=False)
class Level:
    correction: HeightCorrection
    tolerance: float
    """Ground whose corrected heights differ by more than this has changed."""
    stable_share: float
    shape: Shape = CONSTANT

    @property
    def spread(self) -> float:
        """Of the differences on stable ground."""
        return self.tolerance / CLIP

    def is_stable(self, points: Array, differences: Array) -> Array:
        return np.abs(differences + self.correction.at(points)) <= self.tolerance

    def recentred(self, points: Array, differences: Array, precision: float) -> Level:
        """With the offset and the stable ground of other differences, but the same tilt, dome and stripes."""
        rest = fit_level(points, differences + self.correction.at(points), CONSTANT, precision)
        return replace(rest, correction=self.correction.raised(rest.correction.offset), shape=self.shape)


def fit_level(points: Array, differences: Array, shape: Shape, precision: float, start: Level | None = None) -> Level:
    """The bias of a shape that cancels the differences on stable ground.

    Change is usually one-sided, which biases a median. So the stable set starts as the densest third of the
    differences, or as that of `start`, and grows or shrinks until it is everything within `CLIP` of its own spread.
    """
    terms = shape.terms(points)
    if start is None:
        share = min(max(CORE_SHARE, MIN_CORE * terms.shape[1] / len(points)), 0.8)
        stable = _core(differences - terms @ _least_quantile_fit(terms, differences, share), share, precision)
    else:
        stable = start.is_stable(points, differences)
    for _ in range(MAX_ROUNDS):
        residuals = differences - terms @ solve(terms, differences, stable) if shape != CONSTANT else differences
        kept = residuals[stable] if stable.any() else residuals
        tolerance = CLIP * nmad(kept) * (1 + FEW / max(len(kept) - terms.shape[1], 1)) + precision
        before, stable = np.count_nonzero(stable), np.abs(residuals - np.median(kept)) <= tolerance
        if abs(np.count_nonzero(stable) - before) <= before / 1000:
            break
    # By least squares, because the median of differences between whole numbers is a whole number.
    correction = shape.correction(points, 0.0 - solve(terms, differences, stable))
    return Level(correction, tolerance, float(stable.mean()), shape)


def _frame(points: Array) -> tuple[Array, float]:
    return points.mean(axis=0), max(math.sqrt(points.var(axis=0).sum()), 1e-9)


def _core(residuals: Array, share: float, precision: float = 0.0) -> Array:
    middle, width = shortest_interval(residuals, share)
    return np.abs(residuals - middle) <= width + precision


def _least_quantile_fit(terms: Array, differences: Array, share: float) -> Array:
    """Least quantile of squares (Rousseeuw, 1984): the fit that a share of the ground lies closest to."""
    count, random = terms.shape[1], np.random.default_rng(0)
    if count == 1:
        return np.zeros(1)
    picks = random.permutation(len(terms))[:TRIAL_POINTS]
    terms, differences = terms[picks], differences[picks]
    targets, subsets = differences[:, None], random.integers(len(picks), size=(TRIALS, count))
    drawn = ransac(terms, targets, subsets, lambda fits: -shortest_interval((targets - fits)[..., 0], share)[1])
    # With many terms a random subset is seldom free of outliers, so zero and the least-squares fit are tried as starts
    # too.
    fits = [drawn.coefficients[:, 0], np.zeros(count), solve(terms, differences, np.ones(len(picks)))]
    for _ in range(CONCENTRATIONS):
        fits = [solve(terms, differences, _core(differences - terms @ fit, share)) for fit in fits]
    return min(fits, key=lambda fit: float(shortest_interval(differences - terms @ fit, share)[1]))
