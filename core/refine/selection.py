"""The last step of refinement: the simplest model that the evidence supports."""

from __future__ import annotations

from ..geometry import rms
from ..pair import Pair
from ..pose import Model
from .ascent import Ascent, Fit

MIN_ADVANTAGE = 6.0  # standard errors; high, because two sensors' disagreements are correlated across the scene
# Pixels, RMS, by which a richer model must move the image to be worth resampling it or bending straight lines.
MIN_DIFFERENCE = {Model.SIMILARITY: 0.15, Model.AFFINE: 0.15, Model.PROJECTIVE: 0.5}


def richest_allowed(pair: Pair) -> Model:
    return Model.TRANSLATION if pair.limits.rotation == 0 and pair.limits.scale == 1 else Model.AFFINE


def simplest_fit(ascent: Ascent, free: Fit) -> Fit:
    """Among the models up to that of `free`, the first that no richer one clearly beats."""
    fits = [ascent.climb(Model(model), free.pose) for model in range(Model.TRANSLATION, free.pose.model)] + [free]
    return next(
        fit for index, fit in enumerate(fits) if not any(beats(ascent, richer, fit) for richer in fits[index + 1 :])
    )


def beats(ascent: Ascent, richer: Fit, simpler: Fit) -> bool:
    if richer.pose.model <= simpler.pose.model:
        return False
    difference = rms(richer.shifts - simpler.shifts)
    return difference > MIN_DIFFERENCE[richer.pose.model] and ascent.advantage(richer, simpler) > MIN_ADVANTAGE
