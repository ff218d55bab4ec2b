"""Finds the black or white surround of a raster that has no nodata value for it."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np
from scipy import ndimage

from ..arrays import Array
from .outline import FRINGE, Outline, grown

MIN_BORDER_SHARE = 0.03  # of the border's pixels must have one value: more than a 2 % stretch saturates
TOLERANCE = 0.03  # of the range of values: JPEG noise within a surround stays below it
EXACT = 0.5  # of a fill has its very value, even as JPEG. The highlights of paper only come near one
RINGING = 8  # pixels: JPEG scatters specks over the block that holds the edge
RINGING_GAIN = 4  # times the tolerance, which the specks beside an edge reach
APART = 2  # times as many pixels of one value as of the values next to it: the ground's histogram thins out instead
MIN_CONTACT = 0.3  # share of its hull that the content touches: nearly all in a collar, under a fifth along a coast
MAX_INLETS = 0.01  # of the content: a sea, or the paper of a drawing, reaches much farther into the hull
MIN_COLLAR = 0.01  # of the raster: more than shadows at its corners


class Fill(Enum):
    """How many of the pixels of a value are fill around the picture."""

    NONE, SOME, ALL = range(3)


@dataclass(frozen=True, eq=False)
class Surround:
    """Flat areas of the lowest or highest value that reach in from the border. Each mask includes its fringe."""

    collar: Array
    """What lies outside the scene's footprint."""
    inlets: Array
    """Fill within the footprint, such as a ragged clip leaves. It may also be a sea."""
    has_inlets: bool
    """Whether anything reaches into the footprint, be it fill or background."""


def find_surround(planes: Array, level: int = 0) -> Surround | None:
    """`planes` are all bands of one level."""
    invalid = np.isnan(planes[0])
    border = _outermost(planes, invalid)
    low, high = np.fmin.reduce(planes, axis=(1, 2)), np.fmax.reduce(planes, axis=(1, 2))
    # Dark water in 16-bit data lies within the tolerance too, so only 8-bit data, which may be JPEG, gets one.
    is_bytes = low.min() >= 0 and high.max() <= 255 and (high - low).min() > 63
    tolerance = (TOLERANCE if is_bytes else 0) * (high - low)
    parts = []
    for extreme in (low, high):
        near = border[:, (np.abs(border - extreme[:, None]) <= tolerance[:, None]).all(axis=0)]
        if near.shape[1] < max(MIN_BORDER_SHARE * border.shape[1], 1):
            continue
        value = np.median(near, axis=1)
        if (np.abs(near - value[:, None]) <= 0.5).all(axis=0).sum() >= MIN_BORDER_SHARE * border.shape[1]:
            flat = (np.abs(planes - value[:, None, None]) <= tolerance[:, None, None]).all(axis=0)
            if not (flat | invalid).all():
                parts.append(_divide(planes[0], flat, value[0], tolerance[0], RINGING * is_bytes >> level))
    if not parts:
        return None
    return Surround(
        np.any([part.collar for part in parts], axis=0),
        np.any([part.inlets for part in parts], axis=0),
        any(part.has_inlets for part in parts),
    )


def _divide(plane: Array, anywhere: Array, value: float, noise: float, ringing: int) -> Surround:
    """A scene's footprint is convex. The white sea of a map is not, and its coast is what there is to match."""
    flat = anywhere & _reaching_border(anywhere | np.isnan(plane))
    content = np.isfinite(plane) & ~flat
    hull = _Hull(content)
    outside = flat & ~hull.inside(0)
    enclaves = _enclaves(np.where(flat, np.float32("nan"), np.abs(plane - np.float32(value))), anywhere & ~flat, noise)
    outline = Outline(np.where(outside | enclaves, np.float32("nan"), plane), flat & ~outside, value, noise)
    is_paper = np.count_nonzero(np.abs(plane[flat] - value) <= 0.5) < EXACT * np.count_nonzero(flat)
    # Stripes are gaps, however little lies between them.
    if is_paper or (outline.is_background() and not outline.is_straight()):
        rim = grown(outside, 1) & ~outside
        if (rim & grown(content, 1)).sum() > MIN_CONTACT * rim.sum():
            return Surround(grown(outside, FRINGE), np.zeros_like(flat), True)
        # JPEG's specks can hold the hull a block off a straight cut, and blocks of colour are twice as wide.
        deep = flat & hull.inside(2 * ringing + 1)
        is_cut = outside.any() and deep.sum() < MAX_INLETS * content.sum()
        return Surround(grown(flat & ~deep, 2 * FRINGE) & is_cut, np.zeros_like(flat), True)
    collar = flat & ~hull.inside(ringing + 1) if outside.any() else outside
    inlets = flat & ~collar
    return Surround(grown(collar, FRINGE), grown(inlets, FRINGE) | enclaves, bool(inlets.any()))


