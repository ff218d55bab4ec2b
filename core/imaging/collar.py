"""Finds the black or white surround of a raster that has no nodata value for it."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..arrays import Array

MIN_BORDER_SHARE = 0.05  # of the border's pixels must have the surround's exact value
TOLERANCE = 0.03  # of the range of values: JPEG noise within a surround stays below it
FRINGE = 2  # pixels beside the surround that resampling or compression has blended with it


def find_surround(planes: Array) -> Array | None:
    """Where the lowest or highest value spreads inwards from the border, in all bands at once."""
    border = np.concatenate([planes[:, 0], planes[:, -1], planes[:, :, 0], planes[:, :, -1]], axis=1)
    low, high = np.fmin.reduce(planes, axis=(1, 2)), np.fmax.reduce(planes, axis=(1, 2))
    shares = [np.mean((border == extreme[:, None]).all(axis=0)) for extreme in (low, high)]
    if max(shares) < MIN_BORDER_SHARE:
        return None
    value = (low if shares[0] >= shares[1] else high)[:, None, None]
    # Dark water in 16-bit data lies within the tolerance too, so only 8-bit data, which may be JPEG, gets one.
    tolerance = TOLERANCE * (high - low)[:, None, None] if high.max() <= 255 and (high - low).min() > 127 else 0
    labels, count = ndimage.label((np.abs(planes - value) <= tolerance).all(axis=0))
    touches = np.zeros(count + 1, bool)
    touches[np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])] = True
    touches[0] = False
    return touches[labels]


def outside_hull(surround: Array) -> Array:
    """The part of a surround that lies outside the convex hull of everything else.

    A scene's footprint is convex. The white sea of a map is not, and its coast is what there is to match.
    """
    from scipy.spatial import ConvexHull

    content = ~surround
    rows = np.flatnonzero(content.any(axis=1))
    first, last = content[rows].argmax(axis=1), content.shape[1] - content[rows, ::-1].argmax(axis=1)
    corners = np.concatenate([np.c_[x, rows + dy] for x in (first, last) for dy in (0, 1)])
    a, b, c = ConvexHull(corners).equations.T  # inside where a x + b y + c <= 0
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = -(b * (np.arange(len(content))[:, None] + 0.5) + c) / np.where(a == 0, 1e-12, a)
    columns = np.arange(content.shape[1]) + 0.5
    inside = (columns >= crossing[:, a < 0].max(axis=1)[:, None]) & (
        columns <= crossing[:, a >= 0].min(axis=1)[:, None]
    )
    return surround & ~inside


def with_fringe(collar: Array) -> Array:
    return ndimage.maximum_filter(collar, 2 * FRINGE + 1)
