"""Band entropy, descriptors, moments, consensus and the migration kernel, each against a known answer."""

import numpy as np
import pytest
from scipy import ndimage

from crossreg.core.geometry import Grid, rms, scaling, transform, translation
from crossreg.core.imaging.bands import entropy, highest_entropy_band
from crossreg.core.imaging.prepare import prepare
from crossreg.core.imaging.source import ArraySource
from crossreg.core.kernels.migration import landing_sums
from crossreg.core.methods.features.coarse_fit import is_plausible, ransac_poses
from crossreg.core.methods.features.matching import Matches, match, weighted_distance
from crossreg.core.methods.features.migration import Migration
from crossreg.core.methods.features.moments import hu_moments
from crossreg.core.methods.features.sift import Picture, is_speckled, oriented_keypoints, upright_keypoints
from crossreg.core.models.pose import Family, Pose
from crossreg.core.progress import SILENT
from support import NIR, band, motion, pair_of, seen_through, texture

pytest.importorskip("cv2")


def keypoints(pair, find):
    return [find(Picture.of(image, image.grid(1))) for image in (pair.reference, pair.moving)]


@pytest.mark.parametrize(("counts", "bits"), [([7], 0), ([3, 0, 3], 1), ([2, 1, 1], 1.5), ([1] * 256, 8)])
def test_entropy(counts, bits):
    assert entropy(np.array(counts)) == pytest.approx(bits)


def test_the_band_of_highest_entropy_wins_whatever_its_range():
    even = np.random.default_rng(0).random((100, 100))
    planes = np.array([np.round(even * 7) * 1000, even**6 * 5000, even / 1000], "f4")
    assert prepare(ArraySource(planes, "bands"), rule=highest_entropy_band).bands == (2,)


def test_speckle_is_told_from_detail():
    plane = band(NIR)
    assert is_speckled(plane * np.random.default_rng(0).gamma(4, 1 / 4, plane.shape))
    assert not is_speckled(ndimage.gaussian_filter(plane, 0.7))


@pytest.mark.parametrize(
    ("find", "angle"), [(upright_keypoints, 0), (oriented_keypoints, 0), (oriented_keypoints, 180)]
)
def test_a_negative_matches_to_a_fraction_of_a_pixel(find, angle):
    truth = motion((40, 30), angle)
    pair = pair_of(band(NIR), -seen_through(band(NIR), truth))
    matches = match(*keypoints(pair, find), 0.2, any_angle=find is oriented_keypoints)
    assert len(matches) == 600
    assert np.quantile(matches.misses(Pose(truth)), 0.9) < 0.2


@pytest.mark.parametrize("find", [upright_keypoints, oriented_keypoints])
@pytest.mark.parametrize("grid", [Grid(0, 0, 400, 1, 1), Grid(0, 0, 1, 300, 2), Grid(900, 0, 1, 50, 50)])
def test_a_tiny_or_empty_picture_has_no_keypoints(find, grid):
    assert len(find(Picture.of(pair_of(band(NIR), band(NIR)).reference, grid))) == 0


def test_matches_stay_within_reach():
    pair = pair_of(band(NIR), seen_through(band(NIR), motion((40, 30))))
    matches = match(*keypoints(pair, upright_keypoints), 0, within=15)
    assert 10 < np.abs(matches.reference - matches.moving).max() <= 15


def test_moments_ignore_rotation_scale_and_gain_but_not_the_ground():
    window = np.exp(texture((80, 80), 1))
    own = hu_moments(window)
    assert hu_moments(np.rot90(window) * 7) == pytest.approx(own, rel=1e-3)
    assert hu_moments(np.kron(window, np.ones((2, 2), "f4"))) == pytest.approx(own, rel=0.05)
    assert hu_moments(np.exp(texture((80, 80), 2))) != pytest.approx(own, rel=0.2)


