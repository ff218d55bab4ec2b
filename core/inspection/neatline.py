"""Finds the neatline of a scanned sheet: the straight border between the map's face and its margins."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..imaging.image import Image

PIXELS = 1500**2
SLOPES = np.tan(np.radians(np.arange(-4, 4.01, 0.05)))  # of a sheet on a scanner
SAMPLES = 96  # along a line
UNBROKEN = 20  # per cent of a line that lettering and folds may interrupt
STANDS_OUT = 3.0  # times the contrast that lines through the face itself keep up
NEARLY = 0.6  # of the strongest line's contrast. Of the lines of a decorated border, the innermost is taken
BORDER = 0.03  # of a sheet's side: lines that lie closer together are one decorated border
CORE = 3  # per cent of the matched ground may lie beyond each side: windows straddle it


def face(image: Image, matched: Array) -> Array | None:
    """The face's corners as pixel positions, clockwise from the top left. None if no side has a line.

    `matched` are points of the frame that lie on the face.
    """
    pyramid = image.pixels.pyramid
    level = max(pyramid.level_within(PIXELS), pyramid.first_held)
    plane, points = pyramid.whole(level).mean(axis=0), image.placement.to_pixels(matched) / 2**level
    corners = _corners(plane, points)
    if corners is None and np.isnan(plane).any():  # without grain, ink or paper may have been taken for nodata
        corners = _corners(pyramid.as_stored(level).mean(axis=0), points)
    return None if corners is None else np.clip(corners * 2**level, 0, pyramid.size)


def _corners(plane: Array, points: Array) -> Array | None:
    sides, found = [], False
    for flipped, transposed in ((False, False), (True, True), (True, False), (False, True)):  # clockwise
        view, (x, y) = (plane.T, points.T[::-1]) if transposed else (plane, points.T)
        line = _top_line(view[::-1], x, len(view) - y) if flipped else _top_line(view, x, y)
        slope, top = line or (0.0, 0.0)
        slope, top = (-slope, len(view) - top) if flipped else (slope, top)
        sides.append((-1, slope, top) if transposed else (slope, -1, top))
        found = found or line is not None
    corners = np.cross(sides, np.roll(sides, 1, axis=0))
    return corners[:, :2] / corners[:, 2:] if found else None


def _top_line(plane: Array, x: Array, y: Array) -> tuple[float, float] | None:
    """The slope and the row at column 0 of a line above the points (x, y), that runs all along them."""
    left, right = np.percentile(x, [CORE, 100 - CORE]).clip(0, plane.shape[1] - 1)
    columns, middle = np.linspace(left, right, SAMPLES).astype(int), (left + right) / 2
    scores = _line_contrasts(_edges(plane)[:, columns], columns - middle, SLOPES)
    best, (first, last) = scores.max(axis=0), np.percentile(y, [CORE, 100 - CORE])
    rows, outside = np.arange(len(best)), best[: max(int(first), 1)]
    if outside.max() <= STANDS_OUT * np.median(best[(rows >= first - 1) & (rows <= last + 1)]):
        return None
    strong, gap = np.flatnonzero(outside >= NEARLY * outside.max())[::-1], BORDER * len(plane)
    borders = np.split(strong, np.flatnonzero(-np.diff(strong) > gap) + 1)  # from the innermost outwards
    for border, end in zip(borders, [*(further[0] for further in borders[1:]), 0]):
        row, width = border[0], border[-1] - end
        slope = float(np.median(SLOPES[scores[:, row] == best[row]]))
        line = slope, row + 0.5 - slope * middle
        # A line of the map's grid is crossed by others, which run on to the next one. At the neatline they end.
        if width <= gap or _crossing(plane, line, (left, right), row - end) < NEARLY * best[border].max():
            return line
    return None


def _crossing(plane: Array, line: tuple[float, float], span: tuple[float, float], reach: int) -> float:
    """The contrast of the strongest line that crosses `line` within a span of columns, for `reach` rows each way."""
    columns, offsets = np.arange(int(span[0]), math.ceil(span[1]) + 1), np.linspace(-reach, reach, SAMPLES)
    columns = columns.clip(0, plane.shape[1] - 2)[:, None]
    rows = (line[0] * columns + line[1] + offsets).astype(int).clip(0, len(plane) - 1)
    return float(_line_contrasts(_edges(plane.T)[columns, rows], offsets, SLOPES[::4]).max())


def _edges(plane: Array) -> Array:
    """The contrast between each row and the next, widened by a pixel each way."""
    return ndimage.maximum_filter1d(np.nan_to_num(np.abs(np.diff(plane, axis=0))), 3, axis=0)


def _line_contrasts(edges: Array, offsets: Array, slopes: Array) -> Array:
    """(slopes, rows): the contrast that each straight line keeps up. `edges` has a column at each of the `offsets`."""
    rows, columns = np.arange(len(edges))[:, None], np.arange(len(offsets))

    def along(slope: float) -> Array:
        at = rows + np.rint(slope * offsets).astype(int)
        values = edges[at.clip(0, len(edges) - 1), columns] * ((at >= 0) & (at < len(edges)))
        return np.percentile(values, UNBROKEN, axis=1)

    return np.array([along(slope) for slope in slopes])
