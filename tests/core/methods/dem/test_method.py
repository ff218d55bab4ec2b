import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from crossreg.core.errors import InputError, NoReliableMatch
from crossreg.core.geometry import lattice, translation
from crossreg.core.imaging.pair import Limits
from crossreg.core.measures.names import Measure
from crossreg.core.methods.dem.alignment import align
from crossreg.core.methods.dem.diagnosis import check_units
from crossreg.core.methods.dem.levelling import Shape, fit_level
from crossreg.core.methods.dem.match import DemSettings
from crossreg.core.methods.dem.method import match_dems
from crossreg.core.methods.dem.statistics import HeightStatistics
from crossreg.core.methods.dem.templates import match_templates
from crossreg.core.models.pose import Family, Pose
from crossreg.core.progress import SILENT, Progress
from support import motion, pair_of, seen_through
from terrain import CORNER, SHAPE, landscape, miss, noise, patches, view

TRUTH = translation(3.3, -2.6)
ROWS, COLUMNS = np.indices(SHAPE)
SHIFT_ONLY = Limits(rotation=0, scale=1)  # keeps a hopeless search short


def finish(reference, moving, truth=TRUTH, model=None, tilt=False):
    start = Pose(translation(0.7, -0.6) @ truth, Family.AFFINE)
    return align(pair_of(reference, moving), start, model, tilt, SILENT)


def refusal_of(reference, moving):
    try:
        return match_dems(pair_of(reference, moving, SHIFT_ONLY), None, DemSettings(), SILENT).verdict.refusal
    except NoReliableMatch as refusal:
        return refusal


def test_statistics_of_known_differences():
    figures = HeightStatistics.of(np.array([1.0, 2, 3, 4, 100, np.nan]))
    assert (figures.rms, figures.median, figures.nmad) == pytest.approx((np.sqrt(10030 / 5), 3, 1.4826))


@given(st.floats(-500, 500), st.floats(0, 0.6), st.booleans())
def test_the_level_ignores_one_sided_change(bias, share, tilt):
    points = lattice(np.arange(80.0), np.arange(60.0)).reshape(-1, 2)
    loss = np.maximum(share * 80 - points[:, 0], 0) * (3 + 0.5 * noise(1, 2, len(points)))
    plane = bias + tilt * (0.2 * points[:, 0] - 0.1 * points[:, 1])
    level = fit_level(points, plane - loss + noise(0.3, shape=len(points)), Shape(int(tilt)), 1e-4)
    assert np.abs(level.correction.at(points) + plane).max() < (0.25 if tilt else 0.04)
    assert level.stable_share == pytest.approx(1 - share, abs=0.03)


@pytest.mark.parametrize(
    "measure", [Measure.GRADIENT_MUTUAL_INFORMATION, Measure.MUTUAL_INFORMATION, Measure.CROSS_CORRELATION]
)
def test_templates_find_the_common_shift(measure):
    found = match_templates(pair_of(view(), view(TRUTH) + noise(0.5)), Pose(), measure, 24, SILENT)
    assert miss(found.pose, TRUTH) < 0.3
    assert found.success_rate > 0.7
    assert np.abs(found.ties.residuals(Pose(TRUTH))[found.ties.kept]).max() < 1.8


def test_templates_skip_a_plain_and_reject_ground_that_slid():
    reference, moving = view(), view(TRUTH)
    moving[:, 120:] = view(translation(-1, 2))[:, 120:]
    reference[:55], moving[:55] = 1400 + noise(0.05)[:55], 1400 + noise(0.05, 2)[:55]
    found = match_templates(pair_of(reference, moving), Pose(), Measure.GRADIENT_MUTUAL_INFORMATION, 24, SILENT)
    x, y = found.ties.reference.T
    assert found.skipped >= 14
    assert y.min() > 48
    assert not found.ties.kept[(x > 130) & (y > 75)].any()
    assert found.ties.kept[(x < 110) & (y > 75)].all()
    assert miss(found.pose, TRUTH) < 0.4


