"""Newton's method on a sum of small surfaces, each interpolated by Gaussians on its pixels."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..geometry import rms
from .runtime import Kernel

BASIS_SIGMA = 0.9  # Gaussians of this width interpolate almost as a sinc does, and have simple derivatives
LEAST_CURVATURE = 0.035  # per pixel squared and unit of height: a tenth of a correlation peak's
MAX_STRIDE = 0.8  # pixels in one step: half the width of a peak
ITERATIONS = 12
SETTLED = 0.01  # pixels in the last step, after which far less remains
FADED = 8.0  # pixels beyond its rim, where a surface is zero for all purposes


def coefficients_of(surfaces: Array) -> Array:
    """The Gaussians' weights as (rows, columns, surfaces): with the surfaces last, inner loops are long."""
    solve = _interpolator(surfaces.shape[1])
    return np.ascontiguousarray(np.moveaxis(solve @ surfaces @ solve, 0, 2), np.float32)


@lru_cache(maxsize=8)
def _interpolator(size: int) -> Array:
    offsets = np.arange(size)
    return np.linalg.inv(np.exp(-0.5 * ((offsets[:, None] - offsets) / BASIS_SIGMA) ** 2)).astype(np.float32)


def evaluate(coefficients: Array, shifts: Array) -> tuple[Array, Array, Array]:
    """Each surface's value, gradient (n, 2) and Hessian (n, 2, 2) at its shift. They fade out past the rim."""
    offsets = np.arange(len(coefficients), dtype=np.float32)[:, None] - len(coefficients) // 2
    rate = (offsets - np.ascontiguousarray(shifts.T, np.float32)[:, None]) / BASIS_SIGMA**2
    squared = rate * rate
    bell = np.exp(-0.5 * BASIS_SIGMA**2 * squared)
    across, down = np.array([bell, rate * bell, (squared - BASIS_SIGMA**-2) * bell]).swapaxes(0, 1)
    rows = np.einsum("ijn,bjn->bin", coefficients, across)
    table = np.moveaxis(np.einsum("ain,bin->abn", down, rows), 2, 0).astype(float)  # [n, order in y, order in x]
    return table[:, 0, 0], table[:, [0, 1], [1, 0]], table[:, [[0, 1], [1, 2]], [[2, 1], [1, 0]]]


