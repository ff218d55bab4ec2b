"""The two costly steps in making a field: squaring gradients, and evening out contrast."""

from __future__ import annotations

from functools import reduce

import numpy as np

from ..arrays import Array
from .blur import BLUR_HELPERS, blur_in_place, filtered, gaussian_taps, mark_known
from .runtime import Kernel

TINY = np.float32(1e-12)
LITTLE = np.float32(1e-6)  # of a full neighbourhood's weight
CHUNK = 2**15  # pixels that a twin takes at a time, whose temporary arrays stay in the processor's cache


def edge_squares(bands: Array) -> tuple[Array, Array]:
    """g²/|g| as two planes, and |g|, of the complex gradients g of all bands. NaN on the border and beside NaN."""
    out = np.empty((3, *bands.shape[1:]), np.float32)
    square_gradients(np.ascontiguousarray(bands, np.float32), out)
    return out[:2], out[2]


def even_out(planes: Array, strength: Array, sigma: float, around: float, floor: float, grain: float) -> Array:
    """In place: smooths by `sigma`, divides by the mean `strength` within `around`, and removes the mean over `grain`.

    `floor` is the share of the overall mean strength that is added to the divisor. A `sigma` or `grain` of 0 skips that
    step. Returns where `strength` is valid; elsewhere the planes become zero.
    """
    valid = np.isfinite(strength)
    even(planes, strength, *map(gaussian_taps, (sigma, around, grain / 2)), floor)  # the grain on blocks of 2x2
    return valid


def _add_products(target: Array, a: Array, b: Array, c: Array, d: Array) -> None:
    for index in range(len(target)):
        target[index] += (a[index] - b[index]) * (c[index] - d[index])


def _to_directions(xx: Array, xy: Array, yy: Array) -> None:
    """From sums of products of twice the gradient."""
    for index in range(len(xx)):
        across, down = np.float32(0.25) * xx[index], np.float32(0.25) * yy[index]
        strength = np.sqrt(across + down)
        inverse = np.float32(1) / (strength + TINY)
        xx[index], xy[index], yy[index] = (across - down) * inverse, np.float32(0.5) * xy[index] * inverse, strength


def _square_loop(bands: Array, out: Array) -> None:
    count, height, width = bands.shape
    source, target = bands.reshape(count, height * width), out.reshape(3, height * width)
    end = (height - 1) * width
    for first in range(width, end, 2048):
        last = min(first + 2048, end)
        xx, xy, yy = target[0, first:last], target[1, first:last], target[2, first:last]
        for index in range(len(xx)):
            xx[index] = xy[index] = yy[index] = 0
        for band in range(count):
            plane = source[band]
            right, left = plane[first + 1 :], plane[first - 1 :]
            below, above = plane[first + width :], plane[first - width :]
            _add_products(xx, right, left, right, left)
            _add_products(xy, right, left, below, above)
            _add_products(yy, below, above, below, above)
        _to_directions(xx, xy, yy)
    for plane in range(3):
        for row in range(height):
            out[plane, row, 0] = out[plane, row, width - 1] = np.nan
        for column in range(width):
            out[plane, 0, column] = out[plane, height - 1, column] = np.nan


def _square_twin(bands: Array, out: Array) -> None:
    count, height, width = bands.shape
    source, target = bands.reshape(count, height * width), out.reshape(3, height * width)
    for first in range(width, (height - 1) * width, CHUNK):
        last = min(first + CHUNK, (height - 1) * width)
        along_x = source[:, first + 1 : last + 1] - source[:, first - 1 : last - 1]
        along_y = source[:, first + width : last + width] - source[:, first - width : last - width]
        xx, xy, yy = (reduce(np.add, a * b) for a, b in ((along_x, along_x), (along_x, along_y), (along_y, along_y)))
        strength = np.multiply(np.sqrt(xx + yy), np.float32(0.5), out=target[2, first:last])
        inverse = np.float32(0.25) / (strength + TINY)
        np.multiply(xx - yy, inverse, out=target[0, first:last])
        np.multiply(xy + xy, inverse, out=target[1, first:last])
    out[:, 0] = out[:, -1] = out[:, :, 0] = out[:, :, -1] = np.nan


def _clear(target: Array, valid: Array) -> None:
    for index in range(len(target)):
        target[index] = target[index] if valid[index] else np.float32(0)


def _copy(target: Array, source: Array) -> float:
    """Returns the sum."""
    total = 0.0
    for index in range(len(target)):
        target[index] = source[index]
        total += source[index]
    return total


