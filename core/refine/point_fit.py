"""The simplest model that clicked points support, their scatter around it, and the blunders among them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..arrays import Array
from ..geometry import rms
from ..models.pose import PARAMETER_COUNT, Deformation, Family, Pose, fit_pose

CAREFUL_CLICK = 0.5  # pixels along each axis. It counts as one observation, so that exact fits have a scatter too
USUAL_CLICK = 1.0
# The chance that noise alone passes the F-test for a model. A false perspective does the most harm beyond the points.
SIGNIFICANCE = {Family.SIMILARITY: 0.05, Family.AFFINE: 0.05, Family.PROJECTIVE: 0.01}
FALSE_BLUNDER = 0.005  # the chance of calling any good point a blunder
FALSE_ALARM = 0.01  # and of calling the true pose a misfit
MIN_BLUNDER = 3.0  # pixels
MAX_BLUNDERS = 1 / 3  # of the points
SUSPECTS = 4  # of the largest residuals, which are each left out in turn
MAX_F = 6.0  # few points hardly know their own scatter, and the exact test would let anything pass
WELL_SPREAD = 0.03  # the least singular value of a model's design over the greatest: points on a line have 0
SOLVABLE = 1e-4  # likewise, for a model that the user chose


@dataclass(frozen=True, eq=False)
class PointFit:
    """Lengths are in the unit of `reference`."""

    pose: Pose
    moving: Array
    reference: Array
    pixel: float
    """The length of a pixel of the coarser image, on which the points were clicked."""

    @property
    def residuals(self) -> Array:
        return self.reference - self.pose.forward(self.moving)

    @property
    def squares(self) -> float:
        return float(np.sum(self.residuals**2))

    @property
    def degrees_of_freedom(self) -> int:
        return self.moving.size - PARAMETER_COUNT[self.pose.family]

    def variance(self, click: float = CAREFUL_CLICK) -> float:
        """Of a point along one axis."""
        return (self.squares + (click * self.pixel) ** 2) / (self.degrees_of_freedom + 1)

    def leverage(self, places: Array) -> Array:
        """The fit's variance at some places (n, 2), over that of one point."""
        count = len(self.moving)
        jacobian = Deformation(self.pose.family, np.r_[self.reference, places]).jacobian
        covariance = np.linalg.pinv(np.einsum("nip,niq->pq", jacobian[:count], jacobian[:count]), 1e-12)
        return np.einsum("nip,pq,niq->n", jacobian[count:], covariance, jacobian[count:]) / 2

    def allows(self, other: Pose) -> bool:
        """Whether the points fit another pose about as well as their own, given their scatter."""
        count = PARAMETER_COUNT[self.pose.family]
        gain = (replace(self, pose=other).squares - self.squares) / count
        return gain <= self.variance(USUAL_CLICK) * min(self.critical(count, FALSE_ALARM), MAX_F)

    def improves_on(self, other: PointFit, parameters: int, chance: float) -> bool:
        """The F-test, for a fit with so many more parameters."""
        return (other.squares - self.squares) / parameters > self.variance() * self.critical(parameters, chance)

    def critical(self, parameters: int, chance: float) -> float:
        return float(special.fdtri(parameters, self.degrees_of_freedom + 1, 1 - chance))


@dataclass(frozen=True, eq=False)
class PointFitter:
    """Fits any selection of one set of points."""

    moving: Array
    reference: Array
    models: tuple[Family, ...]
    """Those to choose from, the simplest first."""
    outline: Array
    """Points around the moving image, which a perspective must keep on this side of its horizon."""
    pixel: float = 0.0
    """Of the reference. Where the moving image's is larger, that counts."""
    moving_pixel: float = 0.0

    def simplest(self, chosen: Array | slice = slice(None)) -> PointFit | None:
        """The fit that no richer one clearly improves on. None if the points are too few for any."""
        fits = [fit for fit in (self._fit(model, chosen) for model in self.models) if fit]

        def beats(richer: PointFit, simpler: PointFit) -> bool:
            more = simpler.degrees_of_freedom - richer.degrees_of_freedom
            return more > 0 and richer.improves_on(simpler, more, SIGNIFICANCE[richer.pose.family])

        return next((fit for fit in fits if not any(beats(other, fit) for other in fits)), None)

    def without_blunders(self) -> tuple[PointFit | None, Array]:
        """The fit, and which points it keeps.

        One blunder hides another, so the worst points are taken out one by one, and the last that mattered decides:
        Rosner's generalised test for outliers.
        """
        count = len(self.moving)
        kept = np.ones(count, bool)
        fit = self.simplest()
        if fit is None:
            return None, kept
        best = fit, kept
        for taken in range(1, int(MAX_BLUNDERS * count) + 1):
            suspects = np.flatnonzero(kept)[np.argsort(-np.hypot(*fit.residuals.T))[:SUSPECTS]]
            fits = {index: self.simplest(kept & (np.arange(count) != index)) for index in suspects}
            checked = {index: rest for index, rest in fits.items() if rest and rest.degrees_of_freedom}
            if not checked:
                break
            worst = min(checked, key=lambda index: checked[index].variance())
            rest, kept = checked[worst], kept & (np.arange(count) != worst)
            miss = rms(self.reference[[worst]] - rest.pose.forward(self.moving[[worst]]))
            chance = FALSE_BLUNDER / count ** min(taken, 2)  # the rest was picked for its small scatter
            if miss > MIN_BLUNDER * rest.pixel and rest.improves_on(fit, 2, chance):
                best = rest, kept
            elif np.count_nonzero(best[1] & ~kept) >= SUSPECTS:
                break
            fit = rest
        return best

    def _fit(self, model: Family, chosen: Array | slice) -> PointFit | None:
        moving, reference = self.moving[chosen], self.reference[chosen]
        is_chosen = model is self.models[0]
        # Four points fit any perspective, also that of a blunder.
        if moving.size < PARAMETER_COUNT[model] + (model is Family.PROJECTIVE and not is_chosen):
            return None
        if min(_spread(model, moving), _spread(model, reference)) < (SOLVABLE if is_chosen else WELL_SPREAD):
            return None
        pose = fit_pose(model, moving, reference)
        depths = self.outline @ pose.matrix[2, :2] + pose.matrix[2, 2]
        if not (depths * depths[0] > 0).all():
            return None
        return PointFit(
            pose, moving, reference, max(self.pixel, self.moving_pixel * pose.scale_at(moving.mean(axis=0)))
        )


def models_for(model: Family | None, simplest: Family) -> tuple[Family, ...]:
    """The matrices that points choose from unless one is asked for."""
    return (model,) if model else tuple(one for one in PARAMETER_COUNT if one >= simplest)


def is_mirrored(moving: Array, reference: Array) -> bool:
    """Whether the points go round the other way on one image. Points near a line cannot tell."""
    if len(moving) < 3 or _spread(Family.AFFINE, moving) < 3 * WELL_SPREAD:
        return False
    misses = [
        np.median(np.hypot(*(fit_pose(Family.SIMILARITY, points, reference).forward(points) - reference).T))
        for points in (moving, moving * (-1, 1))
    ]
    return bool(misses[1] < misses[0] / 4)


def _spread(model: Family, points: Array) -> float:
    values = np.linalg.svd(Deformation(model, points).jacobian.reshape(points.size, -1), compute_uv=False)
    return float(values[-1] / values[0])
