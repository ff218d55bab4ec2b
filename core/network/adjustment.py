"""From the links of a connected group to a pose for each of its rasters, without the links that the rest contradict."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Callable

import numpy as np

from ..arrays import Array
from ..geometry import invert, linearised, rms, transform, translation
from ..models.pose import PARAMETER_COUNT, Family, Pose, fit_pose
from ..progress import SILENT, Progress
from .graph import edge, graph_of, hops_from, shortest_paths
from .least_squares import (
    Observations,
    adjusted,
    each_through,
    free_parameters,
    least_absolute_deviations,
    rms_length,
    standard_errors,
)
from .links import Edge, Link, Links
from .pairing import Node

# Lengths are in pixels.
EXACT = 0.05  # a link's family is the simplest that reproduces its points this closely
TOLERANCE = (0.5, 3.0)  # a link may miss by this much, plus so many of its standard errors
WORTHWHILE = 0.15  # a richer model must move a raster by this much
SIGNIFICANT = 3.0  # standard errors
# The weight of the most precise link, against 1 for the least precise. Under 2, so any two outvote any one.
MAX_VOTE = 1.5
CLEAR_MAJORITY = 0.3  # votes
OUTLYING = (30.0, 8.0)  # a shift this far from the median, and so many times the usual, is left out of the average
# A link's matrix absorbs the trend of relief within its overlap, which does not hold beyond it. That unseen error is
# taken as this share of the link's misfit. On simulated canyons it gave claims of 1 to 5 times the true error.
TREND = 0.7
# A link that covers this share of a raster counts as covering all of it. Misplaced dates stick out by up to a quarter,
# and their accuracy is that of the overlap, as in a single registration.
MOSTLY, MOSTLY_IF_RAW = 0.75, 0.95

ToFrame = Callable[[int, Array], Array]
"""From a raster's number and pixel positions to where they lie in the frame."""


@dataclass(frozen=True, eq=False)
class Group:
    """Rasters that links connect. Lengths are in frame units, and mappings are by the rasters' numbers."""

    root: int
    """The raster that the others' errors are measured from."""
    poses: dict[int, Pose]
    standard_errors: dict[int, float]
    drifts: dict[int, float]
    """What relief and distortion may add to those, over all of each raster, where links hold it only in part."""
    uncovered: dict[Edge, Array]
    """Of every link: the share of each of its rasters that it leaves out."""
    ambiguities: dict[int, float]
    """How far away a raster would lie if another link, as suspect as a dropped one, had been dropped instead."""
    residuals: dict[Edge, float]
    """Of every link: how far apart the poses leave its points."""
    pixels: dict[Edge, float]
    """The size of a pixel of each link's coarser raster."""
    dropped: set[Edge]
    outliers: set[int]
    """The rasters that lay so far from the rest, or nowhere, that they do not count in the average."""


def adjust(
    nodes: Sequence[Node],
    to_frame: ToFrame,
    links: Links,
    model: Family | None,
    anchor: int | None,
    richest: Family = Family.PROJECTIVE,
    progress: Progress = SILENT,
) -> Group:
    """`links` connect one group. It stays where it lies on average, unless it holds the `anchor`, which stays put.

    Unless a `model` is given, each raster gets the simplest one that fits, up to `richest`.
    """
    members, edges = sorted({one for key in links for one in key}), list(links)
    local = {one: index for index, one in enumerate(members)}
    footprints = np.array([nodes[one].footprint.reshape(-1, 2) for one in members])
    are_placed = np.array([nodes[one].is_placed for one in members])
    observed = _observations(links, to_frame, local)
    pixel = float(np.median(observed.pixels))
    own = [model] * len(edges) if model else list(map(_model_of, observed.points, observed.pixels))
    rich = model or min(max(own), richest)
    # A link is less precise than it claims if it was fitted with a simpler model than many of the others needed.
    observed = replace(
        observed,
        sigmas=np.hypot(observed.sigmas, np.where(np.less(own, _common(own)), WORTHWHILE, 0) * observed.pixels),
    )

    root = local[anchor] if anchor in local else _most_precise(observed, np.ones(len(members), bool))
    matrices = _along_spanning_tree(observed, root, rich)
    matrices, kept, ambiguities = _without_blunders(observed, matrices, rich, root, progress)
    inliers = observed.subset(kept)
    if anchor not in local:
        root = _most_precise(inliers, _usually_turned(matrices, footprints, are_placed, pixel))
        matrices = invert(matrices[root]) @ matrices
        matrices[root] = np.eye(3)
    models = [rich] * len(members)
    if model is None and rich > Family.TRANSLATION:
        matrices, models = _simplified(inliers, np.array(own)[kept], matrices, rich, root, footprints)
    models[root] = Family.TRANSLATION
    # A rotation or a stretch too small to show in one overlap adds up from tile to tile all the same. So each raster's
    # error allows for a rotation and a scale, and for any richer model that many of the rasters needed.
    allowed = free_parameters([max(one, _common(models), Family.SIMILARITY) for one in models], root)
    errors = standard_errors(inliers, matrices, allowed, footprints)
    uncovered = {key: _uncovered(link, [nodes[one] for one in key]) for key, link in links.items()}
    misfits = np.array([link.misfit * (uncovered[key].all() and link.cells[:, 2].any()) for key, link in links.items()])
    misfits = TREND * inliers.pixels * misfits[kept]
    drifts = np.zeros(len(members))
    if misfits.any():
        uneven = replace(inliers, sigmas=np.hypot(inliers.sigmas, misfits))
        wider = standard_errors(
            uneven, matrices, free_parameters([max(rich, Family.AFFINE)] * len(members), root), footprints
        )
        drifts = np.sqrt((wider**2 - errors**2).clip(0))
    shifts = (each_through(matrices, footprints) - footprints).mean(axis=1)
    counted = _usually_shifted(shifts, are_placed, pixel)
    if anchor not in local:
        matrices = translation(*-shifts[counted].mean(axis=0)) @ matrices
    return Group(
        members[root],
        dict(zip(members, map(Pose, matrices, models))),
        dict(zip(members, errors.tolist())),
        dict(zip(members, drifts.tolist())),
        uncovered,
        dict(zip(members, ambiguities.tolist())),
        dict(zip(edges, observed.residuals(matrices).tolist())),
        dict(zip(edges, observed.pixels.tolist())),
        {key for key, is_kept in zip(edges, kept) if not is_kept},
        {one for one, is_counted in zip(members, counted) if not is_counted},
    )


