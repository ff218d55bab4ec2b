"""Known misplacements of real bands are recovered."""

import numpy as np
import pytest
from scipy import ndimage

from crossreg.core.errors import Cancelled
from crossreg.core.geometry import translation
from crossreg.core.host.threads import thread_limit
from crossreg.core.imaging.pair import Limits
from crossreg.core.methods.automatic import register_automatically
from crossreg.core.methods.proposers import Reach
from crossreg.core.models.pose import Family, Pose
from crossreg.core.progress import SILENT, Progress
from crossreg.core.refine import selection
from crossreg.core.search import proposer
from support import NIR, RED, SWIR, band, motion, pair_of, seen_through, texture

PERSPECTIVE = np.array([[1, 0, 0], [0, 1, 0], [2e-4, -1.5e-4, 1]])


def register(reference, moving, truth, model=None, limits=None):
    """The verdict, which must be an acceptance, and its RMS error in pixels."""
    pair = pair_of(reference, moving, limits)
    verdict = register_automatically(pair, model, SILENT)
    assert verdict.refusal is None
    assert verdict.confidence >= 0.5
    return verdict, pair.distance(Pose(truth), verdict.pose)


@pytest.mark.parametrize(
    ("truth", "model"),
    [
        (motion((31.4, 17.7)), Family.TRANSLATION),
        (motion((230.5, 190.25)), Family.TRANSLATION),
        (motion((50, 40), 7, 1.04), Family.SIMILARITY),
        (motion((60, 50), -131), Family.SIMILARITY),
        (motion((60, 50), 58, 0.62), Family.SIMILARITY),
        (motion((60, 50), 176, 1.55), Family.SIMILARITY),
        (motion((45, 55), -4, (1.06, 0.97)), Family.AFFINE),
        (motion((60, 50), 3) @ PERSPECTIVE, Family.PROJECTIVE),
    ],
)
def test_finds_the_pose_and_its_simplest_model(truth, model):
    verdict, error = register(band(RED), seen_through(band(NIR), truth), truth)
    assert verdict.pose.family is model
    assert error < 0.35


def test_gives_the_same_pose_on_either_path(either_path):
    truth = motion((40.3, 30.6), 5)
    verdict, error = register(band(RED), seen_through(255 - band(RED), truth), truth)
    assert error < 0.02
    assert verdict.rmse < 0.1


def test_the_result_does_not_depend_on_the_number_of_threads():
    truth, matrices = motion((60, 50), 100, 0.8), []
    for threads in (1, 3):
        with thread_limit(threads):
            matrices.append(register(band(RED), seen_through(band(NIR), truth), truth)[0].pose.matrix)
    np.testing.assert_array_equal(*matrices)


def test_radar_power_with_speckle():
    truth = motion((55, 35), -9)
    power = seen_through(band(SWIR), truth) ** 4 * np.random.default_rng(0).gamma(2, size=(280, 300))
    assert register(band(NIR), power, truth)[1] < 0.6


@pytest.mark.parametrize("model", list(Family)[:4])
def test_a_chosen_model_is_used(model):
    truth = motion((31.4, 17.7))
    verdict, error = register(band(RED), seen_through(band(SWIR), truth), truth, model)
    assert verdict.pose.family is model
    assert error < 0.25


def test_limits_that_forbid_rotation_and_scale_give_a_translation():
    truth = motion((31.4, 17.7), 0.2)
    verdict, _ = register(band(RED), seen_through(band(SWIR), truth), truth, limits=Limits(rotation=0, scale=1))
    np.testing.assert_array_equal(verdict.pose.matrix[:2, :2], np.eye(2))


@pytest.mark.parametrize("dem_moves", [True, False])
@pytest.mark.parametrize("azimuth", [40, 200])
def test_a_dem_is_matched_to_its_shading_under_any_sun(dem_moves, azimuth):
    heights = sum(ndimage.gaussian_filter(texture((380, 420), size), size) * size for size in (1, 3, 9))
    south, east = np.gradient(heights)
    shading = np.cos(np.radians(azimuth)) * east + np.sin(np.radians(azimuth)) * south
    image = shading / shading.std() + texture((380, 420), 5)
    truth = motion((48.3, 39.6), 6)
    reference, moving = (image, heights) if dem_moves else (heights, image)
    verdict, error = register(reference, seen_through(moving, truth), truth)
    assert verdict.compared == "terrain shading"
    assert error < 0.15


def test_large_rasters_that_share_only_fine_detail_are_matched_near_their_position():
    rng, shape = np.random.default_rng(0), (2300, 2300)
    grain = ndimage.gaussian_filter(rng.standard_normal(shape, "f4"), 0.8)
    grain -= ndimage.gaussian_filter(grain, 1.5)
    reference, moving = (grain + ndimage.zoom(rng.standard_normal((575, 575), "f4"), 4, order=2) / 4 for _ in range(2))
    assert register(reference, moving[11:, 19:], translation(19, 11))[1] < 0.05


def test_the_widest_search_grows_with_the_larger_image_and_a_refusal_names_what_was_left_out(monkeypatch):
    monkeypatch.setattr(proposer, "MAX_SWEEP_COST", 0)
    monkeypatch.setattr(proposer, "MAX_COST_PER_PIXEL", 4)
    truth = motion((60, 50))
    assert register(band(RED), seen_through(band(SWIR), truth), truth)[1] < 0.2
    refusal = register_automatically(pair_of(band(RED), texture((200, 200), 1)), None, SILENT).refusal
    assert "these searches: small rotations and scales; any rotation;" in str(refusal)


def test_progress_only_rises_and_cancel_stops_the_search():
    seen = []
    progress = Progress(on_fraction=seen.append, is_cancelled=lambda: bool(seen) and seen[-1] > 0.3)
    with pytest.raises(Cancelled):
        register_automatically(pair_of(band(RED), texture((200, 200), 1)), None, progress)
    assert seen == sorted(seen)
    assert len(seen) > 3
    assert seen[-1] < 0.5


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_a_rich_model_that_swings_where_nothing_matches_does_not_win(monkeypatch, seed):
    ground, clouded = texture((240, 240), 9), texture((220, 220), seed)
    clouded[70:150, :110] = (ground[78:158, 12:122] + 0.7 * clouded[70:150, :110]) * 0.8
    pair = pair_of(ground, clouded)
    assert register_automatically(pair, None, SILENT, Reach.SHIFTS).pose.family is Family.TRANSLATION
    monkeypatch.setattr(selection, "KEPT", 2)
    assert register_automatically(pair, None, SILENT, Reach.SHIFTS).pose.family >= Family.AFFINE
