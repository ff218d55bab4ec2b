"""Small full-resolution patches from all over a raster, from which its tones are learnt and its bands chosen."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..progress import Progress
from .source import Source, Window

PATCH_SIDE = 24
PATCH_LATTICES = (6, 18)  # patches along each axis, denser until enough of them hold data
MIN_SAMPLE = 4000  # valid pixels: ranks to about 1 %
SCAN_VALUES = 2**22  # read at once in the search for sparse data
SCAN_ROWS = 10 * PATCH_SIDE
MAX_SCANNED = 2**29  # values: a few seconds
MAX_PATCHES = 324
MIN_STEPS = 20  # from one value to another, along each axis, before their spacing says anything
# Reprojection turns the lattice of repeated pixels a little, so in a strip of this many rows some of its lines jog.
STRIP, JOGS = 4, 0.25


def sample_patches(source: Source, bands: Sequence[int], progress: Progress) -> Array:
    """(bands, patches, rows, columns), evenly spread over the raster, or over its data where that is sparse."""
    for count in PATCH_LATTICES:
        columns, rows = (np.unique(np.linspace(0, side - PATCH_SIDE, count).astype(int)) for side in source.size)
        found = []
        for row in rows:
            for column in columns:
                progress.check()
                found.append(source.read(bands, 0, Window(int(column), int(row), PATCH_SIDE, PATCH_SIDE)))
        patches = np.stack(found, axis=1)
        if (np.isfinite(patches).sum(axis=(2, 3)) * _varied(patches)).sum(axis=1).max() >= MIN_SAMPLE:
            return patches
    return np.concatenate([patches, _scan(source, bands, progress)], axis=1)


def enlargement(patches: Array) -> int:
    """The whole factor by which one band was enlarged by repeating its pixels: the least distance between changes."""
    least = PATCH_SIDE
    for planes in (patches, patches.swapaxes(1, 2)):
        with np.errstate(invalid="ignore"):
            strip, column = np.nonzero((np.abs(np.diff(planes.reshape(-1, STRIP, PATCH_SIDE))) > 0).any(axis=1))
        gaps = np.sort(np.diff(column)[np.diff(strip) == 0])
        if len(gaps) < MIN_STEPS:
            return 1
        usual = gaps[int(JOGS * len(gaps))]
        is_regular = gaps[len(gaps) // 2] <= usual + 1  # as the blocks of a drawn town are not
        least = min(least, int(usual if is_regular else gaps[0]))
    return least


def _scan(source: Source, bands: Sequence[int], progress: Progress) -> Array:
    """Patches that vary, wherever they lie. Of a raster too large to read for that, an overview or some strips."""
    values = source.size[0] * source.size[1] * len(bands)
    level = next((level for level in source.levels if values >> 2 * level <= MAX_SCANNED), source.levels[-1])
    width, height = (side >> level for side in source.size)
    columns = max(SCAN_VALUES // (SCAN_ROWS * len(bands) * PATCH_SIDE), 1) * PATCH_SIDE
    rows = range(0, height, SCAN_ROWS)[:: (values >> 2 * level) // MAX_SCANNED + 1]
    kept = np.empty((len(bands), 0, PATCH_SIDE, PATCH_SIDE), np.float32)
    for done, row in enumerate(rows):
        for column in range(0, width, columns):
            progress.advance(done / len(rows))
            across, down = min(columns, width - column) // PATCH_SIDE, min(SCAN_ROWS, height - row) // PATCH_SIDE
            if across and down:
                planes = source.read(bands, level, Window(column, row, across * PATCH_SIDE, down * PATCH_SIDE))
                if _varied(planes).any():
                    patches = planes.reshape(len(bands), down, PATCH_SIDE, across, PATCH_SIDE).swapaxes(2, 3)
                    kept = np.concatenate([kept, patches[:, _varied(patches).any(axis=0)]], axis=1)
                    kept = kept[:, :: kept.shape[1] // MAX_PATCHES + 1]
    return kept


def _varied(patches: Array) -> Array:
    return np.fmax.reduce(patches, axis=(-2, -1)) > np.fmin.reduce(patches, axis=(-2, -1))
