"""The one protocol through which pixels reach the core."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Array


class Window(NamedTuple):
    column: int
    row: int
    width: int
    height: int

    @classmethod
    def between(cls, low: Array, high: Array) -> Window:
        """From its first column and row, and those after its last."""
        return cls(*(int(value) for value in (*low, *(high - low))))

    def cut(self, planes: Array) -> Array:
        return planes[..., self.row : self.row + self.height, self.column : self.column + self.width]


class Source(Protocol):
    """A raster that is read a window at a time. Level n has pixels 2**n times as wide as level 0."""

    @property
    def name(self) -> str:
        """How messages call it, for instance "the moving layer 'scan'"."""

    @property
    def size(self) -> tuple[int, int]:
        """Width and height at level 0."""

    @property
    def band_count(self) -> int: ...

    @property
    def levels(self) -> Sequence[int]:
        """The levels that can be read: 0, and any that are stored as overviews."""

    def read(self, bands: Sequence[int], level: int, window: Window) -> Array:
        """A new float32 array (bands, rows, columns), NaN where invalid. Bands count from 0. Safe from any thread."""


class ArraySource:
    """An array (rows, columns) or (bands, rows, columns) as a `Source`."""

    levels = (0,)

    def __init__(self, planes: Array, name: str = "the image") -> None:
        self._planes = np.asarray(planes, np.float32).reshape(-1, *planes.shape[-2:])
        self.name = name
        self.band_count, height, width = self._planes.shape
        self.size = (width, height)

    def read(self, bands: Sequence[int], level: int, window: Window) -> Array:
        return window.cut(self._planes)[list(bands)]


def level_for_side(size: tuple[int, int], side: int) -> int:
    """The finest level that is no longer than `side` pixels."""
    return max(math.ceil(math.log2(max(size) / side)), 0)


def size_at(size: tuple[int, int], level: int) -> tuple[int, int]:
    """Width and height at a level. A last, partly filled pixel counts."""
    return -(-size[0] >> level), -(-size[1] >> level)


class Part:
    """A window of a source as a source. Its corner must lie on a pixel corner of every level that is to be kept."""

    def __init__(self, source: Source, window: Window) -> None:
        self._source, self._window = source, window
        self.name, self.band_count = source.name, source.band_count
        self.size = (window.width, window.height)
        self.levels = [level for level in source.levels if not (window.column | window.row) % 2**level]

    def read(self, bands: Sequence[int], level: int, window: Window) -> Array:
        column, row = window.column + (self._window.column >> level), window.row + (self._window.row >> level)
        return self._source.read(bands, level, window._replace(column=column, row=row))


class Edited:
    """A source whose planes pass through `edit(planes, level, window)`, which changes them in place."""

    def __init__(self, source: Source, edit: Callable[[Array, int, Window], object]) -> None:
        self._source, self._edit = source, edit
        self.name, self.size, self.band_count, self.levels = source.name, source.size, source.band_count, source.levels

    def read(self, bands: Sequence[int], level: int, window: Window) -> Array:
        planes = self._source.read(bands, level, window)
        self._edit(planes, level, window)
        return planes


def masked(source: Source, covered: Callable[[int, Window], Array]) -> Source:
    """Also invalid wherever `covered(level, window)` is true."""
    return Edited(source, lambda planes, *at: np.copyto(planes, np.float32("nan"), where=covered(*at)))
