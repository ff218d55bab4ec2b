"""The divergence method from start to end, on real bands with known poses."""

import numpy as np
import pytest

from crossreg.core.errors import Cancelled, InputError, NoReliableMatch
from crossreg.core.geometry import decompose, scaling, translation
from crossreg.core.host import optional
from crossreg.core.imaging import wavelets
from crossreg.core.imaging.image import Image, Placement
from crossreg.core.imaging.pair import Limits, Pair
from crossreg.core.measures.names import Measure, Preset
from crossreg.core.methods.divergence import method as divergence
from crossreg.core.methods.divergence.method import search_divergence
from crossreg.core.methods.divergence.presets import DivergenceSettings, plan_for
from crossreg.core.models.pose import Family, Pose
from crossreg.core.progress import SILENT, Progress
from support import NIR, RED, SWIR, band, motion, pair_of, seen_through, texture

SHIFT = motion((61.3, 40.6))
SMALL = (150, 160)


def register(truth, shape=SMALL, model=None, limits=None, **settings):
    """The verdict, and its distance from the truth."""
    pair = pair_of(band(RED), seen_through(band(SWIR), truth, shape), limits)
    verdict = search_divergence(DivergenceSettings(**settings), pair, model, SILENT)
    assert verdict.refusal is None
    return verdict, pair.distance(Pose(truth), verdict.pose)


@pytest.mark.parametrize("measure", Measure)
def test_every_measure_finds_a_shift(measure):
    verdict, error = register(SHIFT, measure=measure)
    assert error < 0.25
    assert verdict.pose.family is Family.TRANSLATION


def test_small_overlap_preset_recovers_five_parameters():
    truth = motion((110, -60), 5.46, (0.95, 1.06))
    moving = seen_through(band(SWIR), translation(0, 80) @ truth, (260, 270))
    pair = pair_of(band(RED)[80:, :300], moving, Limits(rotation=12))
    assert pair.overlap(Pose(truth)) < 0.55
    verdict = search_divergence(DivergenceSettings(Preset.SMALL_OVERLAP), pair, None, SILENT)
    assert verdict.refusal is None
    assert pair.distance(Pose(truth), verdict.pose) < 0.5
    assert decompose(verdict.pose.matrix[:2, :2]) == pytest.approx((0.95, 1.06, 5.46), rel=0.02)
    assert verdict.pose.matrix[:2, 0] @ verdict.pose.matrix[:2, 1] == pytest.approx(0, abs=1e-9)  # no shear


def test_wavelet_pyramid_preset_finds_a_turned_image_inside_a_larger():
    verdict, error = register(motion((130, 90), -20.284, 1.0776, (88, 88)), (176, 176), preset=Preset.WAVELET_PYRAMID)
    assert error < 0.3
    assert verdict.pose.family is Family.SIMILARITY


def test_arithmetic_geometric_preset_starts_from_the_ratio_of_resolutions():
    truth = translation(67, 46) @ motion(angle=12.2, scale=4.757, centre=(0, 0))
    coarse = seen_through(band(SWIR), truth @ scaling(1 / 4), (224, 256)).reshape(56, 4, 64, 4).mean(axis=(1, 3))
    pair = pair_of(band(RED), coarse)
    start = scaling(4.6)
    pair = Pair(pair.reference, Image(pair.moving.pixels, Placement.affine(start)))
    verdict = search_divergence(DivergenceSettings(Preset.ARITHMETIC_GEOMETRIC), pair, None, SILENT)
    assert verdict.refusal is None
    assert decompose((verdict.pose.matrix @ start)[:2, :2]) == pytest.approx((4.757, 4.757, 12.2), rel=0.015)
    assert pair.distance(Pose(truth @ scaling(1 / 4.6)), verdict.pose) < 0.3 * 4.757


SHEAR = np.array([[1, 0.03, 0], [0, 1, 0], [0, 0, 1]])
TILT = np.array([[1, 0, 0], [0, 1, 0], [1e-4, -5e-5, 1]])


@pytest.mark.parametrize(
    ("truth", "model"),
    [
        (motion((60, 40), 9, 1.05), Family.SIMILARITY),
        (motion((60, 40), 2) @ SHEAR, Family.AFFINE),
        (motion((60, 40)) @ TILT, Family.PROJECTIVE),
    ],
)
@pytest.mark.parametrize("automatic", [True, False])
def test_each_model_is_fitted_and_is_the_automatic_choice_when_needed(truth, model, automatic):
    verdict, error = register(truth, (260, 280), None if automatic else model)
    assert error < 0.25
    assert verdict.pose.family is model


