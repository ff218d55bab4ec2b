"""The matrices, one for each raster of a connected group, that bring the points of all its links together best.

Both robust fits are iteratively reweighted least squares. scipy's `least_squares` would weigh each coordinate alone,
where a whole link has to be weighed, and keeps no sparse normal matrix for the standard errors.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..models.pose import PARAMETER_COUNT, Deformation, Family

CONVERGED = 1e-3  # frame units, in the last step
ITERATIONS = 30
HUBER = 2.0  # standard errors, beyond which a link's influence stops growing
LEAST_RESIDUAL = 0.05  # pixels: keeps the weights of least absolute deviations finite
COLUMNS_AT_ONCE = 64  # of the inverse of the normal matrix


@dataclass(frozen=True, eq=False)
class Observations:
    """The links of one group, whose rasters are numbered from 0. Lengths are in frame units."""

    ends: Array
    """(links, 2): the numbers of each link's rasters."""
    points: Array
    """(links, 2, points, 2): where each of the two shows the same places, as it lies."""
    sigmas: Array
    pixels: Array
    """The size of a pixel of each link's coarser raster."""

    def subset(self, kept: Array) -> Observations:
        return Observations(self.ends[kept], self.points[kept], self.sigmas[kept], self.pixels[kept])

    def placed(self, matrices: Array) -> Array:
        return each_through(matrices[self.ends], self.points)

    def residuals(self, matrices: Array) -> Array:
        """Each link's RMS residual."""
        placed = self.placed(matrices)
        return rms_length(placed[:, 0] - placed[:, 1])


def each_through(matrices: Array, points: Array) -> Array:
    """Sets of points (..., n, 2), each through its own matrix (..., 3, 3)."""
    moved = points @ matrices[..., :2].swapaxes(-1, -2) + matrices[..., None, :, 2]
    return moved[..., :2] / moved[..., 2:]


def rms_length(vectors: Array) -> Array:
    """The RMS length of each set of vectors (..., n, 2)."""
    return np.sqrt(np.mean(np.sum(vectors**2, axis=-1), axis=-1))


def free_parameters(models: list[Family], root: int) -> Array:
    """(rasters, parameters): which may change. The root's are all held, which fixes the datum."""
    counts = np.array([PARAMETER_COUNT[model] for model in models])
    free = np.arange(counts.max()) < counts[:, None]
    free[root] = False
    return free


def adjusted(observed: Observations, matrices: Array, free: Array) -> Array:
    """Least squares with the weights of Huber (1964), by Gauss-Newton steps from `matrices`."""
    weights = observed.sigmas**-2
    for _ in range(ITERATIONS):
        matrices, change = _NormalEquations(observed, matrices, free).step(weights)
        weights = 1 / (observed.sigmas * np.maximum(observed.sigmas, observed.residuals(matrices) / HUBER))
        if change < CONVERGED:
            break
    return matrices


def least_absolute_deviations(observed: Observations, matrices: Array, free: Array, votes: Array) -> Array:
    """Least absolute deviations, under which a link that contradicts the others keeps its whole error.

    Rotations and scales are settled first, by themselves. Otherwise tiles would stretch to absorb a wrong shift.
    """
    is_shift = np.arange(free.shape[1]) < 2
    for stage, centred in ((free & ~is_shift, True), (free[:, :2], False)):
        weights = votes
        for _ in range(ITERATIONS if stage.any() else 0):
            matrices, change = _NormalEquations(observed, matrices, stage, centred).step(weights)
            gaps = np.diff(observed.placed(matrices), axis=1)[:, 0]
            residuals = rms_length(gaps - gaps.mean(axis=1, keepdims=True) if centred else gaps)
            weights = votes / np.maximum(residuals, LEAST_RESIDUAL * observed.pixels)
            if change < CONVERGED:
                break
    return matrices


