"""Two DEMs laid over each other, on a bounded number of pixels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...geometry import Grid, lattice, transform
from ...host.threads import parallel_map
from ...imaging.filters import gradients, high_pass, smooth
from ...imaging.pair import Pair
from ...imaging.tiles import spread_tiles
from ...models.pose import Pose
from ...progress import Progress
from ...results.verdict import HeightCorrection
from .statistics import HeightStatistics

SAMPLE_PIXELS = 512**2  # however large the overlap: the noise of so many leaves a few thousandths of a pixel
TILE_SIDE = 64
FINE_SIGMA = 1.0  # pixels: finer detail is mostly noise and aliasing, and interpolation misplaces it
BROAD_SIGMA = 4.0  # broader differences are bias, doming and real change, none of which says where a DEM lies
SCATTER_SIGMA = 1.5  # of the thinned pixels: the neighbourhood whose misfit is taken as a pixel's own
STRIDE = 2  # after smoothing, the pixels in between add nothing
ROUNDING = float(np.finfo(np.float32).eps)
MIN_COUNT = 100  # height differences: fewer make no statistics


@dataclass(frozen=True, eq=False)
class Comparison:
    """Values at each point of an overlay. All are 0 where `valid` is not set."""

    valid: Array
    difference: Array
    """Moving minus reference, lightly smoothed."""
    misfit: Array
    """The detail of that difference."""
    scatter: Array
    """The mean square of the misfit around each point."""
    reference_slopes: Array
    """(2, n): the detail of dz/dx and dz/dy, per frame unit."""
    moving_slopes: Array


class HeightOverlay:
    """The reference's heights over the overlap, ready to be compared with the moving heights at nearby poses."""

    def __init__(self, pair: Pair, pose: Pose, step: float, progress: Progress) -> None:
        self.pair, self.step, self._progress = pair, step, progress.quiet()
        grids = spread_tiles(pair, pose, step, SAMPLE_PIXELS, TILE_SIDE)
        heights = parallel_map(lambda grid: pair.reference.sample(grid)[0], grids, self._progress)
        self._tiles = list(zip(grids, heights))
        self.points = np.concatenate([np.empty((0, 2)), *(_thinned(_centres(grid)).T for grid in grids)])
        self.precision = ROUNDING * max((float(np.abs(np.nan_to_num(tile)).max()) for tile in heights), default=0)
        """Smaller height differences are rounding."""

    def compare(self, pose: Pose) -> Comparison:
        def on_tile(tile: tuple[Grid, Array]) -> Array:
            return _compared(tile[1], self.pair.moving.sample(tile[0], pose)[0], self.step)

        rows = np.hstack([np.empty((7, 0)), *parallel_map(on_tile, self._tiles, self._progress)])
        valid = np.isfinite(rows[0])
        rows[:, ~valid] = 0
        return Comparison(valid, rows[0], rows[1], rows[6], rows[2:4], rows[4:6])

    def differences(self, pose: Pose, heights: HeightCorrection) -> Array:
        """Corrected moving minus reference heights at every valid pixel, unsmoothed."""

        def on_tile(tile: tuple[Grid, Array]) -> Array:
            raised = heights.at(np.moveaxis(_centres(tile[0]), 0, -1))
            difference = self.pair.moving.sample(tile[0], pose)[0] - tile[1] + raised
            return difference[np.isfinite(difference)]

        return np.concatenate([np.empty(0), *parallel_map(on_tile, self._tiles, self._progress)])


def height_statistics(pair: Pair, pose: Pose, heights: HeightCorrection, progress: Progress) -> HeightStatistics:
    """Over all shared ground, changed or not, on the coarser DEM's pixels."""
    # Scattered voids can leave no pixel that can be interpolated. Block means close them.
    for reduction in (1, 2, 4):
        differences = HeightOverlay(pair, pose, reduction * pair.finest_step(pose), progress).differences(pose, heights)
        if len(differences) >= MIN_COUNT:
            break
    return HeightStatistics.of(differences)


def _compared(reference: Array, moving: Array, step: float) -> Array:
    """Difference, misfit, the four slopes and the scatter, as rows."""
    planes = np.array([moving - reference, *gradients(reference), *gradients(moving)])
    # One mask and one filter for all, so that misfit = slope × shift holds beside voids too.
    planes[:, np.isnan(planes.sum(axis=0)) | _is_water(reference, planes[1:3]) | _is_water(moving, planes[3:])] = np.nan
    planes[1:] /= np.float32(step)
    planes = smooth(planes, FINE_SIGMA)[:, ::STRIDE, ::STRIDE]
    detail = high_pass(planes, BROAD_SIGMA / STRIDE)
    return np.array([planes[0], *detail, smooth(detail[0] ** 2, SCATTER_SIGMA)]).reshape(7, -1)


def _is_water(heights: Array, slopes: Array) -> Array:
    """Where a DEM is dead level. Seas and lakes are set to a value, not measured, so they do not carry its bias."""
    return np.abs(slopes).sum(axis=0) <= 4 * ROUNDING * np.abs(heights)


def _centres(grid: Grid) -> Array:
    """(2, rows, columns)"""
    positions = lattice(np.arange(grid.width) + 0.5, np.arange(grid.height) + 0.5)
    return np.moveaxis(transform(grid.matrix, positions), -1, 0)


def _thinned(planes: Array) -> Array:
    return planes[:, ::STRIDE, ::STRIDE].reshape(len(planes), -1)
