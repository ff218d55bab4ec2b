"""Tells fill from background by the outline of a flat black or white area.

Fill, such as a collar or a scan-line gap, is cut into a picture without regard to it, so its outline says nothing about
the ground. The outline of a background, such as a map's paper or the dark around city lights, is the picture.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ..arrays import Array

FRINGE = 2  # pixels beside a fill that resampling or compression has blended with it
FADING = 0.3  # mean rank of the pixels beside the flat area: a cut meets all ranks, so about 0.5
BLENDED = 0.05  # resampling lowers that rank by 0.2 or more, against the pixels further in
DRAWN = 0.5  # share of all detail in the fringe: scan-line gaps reach 0.3, line art and lights 0.7 to 1
GENTLE = 1 / 8  # of the noise at an edge, about one grey level: the slopes of a DEM or a thermal image are detail too
STRAIGHT = 0.85  # coherence of directions: a staircase of pixels has over 0.9, a coast or a cloud under 0.7
MOSTLY = 2 / 3  # of the outline must be straight: patches that hold a corner are not
MIN_LENGTH = 40  # pixels of outline, below which its ranks and direction are chance


class Outline:
    """Between the `flat` pixels and the other valid pixels of planes (..., rows, columns)."""

    def __init__(self, planes: Array, flat: Array, value: float, noise: float = 0.0) -> None:
        """`value` is the flat pixels' own, and `noise` is how far compression may have moved them."""
        self._flat, self._noise = flat, noise
        self._depth = np.abs(planes - np.float32(value))
        self._content = np.isfinite(planes) & ~flat

    def is_cut(self) -> bool:
        """Straight and abrupt: certainly no feature of the ground."""
        return self._rank_at(1) >= FADING and not self._is_drawn() and self.is_straight()

    def is_background(self) -> bool:
        return self._is_drawn() or self._rank_at(FRINGE) < FADING

    def is_crisp(self) -> bool:
        """Whether the pixels beside it are seen to be like those further in, so that nothing has blended them."""
        return self._rank_at(1) > self._rank_at(FRINGE + 1) - BLENDED

    def _rank_at(self, distance: int) -> float:
        """The mean rank, counted from the flat value, of the pixels this far from it. NaN if they are too few."""
        nearer = grown(self._flat, distance - 1)
        ring = self._depth[grown(nearer, 1) & ~nearer & self._content]
        if len(ring) < MIN_LENGTH:
            return math.nan
        content = self._depth[self._content]
        ordered = np.sort(content[:: len(content) // 1000 + 1])
        ranks = np.searchsorted(ordered, ring) + np.searchsorted(ordered, ring, "right")
        return float(ranks.mean() / (2 * len(ordered)))

    def _is_drawn(self) -> bool:
        corner = self._depth[..., :-1, :-1]
        steps = np.fmax(np.abs(self._depth[..., 1:, :-1] - corner), np.abs(self._depth[..., :-1, 1:] - corner))
        detail = (steps > GENTLE * self._noise) & self._content[..., :-1, :-1]
        return bool((detail & grown(self._flat, FRINGE)[..., :-1, :-1]).sum() > DRAWN * detail.sum())

    def is_straight(self) -> bool:
        """Whether it keeps one direction within each plane."""
        sigmas = (0,) * (self._flat.ndim - 2) + (1.5, 1.5)
        down, across = np.gradient(ndimage.gaussian_filter(self._flat, sigmas, output=np.float32), axis=(-2, -1))
        doubled = np.where(grown(self._content, 1), (across + 1j * down) ** 2, 0)
        lengths = np.abs(doubled).sum(axis=(-2, -1))
        straight = np.abs(doubled.sum(axis=(-2, -1))) > STRAIGHT * lengths
        return bool((lengths * straight).sum() > MOSTLY * lengths.sum())


def grown(mask: Array, reach: int) -> Array:
    """A mask (..., rows, columns) with every pixel within `reach` of it. Ten times as fast as scipy's filters."""
    for _ in range(reach):
        for view in (lambda array: array, lambda array: array.swapaxes(-2, -1)):
            before, mask = view(mask), mask.copy()
            view(mask)[..., 1:] |= before[..., :-1]
            view(mask)[..., :-1] |= before[..., 1:]
    return mask
