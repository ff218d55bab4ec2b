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
from ...models.heights import HeightCorrection
from ...models.pose import Pose
from ...progress import Progress
from .statistics import HeightSample

SAMPLE_PIXELS = 512**2  # however large the overlap: the noise of so many leaves a few thousandths of a pixel
LEVEL_POINTS = 20_000  # of them fix a bias, to under a hundredth of their noise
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
    slopes: Array
    """The reference's, with their broad part."""


class HeightOverlay:
    """The reference's heights over the overlap, ready to be compared with the moving heights at nearby poses."""

    def __init__(self, pair: Pair, pose: Pose, resolution: float, progress: Progress) -> None:
        self.pair, self.resolution, self._progress = pair, resolution, progress.quiet()
        grids = spread_tiles(pair, pose, resolution, SAMPLE_PIXELS, TILE_SIDE)
        heights = parallel_map(lambda grid: pair.reference.sample(grid)[0], grids, self._progress)
        self._tiles = list(zip(grids, heights))
        self.points = np.concatenate([np.empty((0, 2)), *(_thinned(_centres(grid)).T for grid in grids)])
        self.precision = ROUNDING * max((float(np.abs(np.nan_to_num(tile)).max()) for tile in heights), default=0)
        """Smaller height differences are rounding."""

    @property
    def is_whole(self) -> bool:
        return len(self._tiles) == 1

    def compare(self, pose: Pose, heights: HeightCorrection | None = None) -> Comparison:
        """The slopes of a dome or stripes in `heights` are kept out of the misfit."""

        def on_tile(tile: tuple[Grid, Array]) -> Array:
            bias = heights.at(tile[0].centres()) if heights and not heights.is_plane else None
            return _compared(tile[1], self.pair.moving.sample(tile[0], pose)[0], bias, self.resolution)

        rows = np.hstack([np.empty((9, 0)), *parallel_map(on_tile, self._tiles, self._progress)])
        valid = np.isfinite(rows[0])
        rows[:, ~valid] = 0
        return Comparison(valid, rows[0], rows[1], rows[6], rows[2:4], rows[4:6], rows[7:])

    def detail(self, values: Array) -> Array:
        """Of values (k, n) at the points of a whole overlay, as the misfit is that of the difference."""
        planes = values.reshape(len(values), -(-self._tiles[0][0].height // STRIDE), -1).astype(np.float32)
        return high_pass(planes, BROAD_SIGMA / STRIDE).reshape(values.shape)

    def sample(self, comparison: Comparison) -> HeightSample:
        """Of bounded size."""
        picks = np.flatnonzero(comparison.valid)
        picks = picks[:: len(picks) // LEVEL_POINTS + 1]
        return HeightSample(
            self.points[picks], comparison.difference[picks], comparison.slopes.T[picks], self.precision
        )

    def differences(self, pose: Pose, heights: HeightCorrection) -> tuple[Array, Array]:
        """Every valid pixel's centre, and corrected moving minus reference heights there, unsmoothed."""

        def on_tile(tile: tuple[Grid, Array]) -> Array:
            difference = self.pair.moving.sample(tile[0], pose)[0] - tile[1]
            rows, columns = np.nonzero(np.isfinite(difference))
            x, y = tile[0].x + (columns + 0.5) * self.resolution, tile[0].y + (rows + 0.5) * self.resolution
            return np.array([x, y, difference[rows, columns]])

        found = np.hstack([np.empty((3, 0)), *parallel_map(on_tile, self._tiles, self._progress)])
        return found[:2].T, found[2] + heights.at(found[:2].T)


def _compared(reference: Array, moving: Array, bias: Array | None, resolution: float) -> Array:
    """Difference, misfit, the four slopes' detail, the scatter and the reference's slopes, as rows."""
    planes = np.array([moving - reference, *gradients(reference), *gradients(moving)])
    # One mask and one filter for all, so that misfit = slope × shift holds beside voids too.
    planes[:, np.isnan(planes.sum(axis=0)) | _is_water(reference, planes[1:3]) | _is_water(moving, planes[3:])] = np.nan
    if bias is not None:
        planes[0] += bias
        planes[3:] += np.gradient(bias)[::-1] if min(bias.shape) > 1 else 0
    planes[1:] /= np.float32(resolution)
    planes = smooth(planes, FINE_SIGMA)[:, ::STRIDE, ::STRIDE]
    detail = high_pass(planes, BROAD_SIGMA / STRIDE)
    difference = planes[0] if bias is None else planes[0] - bias[::STRIDE, ::STRIDE]
    return np.array([difference, *detail, smooth(detail[0] ** 2, SCATTER_SIGMA), *planes[1:3]]).reshape(9, -1)


def _is_water(heights: Array, slopes: Array) -> Array:
    """Where a DEM is dead level. Seas and lakes are set to a value, not measured, so they do not carry its bias."""
    return np.abs(slopes).sum(axis=0) <= 4 * ROUNDING * np.abs(heights)


def _centres(grid: Grid) -> Array:
    """(2, rows, columns)"""
    positions = lattice(np.arange(grid.width) + 0.5, np.arange(grid.height) + 0.5)
    return np.moveaxis(transform(grid.matrix, positions), -1, 0)


def _thinned(planes: Array) -> Array:
    return planes[:, ::STRIDE, ::STRIDE].reshape(len(planes), -1)
