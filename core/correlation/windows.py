"""Two fields laid over each other under a pose, and how well each small window of them agrees at nearby shifts."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Array
from ..geometry import Grid, block_numbers, transform
from ..host.lazy import lazy
from ..host.threads import parallel_map, thread_count, thread_limit
from ..imaging.pair import Pair
from ..imaging.tiles import MIN_VALID, spread_tiles
from ..kernels.lags import Lattice, correlate_windows
from ..models.pose import Pose
from ..progress import SILENT, Progress
from .descriptors import Descriptor
from .fields import MARGIN, Field

MIX_PIXELS = 100**2  # enough to find the mix of a few components
BATCH_PIXELS = 2**16  # of the windows that one thread correlates at once
THREADED_PIXELS = 200**2  # on fewer, threads mostly wait for each other


@dataclass(frozen=True, eq=False)
class Windows:
    """Correlation surfaces. Entry [n, radius + dy, radius + dx] is for moving window n shifted by (dx, dy) pixels."""

    pose: Pose
    resolution: float
    centres: Array
    """On the reference."""
    surfaces: Array
    noise: Array
    """The standard deviation that each surface would have if the fields were white noise."""
    norms: Array
    """A surface's value over this is the correlation coefficient."""

    @property
    def radius(self) -> int:
        return int(self.surfaces.shape[1] // 2)

    def __len__(self) -> int:
        return len(self.centres)

    def coefficients(self) -> Array:
        """The correlation coefficient at each surface's peak."""
        return self.surfaces.max(axis=(1, 2)) / (self.norms + 1e-12)

    def regions(self, count: int) -> Array:
        """Which of `count` by `count` equal parts of their extent each window lies in."""
        return block_numbers(self.centres, count, self.resolution)


@dataclass(frozen=True, eq=False)
class _Tile:
    grid: Grid
    """Without the border that the fields have around it."""
    reference: Field
    moving: Field

    @lazy
    def shared(self) -> Array:
        return self.reference.valid & self.moving.valid


class Overlay:
    """The fields of both images over their overlap, or over evenly spread tiles of it."""

    def __init__(
        self,
        pair: Pair,
        descriptor: Descriptor,
        pose: Pose,
        resolution: float,
        tiles: list[Grid] | None = None,
        progress: Progress = SILENT,
        reach: int = 0,
    ) -> None:
        """`reach` is how many pixels the pose may be off, which matters for finding a descriptor's mix."""
        self.pose, self.resolution = pose, resolution

        grids = spread_tiles(pair, pose, resolution) if tiles is None else tiles
        sides = ((descriptor.reference, pair.reference, None), (descriptor.moving, pair.moving, pose))
        jobs = [partial(field, image, grid.padded(MARGIN), under) for grid in grids for field, image, under in sides]
        with thread_limit(_threads_for(sum(grid.width * grid.height for grid in grids))):
            fields = parallel_map(lambda job: job(), jobs, progress.quiet())
        self._tiles = list(map(_Tile, grids, fields[::2], fields[1::2]))
        if descriptor.mixed:
            self._tiles = _unmixed(self._tiles, reach)

    def windows(self, side: int, radius: int) -> Windows:
        """Correlate adjoining windows of `side` pixels at all shifts up to `radius`."""
        count = sum(tile.grid.width * tile.grid.height for tile in self._tiles)
        with thread_limit(_threads_for(count)):
            jobs = [(tile, lattice) for tile in self._tiles for lattice in _lattices(tile.grid, side)]
            found = parallel_map(lambda job: _correlate(*job, radius), jobs)
        size = 2 * radius + 1
        nothing = np.empty((0, 2)), np.empty((0, size, size), np.float32), np.empty(0), np.empty(0)
        return Windows(self.pose, self.resolution, *map(np.concatenate, zip(nothing, *found)))


def _threads_for(pixels: int) -> int:
    return thread_count() if pixels >= THREADED_PIXELS else 1


def _lattices(grid: Grid, side: int) -> list[Lattice]:
    """The windows that cover a tile, some rows at a time."""
    rows, columns = (max(math.ceil(length / side - MIN_VALID), 1) for length in grid.shape)
    top, left = MARGIN + (grid.height - rows * side) // 2, MARGIN + (grid.width - columns * side) // 2
    batch = max(BATCH_PIXELS // (columns * side**2), 1)
    return [Lattice(top + row * side, left, min(batch, rows - row), columns, side) for row in range(0, rows, batch)]


def _correlate(tile: _Tile, lattice: Lattice, radius: int) -> tuple[Array, Array, Array, Array]:
    """The centres, surfaces, noise and norms of `Windows`."""
    fields = tile.reference.planes, tile.moving.planes
    centres, surfaces, noise, norms = correlate_windows(*fields, tile.shared, lattice, radius, MIN_VALID)
    return transform(tile.grid.matrix, centres - MARGIN), surfaces, noise, norms


def _unmixed(tiles: list[_Tile], reach: int) -> list[_Tile]:
    """Each field reduced to the one mix of its components that agrees best with the other, within `reach` pixels."""
    if not tiles:
        return tiles

    def products_at(dy: int, dx: int) -> Array:
        total = np.zeros((), np.float32)
        for tile in tiles:
            height, width = tile.grid.shape
            here, there = (
                np.s_[:, MARGIN + y : MARGIN + y + height : stride, MARGIN + x : MARGIN + x + width : stride]
                for y, x in ((0, 0), (dy, dx))
            )
            total = total + np.einsum("aij,bij->ab", tile.reference.planes[there], tile.moving.planes[here])
        return total

    pixels = sum(tile.grid.width * tile.grid.height for tile in tiles)
    stride = max(int(math.sqrt(pixels / MIX_PIXELS)), 1)
    lags = itertools.product(range(-reach, reach + 1), repeat=2)
    products = max(itertools.starmap(products_at, lags), key=lambda matrix: float(np.sum(matrix**2)))
    left, _, right = np.linalg.svd(products)

    def mix(field: Field, weights: Array) -> Field:
        return Field(np.einsum("a,aij->ij", weights, field.planes)[None], field.valid)

    return [_Tile(tile.grid, mix(tile.reference, left[:, 0]), mix(tile.moving, right[0])) for tile in tiles]
