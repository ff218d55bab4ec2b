"""Which shape a height bias has, chosen by cross-validation on blocks of ground.

Besides a plane and a dome, a satellite's jitter leaves stripes: waves of several lengths along its track.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from ...arrays import Array
from ...measures.names import HeightModel
from ...refine.selection import Gain, simplest_model
from .least_squares import Blocks, solve
from .levelling import CONSTANT, DOME, PLANE, Level, Shape, fit_level
from .statistics import HeightSample

CHOOSING_POINTS = 3000  # ample, since the models are compared by cross-validation over a few blocks
MAX_WAVES = 6
MIN_STRIPE_POINTS = 200  # among fewer, one of the thousands of waves that are tried fits by chance
# The share by which the held-out spread must fall, and the standard errors of that over the blocks.
WORTH_A_DEGREE = Gain(0.1, 2.5)
WORTH_STRIPES = Gain(0.2, 4.0)  # more, since the wave was picked for fitting these very blocks
WORTH_A_WAVE = Gain(0.1, 3.0)
WORTH_SAYING = 0.3  # the share of the spread that a dome or stripes must explain for a warning
CELLS = 128  # along the overlap's longer side, so up to half as many stripes are found
PADDING = 2  # puts a frequency within a quarter of a cycle, from where least squares converges
MIN_CYCLES = 1.75  # along the track: a longer wave cannot be told from a dome, or from one valley's change
TUNINGS, STEPS = 4, 3  # choices of the stable ground, and steps on each
FLATTENED = 0.3  # of their height: what smoothing may have taken from the stripes that were fitted


def shape_asked(model: HeightModel, tilt: bool) -> Shape:
    """The least that is fitted, before any choice."""
    return DOME if model is HeightModel.DOME else PLANE if tilt or model is HeightModel.STRIPES else CONSTANT


def fit_bias(sample: HeightSample, model: HeightModel, tilt: bool) -> Level:
    """`tilt` asks for a plane at least."""
    least, (points, differences, _, precision) = shape_asked(model, tilt), sample
    if model not in (HeightModel.AUTOMATIC, HeightModel.STRIPES):
        return fit_level(points, differences, least, precision)
    choice = _Choice(sample)
    chosen = choice.striped(choice.fit(least)) if model is HeightModel.STRIPES else choice.simplest(least)
    return fit_level(points, differences, chosen.shape, precision, chosen)


def remaining_shape(sample: HeightSample, level: Level) -> Shape | None:
    """A richer shape than the level's, if one is plain to see."""
    choice = _Choice(sample)
    richer = choice.simplest(level.shape)
    return richer.shape if richer.shape != level.shape and choice.gain(richer, level).move > WORTH_SAYING else None


class _Choice:
    def __init__(self, sample: HeightSample) -> None:
        picks = np.random.default_rng(0).permutation(len(sample.points))[:CHOOSING_POINTS]
        self._data, self._precision = (sample.points[picks], sample.differences[picks]), sample.precision
        self._blocks = Blocks(sample.points[picks])

    def fit(self, shape: Shape, start: Level | None = None) -> Level:
        return fit_level(*self._data, shape, self._precision, start)

    def simplest(self, least: Shape) -> Level:
        count = len(self._data[0])
        shapes = [least, *(shape for shape in (PLANE, DOME)[least.degree :] if shape.is_fixed_by(count))]
        fits = {shape.degree: self.fit(shape) for shape in shapes}
        plain = self._simplest_degree(fits)
        if count < MIN_STRIPE_POINTS:
            return plain
        # Stripes are fitted on top of a dome, so that no long wave imitates one. The degree is chosen again afterwards.
        striped = with_another_wave(*self._data, fits[2], self._precision)
        if not all(self.gain(striped, other).exceeds(WORTH_STRIPES) for other in (fits[2], plain)):
            return plain
        striped = self._more_waves(striped)
        return self._simplest_degree({each: self.fit(replace(striped.shape, degree=each), striped) for each in fits})

    def striped(self, level: Level) -> Level:
        return self._more_waves(with_another_wave(*self._data, level, self._precision))

    def _more_waves(self, level: Level) -> Level:
        while len(level.shape.wavenumbers) < MAX_WAVES:
            richer = with_another_wave(*self._data, level, self._precision)
            if not self.gain(richer, level).exceeds(WORTH_A_WAVE):
                break
            level = richer
        return level

    def _simplest_degree(self, fits: dict[int, Level]) -> Level:
        worthwhile = {degree: [WORTH_A_DEGREE] for degree in fits}
        return fits[simplest_model(fits, lambda richer, simpler: self.gain(fits[richer], fits[simpler]), worthwhile)]

    def gain(self, richer: Level, simpler: Level) -> Gain:
        """The lesser of that on all ground and that on the simpler one's stable ground.

        A shape that only explains what the simpler one calls change gains nothing on the latter.
        """
        points, differences = self._data
        held_out = [
            self._blocks.held_out(level.shape.terms(points), differences, level.is_stable(points, differences))
            for level in (richer, simpler)
        ]
        spread = min(richer.spread, simpler.spread)
        grounds = (None, simpler.is_stable(points, differences))
        return Gain._make(np.min([self._blocks.gain(held_out[0], held_out[1], spread, on) for on in grounds], axis=0))


