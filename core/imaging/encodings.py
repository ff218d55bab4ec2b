"""Tells from patches (n, rows, columns) of a band whether interpolating it would make values that cannot be."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array

TURNS = ((-math.pi, math.pi), (0, 2 * math.pi), (-180, 180), (0, 360))
TURN_SLACK = 0.02  # of a turn, by which the values may stop short of its ends
WRAP = 0.85  # of the range: a step that goes from one end to the other
MIN_JUMPS = 10  # fewer could be specks
CARRY = 48  # counts by which a lower byte falls, on average, where the next one rises: about 200 on gentle ground
RED_LEVELS = 0.05  # of neighbours at most differ in the highest byte, which changes every 256 m or more
TERRARIUM_REDS = (85, 162)  # from the deepest trench to the highest peak
SPECKLED = 0.2  # the usual step between neighbours, as a logarithm: radar of up to 20 looks. Optical images have 0.1
BRIGHT = 10  # times the median, which radar's bright targets exceed even where its speckle is filtered away
NEGATIVE = 0.01  # share of radar power that the removal of thermal noise may leave below zero
_MIDWAY = np.array([-1, 9, 9, -1]) / 16  # cubic's weights halfway between two pixels, where it overshoots most


def wraps_around(patches: Array) -> bool:
    """Whether the values are angles, or anything else whose highest value continues into its lowest."""
    values, steps = patches[np.isfinite(patches)], np.abs(_steps(patches))
    if len(values) < 2 or not (span := np.ptp(values)):
        return False
    low, high = values.min(), values.max()
    jumps = np.count_nonzero(steps > WRAP * span)
    if any(max(abs(low - first), abs(high - last)) < TURN_SLACK * (last - first) for first, last in TURNS):
        return bool(jumps)
    # A wrapped phase is spread evenly over its range. Line art also jumps from end to end, but has few values between.
    is_even = np.mean(np.abs(values - low - span / 2) < span / 4) > 0.2 and np.isin(values, (low, high)).mean() < 0.05
    halfway = np.count_nonzero(np.abs(steps - span / 2) < span / 8)
    return bool(is_even and jumps >= max(MIN_JUMPS, 2 * halfway))


def is_power(patches: Array) -> bool:
    """Whether the values are positive, with the speckle or the bright targets beside which cubic falls below zero."""
    if min(patches.shape[1:]) < len(_MIDWAY) or np.mean(patches < 0) > NEGATIVE * np.isfinite(patches).mean():
        return False
    blocks = np.lib.stride_tricks.sliding_window_view(patches, (1, 4, 4))[..., 0, :, :]
    blocks = blocks[(blocks > 0).all(axis=(-2, -1))]
    if not len(blocks):
        return False
    if np.median(np.abs(np.log(blocks[:, 0, 0] / blocks[:, 1, 1]))) > SPECKLED:
        return True
    lowest = np.min([blocks[:, 1] @ _MIDWAY, blocks[:, :, 1] @ _MIDWAY, blocks @ _MIDWAY @ _MIDWAY], axis=0)
    return bool(blocks.max() > BRIGHT * np.median(blocks[:, 0, 0]) and (lowest < blocks.min(axis=(1, 2)) / 2).any())


def are_one_number(colours: Array) -> bool:
    """Whether red, green and blue (3, n, rows, columns) are the bytes of one number, as in Terrain-RGB and Terrarium.

    In a picture the colours rise and fall together. In a number, a byte falls back where the one above it rises.
    """
    red, green, blue = map(_steps, colours)
    valid = np.isfinite(red + green + blue)
    red, green, blue = red[valid], green[valid], blue[valid]
    if not len(red) or np.mean(red != 0) > 10 * RED_LEVELS:
        return False
    for higher, lower, rises in ((red, green, np.abs(red) == 1), (green, blue, (np.abs(green) == 1) & (red == 0))):
        if rises.sum() >= MIN_JUMPS and np.mean(higher[rises] * lower[rises]) < -CARRY:
            return True
    # Terrarium's blue is the fraction of a metre: on steep ground noise, and of whole metres zero.
    reds = colours[0][np.isfinite(colours[0])]
    is_terrarium = TERRARIUM_REDS[0] <= reds.min() <= reds.max() <= TERRARIUM_REDS[1] and np.ptp(reds) <= 1
    is_fraction = np.abs(blue).mean() > CARRY or np.nanmax(colours[2]) == 0
    return bool(is_terrarium and np.mean(red != 0) < RED_LEVELS and green.any() and is_fraction)


def _steps(patches: Array) -> Array:
    """From each pixel to the next, across and down."""
    return np.concatenate([np.diff(patches, axis=axis).ravel() for axis in (-1, -2)])
