"""The joint histogram of two label images under an affine map, without a resampled image in between."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .runtime import Kernel

FRACTION_BITS = 32  # positions step in fixed point, which is exact and so the same in both twins


def joint_histogram(reference: Array, moving: Array, matrix: Array, bins: int) -> Array:
    """Counts (bins, bins) of reference label against the nearest moving label.

    Labels are uint8, and any from `bins` up marks an invalid pixel. `matrix` takes reference pixel positions to moving
    pixel positions.
    """
    steps = matrix[:2].copy()
    steps[:, 2] += 0.5 * (steps[:, 0] + steps[:, 1])
    counts = np.zeros((bins + 1, bins + 1), np.int64)
    fixed = np.rint(steps * 2.0**FRACTION_BITS).astype(np.int64)
    count_pairs(np.ascontiguousarray(reference), np.ascontiguousarray(moving), fixed, counts)
    return counts[:bins, :bins]


def _count_loop(reference: Array, moving: Array, steps: Array, counts: Array) -> None:
    height, width = np.uint64(moving.shape[0]), np.uint64(moving.shape[1])
    invalid = np.uint64(len(counts) - 1)
    step_x, step_y = steps[0, 0], steps[1, 0]
    for row in range(reference.shape[0]):
        x, y = steps[0, 2] + row * steps[0, 1], steps[1, 2] + row * steps[1, 1]
        for label in reference[row]:
            column, line = np.uint64(x >> FRACTION_BITS), np.uint64(y >> FRACTION_BITS)  # negatives wrap to huge
            if column < width and line < height:
                counts[min(np.uint64(label), invalid), min(np.uint64(moving[line, column]), invalid)] += 1
            x += step_x
            y += step_y


def _count_twin(reference: Array, moving: Array, steps: Array, counts: Array) -> None:
    rows, columns = np.ogrid[: reference.shape[0], : reference.shape[1]]
    x, y = ((axis[0] * columns + (axis[1] * rows + axis[2])) >> FRACTION_BITS for axis in steps)
    inside = (x >= 0) & (x < moving.shape[1]) & (y >= 0) & (y < moving.shape[0])
    first, second = (
        np.minimum(labels, len(counts) - 1, dtype=np.intp)
        for labels in (reference[inside], moving[y[inside], x[inside]])
    )
    cells = first * len(counts) + second
    counts += np.bincount(cells, minlength=counts.size).reshape(counts.shape)


count_pairs = Kernel("void(u1[:,::1], u1[:,::1], i8[:,::1], i8[:,::1])", _count_loop, _count_twin)
