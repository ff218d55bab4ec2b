"""Seams that run where two sheets differ least, by the random walker's segmentation."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from ..arrays import Array
from ..progress import SILENT, Progress
from .patches import Patch, overlapping

# A cell that lies this many times further inside one sheet than inside the other belongs to that sheet.
CLEARLY = 2.0
LEVELS = (0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8)
ALIKE = 0.1  # added to each relative difference, so that a seam does not wander to follow tiny ones


def territories(patches: Sequence[Patch], progress: Progress = SILENT) -> list[Array]:
    """The cells that each patch fills. They are laid down in turn, each against what lies there already."""
    owned = [patch.valid for patch in patches]
    for one, group in itertools.groupby(overlapping(patches), lambda pair: pair[0]):
        progress.advance(one / len(patches))
        new, earlier = patches[one], list(group)
        tones, depths = np.zeros(new.depths.shape), np.zeros(new.depths.shape)
        for _, other, here, there in earlier:
            np.copyto(tones[here], patches[other].values.mean(axis=0)[there], where=owned[other][there])
            np.copyto(depths[here], patches[other].depths[there], where=owned[other][there])
        undecided = (new.depths < CLEARLY * depths) & (depths < CLEARLY * new.depths)
        differences = np.where(new.valid & (depths > 0), np.abs(new.values.mean(axis=0) - tones), 0)
        owned[one] = _walked(new.depths > depths, undecided, ndimage.maximum_filter(differences, 3)) & new.valid
        for _, other, here, there in earlier:
            owned[other][there] &= ~owned[one][here]
    return owned


def _walked(labels: Array, undecided: Array, differences: Array) -> Array:
    """The seam is the cheapest contour of the chance that a walk from an undecided cell first meets a true label.

    A walk passes easily where the sheets differ, so the chance hardly changes there, and few contours cross it.
    """
    if not undecided.any():
        return labels
    ease = ((differences / (differences[undecided].mean() + 1e-30) + ALIKE) ** 2).ravel()
    cells, free = np.arange(labels.size).reshape(labels.shape), undecided.ravel()
    one, other = np.r_[cells[1:].ravel(), cells[:, 1:].ravel()], np.r_[cells[:-1].ravel(), cells[:, :-1].ravel()]
    costs = np.minimum(ease[one], ease[other])
    steps = sparse.coo_matrix((costs, (one, other)), (labels.size,) * 2)
    steps = (steps + steps.T).tocsr()[free]
    laplacian = sparse.diags(np.ravel(steps.sum(axis=1)) + 1e-9) - steps[:, free]
    chances = (labels.ravel() & ~free).astype(float)
    chances[free] = spsolve(laplacian.tocsc(), steps @ chances)
    cuts = (chances > level for level in LEVELS)
    return min(cuts, key=lambda cut: costs[cut[one] != cut[other]].sum()).reshape(labels.shape)
