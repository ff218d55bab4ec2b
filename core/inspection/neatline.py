"""Finds the neatline of a scanned sheet: the straight border between the map's face and its margins."""

from __future__ import annotations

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
CORE = 3  # per cent of the matched ground may lie beyond each side: windows straddle it


def face(image: Image, matched: Array) -> Array | None:
    """The face's corners in pixel positions, from points of the frame that lie on it. None if no side has a line."""
    pyramid = image.pixels.pyramid
    level = max(pyramid.level_within(PIXELS), pyramid.first_held)
    plane, points = pyramid.whole(level).mean(axis=0), image.placement.to_pixels(matched) / 2**level
    sides, found = [], False
    for flipped, transposed in ((False, False), (False, True), (True, False), (True, True)):
        view, (x, y) = (plane.T, points.T[::-1]) if transposed else (plane, points.T)
        line = _top_line(view[::-1], x, len(view) - y) if flipped else _top_line(view, x, y)
        slope, top = line or (0.0, 0.0)
        slope, top = (-slope, len(view) - top) if flipped else (slope, top)
        sides.append((-1, slope, top) if transposed else (slope, -1, top))
        found = found or line is not None
    corners = np.cross(sides, np.roll(sides, 1, axis=0))
    return np.clip(corners[:, :2] / corners[:, 2:] * 2**level, 0, pyramid.size) if found else None


def _top_line(plane: Array, x: Array, y: Array) -> tuple[float, float] | None:
    """The slope and the row at column 0 of a line above the points (x, y), that runs all along them."""
    contrast = ndimage.maximum_filter1d(np.nan_to_num(np.abs(np.diff(plane, axis=0))), 3, axis=0)
    left, right = np.percentile(x, [CORE, 100 - CORE]).clip(0, plane.shape[1] - 1)
    columns, middle = np.linspace(left, right, SAMPLES).astype(int), (left + right) / 2
    rows = np.arange(len(contrast))

    def along(slope: float) -> Array:
        at = rows[:, None] + np.rint(slope * (columns - middle)).astype(int)
        values = contrast[at.clip(0, len(rows) - 1), columns] * ((at >= 0) & (at < len(rows)))
        return np.percentile(values, UNBROKEN, axis=1)

    scores, (first, last) = np.array([along(slope) for slope in SLOPES]), np.percentile(y, [CORE, 100 - CORE])
    best = scores.max(axis=0)
    outside = best[: max(int(first), 1)]
    if outside.max() <= STANDS_OUT * np.median(best[(rows >= first - 1) & (rows <= last + 1)]):
        return None
    row = np.flatnonzero(outside >= NEARLY * outside.max())[-1]
    slope = float(np.median(SLOPES[scores[:, row] == best[row]]))
    return slope, row + 0.5 - slope * middle
