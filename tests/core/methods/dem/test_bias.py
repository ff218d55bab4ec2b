import numpy as np
import pytest
from scipy import ndimage

from crossreg.core.errors import NoReliableMatch
from crossreg.core.geometry import lattice, rotation, scaling, transform, translation
from crossreg.core.imaging.pair import Limits
from crossreg.core.measures.names import HeightModel
from crossreg.core.methods.dem.alignment import align
from crossreg.core.methods.dem.bias import fit_bias
from crossreg.core.methods.dem.match import DemSettings
from crossreg.core.methods.dem.method import match_dems
from crossreg.core.methods.dem.statistics import HeightSample
from crossreg.core.methods.dem.uncertainty import CorrectionError
from crossreg.core.models.heights import HeightCorrection, Wave
from crossreg.core.models.pose import Family, Pose
from crossreg.core.progress import SILENT, Progress
from support import motion, pair_of
from terrain import SHAPE, dome, miss, noise, patches, stripes, view

TRUTH = translation(3.3, -2.6)
ROWS, COLUMNS = np.indices(SHAPE)
PLACES = lattice(np.arange(SHAPE[1]), np.arange(SHAPE[0])) + 0.5
AUTOMATIC = DemSettings(height_model=HeightModel.AUTOMATIC)


def sample_of(differences, stride=2):
    points = PLACES[::stride, ::stride].reshape(-1, 2)
    return HeightSample(points, differences[::stride, ::stride].ravel(), np.zeros_like(points), 1e-4)


def correlated(length, seed):
    field = ndimage.gaussian_filter(noise(1, seed), length, mode="wrap")
    return field * 2 * np.sqrt(np.pi) * length


@pytest.mark.parametrize(
    ("bias", "words"),
    [
        (0 * ROWS, "a constant"),
        (0.05 * COLUMNS, "a plane"),
        (dome(8), "a dome"),
        (stripes(3, 41, 12), "a constant and stripes"),
        (stripes(3, 55, 100) + stripes(2, 17, 100) + dome(8), "a dome and stripes"),
    ],
    ids=["level", "plane", "dome", "stripes", "all"],
)
def test_the_automatic_model_takes_the_bias_and_leaves_the_change(bias, words):
    level = fit_bias(sample_of(7 + bias + noise(0.5) - 40 * patches(0.2)), HeightModel.AUTOMATIC, False)
    assert level.shape.words == words
    assert np.std(level.correction.at(PLACES) + bias) < 0.1
    assert np.mean(level.correction.at(PLACES) + bias) == pytest.approx(-7, abs=0.1)


@pytest.mark.parametrize(
    "change",
    [
        -12 * np.maximum(1 - ((COLUMNS - 85) / 62) ** 2 - ((ROWS - 75) / 55) ** 2, 0),
        -0.1 * np.maximum(COLUMNS - 95, 0),
        -30.0 * (np.hypot(COLUMNS - 40, ROWS - 40) < 35),
        -6.0 * (np.sin(COLUMNS / 9) > 0.5) * (ROWS > 70),
    ],
    ids=["an ice cap", "a thinning tongue", "a quarry", "parallel glaciers"],
)
def test_real_change_is_not_taken_for_a_bias(change):
    level = fit_bias(sample_of(change + noise(0.4) + 0.2 * correlated(4, 3)), HeightModel.AUTOMATIC, False)
    assert level.shape.words == "a constant"
    assert abs(level.correction.offset) < 0.1


def test_a_correction_is_the_same_surface_in_other_coordinates():
    heights = HeightCorrection(2, (50, 60), (0.1, -0.2), (1e-3, 2e-3, -3e-3), (Wave(0.1, 0.3, 1, 4),))
    matrix = translation(5e5, 4e6) @ rotation(20) @ scaling(30, -20)
    np.testing.assert_allclose(heights.through(matrix).at(transform(matrix, PLACES)), heights.at(PLACES), atol=1e-7)


def test_a_dome_far_higher_than_the_relief_does_not_hide_the_place():
    truth = translation(14.3, -9.6)
    pair = pair_of(view() / 100, view(truth) / 100 + dome(40) + noise(0.005))
    match = match_dems(pair, None, AUTOMATIC, SILENT)
    assert (match.verdict.refusal, match.level.shape.words) == (None, "a dome")
    assert miss(match.verdict.pose, truth) < 0.03


@pytest.mark.parametrize(("bias", "words"), [(dome(8), "A dome remains"), (stripes(3, 41, 12), "Stripes remain")])
def test_what_the_default_leaves_is_named(bias, words):
    warnings = []
    pair = pair_of(view(), view(TRUTH) + bias + noise(0.5))
    assert match_dems(pair, None, DemSettings(), Progress(on_warning=warnings.append)).verdict.heights.is_plane
    assert [warning for warning in warnings if words in warning and "HEIGHT_MODEL" in warning]


def smooth_ground(seed, ground=0):
    """Broad swells, under local errors that share nothing."""
    return ndimage.gaussian_filter(view(seed=ground), 7) / 20 + 0.45 * correlated(2, seed)


def test_ground_too_smooth_to_place_is_levelled_and_said_to_be():
    match = match_dems(pair_of(smooth_ground(1), smooth_ground(2) + 3 + dome(9)), None, AUTOMATIC, SILENT)
    assert (match.verdict.refusal, match.covariance) == (None, None)
    assert "Only the heights were corrected" in match.verdict.warning
    assert np.array_equal(match.verdict.pose.matrix, np.eye(3))
    assert np.abs(match.verdict.heights.at(PLACES) + 3 + dome(9)).mean() < 0.15


@pytest.mark.parametrize("ground", [view(), 100 + noise(3, 5)], ids=["hills", "a noisy plain"])
def test_a_maximum_shift_of_zero_corrects_the_heights_alone(ground):
    pair = pair_of(ground, (ground if ground.std() > 10 else 100) + 4 + noise(3), Limits(shift=0))
    verdict = match_dems(pair, None, DemSettings(), SILENT).verdict
    assert (verdict.refusal, "maximum shift is 0" in verdict.warning) == (None, True)
    assert verdict.heights.offset == pytest.approx(-4, abs=0.1)


def test_unrelated_dems_are_not_levelled_either():
    for seed in range(1, 5):
        verdict = match_dems(pair_of(view(), view(seed=seed), Limits(shift=0)), None, AUTOMATIC, SILENT).verdict
        assert isinstance(verdict.refusal, NoReliableMatch)
        assert "do not show the same relief" in verdict.refusal.reason


@pytest.mark.parametrize(("angle", "scale"), [(0.04, 1), (0, 1.0007)])
def test_a_twentieth_of_a_pixel_of_rotation_or_scale_is_taken(angle, scale):
    truth = motion((2, 1), angle, (scale, scale), centre=(85, 75))
    found = align(pair_of(view(), view(truth) + noise(0.1)), Pose(translation(2, 1)), None, False, SILENT)
    assert found.pose.family is Family.SIMILARITY
    assert miss(found.pose, truth) < 0.01


@pytest.mark.parametrize("length", [1, 10])
def test_the_height_s_interval_holds_where_errors_are_correlated(length):
    """At the longer length, the formula for independent heights would be ten times too sure."""
    misses = []
    for seed in range(60):
        sample = sample_of(correlated(length, seed) + noise(0.3, seed + 100), 3)
        level = fit_bias(sample, HeightModel.PLAIN, False)
        misses.append(level.correction.offset / CorrectionError(sample, level, None).of_bias(np.array([85, 75])))
    assert np.mean(np.abs(misses) < 2) >= 0.88
    assert np.std(misses) > 0.6
