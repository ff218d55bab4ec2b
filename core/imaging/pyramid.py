"""Any window of any level of a raster, in bounded memory."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..progress import Progress
from .filters import block_sums, halve
from .source import Source, Window, size_at

HELD_PIXELS = 2048**2  # levels up to this size stay in memory: 17 MB a band
CHUNK_PIXELS = 2**21  # read at once, so that Cancel is heard within a fraction of a second
SLICE_PIXELS = 2**18  # cleaned and averaged at once, while they are in the processor's cache
PROBE_SIDE = 128  # pixels compared with their overview to learn how it was made
MAX_PIXELS_READ = 4 * 10**9  # one pass over more takes minutes


class Pyramid:
    """Block means of some bands of a source. Coarse levels are held; finer ones are read when asked for.

    `clean` sees stored pixels before any averaging, and may change them in place.
    """

    def __init__(
        self, source: Source, bands: Sequence[int], clean: Callable[[Array], Array], progress: Progress
    ) -> None:
        self.size = source.size
        self._source, self._bands, self._clean = source, list(bands), clean
        self._progress = progress.quiet()
        self.first_held = self.level_within(HELD_PIXELS)
        check_size(source)
        # Nearest-neighbour overviews alias and lie up to half a pixel off centre: two halvings leave an eighth.
        self._least_halvings = 1 if _has_mean_overviews(source, self._bands[0]) else 2
        whole = Window(0, 0, *size_at(self.size, self.first_held))
        self._hold(self._read_reduced(self.first_held, whole, progress))
        self._excluded: Array | None = None

    def level_within(self, pixels: int) -> int:
        """The finest level that has at most this many pixels."""
        return _level_within(self.size, pixels)

    @property
    def top(self) -> int:
        return self.first_held + len(self._held) - 1

    def whole(self, level: int) -> Array:
        """A held level, from `first_held` to `top`. Do not change it."""
        return self._held[level - self.first_held]

    def read(self, level: int, window: Window) -> Array:
        """A window that lies inside the level. Do not change it."""
        if level >= self.first_held:
            return window.cut(self.whole(level))
        planes = self._read_reduced(level, window, self._progress)
        if self._excluded is not None:
            rows = np.arange(window.row, window.row + window.height) >> (self.first_held - level)
            columns = np.arange(window.column, window.column + window.width) >> (self.first_held - level)
            planes[:, self._excluded[np.ix_(rows, columns)]] = np.nan
        return planes

    def as_stored(self, level: int) -> Array:
        """A whole level, read again, with all that was cleaned away or excluded."""
        plain = copy.copy(self)
        plain._clean = lambda planes: planes
        return plain._read_reduced(level, Window(0, 0, *size_at(self.size, level)), self._progress)

    def exclude(self, mask: Array) -> None:
        """Make pixels invalid on every level. `mask` has the shape of the first held level."""
        self._excluded = mask if self._excluded is None else mask | self._excluded
        self._hold(np.where(mask, np.float32("nan"), self._held[0]))

    def _hold(self, finest: Array) -> None:
        self._held = [finest]
        while min(self._held[-1].shape[1:]) >= 8:
            self._held.append(halve(self._held[-1]))

    def _read_reduced(self, level: int, window: Window, progress: Progress) -> Array:
        stored = _stored_up_to(self._source, level - self._least_halvings)
        halvings = level - stored
        width, height = size_at(self.size, stored)
        # Wide chunks suit files stored in strips, and 256 rows still cover whole tiles.
        rows = max(256, CHUNK_PIXELS // (window.width << halvings)) >> halvings or 1
        columns = max(CHUNK_PIXELS // (rows << halvings) >> halvings, 1)
        out = np.empty((len(self._bands), window.height, window.width), np.float32)
        corners = list(itertools.product(range(0, window.height, rows), range(0, window.width, columns)))
        for done, (row, column) in enumerate(corners):
            progress.advance(done / len(corners))
            target = out[:, row : row + rows, column : column + columns]
            left, top = (window.column + column) << halvings, (window.row + row) << halvings
            chunk = Window(
                left,
                top,
                min(target.shape[2] << halvings, width - left),
                min(target.shape[1] << halvings, height - top),
            )
            planes = self._source.read(self._bands, stored, chunk)
            lines = max(SLICE_PIXELS // chunk.width >> halvings, 1)
            for line in range(0, target.shape[1], lines):
                cleaned = self._clean(planes[:, line << halvings : (line + lines) << halvings])
                target[:, line : line + lines] = _block_means(cleaned, 2**halvings)
        return out


def is_searchable(source: Source) -> bool:
    """Whether one pass over all of it takes a bearable time."""
    stored = _stored_up_to(source, _level_within(source.size, HELD_PIXELS) - 1)
    return math.prod(size_at(source.size, stored)) <= MAX_PIXELS_READ


def check_size(source: Source) -> None:
    if not is_searchable(source):
        raise InputError(
            f"Cannot search {source.name}: it has {source.size[0]:,} × {source.size[1]:,} pixels, and the limit "
            f"without overviews is {MAX_PIXELS_READ:,}. Build overviews, or clip it to the area of interest."
        )


def _level_within(size: tuple[int, int], pixels: int) -> int:
    return next(level for level in itertools.count() if math.prod(size_at(size, level)) <= pixels)


def _stored_up_to(source: Source, level: int) -> int:
    return max(stored for stored in source.levels if stored <= max(level, 0))


def _has_mean_overviews(source: Source, band: int) -> bool:
    """Whether the finest overview is much more like block means than like the blocks' corner pixels."""
    level = min((stored for stored in source.levels if stored), default=0)
    side = min(PROBE_SIDE, min(source.size) // 4) >> level
    if not level or not side:
        return False
    # A quarter of the way in: towards the middle, the overview of a raster of odd size slips against its pixels.
    column, row = (length // 4 >> level for length in source.size)
    window = Window(column, row, side, side)
    stored, full = source.read([band], level, window), source.read([band], 0, Window(*(n << level for n in window)))
    guesses = _block_means(full, 2**level), full[:, :: 2**level, :: 2**level]
    with np.errstate(invalid="ignore", over="ignore"):
        from_means, from_corners = (np.nansum(np.abs(stored - guess)) for guess in guesses)
    return bool(2 * from_means < from_corners)


def _block_means(planes: Array, side: int) -> Array:
    """As repeated halving, in one pass. A block is valid if at least half of it is."""
    if side == 1:
        return planes
    height, width = planes.shape[1:]
    if height % side or width % side:
        planes = np.pad(planes, [(0, 0), (0, -height % side), (0, -width % side)], "edge")
    means = block_sums(planes, side) * np.float32(side**-2)
    if np.isnan(means).any():
        valid = np.isfinite(planes)
        counts = block_sums(valid[0].astype(np.float32), side)
        counts[2 * counts < side**2] = np.nan
        means = block_sums(np.where(valid, planes, np.float32(0)), side) / counts
    return means