def standard_errors(observed: Observations, matrices: Array, free: Array, footprints: Array) -> Array:
    """Of each raster against the root: RMS over its points in `footprints` (rasters, n, 2).

    If the links disagree by more than their own errors explain, all are taken to be that much worse.
    """
    system = _NormalEquations(observed, matrices, free, probes=each_through(matrices, footprints))
    count, each = free.shape
    redundancy = len(observed.sigmas) - (count - 1)
    factor = max(np.sum((observed.residuals(matrices) / observed.sigmas) ** 2) / redundancy, 1.0) if redundancy else 1.0
    solver, indices = system.factorised(observed.sigmas**-2), np.flatnonzero(free)
    blocks = np.zeros((count * each, each))
    for first in range(0, len(indices), COLUMNS_AT_ONCE):
        chosen = indices[first : first + COLUMNS_AT_ONCE]
        columns = np.zeros((count * each, len(chosen)))
        columns[indices] = solver.solve((indices[:, None] == chosen).astype(float))
        blocks[chosen] = columns.reshape(count, each, -1)[chosen // each, :, np.arange(len(chosen))]
    variances = np.einsum("rnap,rpq,rnaq->r", system.probes, blocks.reshape(count, each, each), system.probes)
    # A sigma is the length of an error, which two axes share.
    return np.sqrt(factor * variances.clip(0) / footprints.shape[1] / 2)


class _NormalEquations:
    """The problem, linearised around some matrices. With `centred`, each link's mean shift is left out."""

    def __init__(
        self, observed: Observations, matrices: Array, free: Array, centred: bool = False, probes: Array | None = None
    ) -> None:
        """`probes` are more points to keep the derivatives of."""
        self._matrices, self._free, each = matrices, free.ravel(), free.shape[1]
        placed, probes = observed.placed(matrices), np.empty((0, 2)) if probes is None else probes
        model = next(model for model, count in PARAMETER_COUNT.items() if count == each)
        self._deformation = Deformation(model, np.concatenate([placed.reshape(-1, 2), probes.reshape(-1, 2)]))
        own, others = np.split(self._deformation.jacobian, [placed.size // 2])
        self.probes = others.reshape(*probes.shape, each)
        own = own.reshape(*placed.shape, each)
        design, gaps = np.concatenate([own[:, 0], -own[:, 1]], axis=-1), placed[:, 1] - placed[:, 0]
        if centred:
            design, gaps = (array - array.mean(axis=1, keepdims=True) for array in (design, gaps))
        # Means over the points, since a link is one observation however many points describe it.
        design, gaps = design.reshape(len(design), -1, 2 * each), gaps.reshape(len(gaps), -1)
        self._blocks = design.swapaxes(1, 2) @ design / placed.shape[2]
        self._right_sides = np.einsum("lnp,ln->lp", design, gaps) / placed.shape[2]
        self._indices = (observed.ends[..., None] * each + np.arange(each)).reshape(len(design), -1)

    def factorised(self, weights: Array) -> sparse.linalg.SuperLU:
        rows, columns = np.broadcast_arrays(self._indices[:, :, None], self._indices[:, None])
        values = (weights[:, None, None] * self._blocks).ravel()
        normal = sparse.csc_matrix((values, (rows.ravel(), columns.ravel())), (len(self._free),) * 2)
        normal = normal[self._free][:, self._free]
        # Keeps a parameter that no link determines where it is.
        return splu((normal + 1e-13 * normal.diagonal().max() * sparse.identity(normal.shape[0])).tocsc())

    def step(self, weights: Array) -> tuple[Array, float]:
        """The next matrices, and about how far they moved."""
        right_side = np.bincount(self._indices.ravel(), (weights[:, None] * self._right_sides).ravel(), len(self._free))
        changes = np.zeros(len(self._free))
        changes[self._free] = self.factorised(weights).solve(right_side[self._free])
        moved = self._deformation.matrix(changes.reshape(len(self._matrices), -1)) @ self._matrices
        return moved / moved[:, 2:, 2:], float(np.abs(changes).max())
