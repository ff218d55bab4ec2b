"""Carries lines and circular arcs through a mapping, adding vertices where the mapping bends them.

Points in the plane are complex numbers here. A segment is its two ends and half the angle that it turns through,
which is zero for a straight one, so one set of equations serves both.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, PointMap
from ..progress import SILENT, Progress

MAX_HALVINGS = 12  # 4,096 pieces a segment; only a tear, such as the antimeridian, is not followed by then
PROBES = (3, 255)  # along one segment: three find an S, and the upper bound keeps world-spanning lines cheap

# What starts at a vertex. An arc is three vertices, so two segments.
_NOTHING, _LINE, _FIRST_HALF, _SECOND_HALF = range(4)


class Path(NamedTuple):
    vertices: Array
    """(n, 4): x, y, and two values that are carried along, such as Z and M."""
    circular: bool = False
    """Whether each three vertices, sharing their ends, are an arc."""
    rigid: bool = False
    """Whether it may get no more vertices, as a triangle may not."""


def follow(
    paths: Sequence[Path], move: PointMap, tolerance: float, detail: float = np.inf, progress: Progress = SILENT
) -> list[Array]:
    """The vertices of each path where `move` takes it, with enough new ones to stay within `tolerance` of its image.

    `detail` is the size of the smallest wiggle that `move` makes. Both are lengths after the move. Segments are only
    ever halved, so two paths that share one get the same new vertices and no gap opens between them.
    """
    if not paths:
        return []
    vertices = np.concatenate([path.vertices for path in paths])
    kinds = np.concatenate([_kinds(path) for path in paths])
    ends = np.cumsum([len(path.vertices) for path in paths])
    moved, unchecked = move(vertices[:, :2]), kinds != _NOTHING
    for _ in range(MAX_HALVINGS):
        progress.check()
        starts = np.flatnonzero(unchecked)
        before, after = (_Segments.at(_complex(points), kinds, starts) for points in (vertices, moved))
        halve = np.zeros(len(kinds), bool)
        halve[starts[_strays(before, after, move, tolerance, detail)]] = True
        if not halve.any():
            break
        first_halves = np.flatnonzero(kinds == _FIRST_HALF)
        halve[first_halves] = halve[first_halves + 1] = halve[first_halves] | halve[first_halves + 1]
        starts = np.flatnonzero(halve)
        middles = (vertices[starts] + vertices[starts + 1]) / 2
        middles[:, :2] += _plane(_Segments.at(_complex(vertices), kinds, starts).bulge())
        curved = kinds[starts] != _LINE
        kinds[starts[curved]] = _FIRST_HALF
        kinds = np.insert(kinds, starts + 1, np.where(curved, _SECOND_HALF, _LINE))
        vertices = np.insert(vertices, starts + 1, middles, axis=0)
        moved = np.insert(moved, starts + 1, move(middles[:, :2]), axis=0)
        unchecked = np.insert(halve, starts + 1, True)
        ends += np.searchsorted(starts, ends)
    return np.split(np.c_[moved, vertices[:, 2:]], ends[:-1])


class _Segments(NamedTuple):
    start: Array
    end: Array
    half_turn: Array
    """Radians, anticlockwise."""

    @classmethod
    def at(cls, points: Array, kinds: Array, starts: Array) -> _Segments:
        """By the inscribed angle theorem, an arc's third vertex sees a segment under half of its turn."""
        start, end, kind = points[starts], points[starts + 1], kinds[starts]
        third = points[starts + np.select([kind == _FIRST_HALF, kind == _SECOND_HALF], [2, -1])]
        half_turn = np.angle((end - third) * np.conj(start - third) + 0.0)  # the angle of -0 would be π
        whole_circle = third == np.where(kind == _FIRST_HALF, start, end)
        return cls(start, end, np.select([kind == _LINE, whole_circle], [0, np.pi / 2], half_turn))

    def bulge(self) -> Array:
        """From the middle of the chord to the middle of the segment."""
        return -0.5j * (self.end - self.start) * np.tan(self.half_turn / 2)

    def point_at(self, fraction: Array) -> Array:
        turn = self.half_turn
        chord_share = fraction * np.sinc(turn * fraction / np.pi) / np.sinc(turn / np.pi)
        return self.start + (self.end - self.start) * chord_share * np.exp(1j * turn * (fraction - 1))

    def distance_to(self, points: Array) -> Array:
        """From each segment's line or circle; exact for a line, and to first order for a circle."""
        chord = self.end - self.start
        length = np.abs(chord)
        with np.errstate(invalid="ignore", divide="ignore"):
            local = (points - (self.start + self.end) / 2) * np.conj(chord) / length
            power = (np.abs(local) ** 2 - length**2 / 4) / length
            return np.abs(np.sin(self.half_turn) * power - np.cos(self.half_turn) * local.imag)


def _strays(before: _Segments, after: _Segments, move: PointMap, tolerance: float, detail: float) -> Array:
    """The indices of the segments whose image is not the segment between their moved vertices."""
    lengths = np.nan_to_num(np.abs(after.end - after.start) / np.sinc(after.half_turn / np.pi))
    counts = np.clip(lengths / detail, *PROBES).astype(int)
    owners = np.repeat(np.arange(len(counts)), counts)
    fractions = (np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners] + 1) / (counts[owners] + 1)
    before, after = (_Segments(*(column[owners] for column in segments)) for segments in (before, after))
    images = _complex(move(_plane(before.point_at(fractions))))
    return owners[after.distance_to(images) > tolerance]


def _kinds(path: Path) -> Array:
    count = len(path.vertices)
    kinds = np.full(count, _NOTHING if path.rigid else _LINE)
    if path.circular and count % 2:  # an even count is no valid string of arcs
        kinds[::2], kinds[1::2] = _FIRST_HALF, _SECOND_HALF
    kinds[-1:] = _NOTHING
    return kinds


def _complex(points: Array) -> Array:
    return points[:, 0] + 1j * points[:, 1]


def _plane(points: Array) -> Array:
    return np.c_[points.real, points.imag]