@pytest.mark.parametrize("shift", [(0.0, 0.0), (0.25, -0.75), (2.5, 1.5), (-4.1, 3.8)])
def test_the_finish_is_precise_at_any_fraction_of_a_pixel(shift, either_path):
    truth = translation(*shift)
    found = finish(view(), view(truth) + 12.5 + noise(1), truth)
    assert found.pose.family is Family.TRANSLATION
    assert miss(found.pose, truth) < 0.02
    assert found.level.correction.offset == pytest.approx(-12.5, abs=0.05)


@pytest.mark.parametrize("share", [0.25, 0.55])
def test_the_finish_ignores_changed_ground_voids_and_spikes(share):
    moving = view(TRUTH) + 7 + noise(1) - 120 * patches(share)
    moving[patches(0.05, seed=5) > 0] = np.nan
    moving[noise(1, seed=6) > 3] += 300
    found = finish(view(), moving)
    assert miss(found.pose, TRUTH) < 0.03
    assert found.level.correction.offset == pytest.approx(-7, abs=0.15)


def test_the_finish_is_not_dragged_by_a_landslide_that_kept_its_shape():
    moving = view(TRUTH)
    moving[:, :50] = view(translation(0.8, 0) @ TRUTH)[:, :50]
    found = finish(view(), moving + noise(0.3))
    assert found.pose.family is Family.TRANSLATION
    assert miss(found.pose, TRUTH) < 0.04


def test_a_sea_at_zero_in_both_does_not_hide_the_bias_of_the_land():
    shore = np.quantile(view(), 0.6)
    reference, moving = view() - shore, view(TRUTH) - shore
    reference, moving = np.where(reference > 0, reference, 0), np.where(moving > 0, moving + 3 + noise(0.5), 0)
    reference[:3], moving[:3] = -5, -5  # so that the sea is not the lowest value, and is not masked as a collar
    found = finish(reference, moving)
    assert miss(found.pose, TRUTH) < 0.05
    assert found.level.correction.offset == pytest.approx(-3, abs=0.1)


def test_scattered_voids_leave_a_coarser_level_to_work_on():
    found = finish(view(), np.where(noise(1) > 0.5, np.nan, view(TRUTH) + 2))
    assert miss(found.pose, TRUTH) < 0.1
    assert found.level.correction.offset == pytest.approx(-2, abs=0.3)


def test_noise_that_drowns_the_finest_detail_is_averaged_away():
    ground = ndimage.gaussian_filter(landscape(), 8)
    reference, moving = (seen_through(ground, translation(CORNER, CORNER) @ at, SHAPE) for at in (np.eye(3), TRUTH))
    found = finish(reference + noise(4, 3), moving + noise(4))
    assert found.overlay.resolution > 1
    assert miss(found.pose, TRUTH) < 0.15


@pytest.mark.parametrize(
    ("truth", "model"),
    [(motion((2, 1), 0.25, centre=(85, 75)), Family.SIMILARITY), (motion((2, 1), 1, (1.02, 0.99)), Family.AFFINE)],
)
def test_the_automatic_model_is_the_simplest_that_fits(truth, model):
    found = finish(view(), view(truth) + noise(1), truth)
    assert found.pose.family is model
    assert miss(found.pose, truth) < 0.03


def test_a_tilt_is_suggested_and_then_removed():
    pair = pair_of(view(), view(TRUTH) + 0.05 * COLUMNS - 0.02 * ROWS + noise(0.5) - 80 * patches(0.2))
    warnings = []
    match_dems(pair, None, DemSettings(), Progress(on_warning=warnings.append))
    assert any("tilt" in warning for warning in warnings)
    verdict = match_dems(pair, None, DemSettings(tilt=True), SILENT).verdict
    assert verdict.heights.tilt == pytest.approx((-0.05, 0.02), abs=0.001)
    assert miss(verdict.pose, TRUTH) < 0.02


