"""Evens out the exposure and the vignetting of photographs, from the ground that they share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from ..arrays import Array
from ..robust import cauchy_weights
from .patches import Patch, overlapping

SAMPLES = 12  # along each side of an overlap
SMOOTHING = 2.0  # cells: evens out what relief and noise do to single ones
# Ridge weights, against 1 for a sample: on each frame's gain, on its gradient of brightness, and on the vignetting.
HOLD_GAIN, HOLD_SLOPE, HOLD_VIGNETTING = 0.02, 2.0, 0.05
OUTLIER = 0.05  # of the brightness: more is glint, cloud or change
OWN, SHARED = 3, 2  # terms of each frame's plane, and of the vignetting that all frames share


@dataclass(frozen=True, eq=False)
class Light:
    """The logarithm of how much too bright a frame is: a plane of its own, and the lens's fall-off."""

    terms: Array
    """(bands, OWN + SHARED)."""

    def gains(self, radii: Array) -> Array:
        """The factors (bands, ...) at points (..., 2), in half diagonals from the picture's centre."""
        return np.exp(-np.tensordot(self.terms, _basis(radii), (1, -1))).astype(np.float32)


def even_out(patches: Sequence[Patch]) -> list[Light]:
    """Robust least squares on the logarithms. The frames keep their mean brightness."""
    count, bands = len(patches), min(len(patch.values) for patch in patches)
    samples, unknowns = list(_samples(patches, bands)), OWN * len(patches) + SHARED
    if not samples:
        return [Light(np.zeros((bands, OWN + SHARED)))] * count
    columns, slopes, ratios = (np.concatenate(part) for part in zip(*samples))
    starts = columns.shape[1] * np.arange(len(columns) + 1)
    design = sparse.csr_matrix((slopes.ravel(), columns.ravel(), starts), (len(columns), unknowns))
    held = sparse.diags(np.r_[np.tile([HOLD_GAIN, HOLD_SLOPE, HOLD_SLOPE], count), [HOLD_VIGNETTING] * SHARED] ** 2)
    weights = np.ones(len(ratios))
    for _ in range(5):
        weighted = design.T @ sparse.diags(weights)
        solution = spsolve((weighted @ design + held).tocsc(), weighted @ ratios).reshape(unknowns, bands)
        weights = cauchy_weights(np.sqrt(np.mean((design @ solution - ratios) ** 2, axis=1)), OUTLIER)
    terms = np.array([solution[_columns(number, count)].T for number in range(count)])
    usual = np.mean([own @ _basis(patch.radii[patch.valid]).mean(axis=0) for own, patch in zip(terms, patches)], axis=0)
    terms[:, :, 0] -= usual
    return [Light(own) for own in terms]


def _samples(patches: Sequence[Patch], bands: int) -> Iterator[tuple[Array, Array, Array]]:
    """For each overlap: the columns and values of its rows in the design matrix, and the ratios that were seen."""
    for one, other, here, there in overlapping(patches):
        first, second = patches[one], patches[other]
        both = first.valid[here] & second.valid[there]
        taken, (down, across) = np.zeros_like(both), (max(side // SAMPLES, 1) for side in both.shape)
        taken[down // 2 :: down, across // 2 :: across] = True
        means = [
            np.array(
                [ndimage.gaussian_filter(np.where(both, plane[part], 0), SMOOTHING) for plane in patch.values[:bands]]
            )
            for patch, part in ((first, here), (second, there))
        ]
        taken &= both & (means[0] > 0).all(axis=0) & (means[1] > 0).all(axis=0)
        if taken.any():
            columns = np.tile(np.r_[_columns(one, len(patches)), _columns(other, len(patches))], (taken.sum(), 1))
            slopes = np.c_[_basis(first.radii[here][taken]), -_basis(second.radii[there][taken])]
            yield columns, slopes, np.log(means[0][:, taken] / means[1][:, taken]).T


def _columns(number: int, count: int) -> Array:
    return np.r_[OWN * number + np.arange(OWN), OWN * count + np.arange(SHARED)]


def _basis(radii: Array) -> Array:
    radii = np.nan_to_num(radii).clip(-1, 1)
    squares = np.minimum(np.sum(radii**2, axis=-1), 1)
    return np.stack([np.ones_like(squares), radii[..., 0], radii[..., 1], squares, squares**2], axis=-1)
