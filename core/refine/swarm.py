"""Particle swarm optimisation, for scores that have many small peaks and no derivative."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..progress import SILENT, Progress

PARTICLES = 32
ITERATIONS = 60  # settles six parameters to about a hundredth of their spread
INERTIA = (0.8, 0.3)  # share of its velocity that a particle keeps, first and last: it roams, then it settles
ATTRACTION = 1.5  # towards either best place; from about 2 on, the swarm no longer contracts


@dataclass(frozen=True, eq=False)
class Optimum:
    position: Array
    value: float


def maximise(
    score: Callable[[Array], Array],
    centre: Array,
    spread: Array,
    *,
    particles: int = PARTICLES,
    iterations: int = ITERATIONS,
    seed: int = 0,
    progress: Progress = SILENT,
) -> Optimum:
    """The best position that a swarm finds. It is never worse than `centre`.

    `score` takes the whole swarm (particles, parameters) and returns one value for each; NaN counts as worst.
    The particles start within `spread` of `centre` along each axis and move by at most that much at a time, so they
    can leave that box. A parameter whose spread is 0 stays as it is.
    """
    rng = np.random.default_rng(seed)
    positions = centre + spread * rng.uniform(-1, 1, (particles, len(centre)))
    positions[0] = centre
    velocities = np.zeros_like(positions)
    own_best, own_values = positions.copy(), np.fmax(score(positions), -np.inf)
    for done, inertia in enumerate(np.linspace(*INERTIA, iterations)):
        progress.advance(done / iterations)
        to_own, to_shared = ATTRACTION * rng.random((2, *positions.shape))
        pull = to_own * (own_best - positions) + to_shared * (own_best[own_values.argmax()] - positions)
        velocities = np.clip(inertia * velocities + pull, -spread, spread)
        positions = positions + velocities
        values = score(positions)
        better = values > own_values
        own_best[better], own_values[better] = positions[better], values[better]
    return Optimum(own_best[own_values.argmax()], float(own_values.max()))
