"""Ways to climb a measure from a pose that is nearly right. Positions are in pixels of movement."""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy import optimize

from ...arrays import Array
from ...progress import Progress
from ...refine.swarm import maximise

Score = Callable[[Array], float]
Optimiser = Callable[[Score, Array, Progress], Array]

REACH = 2.0  # pixels: the uncertainty that the level above leaves
SIMPLEX_REACH = 5.0  # pixels: within the margin that a comparison is cut with
LEVEL_PRECISION = 0.1  # pixels: ample as a start for the next level
MAX_EVALUATIONS = 300
PRECISION = 0.01  # pixels, along one line
RECENTRINGS = 3  # of Powell's bounds, while it ends on them: all stay within the margin of a comparison
SWEEPS = 4  # of Powell's method; by then a step changes the pose by less than the measure's noise does


def simplex(score: Score, start: Array, progress: Progress) -> Array:
    """Nelder and Mead's. It follows the slanted ridges on which the axis search stalls, in about 100 evaluations."""
    corners = np.vstack([start, start + np.eye(len(start))])
    options = {"initial_simplex": corners, "xatol": LEVEL_PRECISION, "fatol": np.inf, "maxfev": MAX_EVALUATIONS}

    def bounded(position: Array) -> Array:  # before scipy 1.7 the method ignores bounds
        return np.clip(position, start - SIMPLEX_REACH, start + SIMPLEX_REACH)

    cost = _cost(lambda position: score(bounded(position)), progress)
    return bounded(optimize.minimize(cost, start, method="Nelder-Mead", options=options).x)


def powell(score: Score, start: Array, progress: Progress) -> Array:
    cost = _cost(score, progress)
    best, options = start, {"xtol": PRECISION, "maxiter": SWEEPS}
    for _ in range(RECENTRINGS):
        centre, bounds = best, optimize.Bounds(best - REACH, best + REACH)
        found = optimize.minimize(cost, centre, method="Powell", bounds=bounds, options=options)
        best = found.x if found.fun < cost(centre) else centre  # a bounded line search does not try its own start
        if np.abs(best - centre).max(initial=0) < 0.9 * REACH:
            break
    return best


def swarm(score: Score, start: Array, progress: Progress) -> Array:
    def scores(positions: Array) -> Array:
        return np.array([score(position) for position in positions])

    return maximise(scores, start, np.full(len(start), REACH / 2), progress=progress.quiet()).position


def _cost(score: Score, progress: Progress) -> Score:
    def cost(position: Array) -> float:
        progress.check()
        return -score(position)

    return cost