def _to_gain(sums: Array, weights: Array, valid: Array, floor: np.float32) -> None:
    for index in range(len(sums)):
        weight = weights[index] + LITTLE
        sums[index] = valid[index] * weight / (sums[index] + floor * weight)


def _multiply(target: Array, factors: Array) -> None:
    for index in range(len(target)):
        target[index] *= factors[index]


def _add_halved(target: Array, row: Array) -> None:
    for index in range(len(row) // 2):
        target[index] += row[2 * index] + row[2 * index + 1]
    if len(row) % 2:
        target[-1] += row[-1]


def _divide(sums: Array, weights: Array) -> None:
    for index in range(len(sums)):
        sums[index] /= weights[index] + LITTLE


def _subtract_doubled(row: Array, means: Array, valid: Array) -> None:
    for index in range(len(row) // 2):
        row[2 * index] -= valid[2 * index] * means[index]
        row[2 * index + 1] -= valid[2 * index + 1] * means[index]
    if len(row) % 2:
        row[-1] -= valid[-1] * means[-1]


def _even_loop(planes: Array, strength: Array, fine: Array, near: Array, far: Array, floor: float) -> None:
    count, height, width = planes.shape
    pixels = height * width
    flat, valid = planes.reshape(count, pixels), np.empty(pixels, np.float32)
    scratch = np.empty((2, height, width), np.float32)
    spare, strengths = scratch.reshape(2, pixels), strength.reshape(pixels)
    mark_known(valid, strengths)
    _clear(strengths, valid)
    mean = _copy(spare[0], strengths) / max(_copy(spare[1], valid), 1.0)
    blur_in_place(scratch, near, near)
    _to_gain(spare[0], spare[1], valid, np.float32(floor * mean + 1e-20))
    for plane in range(count):
        _clear(flat[plane], valid)
    if len(fine) > 1:
        blur_in_place(planes, fine, fine)
    for plane in range(count):
        _multiply(flat[plane], spare[0])
    if len(far) > 1:
        halved = np.zeros((count + 1, (height + 1) // 2, (width + 1) // 2), np.float32)
        for row in range(height):
            for plane in range(count + 1):
                _add_halved(
                    halved[plane, row // 2], planes[plane, row] if plane < count else valid[row * width :][:width]
                )
        blur_in_place(halved, far, far)
        for plane in range(count):
            for row in range(height):
                if row % 2 == 0:
                    _divide(halved[plane, row // 2], halved[count, row // 2])
                _subtract_doubled(planes[plane, row], halved[plane, row // 2], valid[row * width :][:width])


def _even_twin(planes: Array, strength: Array, fine: Array, near: Array, far: Array, floor: float) -> None:
    void = np.isnan(strength)
    valid, (height, width) = (~void).astype(np.float32), void.shape
    for plane in (strength, *planes):
        plane[void] = 0
    least = np.float32(floor * strength.sum() / max(void.size - np.count_nonzero(void), 1) + 1e-20)
    sums, weights = filtered([strength, valid], near, near)
    gain = sums / (weights + LITTLE)
    gain += least
    np.divide(valid, gain, out=gain)
    np.multiply(filtered(list(planes), fine, fine) if len(fine) > 1 else planes, gain, out=planes)
    if len(far) > 1:
        sums = filtered([_halved(plane) for plane in (*planes, valid)], far, far)
        means, doubled = sums[:-1] / (sums[-1] + LITTLE), np.empty((len(planes), sums.shape[1], width), np.float32)
        doubled[..., ::2], doubled[..., 1::2] = means, means[..., : width // 2]
        planes[:, ::2] -= doubled
        planes[:, 1::2] -= doubled[:, : height // 2]
        planes *= valid


def _halved(plane: Array) -> Array:
    """Sums of blocks of 2x2."""
    rows = plane[::2].copy()
    rows[: len(plane) // 2] += plane[1::2]
    sums = rows[:, ::2].copy()
    sums[:, : plane.shape[1] // 2] += rows[:, 1::2]
    return sums


square_gradients = Kernel("void(f4[:,:,::1], f4[:,:,::1])", _square_loop, _square_twin, (_add_products, _to_directions))
even = Kernel(
    "void(f4[:,:,::1], f4[:,::1], f4[::1], f4[::1], f4[::1], f8)",
    _even_loop,
    _even_twin,
    (*BLUR_HELPERS, _clear, _copy, _to_gain, _multiply, _add_halved, _divide, _subtract_doubled),
)
