"""The joint histogram of two label images under an affine map, without a resampled image in between."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..geometry import translation
from .runtime import Kernel

FRACTION_BITS = 32  # positions step in fixed point, which is exact and so the same in both twins


def joint_histogram(reference: Array, moving: Array, matrix: Array, bins: int) -> Array:
    """Counts (..., bins, bins) of reference label against the nearest moving label, for one pair or a stack of them.

    Labels are uint8, and any from `bins` up marks an invalid pixel. `matrix` takes reference pixel positions to moving
    pixel positions.
    """
    steps = matrix.reshape(-1, 3, 3)[:, :2].copy()
    steps[..., 2] += 0.5 * (steps[..., 0] + steps[..., 1])
    counts = np.zeros((len(steps), bins + 1, bins + 1), np.int64)
    first, second = (np.ascontiguousarray(x).reshape(len(steps), *x.shape[-2:]) for x in (reference, moving))
    count_pairs(first, second, np.rint(steps * 2.0**FRACTION_BITS).astype(np.int64), counts)
    return counts.reshape(*reference.shape[:-2], bins + 1, bins + 1)[..., :bins, :bins]


def partial_volume_histogram(reference: Array, moving: Array, matrix: Array, bins: int) -> Array:
    """As `joint_histogram`, but each pixel's count is shared among the four moving pixels around where it lands.

    No value is invented, and the counts change smoothly with the matrix, which may be projective.
    """
    between_centres = translation(-0.5, -0.5) @ matrix @ translation(0.5, 0.5)
    counts = np.zeros((bins + 1, bins + 1))
    share_pairs(np.ascontiguousarray(reference), np.ascontiguousarray(moving), between_centres, counts)
    return counts[:bins, :bins]


def _count_loop(references: Array, movings: Array, steps: Array, counts: Array) -> None:
    for index in range(len(counts)):
        _count_pair(references[index], movings[index], steps[index], counts[index])


def _count_pair(reference: Array, moving: Array, steps: Array, counts: Array) -> None:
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


def _count_twin(references: Array, movings: Array, steps: Array, counts: Array) -> None:
    for pair in zip(references, movings, steps, counts):
        _count_pair_twin(*pair)


def _count_pair_twin(reference: Array, moving: Array, steps: Array, counts: Array) -> None:
    rows, columns = np.ogrid[: reference.shape[0], : reference.shape[1]]
    x, y = ((axis[0] * columns + (axis[1] * rows + axis[2])) >> FRACTION_BITS for axis in steps)
    inside = (x >= 0) & (x < moving.shape[1]) & (y >= 0) & (y < moving.shape[0])
    first, second = (
        np.minimum(labels, len(counts) - 1, dtype=np.intp)
        for labels in (reference[inside], moving[y[inside], x[inside]])
    )
    cells = first * len(counts) + second
    counts += np.bincount(cells, minlength=counts.size).reshape(counts.shape)


def _place_row(matrix: Array, row: int, width: int, height: int, corners: Array, across: Array, down: Array) -> None:
    """Where each pixel lands: the index of the upper left of its four neighbours, or -1, and the fractions beyond."""
    x0, y0 = matrix[0, 1] * row + matrix[0, 2], matrix[1, 1] * row + matrix[1, 2]
    depth, step_x, step_y, step_depth = matrix[2, 1] * row + matrix[2, 2], matrix[0, 0], matrix[1, 0], matrix[2, 0]
    for column in range(len(corners)):
        nearness = 1 / (depth + step_depth * column)
        x, y = (x0 + step_x * column) * nearness, (y0 + step_y * column) * nearness
        left, top = np.floor(x), np.floor(y)
        inside = (x >= 0) & (x < width - 1) & (y >= 0) & (y < height - 1)
        corners[column] = np.int32(top * width + left if inside else -1.0)
        across[column], down[column] = x - left, y - top


def _share_loop(reference: Array, moving: Array, matrix: Array, counts: Array) -> None:
    (height, width), length = moving.shape, reference.shape[1]
    index, size = np.uint64, np.uint64(len(counts))
    invalid, one, stride = index(len(counts) - 1), index(1), index(width)
    labels, cells = moving.reshape(moving.size), counts.reshape(counts.size)
    corners, across, down = np.empty(length, np.int32), np.empty(length), np.empty(length)
    for row in range(reference.shape[0]):
        _place_row(matrix, row, width, height, corners, across, down)  # apart from the counting, this is vectorised
        own = reference[row]
        for column in range(length):
            if corners[column] >= 0:
                at, line = index(corners[column]), min(index(own[column]), invalid) * size
                u, v = across[column], down[column]
                cells[line + min(index(labels[at]), invalid)] += (1 - u) * (1 - v)
                cells[line + min(index(labels[at + one]), invalid)] += u * (1 - v)
                cells[line + min(index(labels[at + stride]), invalid)] += (1 - u) * v
                cells[line + min(index(labels[at + stride + one]), invalid)] += u * v


def _share_twin(reference: Array, moving: Array, matrix: Array, counts: Array) -> None:
    (height, width), invalid = moving.shape, len(counts) - 1
    rows, columns = np.ogrid[: reference.shape[0], : reference.shape[1]]
    x, y, depth = (axis[0] * columns + (axis[1] * rows + axis[2]) for axis in matrix)
    x, y = x / depth, y / depth
    inside = (reference < invalid) & (x >= 0) & (x < width - 1) & (y >= 0) & (y < height - 1)
    x, y = x[inside], y[inside]
    left, top = x.astype(np.intp), y.astype(np.intp)
    u, v, at, lines = x - left, y - top, top * width + left, reference[inside].astype(np.intp) * len(counts)
    labels = np.minimum(moving, invalid).ravel()
    for offset, share in ((0, (1 - u) * (1 - v)), (1, u * (1 - v)), (width, (1 - u) * v), (width + 1, u * v)):
        counts += np.bincount(lines + labels[offset:].take(at), share, counts.size).reshape(counts.shape)


share_pairs = Kernel("void(u1[:,::1], u1[:,::1], f8[:,::1], f8[:,::1])", _share_loop, _share_twin, (_place_row,))
count_pairs = Kernel(
    "void(u1[:,:,::1], u1[:,:,::1], i8[:,:,::1], i8[:,:,::1])", _count_loop, _count_twin, (_count_pair,)
)
