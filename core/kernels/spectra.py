"""The product of spectra whose inverse transform is the correlation of two fields of two components."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .runtime import Kernel


def cross_spectra(fixed: Array, stack: Array, spins: Array, conjugate: bool) -> Array:
    """`fixed` (2, ...) dotted with each of `stack` (n, 2, ...), whose components first turn by `spins` radians."""
    out = np.empty((len(stack), *fixed.shape[1:]), np.complex64)
    turns = np.exp(1j * spins).astype(np.complex64)
    spun_products(fixed.reshape(2, -1), stack.reshape(len(stack), 2, -1), turns, conjugate, out.reshape(len(out), -1))
    return out


def _add_up(
    out: Array, a: Array, b: Array, p: Array, q: Array, cos: np.float32, sin: np.float32, sign: np.float32
) -> None:
    """Arrays hold real and imaginary parts in turn."""
    for index in range(len(out) // 2):
        re, im = 2 * index, 2 * index + 1
        u, v = cos * p[re] - sin * q[re], sign * (cos * p[im] - sin * q[im])
        x, y = sin * p[re] + cos * q[re], sign * (sin * p[im] + cos * q[im])
        out[re], out[im] = a[re] * u - a[im] * v + b[re] * x - b[im] * y, a[re] * v + a[im] * u + b[re] * y + b[im] * x


def _products_loop(fixed: Array, stack: Array, turns: Array, conjugate: bool, out: Array) -> None:
    one, many, target = fixed.view(np.float32), stack.view(np.float32), out.view(np.float32)
    sign = np.float32(-1 if conjugate else 1)
    for n in range(len(stack)):
        _add_up(target[n], one[0], one[1], many[n, 0], many[n, 1], turns[n].real, turns[n].imag, sign)


def _products_twin(fixed: Array, stack: Array, turns: Array, conjugate: bool, out: Array) -> None:
    spins = np.array([[turns.real, -turns.imag], [turns.imag, turns.real]])
    spun = np.einsum("abn,nbk->nak", spins, stack.view(np.float32), order="C").view(np.complex64)
    if conjugate:
        np.conjugate(spun, out=spun)
    spun *= fixed
    np.add(spun[:, 0], spun[:, 1], out=out)


spun_products = Kernel(
    "void(c8[:,::1], c8[:,:,::1], c8[::1], b1, c8[:,::1])", _products_loop, _products_twin, (_add_up,)
)
