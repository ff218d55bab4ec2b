"""Tells from its pixels whether a band holds measurements, class codes or transparency."""

from __future__ import annotations

import numpy as np

from ..arrays import Array

FEW_VALUES = 3  # a mask, perhaps with a code for the unknown: no picture has so few tones
FEW_CODES, MAX_CODES = 64, 256  # the more values there are, the plainer the evidence must be
# Patchiness is Cohen's kappa of neighbouring pixels: 0 if they are equal only by chance, 1 if always.
PATCHY, VERY_PATCHY = 0.3, 0.75
# Disorder is 0 if a change is always to the next value, and 1 if it is to any. Images stay under 0.4, speckle aside.
DISORDERED, VERY_DISORDERED = 0.45, 0.7
UNEVEN = 0.1  # of the changes to the next value, that span an unusual gap. A stretched image has gaps of one width
OPAQUE = 0.97  # of the highest value: lossy formats leave noise on it
MOSTLY_PARTIAL = 0.5  # of the pixels that are not clear. Soft edges and thin lines make up less
ROUGH = 0.1  # of those, that bend by more than a rounded ramp can


def are_classes(patches: Array) -> bool:
    """Whether patches (n, rows, columns) of one band hold codes or flags, between which no value lies.

    Codes lie in patches, and a neighbouring patch may have any code. An image or a DEM that is patchy because it has
    few levels steps to the next level instead.
    """
    values, ranks, counts = np.unique(patches[np.isfinite(patches)], return_inverse=True, return_counts=True)
    if len(values) <= FEW_VALUES:
        return bool(len(values))
    ranked = np.full(patches.shape, -1)
    ranked[np.isfinite(patches)] = ranks
    pairs = np.hstack([[z[..., :-1].ravel(), z[..., 1:].ravel()] for z in (ranked, ranked.swapaxes(1, 2))])
    first, second = pairs[:, (pairs >= 0).all(axis=0)]
    # A background, such as a collar or the sea, is one patch whatever the rest is.
    changes, is_foreground = first != second, first != counts.argmax()
    if not changes.any() or not is_foreground.any():
        return bool(len(first))
    chance = np.mean(counts[first[is_foreground]]) / (counts.sum() - counts.max() + counts[first[is_foreground]].max())
    patchiness = (1 - changes[is_foreground].mean() - chance) / (1 - chance)
    first, second = first[changes], second[changes]
    disorder = _disorder(first, second)
    if len(values) <= FEW_CODES and (disorder > VERY_DISORDERED or _are_spaced_like_codes(values, first, second)):
        return True
    return bool(disorder > DISORDERED and patchiness > (PATCHY if len(values) <= MAX_CODES else VERY_PATCHY))


def _disorder(first: Array, second: Array) -> float:
    """The ranks on either side of each change, against the same ranks paired at random."""
    any_steps = np.abs(first - np.random.default_rng(0).permutation(second))
    excess = any_steps[any_steps > 0].mean() - 1 if any_steps.any() else 0
    return float((np.abs(first - second).mean() - 1) / excess) if excess else 0.0


def _are_spaced_like_codes(values: Array, first: Array, second: Array) -> bool:
    """Whole numbers such as 10, 20, 30 or 11, 21, 41 or bit flags, which are codes even if they follow some order."""
    if (values % 1).any():
        return False
    if not (values % 5).any() and values[-1] not in (255, 65535):
        return True
    gaps = np.diff(values)[np.minimum(first, second)[np.abs(first - second) == 1]]
    usual = np.median(gaps) if len(gaps) else 0
    return bool(np.count_nonzero(np.abs(gaps - usual) > max(1, usual / 4)) > UNEVEN * len(gaps))


def is_measurement(patches: Array) -> bool:
    """Whether patches (n, rows, columns) of a band that is tagged as alpha show a picture instead.

    Transparency is mostly full or none, and where it is partial over an area it changes smoothly.
    """
    partial = (patches > 0) & (patches < OPAQUE * patches.max())
    inner = partial[..., 1:-1, 1:-1] & partial[..., :-2, 1:-1] & partial[..., 2:, 1:-1]
    inner &= partial[..., 1:-1, :-2] & partial[..., 1:-1, 2:]
    if inner.sum() <= MOSTLY_PARTIAL * np.count_nonzero(patches[..., 1:-1, 1:-1] > 0):
        return False
    bends = np.maximum(np.abs(np.diff(patches, 2, axis=1))[..., 1:-1], np.abs(np.diff(patches, 2, axis=2))[:, 1:-1])
    level = patches.max() / 255 if (patches % 1).any() else np.gcd.reduce(patches.astype(np.int64).ravel())
    return bool(np.mean(bends[inner] > max(1.5 * level, 0.002 * np.ptp(patches[partial]))) > ROUGH)
