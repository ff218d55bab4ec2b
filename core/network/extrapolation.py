"""How far off a raster may be where nothing was matched."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..models.pose import Deformation, Family

INDEPENDENT = 12  # errors of a match: relief and a sheet's distortion change about three times across its overlap


def leverage(points: Array, seen: Array, model: Family) -> Array:
    """The variance of a model at each point, if it is fitted to a match of unit variance over those that are `seen`."""
    slopes = Deformation(min(max(model, Family.AFFINE), Family.PROJECTIVE), points).jacobian
    normal = np.einsum("n,nip,niq->pq", INDEPENDENT * seen / seen.sum(), slopes, slopes)
    return np.einsum("nip,pq,niq->n", slopes, np.linalg.inv(normal + 1e-9 * np.eye(len(normal))), slopes) / 2


def extrapolated(points: Array, seen: Array, model: Family, error: float, bend: float = 0.0) -> float:
    """The RMS error over all `points` of a raster, from the `error` of its match over those that are `seen`.

    Beyond the match the ground is as uneven as within, where a field of RMS size `bend` followed it, and the matrix
    carries its own error outwards.
    """
    beyond = (error**2 + bend**2) * (1 + leverage(points, seen, model))
    return math.sqrt(np.mean(np.where(seen, error**2, beyond)))
