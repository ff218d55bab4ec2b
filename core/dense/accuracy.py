"""How far a pose lies from the fitted displacement field, all over the overlap."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, special

from ..arrays import Array
from ..geometry import Grid
from ..imaging.pair import Pair
from ..models.pose import Family, Pose
from ..results.error_map import ErrorMap, map_grid
from .coarse_to_fine import FieldFit
from .matching import POOLED_HEIGHT, DenseMatch

REGIONS = 16  # an error as small as the noise of a sixteenth of the overlap cannot be ruled out
FLOOR = 0.05  # pixels: what aliasing and interpolation leave
# Unchecked ground is taken to be as uneven as the checked ground seems at this share of the overlap's side from it,
# and in proportion nearer and farther, up to a limit. Scan lines can wobble unseen under one small cloud.
EXTRAPOLATION = 0.06
MAX_EXTRAPOLATED = 1.5
UNSUPPORTED = 0.6  # of what a local model adds beyond its nearest tie points is taken to be wrong
SUPPORTING = 0.7  # of the windows around a place
DISTORTED = 2 / 3  # the prior chance that some part lies elsewhere
BRIGHT = 0.75  # most of a cloud is brighter than this share of the ground that matches
SMALL_PART = 1 / 6  # of the overlap
OFF = 1.5  # pixels: from here a misplacement shows
OFF_SIGMAS = 3.0
MIN_PART = 0.003  # of the overlap


def error_map(pair: Pair, found: FieldFit, pose: Pose) -> ErrorMap:
    side, pixel, grid = pair.overlap_side(pose), pair.finest_resolution(pose), map_grid(pair, pose)
    points = grid.centres()
    inside, moving = pair.shares(pose, points), pose.backward(points)
    places, checked, blank = found.pose.forward(moving), np.zeros_like(inside), np.ones_like(inside)
    noise, variances, sizes = np.zeros(grid.shape), np.zeros(grid.shape), np.full(grid.shape, np.inf)
    for level in found.levels:
        there = level.pose.forward(moving)
        at, cell = level.layout.cells.cell_of(there), level.layout.cells.resolution
        offsets, local_noise, variance = (values[at] for values in _estimates(level))
        # Sparse windows of a finer level are more precise, but can miss a small part that a coarser one found off.
        missed = (sizes < cell) & (np.linalg.norm(places - there, axis=2) > np.maximum(3 * noise**0.5, 4 * pixel))
        better = inside & level.checked[at] & ~missed
        if (
            found.pose.displacement is None or level is found.levels[-1]
        ):  # a local model already holds the coarser levels
            places[better] = (there + offsets)[better]
        noise[better], variances[better], sizes[better] = local_noise[better], variance[better], cell
        checked |= better
        blank &= level.blank[at]
    vectors = np.nan_to_num(places - points)
    lengths = np.linalg.norm(vectors, axis=2)
    squares = lengths**2 + variances + (FLOOR * pixel) ** 2
    if pose.displacement:  # it was fitted to these very windows, so it has taken up their noise
        squares += noise + found.standard_error**2
    if checked.any():
        uneven = np.sum(
            (places - (found.start if pose.displacement is None else Pose(pose.matrix)).forward(moving)) ** 2, 2
        )
        if pose.displacement and not found.is_decisive:
            squares += uneven
        gaps, nearest = ndimage.distance_transform_edt(~checked, return_indices=True)
        beside = np.maximum(np.mean((uneven + noise)[checked]), np.minimum(uneven, lengths**2)[tuple(nearest)])
        unseen = beside * np.minimum(gaps * grid.resolution / side / EXTRAPOLATION, MAX_EXTRAPOLATED) ** 2
        squares = np.maximum(squares, squares[tuple(nearest)]) + unseen
        clear = _clear_share(pair, pose, grid, checked, inside & ~checked & ~blank)
        squares += (~checked & ~blank) * (_overlooked(found, clear) + _skewed(found.start, moving, checked))
        if pose.displacement:
            squares += _unsupported(found, points, moving, checked)
    off = _large_parts(checked & (lengths > np.maximum(OFF * pixel, OFF_SIGMAS * noise**0.5)), inside)
    return ErrorMap(grid, inside, checked, blank & inside & ~checked, vectors, np.sqrt(squares), off)


def _unsupported(found: FieldFit, points: Array, moving: Array, checked: Array) -> Array:
    """The square error from what a local model moves the ground beyond the nearest place that supports it.

    Tie points in one strip can swing the rest of the image, and a field that was fitted to a coarse level's chance
    matches seems confirmed by them. Neighbouring windows of the finest level seldom agree by chance.
    """
    finest = found.levels[-1]
    dense = ndimage.uniform_filter(finest.checked.astype(float), 7, mode="nearest") > SUPPORTING
    supported = checked & dense[finest.layout.cells.cell_of(finest.pose.forward(moving))]
    return UNSUPPORTED**2 * _beyond(supported if supported.any() else checked, points - found.start.forward(moving))


def _skewed(pose: Pose, moving: Array, checked: Array) -> Array:
    """The square error from what a stretch or a perspective moves the ground beyond the nearest checked place.

    It may have been fitted to a slope, or to one swing of the scan lines, and be why the rest matches nowhere.
    """
    if pose.family <= Family.SIMILARITY:
        return np.zeros(checked.shape)
    return _beyond(checked, pose.forward(moving) - pose.as_model(Family.SIMILARITY, moving[checked]).forward(moving))


def _beyond(trusted: Array, moves: Array) -> Array:
    """The square of how much each cell's move differs from that of the nearest trusted cell."""
    nearest = ndimage.distance_transform_edt(~trusted, return_distances=False, return_indices=True)
    return np.sum((moves - moves[tuple(nearest)]) ** 2, axis=2)


def _clear_share(pair: Pair, pose: Pose, grid: Grid, checked: Array, unmatched: Array) -> float:
    """Of the ground with detail, what is not under cloud: unmatched, and far brighter in just one of the layers."""
    ranks = (pair.reference.sample_ranks(grid), pair.moving.sample_ranks(grid, pose)) if unmatched.any() else ()
    brighter = [np.mean(plane[unmatched] > np.quantile(np.nan_to_num(plane[checked]), BRIGHT)) > 0.5 for plane in ranks]
    return float(checked.sum() / (checked | unmatched).sum()) if sum(brighter) == 1 else 1.0


def _overlooked(found: FieldFit, clear: float) -> float:
    """The mean square error of unchecked ground, from the chance that a small part lies elsewhere unseen.

    Where the layers match clearly, ground that matches nowhere is cloud or change. Where they hardly match at all, it
    may as well be anywhere within reach. Where parts want different matrices, it may lie as far off as those do.
    `clear` is the share that cloud leaves, which alone can show how well they match.
    """
    first, z = found.levels[0].layout, np.mean([level.z for level in found.levels]) / clear**0.5
    unseen = special.ndtr(POOLED_HEIGHT - z * SMALL_PART**0.5) * (first.radius * first.resolution / 2) ** 2
    return max(DISTORTED * float(unseen), found.rival_distance**2)


def _estimates(level: DenseMatch) -> tuple[Array, Array, Array]:
    """The pooled offsets shrunk as far as noise explains them, that noise, and the variance that they are left with."""
    means, noise = level.pooled
    kept = level.signal / (level.signal + noise + 1e-12)
    return kept[..., None] * means, noise, kept * noise + REGIONS * level.standard_error**2


def _large_parts(cells: Array, inside: Array) -> Array:
    labels, _ = ndimage.label(cells)
    return cells & (np.bincount(labels.ravel())[labels] >= MIN_PART * np.count_nonzero(inside))