def test_the_weight_moves_the_ranking_from_descriptors_to_moments():
    by_descriptors, by_moments = np.array([0.1, 0.2, 0.5]), np.array([90.0, 10, 0])
    assert [weighted_distance(by_descriptors, by_moments, weight).argmin() for weight in (0, 0.5, 1)] == [0, 1, 2]


def planted(matrices, each, false):
    """Shuffled matches: `each` that follow each matrix, among `false` random ones."""
    random = np.random.default_rng(0)
    moving, reference = random.uniform(0, 500, (2, each * len(matrices) + false, 2))
    for index, matrix in enumerate(matrices):
        part = slice(index * each, (index + 1) * each)
        reference[part] = transform(matrix, moving[part]) + random.normal(0, 0.3, (each, 2))
    return Matches(moving, reference, np.ones(len(moving), complex), np.ones(len(moving)))[
        random.permutation(len(moving))
    ]


@pytest.mark.parametrize(
    ("truth", "model"),
    [
        (motion((20, -9), 8, 1.1), Family.SIMILARITY),
        (motion((20, -9), 8, (1.1, 0.95)), Family.AFFINE),
        (np.array([[1, 0, 5], [0, 1, 9], [4e-4, 2e-4, 1]]), Family.PROJECTIVE),
    ],
)
def test_consensus_finds_the_model_among_nine_false_matches_in_ten(truth, model):
    matches = planted([truth], 60, 540)
    pose = ransac_poses(matches, 1, 1)[0]
    assert pose.family == model
    assert rms(pose.forward(matches.moving) - transform(truth, matches.moving)) < 0.3


def test_consensus_gives_both_of_two_positions():
    poses = ransac_poses(planted([translation(30, 0), translation(-50, 0)], 30, 100), 1, 2)
    assert sorted(pose.matrix[0, 2] for pose in poses) == pytest.approx([-50, 30], abs=0.5)


def test_mirrors_collapses_and_horizons_are_implausible():
    pair = pair_of(band(NIR), band(NIR))
    horizon = np.array([[1, 0, 0], [0, 1, 0], [-0.003, 0, 1]])
    assert is_plausible(pair, Pose(motion((500, 0), 170, 0.1)))
    assert not any(is_plausible(pair, Pose(matrix)) for matrix in (scaling(-1, 1), scaling(1, 0.1), horizon))


def test_landing_sums_equal_scipys_interpolation(either_path):
    random = np.random.default_rng(0)
    fields, weights = random.normal(size=(2, 20, 30, 3)).astype("f4"), random.normal(size=(200, 3))
    owners = random.integers(0, (2, 4), (200, 2))
    corners = np.array([[0, 0], [50.5, 7]])[owners[:, 0]]
    points = corners + random.uniform(-3, 32, (200, 2))
    matrices = np.eye(3) + random.normal(size=(5, 3, 3)) * [[0.02, 0.02, 1], [0.02, 0.02, 1], [1e-4, 1e-4, 0]]
    sums = landing_sums(fields, points, corners, owners, weights, matrices)
    for matrix, own in zip(matrices, sums):
        x, y = (transform(matrix, points) - corners).T
        values = [ndimage.map_coordinates(fields[..., k], [owners[:, 0], y, x], order=1) for k in range(3)]
        assert own == pytest.approx(np.bincount(owners[:, 1], np.sum(values * weights.T, axis=0)), abs=1e-4)


@pytest.mark.parametrize("shift", [0, 0.25, 0.5])
def test_the_edge_score_peaks_at_a_fraction_of_a_pixel(shift):
    pair = pair_of(band(NIR), -seen_through(band(NIR), translation(40 + shift, 30)))
    migration, shifts = Migration.around(pair, Pose(translation(40, 30)), 1, SILENT), np.linspace(-1, 1, 201)
    scores = [migration.score(Pose(translation(40 + tried, 30))) for tried in shifts]
    assert shifts[np.argmax(scores)] == pytest.approx(shift, abs=0.05)
