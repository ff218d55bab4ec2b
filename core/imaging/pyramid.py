"""Any window of any level of a raster, in bounded memory."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..progress import Progress
from .filters import halve
from .source import Source, Window, size_at

HELD_PIXELS = 2048**2  # levels up to this size stay in memory: 17 MB a band
CHUNK_PIXELS = 2**21  # read at once, so that Cancel is heard within a fraction of a second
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
        width, height = size_at(self.size, self._stored_below(self.first_held))
        if width * height > MAX_PIXELS_READ:
            raise InputError(
                f"Cannot search {source.name}: it has {self.size[0]:,} × {self.size[1]:,} pixels, and the limit "
                f"without overviews is {MAX_PIXELS_READ:,}. Build overviews, or clip it to the area of interest."
            )
        whole = Window(0, 0, *size_at(self.size, self.first_held))
        self._hold(self._read_reduced(self.first_held, whole, progress))
        self._excluded: Array | None = None

    def level_within(self, pixels: int) -> int:
        """The finest level that has at most this many pixels."""
        return next(level for level in itertools.count() if np.prod(size_at(self.size, level), dtype=float) <= pixels)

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

    def exclude(self, mask: Array) -> None:
        """Make pixels invalid on every level. `mask` has the shape of the first held level."""
        self._excluded = mask if self._excluded is None else mask | self._excluded
        self._hold(np.where(mask, np.float32("nan"), self._held[0]))

    def _hold(self, finest: Array) -> None:
        self._held = [finest]
        while min(self._held[-1].shape[1:]) >= 8:
            self._held.append(halve(self._held[-1]))

    def _stored_below(self, level: int) -> int:
        # Overviews may be nearest-neighbour picks, which alias and lie off centre: average at least once more.
        return max(stored for stored in self._source.levels if stored < max(level, 1))

    def _read_reduced(self, level: int, window: Window, progress: Progress) -> Array:
        stored = self._stored_below(level)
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
            planes = self._clean(self._source.read(self._bands, stored, chunk))
            for _ in range(halvings):
                planes = halve(planes)
            target[:] = planes
        return out
