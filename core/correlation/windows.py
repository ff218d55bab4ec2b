"""Two fields laid over each other under a pose, and how well each small window of them agrees at nearby shifts."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..arrays import Array
from ..geometry import Grid, block_numbers, transform
from ..host.threads import parallel_map, thread_count, thread_limit
from ..imaging.pair import Pair
from ..imaging.tiles import MIN_VALID, spread_tiles
from ..models.pose import Pose
from ..progress import SILENT, Progress
from .descriptors import Descriptor
from .fields import MARGIN, Field

MIX_PIXELS = 100**2  # enough to find the mix of a few components
BATCH_PIXELS = 2**15  # of the windows correlated at once, whose spectra then stay in the cache
THREADED_PIXELS = 200**2  # on fewer, threads mostly wait for each other


@dataclass(frozen=True, eq=False)
class Windows:
    """Correlation surfaces. Entry [n, radius + dy, radius + dx] is for moving window n shifted by (dx, dy) pixels."""

    pose: Pose
    step: float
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
        return block_numbers(self.centres, count, self.step)


@dataclass(frozen=True, eq=False)
class _Tile:
    grid: Grid
    """Without the border that the fields have around it."""
    reference: Field
    moving: Field


class Overlay:
    """The fields of both images over their overlap, or over evenly spread tiles of it."""

    def __init__(
        self,
        pair: Pair,
        descriptor: Descriptor,
        pose: Pose,
        step: float,
        tiles: list[Grid] | None = None,
        progress: Progress = SILENT,
        reach: int = 0,
    ) -> None:
        """`reach` is how many pixels the pose may be off, which matters for finding a descriptor's mix."""
        self.pose, self.step = pose, step

        grids = spread_tiles(pair, pose, step) if tiles is None else tiles
        sides = ((descriptor.reference, pair.reference, None), (descriptor.moving, pair.moving, pose))
        jobs = [partial(field, image, grid.padded(MARGIN), under) for grid in grids for field, image, under in sides]
        with thread_limit(_threads_for(sum(grid.width * grid.height for grid in grids))):
            fields = parallel_map(lambda job: job(), jobs, progress.quiet())
        self._tiles = list(map(_Tile, grids, fields[::2], fields[1::2]))
        if descriptor.mixed:
            self._tiles = _unmixed(self._tiles, reach)

    def windows(self, side: int, radius: int) -> Windows:
        """Correlate adjoining windows of `side` pixels at all shifts up to `radius`."""
        parts = [_cut(tile, side, radius) for tile in self._tiles]
        size = 2 * radius + 1
        if not sum(len(part[0]) for part in parts):
            return Windows(self.pose, self.step, np.empty((0, 2)), np.empty((0, size, size)), np.empty(0), np.empty(0))
        centres, searched, templates = (np.concatenate(arrays) for arrays in zip(*parts))
        count = max(BATCH_PIXELS // side**2, 1)
        batches = [slice(first, first + count) for first in range(0, len(centres), count)]
        with thread_limit(_threads_for(len(centres) * side**2)):
            found = parallel_map(lambda batch: _correlate(searched[batch], templates[batch]), batches)
        return Windows(self.pose, self.step, centres, *map(np.concatenate, zip(*found)))


def _threads_for(pixels: int) -> int:
    return thread_count() if pixels >= THREADED_PIXELS else 1


def _correlate(searched: Array, templates: Array) -> tuple[Array, Array, Array]:
    """The surfaces, noise and norms of `Windows`."""
    side = templates.shape[-1]
    radius = (searched.shape[-1] - side) // 2
    size = 2 * radius + 1
    energies = [
        np.einsum("nkij,nkij->nij", planes, planes)
        for planes in (searched[..., radius : radius + side, radius : radius + side], templates)
    ]
    shape = (fft.next_fast_len(side + 2 * radius, True),) * 2
    a, b = fft.rfft2(searched, shape), fft.fft(fft.rfft(templates, shape[1]), shape[0], axis=-2).conj()
    spectrum = (a * b).sum(axis=1)
    surfaces = fft.irfft(fft.ifft(spectrum, axis=1, overwrite_x=True)[:, :size], shape[1])[..., :size]
    noise = np.sqrt(np.einsum("nij,nij->n", *energies) / templates.shape[1])
    return surfaces, noise, np.sqrt(energies[0].sum(axis=(1, 2)) * energies[1].sum(axis=(1, 2)))


def _cut(tile: _Tile, side: int, radius: int) -> tuple[Array, Array, Array]:
    """Centres, search areas of the reference and templates of the moving image, for the windows that hold data."""
    counts = np.maximum(np.ceil(np.array(tile.grid.shape) / side - MIN_VALID), 1).astype(int)
    first = MARGIN + (np.array(tile.grid.shape) - counts * side) // 2

    def pieces(planes: Array, border: int) -> Array:
        start, length = first - border, counts * side + 2 * border
        before, after = np.maximum(-start, 0), np.maximum(start + length - planes.shape[1:], 0)
        if before.any() or after.any():
            padded = np.zeros((len(planes), *(planes.shape[1:] + before + after)), planes.dtype)
            padded[:, before[0] : before[0] + planes.shape[1], before[1] : before[1] + planes.shape[2]] = planes
            planes = padded
        row, column = start + before
        area = planes[:, row : row + length[0], column : column + length[1]]
        return np.moveaxis(sliding_window_view(area, (1, *[side + 2 * border] * 2))[:, ::side, ::side, 0], 0, 2)

    both = pieces((tile.reference.valid & tile.moving.valid)[None], 0)[:, :, 0]
    per_row, per_column = both.sum(axis=3), both.sum(axis=2)
    count = per_row.sum(axis=2)
    rows, columns = np.nonzero(count >= MIN_VALID * side**2)
    inside = np.c_[per_column[rows, columns] @ np.arange(side), per_row[rows, columns] @ np.arange(side)]
    centres = np.c_[columns, rows] * side + inside / count[rows, columns, None] + 0.5 + first[::-1] - MARGIN
    return (
        transform(tile.grid.matrix, centres),
        pieces(tile.reference.planes, radius)[rows, columns],
        pieces(tile.moving.planes, 0)[rows, columns],
    )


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