def test_a_dem_far_off_and_turned_needs_no_help():
    truth = motion((42, -35), 6, centre=(85, 75))
    verdict = match_dems(pair_of(view(), view(truth) + noise(1)), None, DemSettings(), SILENT).verdict
    assert verdict.refusal is None
    assert miss(verdict.pose, truth) < 0.03


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (1 / 0.3048, "moving image seems to be in feet and the reference in metres. Multiply .* by 0.3048 "),
        (0.3048, "moving image seems to be in metres and the reference in feet. Multiply .* by 3.28084 "),
        (100, "centimetres"),
        (-1, "depths against heights"),
        (2, r"vary 2\.0\d times as much"),
    ],
)
def test_other_units_are_named(factor, words):
    pair = pair_of(view(), factor * (view(TRUTH) + 20 + noise(1) - 40 * patches(0.25)))
    with pytest.raises(InputError, match=words):
        check_units(pair, Pose(TRUTH))


@pytest.mark.parametrize(
    "moving",
    [
        lambda: view(TRUTH) - 400 * patches(0.5),
        lambda: ndimage.gaussian_filter(view(TRUTH), 5),
        lambda: view(TRUTH) + 10 * COLUMNS,
        lambda: 3.28 * view(seed=1),
    ],
    ids=["changed", "smoothed", "tilted", "unrelated"],
)
def test_other_differences_are_not_taken_for_units(moving):
    assert check_units(pair_of(view(), moving()), Pose(TRUTH)) is None


@pytest.mark.parametrize(
    "ground",
    [
        lambda seed: 100 + noise(0.2, seed),
        lambda seed: 100 + 0.31 * COLUMNS + 0.17 * ROWS + seed,
        lambda seed: np.rint(100 + 0.031 * COLUMNS + 0.017 * ROWS + seed),
        lambda seed: 100 + 0.31 * COLUMNS + 0.17 * ROWS + noise(0.2, seed),
    ],
    ids=["noisy level", "plane", "whole-number plane", "noisy plane"],
)
def test_flat_ground_is_refused_as_such(ground):
    assert "flat or one even slope, so no horizontal shift can be known" in str(refusal_of(ground(1), ground(2)))


@pytest.mark.parametrize("sigma", [0, 0.3])
def test_straight_ridges_are_refused(sigma):
    profile = np.r_[view()[40], view()[90]]
    reference, moving = (np.interp(COLUMNS + 0.5 * ROWS + offset, np.arange(340), profile) for offset in (5, 8))
    assert "along one direction" in str(refusal_of(reference + noise(sigma), moving + noise(sigma, 2)))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_unrelated_dems_are_refused(seed):
    refusal = refusal_of(view(), view(seed=seed))
    assert str(refusal).startswith("No reliable match")
    assert "flat" not in refusal.reason


def test_a_hillshade_is_not_taken_for_heights():
    assert "do not show the same relief" in str(refusal_of(view(), np.gradient(view(TRUTH))[1]))


def test_a_richer_model_than_the_heights_bear_out_is_dropped():
    start = Pose(motion(angle=0.8, scale=(1.015, 0.99), centre=(85, 75)) @ TRUTH, Family.AFFINE)
    found = align(pair_of(view(), view(TRUTH) + noise(1)), start, None, False, SILENT)
    assert found.pose.family is Family.TRANSLATION
    assert miss(found.pose, TRUTH) < 0.02


def test_a_dem_against_itself_stays_where_it_is():
    verdict = match_dems(pair_of(view(), view()), None, DemSettings(tilt=True), SILENT).verdict
    assert (verdict.refusal, verdict.pose.family) == (None, Family.TRANSLATION)
    assert miss(verdict.pose, np.eye(3)) < 1e-3
    assert abs(verdict.heights.offset) < 1e-3
