"""Paper 3: the particle swarm against a genetic algorithm and against neither, from one coarse fit."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np
from features import aligned_pairs, view

from crossreg.core.arrays import Array
from crossreg.core.methods.features.finish import Swarm, finish
from crossreg.core.methods.features.method import FeatureMethod
from crossreg.core.methods.features.migration import Migration
from crossreg.core.models.pose import Family
from crossreg.core.progress import SILENT, Progress
from crossreg.core.refine.swarm import ITERATIONS, PARTICLES, Optimum

from .cases import scenes, table

BLEND = 0.5  # a child may lie this share of its parents' distance beyond either
MUTATION = 0.1  # the chance for each parameter, and the size as a share of the spread


def evolve(
    score: Callable[[Array], Array],
    centre: Array,
    spread: Array,
    *,
    particles: int,
    iterations: int,
    progress: Progress,
) -> Optimum:
    """A real-coded genetic algorithm with the swarm's start and number of scores.

    Parents win tournaments of two, children are blends of them, and the best pose always survives.
    """
    rng = np.random.default_rng(0)
    poses = centre + spread * rng.uniform(-1, 1, (particles, len(centre)))
    poses[0] = centre
    values = score(poses)
    for _ in range(iterations):
        progress.check()
        first, second = rng.integers(particles, size=(2, 2, particles))
        mothers, fathers = poses[np.where(values[first] > values[second], first, second)]
        children = mothers + rng.uniform(-BLEND, 1 + BLEND, poses.shape) * (fathers - mothers)
        children += (rng.random(poses.shape) < MUTATION) * rng.normal(0, MUTATION * spread, poses.shape)
        children[0] = poses[values.argmax()]
        poses, values = children, score(children)
    return Optimum(poses[values.argmax()], float(values.max()))


FINISHES = {
    "neither": Swarm(PARTICLES, 0),
    "genetic": Swarm(PARTICLES, ITERATIONS, evolve),
    "swarm": Swarm(PARTICLES, ITERATIONS),
}


def swarm_against_others(data: Path) -> None:
    """Tables 1 and 2."""
    random, rows, errors = np.random.default_rng(0), [], []
    for name, aligned in zip(scenes(data), aligned_pairs(data)):
        case = view(*aligned, random.uniform(-15, 15), random.uniform(0.9, 1.1), 0.7, 1)
        matched = next(FeatureMethod().matched_poses(case.pair, SILENT), None)
        poses = [matched and finish(case.pair, matched, Family.AFFINE, each, SILENT) for each in FINISHES.values()]
        if not all(poses):
            rows.append((name, "no coarse fit", *[""] * 4))
            continue
        edges = Migration.around(case.pair, poses[0], case.pair.finest_resolution(poses[0]), SILENT)
        gains = [100 * (edges.score(pose) / edges.score(poses[0]) - 1) for pose in poses[1:]]
        errors.append([case.error(pose) for pose in poses])
        rows.append((name, *(f"{error:.2f}" for error in errors[-1]), *(f"{gain:+.1f}" for gain in gains)))
    rows.append(("median", *(f"{error:.2f}" for error in np.median(errors, axis=0)), "", ""))
    header = ("pair", *(f"{name}, px" for name in FINISHES), "genetic, score %", "swarm, score %")
    table("Error, and the edge score's gain over the coarse fit", header, rows)
