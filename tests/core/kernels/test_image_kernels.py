import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from crossreg.core.geometry import Grid, lattice, transform
from crossreg.core.imaging.filters import halve, smooth
from crossreg.core.kernels.blur import TRUNCATE, blur
from crossreg.core.kernels.resample import mesh_nodes, remap, resample
from crossreg.core.models.pose import Pose
from support import RED, band, motion, pair_of

sides = st.integers(1, 70)


@pytest.mark.parametrize("shape", [(1, 1), (3, 40), (41, 2), (67, 90), (5, 2500)])
@pytest.mark.parametrize("sigmas", [(1, 1), (0, 2.5), (6, 0.4)])
def test_blur_is_a_gaussian_filter(either_path, shape, sigmas):
    planes = np.random.default_rng(0).random((2, *shape), "f4")
    expected = ndimage.gaussian_filter(planes, (0, *sigmas[::-1]), mode="constant", truncate=TRUNCATE)
    np.testing.assert_allclose(blur(planes, *sigmas), expected, atol=1e-5)


@pytest.mark.parametrize("shape", [(1, 1), (13, 7), (101, 101), (20, 1300)])
def test_a_blur_of_valid_pixels_keeps_every_void_and_widens_none(either_path, shape):
    planes = np.random.default_rng(0).random((2, *shape), "f4")
    planes[:, -1] = planes[:, :, 0] = np.nan
    void = np.isnan(planes)
    sums, weights = (
        ndimage.gaussian_filter(part, (0, 2, 2), mode="constant", truncate=TRUNCATE)
        for part in (np.nan_to_num(planes), 1.0 - void)
    )
    np.testing.assert_allclose(blur(planes, 2, valid_only=True), sums / np.where(void, np.nan, weights), atol=1e-5)


def test_a_plain_blur_spreads_a_void_only_as_far_as_it_reads(either_path):
    plane = np.ones((40, 40), "f4")
    plane[20, 20] = np.nan
    assert np.isnan(blur(plane, 1)).sum() == 7**2


@pytest.mark.parametrize("cubic", [False, True])
def test_the_twin_resamples_in_strips_and_leaves_out_what_lands_nowhere(cubic):
    planes = np.random.default_rng(1).random((1, 250, 250), "f4")
    mesh = mesh_of(motion((0.2137, -1.3713), 30, 1.1, (125, 125)), (260, 300))
    mesh[3, 4], mesh[9, 9] = np.nan, 1e30
    twin = np.empty((1, 1, 260, 300), "f4")
    remap.twin(planes, mesh[None], 16, cubic, -7.0, twin)
    np.testing.assert_allclose(resample(planes, mesh, 16, (260, 300), cubic, -7.0), twin[0], atol=1e-5)


def mesh_of(matrix, shape, spacing=16):
    return transform(matrix, lattice(mesh_nodes(shape[1], spacing), mesh_nodes(shape[0], spacing)))


@given(sides, sides, st.floats(-180, 180), st.floats(0.5, 2), st.booleans())
def test_resampling_agrees_with_its_twin(height, width, angle, scale, cubic):
    planes = np.random.default_rng(1).random((2, height, width), "f4")
    planes[:, height // 2, width // 3] = np.nan
    motions = (motion((0.2137, -1.3713), turn, scale, (width / 2, height / 2)) for turn in (angle, angle + 40))
    meshes = np.array([mesh_of(matrix, (37, 50)) for matrix in motions])
    twin = np.empty((2, 2, 37, 50), "f4")
    remap.twin(planes, meshes, 16, cubic, -7.0, twin)
    np.testing.assert_allclose(resample(planes, meshes, 16, (37, 50), cubic, -7.0), twin, atol=1e-5)
    np.testing.assert_allclose(resample(planes, meshes[1], 16, (37, 50), cubic, -7.0), twin[1], atol=1e-5)


def test_cubic_resampling_is_exact_for_a_parabola(either_path):
    rows, columns = np.indices((40, 40))
    matrix = motion((8.3, 6.6), 20, centre=(10, 10))
    x, y = np.moveaxis(transform(matrix, lattice(np.arange(20), np.arange(20))), -1, 0)
    found = resample((columns**2 + 3 * rows * columns)[None], mesh_of(matrix, (20, 20)), 16, (20, 20), cubic=True)
    np.testing.assert_allclose(found[0], x**2 + 3 * x * y, rtol=1e-5)


def test_invalid_pixels_neither_leak_nor_grow_in_filters():
    plane = np.full((20, 20), 5, "f4")
    plane[4:10, 4:10] = np.nan
    np.testing.assert_allclose(smooth(plane, 2), plane, rtol=1e-5)
    np.testing.assert_array_equal(halve(plane), plane[::2, ::2])


@pytest.mark.parametrize("resolution", [0.6, 1, 1.7, 2, 5.3])
def test_samples_lie_where_the_pose_puts_them_on_every_level(resolution):
    rows, columns = np.indices((300, 300)) + 0.5
    image = pair_of(band(RED), (columns + 2 * rows).astype("f4")).moving
    pose, grid = Pose(motion((4.2, -7.7), 25)), Grid(100, 110, resolution, 16, 12)
    x, y = np.moveaxis(pose.backward(transform(grid.matrix, lattice(np.arange(16), np.arange(12)) + 0.5)), -1, 0)
    np.testing.assert_allclose(image.sample(grid, pose)[0], x + 2 * y, atol=0.01)