def maximise(coefficients: Array, first: Array, jacobian: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The surfaces lie at `first + jacobian @ parameters`.

    Returns the parameters, the inverse of their stiffness, and the shifts, values and slopes before the last step.
    """
    count, _, unknowns = jacobian.shape
    parameters, compliance, state = np.zeros(unknowns), np.empty((unknowns, unknowns)), np.empty((count, 5))
    newton(coefficients, np.ascontiguousarray(first), np.ascontiguousarray(jacobian), parameters, compliance, state)
    return parameters, compliance, state[:, :2], state[:, 2], state[:, 3:]


def _basis(shift: float, out: Array) -> None:
    """Each Gaussian's value and two derivatives. Neighbouring ones differ by a factor that changes by a constant."""
    radius, inverse = out.shape[1] // 2, BASIS_SIGMA**-2
    distance = -radius - min(max(shift, -radius - FADED), radius + FADED)
    bell, factor = math.exp(-0.5 * inverse * distance * distance), math.exp(-inverse * (distance + 0.5))
    for index in range(out.shape[1]):
        rate = (distance + index) * inverse
        out[0, index], out[1, index], out[2, index] = bell, rate * bell, (rate * rate - inverse) * bell
        bell, factor = bell * factor, factor * math.exp(-inverse)


def _diagonalise(matrix: Array, axes: Array) -> None:
    """In place, by Jacobi's rotations. `axes` receives the eigenvectors as columns."""
    size = len(matrix)
    for p in range(size):
        for q in range(size):
            axes[p, q] = p == q
    for _ in range(6):
        for p in range(size):
            for q in range(p + 1, size):
                if abs(matrix[p, q]) > 1e-9 * (abs(matrix[p, p]) + abs(matrix[q, q])):
                    angle = 0.5 * math.atan(2 * matrix[p, q] / (matrix[q, q] - matrix[p, p]))
                    c, s = math.cos(angle), math.sin(angle)
                    for k in range(size):
                        matrix[k, p], matrix[k, q] = (
                            c * matrix[k, p] - s * matrix[k, q],
                            s * matrix[k, p] + c * matrix[k, q],
                        )
                        axes[k, p], axes[k, q] = c * axes[k, p] - s * axes[k, q], s * axes[k, p] + c * axes[k, q]
                    for k in range(size):
                        matrix[p, k], matrix[q, k] = (
                            c * matrix[p, k] - s * matrix[q, k],
                            s * matrix[p, k] + c * matrix[q, k],
                        )


def _newton_loop(
    coefficients: Array, first: Array, jacobian: Array, parameters: Array, compliance: Array, state: Array
) -> None:
    size, (count, _, unknowns) = len(coefficients), jacobian.shape
    across, down = np.zeros((3, size)), np.zeros((3, size))
    for _ in range(ITERATIONS):
        stiffness, axes, vectors = np.zeros(compliance.shape), np.zeros(compliance.shape), np.zeros((2, unknowns))
        pull, change, height = vectors[0], vectors[1], 0.0
        for n in range(count):
            x, y = first[n, 0], first[n, 1]
            for p in range(unknowns):
                x, y = x + jacobian[n, 0, p] * parameters[p], y + jacobian[n, 1, p] * parameters[p]
            _basis(x, across)
            _basis(y, down)
            value = dx = dy = xx = xy = yy = 0.0
            for i in range(size):
                level = slope = bend = 0.0
                for j in range(size):
                    weight = coefficients[i, j, n]
                    level, slope = level + weight * across[0, j], slope + weight * across[1, j]
                    bend += weight * across[2, j]
                value, dx, xx = value + down[0, i] * level, dx + down[0, i] * slope, xx + down[0, i] * bend
                dy, xy, yy = dy + down[1, i] * level, xy + down[1, i] * slope, yy + down[2, i] * level
            state[n, 0], state[n, 1], state[n, 2], state[n, 3], state[n, 4] = x, y, value, dx, dy
            height += abs(value)
            for p in range(unknowns):
                u, v = jacobian[n, 0, p], jacobian[n, 1, p]
                pull[p] += u * dx + v * dy
                for q in range(unknowns):
                    stiffness[p, q] -= (u * xx + v * xy) * jacobian[n, 0, q] + (u * xy + v * yy) * jacobian[n, 1, q]
        _diagonalise(stiffness, axes)
        for p in range(unknowns):
            for q in range(unknowns):
                compliance[p, q] = 0
                for k in range(unknowns):
                    compliance[p, q] += axes[p, k] * axes[q, k] / max(stiffness[k, k], LEAST_CURVATURE * height + 1e-12)
                change[p] += compliance[p, q] * pull[q]
        squares = 0.0
        for n in range(count):
            x = y = 0.0
            for p in range(unknowns):
                x, y = x + jacobian[n, 0, p] * change[p], y + jacobian[n, 1, p] * change[p]
            squares += x * x + y * y
        stride = math.sqrt(squares / count)
        for p in range(unknowns):
            parameters[p] += change[p] * min(1.0, MAX_STRIDE / (stride + 1e-12))
        if stride < SETTLED:
            break


def _newton_twin(
    coefficients: Array, first: Array, jacobian: Array, parameters: Array, compliance: Array, state: Array
) -> None:
    flat = jacobian.reshape(-1, jacobian.shape[2])
    for _ in range(ITERATIONS):
        shifts = first + jacobian @ parameters
        values, slopes, curvatures = evaluate(coefficients, shifts)
        stiffness = -flat.T @ (curvatures @ jacobian).reshape(flat.shape)
        # eigh, and a long matrix times a vector, would wake OpenBLAS's threads, which then spin on every core.
        axes, sizes, mirrored = np.linalg.svd(stiffness)
        strengths = sizes * np.sum(axes * mirrored.T, axis=0)
        compliance[:] = (axes / np.maximum(strengths, LEAST_CURVATURE * np.abs(values).sum() + 1e-12)) @ axes.T
        change = compliance @ np.einsum("np,n->p", flat, slopes.ravel())
        stride = rms(jacobian @ change)
        parameters += change * min(1, MAX_STRIDE / (stride + 1e-12))
        if stride < SETTLED:
            break
    state[:] = np.c_[shifts, values, slopes]


newton = Kernel(
    "void(f4[:,:,::1], f8[:,::1], f8[:,:,::1], f8[::1], f8[:,::1], f8[:,::1])",
    _newton_loop,
    _newton_twin,
    (_basis, _diagonalise),
)
