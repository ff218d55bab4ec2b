"""The last step of refinement: the simplest model that the evidence supports."""

from __future__ import annotations

from ..correlation.ascent import Ascent, Fit
from ..geometry import rms
from ..imaging.pair import Pair
from ..models.pose import Model

# A richer model is taken if it moves the image by more than so many pixels (RMS) with an advantage of more than so
# many standard errors. Small moves need much, because two sensors' disagreements are correlated across the scene and
# resampling has its price. Large ones need less, because ignoring a real one costs more.
_LINEAR = ((0.15, 6.0), (1.0, 4.0))
WORTHWHILE = {Model.SIMILARITY: _LINEAR, Model.AFFINE: _LINEAR, Model.PROJECTIVE: ((0.5, 7.0),)}


def richest_allowed(pair: Pair) -> Model:
    return Model.TRANSLATION if pair.limits.rotation == 0 and pair.limits.scale == 1 else Model.PROJECTIVE


def simplest_fit(ascent: Ascent, free: Fit) -> Fit:
    """Among the models up to that of `free`, the first that no richer one clearly beats."""
    fits = [ascent.climb(Model(model), free.pose) for model in range(Model.TRANSLATION, free.pose.model)] + [free]
    return next(
        fit for index, fit in enumerate(fits) if not any(beats(ascent, richer, fit) for richer in fits[index + 1 :])
    )


def beats(ascent: Ascent, richer: Fit, simpler: Fit) -> bool:
    if richer.pose.model <= simpler.pose.model:
        return False
    move, advantage = rms(richer.shifts - simpler.shifts), ascent.advantage(richer, simpler)
    return any(move > pixels and advantage > errors for pixels, errors in WORTHWHILE[richer.pose.model])
