"""How well each raster of an adjusted group lies, from the checks of its links and from how well their loops close."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..models.pose import Deformation, Family, Pose
from .adjustment import Group
from .graph import edge, graph_of, shortest_paths
from .links import Links

MAX_AMBIGUITY = 2.0  # pixels between two equally likely places: less only lowers the accuracy
WELL_SEEN = 0.5  # of what the best link checked of a cell: a link that checked less is not counted there
# Pixels of `drift`. With more, a raster is bent onto the root itself, however little the two overlap.
ADRIFT = 3.0
# Independent errors in one match: relief and a sheet's distortion change about three times across its overlap.
INDEPENDENT = 12
COVERED = 2 / 3  # of a raster: a field that is fitted to less says too little about the rest


@dataclass(frozen=True)
class AdjustedRaster:
    """Errors are in pixels of the coarser raster of its usual pair, and shares are of the ground that it shares."""

    pose: Pose
    accuracy: float
    """NaN if nothing could be checked."""
    checked: float
    off: float
    shared: float
    """Of the whole raster."""
    rmse: float
    confidence: float
    """Of the weakest link between it and the root."""
    pixel: float
    """In frame units."""
    link_count: int
    ambiguity: float
    """How far it is to another place that as many links support."""
    parent: int | None
    """The next raster on the most precise path to the root."""
    drift: float = 0.0
    """The part of the error that comes from extrapolating a matrix, on uneven ground, beyond what its links cover."""
    beyond: float = 0.0
    """The share of it that its parent does not reach."""

    @property
    def is_ambiguous(self) -> bool:
        return self.ambiguity > MAX_AMBIGUITY


def assess(group: Group, links: Links) -> dict[int, AdjustedRaster]:
    """In an order in which each raster follows its parent."""
    kept = {key: links[key] for key in group.residuals if key not in group.dropped}
    # A link that covers little of its rasters holds them less well than its own error says.
    lengths = {key: (link.sigma / max(link.cells[:, 0].mean(axis=1).max(), 0.01)) ** 2 for key, link in kept.items()}
    for key, link in kept.items():  # a distorted raster takes the root for its parent, as in a single registration
        if group.root in key and link.is_distorted:
            side = 1 - key.index(group.root)
            if link.cells[side, 0].mean() >= COVERED or group.drifts[key[side]] > ADRIFT * group.pixels[key]:
                lengths[key] *= 1e-3
    parents, graph = shortest_paths(lengths, group.root), graph_of(kept)
    found: dict[int, AdjustedRaster] = {}
    for node in (group.root, *parents):
        own = {edge(node, other): kept[edge(node, other)] for other in sorted(graph[node])}
        parent = parents.get(node)
        confidence = max(link.confidence for link in own.values())
        if parent is not None:
            confidence = min(own[edge(node, parent)].confidence, found[parent].confidence)
        found[node] = _assessed(node, group, own, confidence, parent)
    return found


def _assessed(node: int, group: Group, own: Links, confidence: float, parent: int | None) -> AdjustedRaster:
    inside, checked, off, squares = np.array([link.cells[key.index(node)] for key, link in own.items()]).swapaxes(0, 1)
    shared = inside.max(axis=0)
    # Each cell takes the median of its links: one partner's clouds or distortion are not this raster's error.
    counted = (inside > 0) & np.where(checked.any(axis=0), checked >= WELL_SEEN * checked.max(axis=0), True)
    order = np.argsort(np.where(counted, squares, np.inf), axis=0)
    median = order[np.maximum(counted.sum(axis=0) - 1, 0) // 2, np.arange(len(shared))], np.arange(len(shared))
    total, pixel = float(shared.sum()) + 1e-12, float(np.median([group.pixels[key] for key in own]))
    local = float(np.sum(shared * squares[median])) / total
    variance = (
        local + _misclosure(group, own) + (group.standard_errors[node] ** 2 + group.ambiguities[node] ** 2) / pixel**2
    )
    variance += (group.drifts[node] / pixel) ** 2
    return AdjustedRaster(
        group.poses[node],
        math.sqrt(variance) if checked.any() else math.nan,
        float(checked.max(axis=0).sum()) / total,
        float(off[median].sum()) / total,
        float(shared.mean()),
        float(np.median([link.rmse for link in own.values()])),
        confidence,
        pixel,
        len(own),
        group.ambiguities[node] / pixel,
        parent,
        group.drifts[node] / pixel,
        0.0 if parent is None else float(group.uncovered[edge(node, parent)][int(parent < node)]),
    )


def _misclosure(group: Group, own: Links) -> float:
    """The mean square residual of a raster's links, in pixels."""
    residuals = [(group.residuals[key] / group.pixels[key]) ** 2 for key in own]
    return float(np.average(residuals, weights=[1 / link.sigma for link in own.values()]))


def _leverage(points: Array, seen: Array, model: Family) -> Array:
    """The variance of a model at each point, if it is fitted to a match of unit variance over those that are `seen`."""
    slopes = Deformation(min(max(model, Family.AFFINE), Family.PROJECTIVE), points).jacobian
    normal = np.einsum("n,nip,niq->pq", INDEPENDENT * seen / seen.sum(), slopes, slopes)
    return np.einsum("nip,pq,niq->n", slopes, np.linalg.inv(normal + 1e-9 * np.eye(len(normal))), slopes) / 2


def extrapolated(points: Array, seen: Array, model: Family, error: float, bend: float = 0.0) -> float:
    """The RMS error over all `points` of a raster, from the `error` of its match over those that are `seen`.

    Beyond the match the ground is as uneven as within, where a field of RMS size `bend` followed it, and the matrix
    carries its own error outwards.
    """
    beyond = (error**2 + bend**2) * (1 + _leverage(points, seen, model))
    return math.sqrt(np.mean(np.where(seen, error**2, beyond)))
