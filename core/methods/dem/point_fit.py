"""The pose that puts a DEM through heights at points, by least squares together with its height bias."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array
from ...geometry import translation
from ...host.lazy import lazy
from ...imaging.pair import Pair
from ...models.pose import Family, Pose
from ...refine.selection import Gain
from ...robust import cauchy_weights
from .contrasts import COUNT, MIN_COUNT, Contrasts, thinned
from .interpolation import Interpolator
from .least_squares import Blocks, HeightEquations, shift_covariance, solve
from .levelling import DOME, PLANE, Level, Shape
from .overlay import ROUNDING
from .statistics import HeightSample, shortest_interval
from .variogram import Scattered

FITTED_POINTS = 6000  # spread evenly. With more, the errors that neighbours share decide, and those do not average out
MAX_STEP = 1.5  # pixels: beyond this a slope no longer predicts a height
OUTLYING = 2.5  # standard deviations, at which a point's weight is a quarter
HALF_WIDTH = 1.349  # standard deviations that the densest half of a normal distribution spans
BLUNDER = 8.0  # standard deviations
MIN_SOUND = 0.75  # of the points: leaving out more could make unrelated ground agree
PROBE = 0.5  # pixels by which a pose is displaced to see how firmly the heights pull it back
LEAST_RESPONSE = 0.02


@dataclass(frozen=True, eq=False)
class HeightPoints:
    positions: Array
    """(n, 2) in the frame. They come in random order, so that the first few are a fair sample."""
    heights: Array

    def __len__(self) -> int:
        return len(self.heights)

    def __getitem__(self, which: Array | slice) -> HeightPoints:
        return HeightPoints(self.positions[which], self.heights[which])


@dataclass(frozen=True, eq=False)
class PointPair(Pair):
    """Its reference image is only a picture of the points, for outlines and reports. Nothing is fitted to it."""

    points: HeightPoints = field(default_factory=lambda: HeightPoints(np.empty((0, 2)), np.empty(0)))

    def finest_resolution(self, pose: Pose) -> float:
        return self.moving.pixel_size * self.scale(pose)


@dataclass(frozen=True, eq=False)
class PointFit:
    """A DEM under a pose, against points."""

    dem: Interpolator
    given: HeightPoints
    pose: Pose
    shape: Shape = DOME
    """The bias that is allowed for, whether it will be removed or not."""
    bias: Array | None = None
    """At each of the given points, as far as it is known."""

    @lazy
    def _sampled(self) -> tuple[Array, Array, Array]:
        heights, slopes = self.dem.at(self.given.positions, self.pose)
        met = np.isfinite(heights)
        return met, heights[met], slopes[met]

    @lazy
    def points(self) -> HeightPoints:
        """Those that lie on the DEM."""
        return self.given[self._sampled[0]]

    @property
    def differences(self) -> Array:
        return self._sampled[1] - self.points.heights

    @property
    def slopes(self) -> Array:
        return self._sampled[2]

    @property
    def is_usable(self) -> bool:
        return len(self.points) >= MIN_COUNT

    @lazy
    def terms(self) -> Array:
        return self._all_terms[self._sampled[0]]

    @lazy
    def _all_terms(self) -> Array:
        return (self.shape if self.shape.is_fixed_by(len(self.points)) else PLANE).terms(self.given.positions)

    @property
    def sample(self) -> HeightSample:
        precision = ROUNDING * float(np.abs(self.points.heights).max(initial=0))
        return HeightSample(self.points.positions, self.differences, self.slopes, precision)

    @lazy
    def residuals(self) -> Array:
        """Without the bias, and centred on the stable ground."""
        if self.bias is not None:
            return _centred(self.differences - self.bias[self._sampled[0]])
        residuals = _centred(self.differences)
        for _ in range(5):
            residuals = _centred(residuals - self.terms @ solve(self.terms, residuals, _weights(residuals)))
        return residuals

    @lazy
    def spread(self) -> float:
        return _spread(self.residuals)

    @lazy
    def weights(self) -> Array:
        return _weights(self.residuals)

    @lazy
    def relief(self) -> tuple[Contrasts, Array, Array]:
        """Of evenly spread points, with their own heights and the DEM's."""
        picks = thinned(self.points.positions, COUNT)
        # A blunder spoils the contrasts of all its neighbours too.
        sound = picks[np.abs(self.residuals[picks]) < BLUNDER * self.spread]
        picks = sound if len(sound) >= max(MIN_SOUND * len(picks), MIN_COUNT) else picks
        picks = picks if len(picks) >= MIN_COUNT else np.arange(min(len(self.points), COUNT))
        return Contrasts(self.points.positions[picks]), self.points.heights[picks], self._sampled[1][picks]

    @lazy
    def support(self) -> float:
        return self.relief[0].support(*self.relief[1:]) if self.is_usable else 0.0

    def converged(self, model: Family, iterations: int, within: float) -> PointFit:
        """After Gauss-Newton steps, until one is `within` so many pixels."""
        fit = self if model is self.pose.family else replace(self, pose=Pose(self.pose.matrix, model))
        for _ in range(iterations):
            if not fit.is_usable:
                break
            fit, length = fit._stepped()
            if length < within:
                break
        return fit

    def shifted(self, shift: Array) -> PointFit:
        return replace(self, pose=Pose(translation(*shift) @ self.pose.matrix, self.pose.family))

    def gain_over(self, other: PointFit) -> Gain:
        """On the points that both have, each with a bias and a pose of its model fitted to the other blocks."""
        return self._gain(other, [self.equations.design, other.equations.design])

    def held_out_gain_over(self, other: PointFit, free: Array | None = None) -> Gain:
        """The same with both poses as they are, or fitted only along the direction `free`."""
        if free is None:
            return self._gain(other, [self.terms, other.terms])
        size = math.sqrt(np.mean(self.slopes**2)) + 1e-30
        return self._gain(other, [np.c_[fit.slopes @ free / size, fit.terms] for fit in (self, other)])

    @lazy
    def equations(self) -> HeightEquations:
        positions, model = self.points.positions, self.pose.family
        return HeightEquations(positions, self.slopes, self.residuals, self.weights, model, self.terms)

    @lazy
    def covariance(self) -> Array:
        """Of the pose's parameters, in frame units."""
        return self.equations.covariance(self.attenuation)

    def shift_covariance(self, level: Level) -> Array:
        points, stable = self.points.positions, level.is_stable(self.points.positions, self.differences)
        errors = Scattered(
            points[stable], (self.differences + level.correction.at(points))[stable], level.shape.term_count
        )
        return shift_covariance(self.covariance, errors, self.equations.influences(self.attenuation)[:, stable])

    @lazy
    def attenuation(self) -> Array:
        """Measured, since the weights depend on the fit too: the share of a small shift that one step takes back."""
        reach = PROBE * self.dem.resolution

        def step(shift: Array) -> Array:
            if not (fit := self.shifted(shift)).is_usable:
                return np.zeros(2)
            data = fit.points.positions, fit.slopes, fit.residuals, _weights(fit.residuals, self.spread)
            return HeightEquations(*data, Family.TRANSLATION, fit.terms).step()[0]

        response = np.array([step(-axis) - step(axis) for axis in reach * np.eye(2)]) / (2 * reach)
        shares, directions = np.linalg.eigh((response + response.T) / 2)
        return directions * np.maximum(shares, LEAST_RESPONSE) @ directions.T

    def _gain(self, other: PointFit, designs: list[Array]) -> Gain:
        shared = self._sampled[0] & other._sampled[0]
        if np.count_nonzero(shared) < MIN_COUNT:
            return Gain(0, 0)
        blocks, held_out = Blocks(self.given.positions[shared]), []
        for fit, design in zip((self, other), designs):
            own = shared[fit._sampled[0]]
            held_out.append(blocks.held_out(design[own], fit.residuals[own], fit.weights[own]))
        return blocks.gain(held_out[0], held_out[1], min(self.spread, other.spread))

    def _stepped(self) -> tuple[PointFit, float]:
        motion, factors, length = self.equations.step(MAX_STEP * self.dem.resolution)
        # The bias is carried over, so that the next weights start on the same stable ground.
        factors = factors + solve(self.terms, self.differences - self.residuals, np.ones(len(self.points)))
        pose = self.equations.deformation.applied(motion, self.pose)
        return replace(self, pose=pose, bias=self._all_terms @ factors), length / self.dem.resolution


def _centred(values: Array) -> Array:
    return values - shortest_interval(values, 0.5)[0]


def _spread(residuals: Array) -> float:
    return float(shortest_interval(residuals, 0.5)[1]) / HALF_WIDTH + 1e-6


def _weights(residuals: Array, spread: float | None = None) -> Array:
    """Those of Geman and McClure's redescending estimator, under which changed ground stops pulling."""
    return cauchy_weights(residuals, OUTLYING * (spread or _spread(residuals))) ** 2
