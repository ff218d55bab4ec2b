"""Levels of a wavelet low-pass pyramid, a window at a time."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..errors import InputError
from ..geometry import Grid
from ..host import optional
from ..models.pose import Pose
from .image import Image

HAAR = "haar"
# Only the last halvings shape what a level keeps. Earlier ones stay Haar's, so that no level needs a whole raster.
OWN_HALVINGS = 2
MIN_VALID_WEIGHT = 0.5  # of the filter, as in the Haar pyramid


@lru_cache(maxsize=None)
def low_pass_taps(wavelet: str) -> Array:
    """The wavelet's low-pass filter, with a sum of 1."""
    pywt = optional.require("pywt", f"The wavelet '{wavelet}'")
    if wavelet not in pywt.wavelist(kind="discrete"):
        raise InputError(f"PyWavelets has no discrete wavelet '{wavelet}'. Use a name such as haar, db2 or sym4.")
    taps = np.trim_zeros(np.array(pywt.Wavelet(wavelet).dec_lo))
    return taps / taps.sum()


def low_pass(image: Image, grid: Grid, pose: Pose | None, wavelet: str, band: int, ranked: bool) -> Array:
    """One of the image's bands on a grid, reduced to its resolution by a wavelet's low-pass filter."""

    def sample(on: Grid) -> Array:
        return image.sample_ranks(on, pose, band) if ranked else image.sample(on, pose)[band]

    pixel = image.pixel_size * (pose.scale_at(image.centre) if pose else 1)
    halvings = min(int(math.log2(max(grid.resolution / pixel, 1)) + 0.01), OWN_HALVINGS)
    if wavelet == HAAR or not halvings:  # the image's own pyramid of block means is Haar's
        return sample(grid)
    taps = low_pass_taps(wavelet)
    for _ in range(halvings):
        grid = _finer(grid, taps)
    plane = sample(grid)
    for _ in range(halvings):
        plane = _halve(plane, taps)
    return plane


def _finer(grid: Grid, taps: Array) -> Grid:
    """The grid that `_halve` turns into this one. Most filters are lopsided, so it is offset by their centroid."""
    resolution = grid.resolution / 2
    offset = (0.5 - float(taps @ np.arange(len(taps)))) * resolution
    width, height = (2 * length + len(taps) - 2 for length in (grid.width, grid.height))
    return replace(grid, x=grid.x + offset, y=grid.y + offset, resolution=resolution, width=width, height=height)


def _halve(plane: Array, taps: Array) -> Array:
    """The filter's mean over the valid pixels, at every second position where it fits."""

    def filtered(values: Array) -> Array:
        for _ in range(2):
            fitting = slice(len(taps) // 2, values.shape[-1] - (len(taps) - 1) // 2, 2)
            values = ndimage.correlate1d(values, taps)[..., fitting].swapaxes(-1, -2)
        return values

    valid = np.isfinite(plane)
    weight = filtered(valid.astype(np.float32))
    return filtered(np.where(valid, plane, 0)) / np.where(weight >= MIN_VALID_WEIGHT, weight, np.float32("nan"))