def with_another_wave(points: Array, differences: Array, level: Level, precision: float) -> Level:
    """The first wave may run in any direction, and later ones follow it."""
    known = np.reshape(level.shape.wavenumbers, (-1, 2))
    residuals = np.clip(differences + level.correction.at(points), -level.tolerance, level.tolerance)
    residuals *= np.where(level.is_stable(points, differences), 1, 0.5)
    wavenumber = _strongest(points, residuals - residuals.mean(), known[0] if len(known) else None)
    level = fit_level(points, differences, _shape(level.shape, np.r_[known, [wavenumber]]), precision)
    for _ in range(TUNINGS):
        level = fit_level(points, differences, _tuned(points, differences, level), precision, level)
    return level


def with_amplitudes_refitted(sample: HeightSample, level: Level, longest: float) -> Level:
    """Of the waves up to that length."""
    correction, points = level.correction, sample.points
    short = np.array([math.hypot(*wave[:2]) * longest >= math.tau for wave in correction.waves])
    terms = np.column_stack([np.cos(correction.phases(points)).T * short, np.ones(len(points))])
    left = -sample.differences - correction.at(points)
    more = solve(terms, left, np.abs(left) <= level.tolerance + FLATTENED * sum(w.amplitude for w in correction.waves))
    waves = tuple(wave._replace(amplitude=wave.amplitude + float(by)) for wave, by in zip(correction.waves, more))
    return replace(level, correction=replace(correction, waves=waves))


def cycles(points: Array, wavenumber: Array) -> Array:
    """How many waves lie across the points, for wavenumbers (..., 2). Exact for points that fill a rectangle's axis."""
    variance = np.einsum("...i,ij,...j->...", wavenumber, np.cov(points.T), wavenumber)
    return np.sqrt(12 * variance.clip(0)) / (2 * np.pi)


def _shape(shape: Shape, wavenumbers: Array) -> Shape:
    return replace(shape, wavenumbers=tuple((x, y) for x, y in wavenumbers.tolist()))


def _strongest(points: Array, residuals: Array, track: Array | None) -> Array:
    """The wavenumber of the highest peak of the periodogram."""
    axes = np.eye(2) if track is None else track[None] / np.hypot(*track)
    places = points @ axes.T
    cell = np.ptp(places, axis=0).max() / CELLS + 1e-12
    sums = np.zeros((PADDING * CELLS,) * len(axes), np.float32)
    np.add.at(sums, tuple(np.rint((places - places.min(axis=0)) / cell).astype(int).T), residuals)
    frequencies = [fft.fftfreq(len(sums), cell)] * (len(axes) - 1) + [fft.rfftfreq(len(sums), cell)]
    wavenumbers = 2 * np.pi * np.stack(np.meshgrid(*frequencies, indexing="ij"), axis=-1).reshape(-1, len(axes)) @ axes
    power = np.abs(fft.rfftn(sums)).ravel() * (cycles(points, wavenumbers) >= MIN_CYCLES)
    return wavenumbers[power.argmax()]


def _tuned(points: Array, differences: Array, level: Level) -> Shape:
    """The track's direction and each wave's length, by variable projection (Golub and Pereyra, 1973)."""
    stable, start = level.is_stable(points, differences), np.array(level.shape.wavenumbers)
    along, cycle = start[0] / (np.hypot(*start[0]) + 1e-30), 2 * np.pi / np.ptp(points, axis=0).max()

    def wavenumbers(changes: Array) -> Array:
        """In cycles over the overlap: of the first wave across the track, then of each along it."""
        direction = start[0] + cycle * changes[0] * along[::-1] * (-1, 1)
        return np.outer(start @ along + cycle * changes[1:], direction / (np.hypot(*direction) + 1e-30))

    def residuals(changes: Array) -> Array:
        terms = _shape(level.shape, wavenumbers(changes)).terms(points)
        return stable * (differences - terms @ solve(terms, differences, stable))

    from scipy import optimize  # here, since it takes long to import and few runs need it

    tuned = wavenumbers(optimize.least_squares(residuals, np.zeros(len(start) + 1), ftol=1e-3, max_nfev=STEPS).x)
    is_sound = (cycles(points, tuned - start) < 1).all() and (cycles(points, tuned) >= MIN_CYCLES).all()
    return _shape(level.shape, tuned) if is_sound else level.shape
