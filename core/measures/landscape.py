"""Measures as functions of the five parameters, around a starting pose."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Mapping

import numpy as np

from ..arrays import Array
from ..geometry import Grid, about, rotation, scaling, transform, translation
from ..host.threads import parallel_map
from ..imaging.pair import Pair
from ..models.pose import Pose
from ..progress import Progress
from .all_shifts import MAX_FFT_BINS, shift_surface
from .comparison import Comparison
from .criterion import Criterion
from .names import Axis, Measure, Sampling

# Pixels across the smaller image and across what it can reach of the larger: they bound the cost of one pose.
SMALLER_SIDE, LARGER_SIDE = 400, 1024
NEAR_MARGIN = 32  # pixels that a pose may stray when only tiles of the overlap are compared
MAX_FFT_CELLS = 2**25  # histogram cells held at once: 130 MB
BATCH = 32  # poses between two looks at Cancel

Change = Mapping[Axis, float]
"""Shifts east and north in frame units, scale factors, and degrees anticlockwise. What is missing does not change."""


def unchanged(axis: Axis) -> float:
    return 1.0 if axis in (Axis.SCALE_X, Axis.SCALE_Y) else 0.0


def change_matrix(centre: Array, change: Change) -> Array:
    """Scales, then the rotation, both about `centre`, then the shift."""
    east, north, scale_x, scale_y, angle = (change.get(axis, unchanged(axis)) for axis in Axis)
    return translation(east, -north) @ about(centre, rotation(-angle) @ scaling(scale_x, scale_y))


class Landscape:
    """Both images are filtered and binned once, under the starting pose, at the finest level that is affordable.

    `extremes` are the largest changes that will be asked for.
    """

    def __init__(
        self, pair: Pair, start: Pose, criterion: Criterion, sampling: Sampling, extremes: Sequence[Change]
    ) -> None:
        self._pair, self._start, self._criterion, self._sampling = pair, start, criterion, sampling
        self.centre = pair.overlap_centre(start)
        shared, share = pair.shared_points(start)
        self._shared_area = share * pair.smaller_area(start)
        points = shared if len(shared) else start.forward(pair.moving.hull)
        matrices = [change_matrix(self.centre, change) for change in extremes]
        reach = max(float(np.abs(transform(matrix, points) - points).max()) for matrix in matrices)
        hulls = pair.reference.hull, start.forward(pair.moving.hull)
        boxes = [_within(own, other, reach) for own, other in (hulls, hulls[::-1])]
        finest, widest = pair.finest_resolution(start), max(math.sqrt(np.prod(high - low)) for low, high in boxes)
        whole = max(math.sqrt(pair.smaller_area(start)) / SMALLER_SIDE, widest / LARGER_SIDE)
        # A small change of large rasters shows only on finer pixels, of which there can only be a sample.
        self._near = bool(len(shared)) and max(reach / NEAR_MARGIN, finest) < whole / 2
        self.resolution = finest * math.ceil(max((reach / NEAR_MARGIN if self._near else whole) / finest - 0.25, 1))
        self._reference, self._moving = (Grid.covering(*box, self.resolution).padded(1) for box in boxes)

    def values(
        self, measure: Measure, changes: Sequence[Change], progress: Progress, pad: bool = False
    ) -> tuple[Array, Array]:
        """The measure after each change, and the overlap as a share of the smaller image.

        With `pad`, reference pixels that nothing lands on count as if they met the moving image's darkest value.
        """
        criterion = replace(self._criterion, measure=measure)
        if self._near:
            comparison = Comparison.near(self._pair, criterion, self._start, self.resolution, NEAR_MARGIN + 2, progress)
            pixel_area = self._shared_area / max(comparison.counts(self._start)[:, 0].sum(), 1)
        else:
            grids = [(self._reference, self._moving)]
            comparison = Comparison.on(self._pair, criterion, self._start, self.resolution, grids, progress)
            pixel_area = self.resolution**2
        everything = sum(_marginals(piece.reference, comparison.bins) for piece in comparison.pieces)

        def score(change: Change) -> tuple[float, float]:
            pose = Pose(change_matrix(self.centre, change) @ self._start.matrix)
            counts = comparison.counts(pose, self._sampling).sum(axis=0)
            share = counts[0].sum() * pixel_area / self._pair.smaller_area(pose)
            if pad:
                counts[..., 0] += np.maximum(everything - counts.sum(axis=-1), 0)
            return criterion.definition.formula(counts).sum() if share else math.nan, share

        batches = [changes[first : first + BATCH] for first in range(0, len(changes), BATCH)]
        found = np.concatenate(parallel_map(lambda batch: [score(change) for change in batch], batches, progress))
        return found[:, 0], found[:, 1]

    def surface(
        self, measure: Measure, axes: tuple[Axis, Axis], across: Array, down: Array, progress: Progress
    ) -> tuple[Array, Array]:
        """As `values`, for every combination of two evenly spaced parameters: (len(down), len(across))."""
        if axes == (Axis.SHIFT_X, Axis.SHIFT_Y) and (found := self._all_shifts(measure, across, -down, progress)):
            return found
        changes = [dict(zip(axes, (x, y))) for y in down.tolist() for x in across.tolist()]
        values, shares = self.values(measure, changes, progress)
        return values.reshape(len(down), -1), shares.reshape(len(down), -1)

    def _all_shifts(
        self, measure: Measure, east: Array, south: Array, progress: Progress
    ) -> tuple[Array, Array] | None:
        """The same values by FFT, where the shifts are whole pixels."""
        criterion, corners = replace(self._criterion, measure=measure), (self._moving.y, self._moving.x)
        places = [
            (own + shifts - other) / self.resolution
            for own, shifts, other in zip(corners, (south, east), (self._reference.y, self._reference.x))
        ]
        whole = [np.rint(place).astype(int).tolist() for place in places]
        if self._near or self._sampling != Sampling.NEAREST or not all(map(np.allclose, places, whole)):
            return None
        channels = criterion.definition.channels
        reference = channels(criterion.reference_plane(self._pair.reference, self._reference))
        moving = channels(criterion.moving_plane(self._pair.moving, self._moving, self._start))
        bins = criterion.bins_for(min(np.isfinite(planes[0]).sum() for planes in (reference, moving)))
        rows, columns = (range(shifts[0], shifts[-1] + 1, shifts[1] - shifts[0]) for shifts in whole)
        spanned = (self._reference.width + len(columns) * columns.step) * (
            self._reference.height + len(rows) * rows.step
        )
        if bins > MAX_FFT_BINS or bins * max(bins * len(rows) * len(columns), spanned) > MAX_FFT_CELLS:
            return None
        values, pixels = shift_surface(
            criterion.definition, reference, moving, bins, criterion.binning, rows, columns, progress
        )
        return np.where(pixels > 0, values, np.nan), pixels * self.resolution**2 / self._pair.smaller_area(self._start)


def _within(own: Array, other: Array, reach: float) -> tuple[Array, Array]:
    """The part of one hull's box that lies within reach of another's."""
    low, high = own.min(axis=0), own.max(axis=0)
    return np.clip(other.min(axis=0) - reach, low, high), np.clip(other.max(axis=0) + reach, low, high)


def _marginals(labels: Array, bins: int) -> Array:
    return np.array([np.bincount(channel.ravel(), minlength=bins)[:bins] for channel in labels])