def _enclaves(depth: Array, inland: Array, noise: float) -> Array:
    """Of the `inland` pixels of the surround's value, those that are not just the ground's darkest. With a fringe.

    `depth` is how much each pixel that is not surround differs from it.
    """
    similar = (depth > noise) & (depth <= noise + TOLERANCE * np.fmax.reduce(depth, axis=None))
    if np.count_nonzero(inland) > APART * np.count_nonzero(similar):
        return grown(inland, FRINGE)
    # Those at least three pixels across. JPEG rings more in so small an area than in an open one.
    return grown(inland & ~grown(depth > RINGING_GAIN * noise, 1), 1 + FRINGE)


def _outermost(planes: Array, invalid: Array) -> Array:
    """The first and the last valid pixel of every row and column: (bands, pixels)."""
    sides = []
    for values, holes in ((planes, invalid), (planes.swapaxes(1, 2), invalid.T)):
        for step in (1, -1):
            first = holes[:, ::step].argmin(axis=1) if holes[:, ::step][:, 0].any() else 0
            sides.append(values[:, :, ::step][:, np.arange(len(holes)), first])
    border = np.concatenate(sides, axis=1)
    return border[:, np.isfinite(border[0])]


def _reaching_border(mask: Array) -> Array:
    labels, count = ndimage.label(mask, np.ones((3, 3)))
    touches = np.zeros(count + 1, bool)
    touches[np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])] = True
    touches[0] = False
    return touches[labels]


class _Hull:
    """The convex hull of a mask's pixels."""

    def __init__(self, mask: Array) -> None:
        from scipy.spatial import ConvexHull

        self._shape = height, width = mask.shape
        rows = np.flatnonzero(mask.any(axis=1))
        first, last = mask.argmax(axis=1)[rows], width - mask[:, ::-1].argmax(axis=1)[rows]
        corners = np.concatenate([np.c_[x, rows + dy] for x in (first, last) for dy in (0, 1)])
        self._sides = ConvexHull(corners).equations.T  # inside where a x + b y + c <= 0
        a, b, c = self._sides
        self._on_border = (np.abs(a * b) < 1e-9) & np.isclose(np.maximum(a, 0) * width + np.maximum(b, 0) * height, -c)

    def inside(self, inset: int) -> Array:
        """The pixels that lie at least `inset` within every side that is not the raster's own border."""
        a, b, c = self._sides
        ys, xs = (np.arange(length) + 0.5 for length in self._shape)
        crossing = -(b * ys[:, None] + c + inset * ~self._on_border) / np.where(a == 0, 1e-12, a)
        return (xs >= crossing[:, a < 0].max(axis=1)[:, None]) & (xs <= crossing[:, a >= 0].min(axis=1)[:, None])


def fill_around(planes: Array, value: float, level: int = 0) -> Fill:
    """Stricter than `find_surround`, because an output loses what is wrongly taken for fill."""
    equal, surround = planes == value, find_surround(planes, level)
    if surround is None:
        return Fill.NONE
    flat, partly = equal.all(axis=0), equal.any(axis=0)  # the bands of a scene end a few pixels apart
    outside = flat & (surround.collar | surround.inlets)
    joined = _reaching_border(partly | np.isnan(planes[0]))
    strays = (flat & ~grown(outside & joined, 2 * FRINGE)) | (partly & ~grown(joined, 2 * FRINGE))
    if outside.any() and not strays.any():
        return Fill.ALL
    return Fill.SOME if (outside & joined & surround.collar).mean() > MIN_COLLAR else Fill.NONE
