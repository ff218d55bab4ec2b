"""RANSAC (Fischler and Bolles, 1981): minimal samples each propose a linear model, and the best scored wins."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array


class Consensus(NamedTuple):
    coefficients: Array
    score: float


def ransac(
    design: Array, targets: Array, samples: Array, score: Callable[[Array], Array], refit_within: float = 0.0
) -> Consensus:
    """The best model `targets (n, d) = design (n, k) @ coefficients`, real or complex.

    Each row of `samples` names k data. `score` rates every trial's predictions (trials, n, d); higher is better. With
    `refit_within`, each trial is first fitted again to all the data that it misses by less.
    """
    coefficients = np.linalg.pinv(design[samples]) @ targets[samples]
    if refit_within:
        weights = (np.linalg.norm(design @ coefficients - targets, axis=2) < refit_within).astype(float)
        weights[np.arange(len(samples))[:, None], samples] += 1
        weighted = weights[:, None] * design.T.conj()
        coefficients = np.linalg.pinv(weighted @ design) @ (weighted @ targets)
    scores = score(design @ coefficients)
    return Consensus(coefficients[scores.argmax()], float(scores.max()))
