"""The choice of model: what each family would have given on a pair, and the thresholds that do best on all."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import combinations
from typing import Any, Dict
from unittest import mock

import numpy as np

from crossreg.core.geometry import rms
from crossreg.core.methods import automatic
from crossreg.core.models.pose import Family, Pose
from crossreg.core.refine.descent import PRECISE_Z
from crossreg.core.refine.selection import WORTHWHILE, Gain, simplest_model, when_weak
from crossreg.core.verify.hypothesis import Hypothesis

Options = Dict[str, Any]
FACTORS = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0)  # on every advantage that a richer family must have


@contextmanager
def judged() -> Iterator[list[Hypothesis]]:
    """Gives the best hypothesis of each search so far."""
    found, judge = [], automatic.judge
    with mock.patch.object(automatic, "judge", lambda *given: found.append(given[2]) or judge(*given)):
        yield found


def options_of(best: Hypothesis, error: Callable[[Pose], float]) -> Options:
    ascent, free = best.finest.ascent, best.finest.fit
    simpler = [ascent.climb(family, free.pose) for family in Family if family < free.pose.family]
    fits = {int(fit.pose.family): fit for fit in (*simpler, free)}
    gains = [
        [high, low, rms(fits[high].shifts - fits[low].shifts), ascent.advantage(fits[high], fits[low])]
        for low, high in combinations(sorted(fits), 2)
    ]
    return {
        "errors": [[family, error(fit.pose)] for family, fit in fits.items()],
        "gains": gains,
        "is_weak": best.finest.z <= PRECISE_Z,
    }


def loss(options: Options, noise: float, factor: float) -> float:
    """The log of the chosen family's error over the best one's. Under the truth's own noise all are alike."""
    errors, gains = dict(options["errors"]), {(high, low): Gain(*gain) for high, low, *gain in options["gains"]}
    present = when_weak(WORTHWHILE) if options["is_weak"] else WORTHWHILE
    needed = {family: [Gain(move, factor * least) for move, least in own] for family, own in present.items()}
    chosen = simplest_model(errors, lambda *families: gains[families], needed)
    return float(np.log((errors[chosen] + noise) / (min(errors.values()) + noise)))


def fitted(rows: Sequence[dict[str, Any]]) -> str:
    losses = np.array([[loss(row["models"], row["noise"], factor) for factor in FACTORS] for row in rows])
    sources = np.array([row["source"] for row in rows])
    best = {source: losses[sources != source].sum(axis=0).argmin() for source in set(sources)}
    held_out = np.mean([own[best[source]] for own, source in zip(losses, sources)])
    return (
        f"Without each source, the best factor on what a richer model must gain is {FACTORS[min(best.values())]} to "
        f"{FACTORS[max(best.values())]}. On that source its error is {np.expm1(held_out):.1%} over that of the best "
        f"model, and by the present thresholds {np.expm1(losses[:, FACTORS.index(1)].mean()):.1%} ({len(rows)} pairs)."
    )