def _observations(links: Links, to_frame: ToFrame, local: Mapping[int, int]) -> Observations:
    positions = np.array([link.points for link in links.values()])
    points = np.array([list(map(to_frame, key, link.points)) for key, link in links.items()])
    extents, in_pixels = (rms_length(each - each.mean(axis=2, keepdims=True)) for each in (points, positions))
    pixels = extents[:, 0] / in_pixels.min(axis=1)
    sigmas = pixels * [link.sigma for link in links.values()]
    return Observations(np.array([[local[one] for one in key] for key in links]), points, sigmas, pixels)


def _uncovered(link: Link, nodes: Sequence[Node]) -> Array:
    """The share of each raster's data that the other does not reach, or zero if that is little."""
    shares = link.cells[:, 0].mean(axis=1) / [node.valid for node in nodes]
    return np.where(shares < [MOSTLY if node.is_placed else MOSTLY_IF_RAW for node in nodes], 1 - shares, 0)


def _model_of(points: Array, pixel: float) -> Family:
    fits = (model for model in PARAMETER_COUNT if _fitted(model, points[1], points[0])[1] < EXACT * pixel)
    return next(fits, Family.PROJECTIVE)


def _common(models: list[Family]) -> Family:
    """The richest that a quarter of them reach."""
    return sorted(models)[-max(len(models) // 4, 1)]


def _fitted(model: Family, points: Array, places: Array) -> tuple[Array, float]:
    """The nearest matrix of a model, and by how much it misses."""
    pose = fit_pose(model, points, places)
    return pose.matrix, rms(pose.forward(points) - places)


def _most_precise(observed: Observations, eligible: Array) -> int:
    return int((np.bincount(observed.ends.ravel(), np.repeat(1 / observed.sigmas, 2)) * eligible).argmax())


def _along_spanning_tree(observed: Observations, root: int, model: Family) -> Array:
    """A first guess, along the most precise path from the root to each raster."""
    numbers = {(one, other): number for number, (one, other) in enumerate(observed.ends.tolist())}
    matrices = np.tile(np.eye(3), (observed.ends.max() + 1, 1, 1))
    for node, parent in shortest_paths(dict(zip(numbers, observed.sigmas**2)), root).items():
        there, here = observed.points[numbers[edge(node, parent)]][:: 1 if parent < node else -1]
        matrices[node] = fit_pose(model, here, transform(matrices[parent], there)).matrix
    return matrices


def _without_blunders(
    observed: Observations, matrices: Array, model: Family, root: int, progress: Progress
) -> tuple[Array, Array, Array]:
    """The adjusted matrices, which links are kept, and each raster's ambiguity. Links go until every loop closes."""
    tolerances = TOLERANCE[0] * observed.pixels + TOLERANCE[1] * observed.sigmas
    votes = 1 + (MAX_VOTE - 1) * (observed.sigmas / observed.pixels).min() / (observed.sigmas / observed.pixels)
    kept, start, free = np.ones(len(votes), bool), matrices, free_parameters([model] * len(matrices), root)
    while ((observed.residuals(matrices := adjusted(observed.subset(kept), start, free)) > tolerances) & kept).any():
        progress.check()
        start = least_absolute_deviations(observed.subset(kept), start, free, votes[kept])
        if not _drop_worst(observed.ends, kept, observed.residuals(start) / tolerances):
            break
    return matrices, kept, _ambiguities(observed.ends, kept, votes, observed.residuals(matrices), root)


def _ambiguities(ends: Array, kept: Array, votes: Array, residuals: Array, root: int) -> Array:
    """For each raster, the residual of a dropped link with about as many votes as the links that hold it instead."""
    ambiguities, held = np.zeros(ends.max() + 1), dict(zip(map(tuple, ends[kept].tolist()), votes[kept]))
    parents = shortest_paths(dict.fromkeys(held, 1.0), root)

    def ancestry(node: int) -> set[int]:
        line = set()
        while node != root:
            line.add(node)
            node = parents[node]
        return line

    for (one, other), vote, residual in zip(ends[~kept].tolist(), votes[~kept], residuals[~kept]):
        # A link that is the only way left between the two may as well be the wrong one.
        for node in ancestry(one) ^ ancestry(other):
            key = edge(node, parents[node])
            beyond = list(hops_from(graph_of(held.keys() - {key}), node))
            if root not in beyond and held[key] < vote + CLEAR_MAJORITY:
                ambiguities[beyond] = np.maximum(ambiguities[beyond], residual)
        for node in (one, other):
            own = (ends == node).any(axis=1)
            if votes[own & kept].sum() < votes[own & ~kept].sum() + CLEAR_MAJORITY:
                moved = np.arange(len(ambiguities)) != root if node == root else [node]
                ambiguities[moved] = np.maximum(ambiguities[moved], residual)
    return ambiguities


def _drop_worst(ends: Array, kept: Array, excesses: Array) -> bool:
    """Takes out of `kept` the links that miss by far the most, unless one is all that holds a raster. Says if any."""
    graph, before = graph_of(ends[kept].tolist()), kept.sum()
    for number in np.argsort(-excesses * kept)[
        : np.count_nonzero(kept & (excesses > max(excesses[kept].max() / 2, 1)))
    ]:
        one, other = ends[number].tolist()
        graph[one].remove(other)
        graph[other].remove(one)
        kept[number] = other not in hops_from(graph, one)
        if kept[number]:
            graph[one].add(other)
            graph[other].add(one)
    return bool(kept.sum() < before)


def _simplified(
    observed: Observations, own_models: Array, matrices: Array, rich: Family, root: int, footprints: Array
) -> tuple[Array, list[Family]]:
    """Each raster in the simplest model that fits both its richer pose and its links, adjusted again."""

    def by_raster(values: Array) -> Array:
        weights = np.repeat(1 / observed.sigmas, 2)
        return np.bincount(observed.ends.ravel(), weights * np.repeat(values, 2)) / np.bincount(
            observed.ends.ravel(), weights
        )

    candidates, places = [model for model in PARAMETER_COUNT if model <= rich], each_through(matrices, footprints)
    fits = [[_fitted(model, *points) for model in candidates] for points in zip(footprints, places)]
    departures = np.array([[residual for _, residual in own] for own in fits])
    least = by_raster(WORTHWHILE * observed.pixels)
    errors = standard_errors(observed, matrices, free_parameters([rich] * len(matrices), root), footprints)
    # A model that most of a raster's links chose for themselves is kept unless the richer one differs significantly.
    is_usual = np.array([by_raster(own_models <= model) >= 0.5 for model in candidates]).T
    bounds = np.where(is_usual, np.maximum(least, SIGNIFICANT * errors)[:, None], np.minimum(least, errors)[:, None])
    bounds[:, -1] = np.inf
    ranks = (departures < bounds).argmax(axis=1)
    while True:
        models = [candidates[rank] for rank in ranks]
        start = np.array([own[rank][0] for own, rank in zip(fits, ranks)])
        start[root] = matrices[root]
        simpler = adjusted(observed, start, free_parameters(models, root))
        # Far from the root every pose is uncertain, but neighbours still have to fit each other.
        loss = by_raster(observed.residuals(simpler) ** 2 - observed.residuals(matrices) ** 2)
        too_simple = (loss > by_raster(observed.sigmas) ** 2 + (least / 2) ** 2) & (
            departures[range(len(ranks)), ranks] > least
        )
        if not too_simple.any():
            return simpler, models
        ranks[too_simple] += 1


def _usually_turned(matrices: Array, footprints: Array, are_placed: Array, pixel: float) -> Array:
    """The rasters whose rotation and scale are the usual ones. One turned raster must not turn all the others."""
    linear = np.array([linearised(matrix, points.mean(axis=0)) for matrix, points in zip(matrices, footprints)])
    levers = rms_length(footprints - footprints.mean(axis=1, keepdims=True))
    unusual = np.linalg.norm(linear - np.median(linear[are_placed | ~are_placed.any()], axis=0), axis=(1, 2)) * levers
    unusual[~are_placed & are_placed.any()] = np.inf
    return unusual <= unusual.min() + EXACT * pixel


def _usually_shifted(shifts: Array, are_placed: Array, pixel: float) -> Array:
    counted = are_placed | ~are_placed.any()
    distances = np.hypot(*(shifts - np.median(shifts[counted], axis=0)).T)
    return counted & (distances <= max(OUTLYING[0] * pixel, OUTLYING[1] * np.median(distances[counted])))
