"""Each compiled loop against its numpy twin, and against the definition where that is short."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from crossreg.core.correlation import fields
from crossreg.core.imaging.filters import gradients
from crossreg.core.kernels.contrast import edge_squares
from crossreg.core.kernels.lags import Lattice, correlate_windows
from crossreg.core.kernels.newton import coefficients_of, maximise
from crossreg.core.kernels.runtime import allow_numba
from crossreg.core.kernels.spectra import cross_spectra
from crossreg.core.models.pose import Deformation, Family

sides = st.integers(1, 50)


def on_both_paths(work):
    try:
        allow_numba(False)
        twin = work()
    finally:
        allow_numba(True)
    return work(), twin


def bands_with_a_void(count, height, width):
    bands = np.random.default_rng(0).random((count, height, width), "f4")
    bands[:, height // 2, width // 3 : width // 2] = np.nan
    return bands


def test_edge_squares_are_the_complex_gradient_squared_over_its_length(either_path):
    bands = bands_with_a_void(1, 30, 41)
    across, down = gradients(bands[0])
    gradient = across + 1j * down
    planes, strength = edge_squares(bands)
    np.testing.assert_allclose(strength, np.abs(gradient), atol=1e-6)
    np.testing.assert_allclose(planes[0], (gradient**2).real / np.abs(gradient), atol=1e-6)
    np.testing.assert_allclose(planes[1], (gradient**2).imag / np.abs(gradient), atol=1e-6)


@given(st.integers(1, 3), sides, sides)
def test_fields_agree_with_their_twins(count, height, width):
    bands = bands_with_a_void(count, height, width)
    for make in (lambda: fields._orientation(bands, 1.0), lambda: fields.detail(bands)):
        compiled, twin = on_both_paths(make)
        np.testing.assert_array_equal(compiled.valid, twin.valid)
        np.testing.assert_allclose(compiled.planes, twin.planes, atol=2e-4)
        assert not compiled.planes[:, ~compiled.valid].any()


@pytest.mark.parametrize(("count", "side", "radius"), [(1, 8, 10), (2, 16, 4), (2, 13, 6), (3, 9, 1), (2, 20, 15)])
def test_windows_are_correlated_at_every_shift_even_over_the_edge(either_path, count, side, radius):
    reference, moving = np.random.default_rng(1).standard_normal((2, count, 2 * side - 3, 3 * side), "f4")
    shared = np.ones(reference.shape[1:], bool)
    shared[:, 2 * side - 2 :] = False  # so the third column of windows is left out
    centres, surfaces, noise, norms = correlate_windows(
        reference, moving, shared, Lattice(-1, -2, 2, 3, side), radius, 0.25
    )
    fixed, loose = (np.pad(planes, ((0,), (40,), (40,))) for planes in (reference, moving))
    assert len(centres) == 4
    np.testing.assert_allclose(centres[0], ((side - 2) / 2, (side - 1) / 2))
    for number, (row, column) in enumerate(np.ndindex(2, 2)):
        top, left = 39 + row * side, 38 + column * side
        template = loose[:, top : top + side, left : left + side]
        area = fixed[:, top - radius : top + side + radius, left - radius : left + side + radius]
        pieces = np.lib.stride_tricks.sliding_window_view(area, template.shape)[0]
        np.testing.assert_allclose(surfaces[number], np.einsum("yxkij,kij->yx", pieces, template), atol=1e-3)
        one, other = np.sum(pieces[radius, radius] ** 2, axis=0), np.sum(template**2, axis=0)
        expected = np.sqrt([np.sum(one * other) / count, one.sum() * other.sum()])
        np.testing.assert_allclose((noise[number], norms[number]), expected, rtol=1e-4)


@pytest.mark.parametrize("model", list(Family)[:4])
def test_newton_finds_the_parameters_that_put_every_surface_on_its_peak(model):
    rng = np.random.default_rng(2)
    jacobian = Deformation(model, rng.uniform(0, 200, (40, 2))).jacobian
    truth = rng.uniform(-0.4, 0.4, jacobian.shape[2])
    x, y = (jacobian @ truth).T[..., None, None]
    down, across = np.ogrid[-4:5, -4:5]
    coefficients = coefficients_of(np.exp(-((across - x) ** 2 + (down - y) ** 2) / 5).astype("f4"))
    compiled, twin = on_both_paths(lambda: maximise(coefficients, np.zeros((40, 2)), jacobian))
    np.testing.assert_allclose(compiled[0], truth, atol=0.01)
    for one, other in zip(compiled, twin):
        np.testing.assert_allclose(one, other, atol=1e-4)


@pytest.mark.parametrize("start", [0.0, 3.0, 1e4])
def test_newton_agrees_with_its_twin_on_noise_and_beyond_the_rim(start):
    rng = np.random.default_rng(3)
    jacobian = Deformation(Family.AFFINE, rng.uniform(0, 200, (30, 2))).jacobian
    coefficients = coefficients_of(ndimage.gaussian_filter(rng.standard_normal((30, 9, 9), "f4"), (0, 1, 1)))
    compiled, twin = on_both_paths(lambda: maximise(coefficients, np.full((30, 2), start), jacobian)[0])
    np.testing.assert_allclose(compiled, twin, atol=1e-3)


@pytest.mark.parametrize("conjugate", [False, True])
def test_cross_spectra_add_up_the_components(either_path, conjugate):
    spectra = np.random.default_rng(4).standard_normal((3, 2, 7, 10), "f4").view("c8")
    fixed, stack = spectra[0], spectra[1:]
    own = stack.conj() if conjugate else stack
    np.testing.assert_allclose(cross_spectra(fixed, stack, conjugate), (fixed * own).sum(axis=1), atol=1e-5)
