"""Tells a photograph from a map, and finds the picture within the unexposed border of its film."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..arrays import Array

MAX_BORDER = 0.2  # of a side, with the instruments' strip and the scanner's bed
# Unexposed film is darker than this share of the way from the darkest tone to the picture's median.
UNEXPOSED = 0.2
MARKED = 25  # per cent of a line of the border that fiducial marks and lettering may take up
ASKEW = 0.012  # of a side, over which film that lay askew on the scanner passes into the picture
INKED = -0.33  # of `_brightness_of_detail`: most scanned maps lie under -0.45, and most photographs over -0.2


def picture_box(plane: Array) -> Array:
    """The left, top, right and bottom of what lies within a dark border. Without one, those of the plane."""
    height, width = plane.shape
    plane = np.nan_to_num(plane, nan=np.nanmin(plane))
    darkest, usual = np.percentile(plane, 1), np.median(plane[height // 4 : -height // 4, width // 4 : -width // 4])
    dark = plane <= darkest + UNEXPOSED * (usual - darkest)
    left, top, right, bottom = (_border(view) for view in (dark.T, dark, dark.T[::-1], dark[::-1]))
    if np.count_nonzero([left, top, right, bottom]) < 2:  # a dark sea or a shadow along one side
        left = top = right = bottom = 0
    return np.array([left, top, width - right, height - bottom], float)


def _border(dark: Array) -> int:
    """How many rows at the top are border. It ends along a straight line, as dark ground does not."""
    reach = max(round(ASKEW * len(dark)), 2)
    shares = dark[:, dark.shape[1] // 6 : -dark.shape[1] // 6].mean(axis=1)[: int(MAX_BORDER * len(dark)) + reach]
    ends = np.flatnonzero((shares[:-reach] >= 1 - MARKED / 100) & (shares[:-reach] - shares[reach:] >= 0.4))
    if not len(ends):
        return 0
    after = shares[ends[-1] : ends[-1] + reach + 1]
    return int(ends[-1] + np.argmax(after <= after[-1] + 0.05)) + 1  # and one for the edge's blur


def is_photograph(plane: Array) -> bool:
    """A map is dark ink on light paper. The ground has as much light detail as dark."""
    return _brightness_of_detail(plane) > INKED


def _brightness_of_detail(plane: Array) -> float:
    """From -1 if all fine detail is darker than what lies around it, to 1 if all is lighter."""
    height, width = plane.shape
    middle = np.nan_to_num(plane[height // 8 : -height // 8, width // 8 : -width // 8], nan=float(np.nanmedian(plane)))
    detail = middle - ndimage.median_filter(middle, 7)
    return float(np.sum(detail * np.abs(detail)) / (np.sum(detail**2) + 1e-30))
