"""The fine fit: a particle swarm maximises the pixel-migration score around a pose, and the model is chosen."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...geometry import rms
from ...imaging.pair import Pair
from ...models.pose import PARAMETER_COUNT, Deformation, Family, Pose
from ...progress import Progress
from ...refine.selection import Gain, simplest_model, standard_errors
from ...refine.swarm import Optimum, maximise
from .guided import MatchedPose
from .migration import Migration

SPREAD = 1.0  # pixels of the level, for each parameter: about half the width of the score's peak
FIT_POINTS = 200  # carry a pose over to another model


@dataclass(frozen=True)
class Swarm:
    particles: int
    iterations: int
    optimiser: Callable[..., Optimum] = maximise

    def climb(self, migration: Migration, start: Pose, model: Family, progress: Progress) -> Pose:
        """The best pose of a model near `start`."""
        start = recast(migration, start, model)
        if not self.iterations:
            return start
        deformation = Deformation(model, start.forward(migration.points))

        def matrices(swarm: Array) -> Array:
            return deformation.matrix(swarm * migration.resolution) @ start.matrix

        best = self.optimiser(
            lambda swarm: migration.block_scores(matrices(swarm)).sum(axis=1),
            np.zeros(PARAMETER_COUNT[model]),
            np.full(PARAMETER_COUNT[model], SPREAD),
            particles=self.particles,
            iterations=self.iterations,
            progress=progress,
        )
        return deformation.applied(best.position * migration.resolution, start)


def finish(pair: Pair, matched: MatchedPose, model: Family | None, swarm: Swarm, progress: Progress) -> Pose | None:
    """The swarm's pose, level by level. None if the images share no edges under the matches' pose."""
    pose, finest = matched.pose, pair.finest_resolution(matched.pose)
    # The first level is twice as coarse as the matches', so that their fit lies within the swarm's spread.
    levels = range(round(math.log2(max(matched.resolution / finest, 1))) + 1, -1, -1)
    bar = np.linspace(0, 1, len(levels) + 2).tolist()
    for index, level in enumerate(levels):
        if (found := Migration.around(pair, pose, finest * 2**level, progress)) is None:
            return None
        migration = found
        free = max(pose.family, Family.AFFINE if level else model or Family.PROJECTIVE)
        pose = swarm.climb(migration, pose, free, progress.part(*bar[index : index + 2]))
    model = model or _supported_model(pair, migration, pose)
    if model != pose.family:
        pose = swarm.climb(migration, pose, model, progress.part(*bar[-2:]))
    for moment, fitted in (("Before", recast(migration, matched.pose, model)), ("After", pose)):
        miss = rms(matched.matches.misses(fitted)[matched.agreeing, None]) / finest
        progress.on_message(
            f"{moment} the swarm: edge score {migration.score(fitted):.4f}, matches off by {miss:.2f} px RMS."
        )
    return pose


def recast(migration: Migration, pose: Pose, model: Family) -> Pose:
    """The pose of a model that is nearest to `pose` over the edge points."""
    return pose.as_model(model, migration.points[:: math.ceil(len(migration.points) / FIT_POINTS)])


def _supported_model(pair: Pair, migration: Migration, free: Pose) -> Family:
    """Among the models up to that of `free` that keep to the limits."""
    poses = {model: recast(migration, free, model) for model in PARAMETER_COUNT if model <= free.family}

    def gain(*models: Family) -> Gain:
        richer, simpler = (poses[model] for model in models)
        move = rms(richer.forward(migration.points) - simpler.forward(migration.points)) / migration.resolution
        gains = np.subtract(*migration.block_scores(np.array([richer.matrix, simpler.matrix])))
        # Near its peak the score is a parabola, whose rise is half of what its slope predicts. Hence the factor 2.
        return Gain(move, 2 * standard_errors(gains))

    allowed = [model for model, pose in poses.items() if not pair.broken_limit(pose, migration.resolution)]
    return simplest_model(allowed or poses, gain)