def test_widens_to_any_angle():
    assert register(motion((130, 110), 140, 1.18, (80, 75)), limits=Limits(scale=1.2, overlap=0.8))[1] < 0.4


def test_numpy_and_numba_both_find_a_turn(either_path):
    assert register(motion((60, 40), 4), limits=Limits(rotation=6, scale=1.01))[1] < 0.25


@pytest.mark.parametrize(
    "settings",
    [
        {"block_size": 10, "measure": Measure.NORMALISED_MUTUAL_INFORMATION},
        {"blocks": True, "measure": Measure.CROSS_CORRELATION},
    ],
)
def test_blocks_serve_the_measures_that_no_table_can_score(settings):
    assert register(SHIFT, **settings)[1] < 0.25


def test_zero_limits_hold_their_parameter_still():
    verdict, error = register(motion((60, 40), 0, 1.06), model=Family.SIMILARITY, limits=Limits(rotation=0))
    assert error < 0.25
    assert verdict.pose.matrix[0, 1] == 0


def test_other_bands_are_tried_when_the_first_show_nothing_in_common():
    clutter = [texture((380, 420), 1) for _ in range(2)]
    pair = pair_of(np.array([*clutter, band(NIR)]), seen_through(band(NIR), SHIFT, SMALL))
    assert pair.reference.pixels.bands[0] != 2
    verdict = search_divergence(DivergenceSettings(), pair, None, SILENT)
    assert pair.distance(Pose(SHIFT), verdict.pose) < 0.25


def test_a_strip_too_narrow_for_a_block_has_no_candidate():
    strip = texture((24, 3000), 1)
    with pytest.raises(NoReliableMatch, match="enough overlap"):
        search_divergence(DivergenceSettings(blocks=True), pair_of(strip, strip), Family.TRANSLATION, SILENT)


def test_unrelated_images_are_refused():
    pair = pair_of(band(RED)[:150, :150], band(SWIR)[200:, 250:], Limits(rotation=20, scale=1.1))
    assert search_divergence(DivergenceSettings(), pair, None, SILENT).refusal


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"angle_step": 0.001}, r"too large to finish: [\d,]+ poses .*ANGLE_STEP"),
        ({"angle_step": 1e-6}, "ANGLE_STEP"),
        ({"scale_step": 1e-6, "separate_scales": True}, "SCALE_STEP"),
        ({"depth": 0, "bins": 32}, "DEPTH"),
        ({"depth": 6}, "depth of 6 leaves only 6 pixels"),
        ({"bins": 1}, "bins cannot be 1"),
        ({"high_pass": float("nan")}, "high-pass cannot be nan"),
        ({"blocks": False, "block_size": 6}, "blocks are off"),
    ],
)
def test_bad_settings_are_refused_before_any_search(settings, message, monkeypatch):
    monkeypatch.delattr(divergence, "exhaustive_search")
    with pytest.raises(InputError, match=message):
        search_divergence(DivergenceSettings(**settings), pair_of(band(RED), band(SWIR)), None, SILENT)


def test_without_pywavelets_haar_runs_and_other_wavelets_say_what_to_install(monkeypatch):
    attempt = optional._attempt
    monkeypatch.setattr(optional, "_attempt", lambda name: "ImportError" if name == "pywt" else attempt(name))
    wavelets.low_pass_taps.cache_clear()
    assert register(SHIFT, depth=2)[1] < 0.25
    with pytest.raises(InputError, match="'db4' needs PyWavelets"):
        register(SHIFT, wavelet="db4")


def test_a_setting_replaces_only_its_own_part_of_a_preset():
    plan = plan_for(DivergenceSettings(Preset.WAVELET_PYRAMID, Measure.LIN_K, smoothing=False, angle_step=5))
    assert (plan.criterion.measure, plan.smoothing, plan.stages[0].angle_step) == (Measure.LIN_K, False, 5)
    assert (plan.criterion.block, plan.criterion.bins, plan.stages[0].scale_step) == (6, 4, 0.1)


def test_progress_only_rises_and_cancel_stops_the_search():
    pair, seen = pair_of(band(RED), texture(SMALL, 1)), []
    progress = Progress(seen.append, is_cancelled=lambda: bool(seen) and seen[-1] > 0.4)
    with pytest.raises(Cancelled):
        search_divergence(DivergenceSettings(), pair, None, progress)
    assert seen == sorted(seen)
    assert seen[-1] < 0.5
