"""Model selection: the simplest model that no richer one clearly beats. Each method brings its own evidence."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, Mapping, NamedTuple, Sequence, TypeVar

from ..arrays import Array
from ..correlation.ascent import Ascent, Fit
from ..geometry import rms
from ..imaging.pair import Pair
from ..models.pose import Family

Rank = TypeVar("Rank", bound=int)
"""A model of the position, or the degree of a height bias."""


class Gain(NamedTuple):
    """Of a richer model's fit over a simpler one's."""

    move: float
    """How far apart they put the image: pixels, RMS."""
    advantage: float
    """How much better it scores, in standard errors."""

    def exceeds(self, least: Gain) -> bool:
        return self.move > least.move and self.advantage > least.advantage


Thresholds = Mapping[Family, Sequence[Gain]]
"""A model is worth having if it exceeds any one of its gains in both respects."""

# Small moves need much, because two sensors' disagreements are correlated across the scene and resampling has its
# price. Large ones need less, because ignoring a real one costs more.
_LINEAR = (Gain(0.15, 6.0), Gain(1.0, 4.0))
WORTHWHILE: Thresholds = {Family.SIMILARITY: _LINEAR, Family.AFFINE: _LINEAR, Family.PROJECTIVE: (Gain(0.5, 7.0),)}
WEAK_STRETCH = 7.0  # standard errors. On a weak match, a stretch follows the roofs as often as the ground
KEPT = 0.8  # of the richest fit's correlation


def simplest_model(
    models: Iterable[Rank], gain: Callable[[Rank, Rank], Gain], thresholds: Mapping[Any, Sequence[Gain]] = WORTHWHILE
) -> Rank:
    """`gain(richer, simpler)` is asked only as far as the answer needs it."""
    ordered = sorted(models)

    def beats(richer: Rank, simpler: Rank) -> bool:
        return any(map(gain(richer, simpler).exceeds, thresholds[richer]))

    return next(model for model in ordered if not any(beats(other, model) for other in ordered[::-1] if other > model))


def when_weak(thresholds: Thresholds) -> Thresholds:
    stretch = [Gain(move, max(advantage, WEAK_STRETCH)) for move, advantage in thresholds[Family.AFFINE]]
    return {**thresholds, Family.AFFINE: stretch}


def standard_errors(gains: Array) -> float:
    """How far from zero the sum of the gains of separate regions is. A richer model always wins on the whole."""
    return float(gains.sum() / (gains.std() * len(gains) ** 0.5 + 1e-12))


def richest_allowed(pair: Pair) -> Family:
    return Family.TRANSLATION if pair.limits.rotation == 0 and pair.limits.scale == 1 else Family.PROJECTIVE


def simplest_fit(ascent: Ascent, free: Fit, thresholds: Thresholds = WORTHWHILE) -> Fit:
    """By the windows' correlations, among the models up to that of `free`."""
    simpler = [ascent.climb(Family(model), free.pose) for model in range(Family.TRANSLATION, free.pose.family)]
    return simplest_of(ascent, [*simpler, free], thresholds)


def simplest_of(ascent: Ascent, fits: Sequence[Fit], thresholds: Thresholds) -> Fit:
    """A simpler fit that has lost the peaks of many windows cannot be compared, and is plainly not enough.

    Distance alone does not show that: under cloud, a rich model can swing far where no window has a peak.
    """
    richest, reach = fits[-1], ascent.windows.radius / 2
    within = [fit for fit in fits if rms(fit.shifts - richest.shifts) < reach or fit.total > KEPT * richest.total]
    by_model = {fit.pose.family: fit for fit in reversed(within)}

    def gain(*models: Family) -> Gain:
        richer, simpler = (by_model[model] for model in models)
        return Gain(rms(richer.shifts - simpler.shifts), ascent.advantage(richer, simpler))

    return by_model[simplest_model(by_model, gain, thresholds)]
