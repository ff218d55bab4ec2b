"""Which shape a height bias has: the simplest that blocks of ground left out of the fit bear out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...measures.names import HeightModel
from ...refine.selection import Gain, simplest_model
from .blocks import Blocks
from .levelling import CONSTANT, DOME, PLANE, Level, Shape, fit_level
from .statistics import HeightSample
from .stripes import with_another_wave

CHOOSING_POINTS = 3000  # the blocks' errors decide, and not the number of points in them
MAX_WAVES = 6
MIN_STRIPE_POINTS = 200  # among fewer, one of the thousands of waves that are tried fits by chance
# The share by which the held-out spread must fall, and the standard errors of that over the blocks.
WORTH_A_DEGREE = Gain(0.1, 2.5)
WORTH_STRIPES = Gain(0.2, 4.0)  # more, since the wave was picked for fitting these very blocks
WORTH_A_WAVE = Gain(0.1, 3.0)
WORTH_SAYING = 0.3  # likewise, for a warning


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
        # Over the dome, so that waves never stand in for one. Under the stripes it may then not be needed.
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
