"""The feature method and its proposer, on real bands with known misplacements."""

import re

import numpy as np
import pytest
from scipy import ndimage

from crossreg.core.errors import Cancelled, InputError, NoReliableMatch
from crossreg.core.geometry import about, translation
from crossreg.core.host import optional
from crossreg.core.imaging.pair import Limits
from crossreg.core.methods.features.method import FeatureMethod
from crossreg.core.methods.features.proposals import LARGE_PICTURE_SIDE, propose_by_features
from crossreg.core.methods.features.sift import Picture
from crossreg.core.models.pose import Family, Pose
from crossreg.core.progress import SILENT, Progress
from support import NIR, RED, SWIR, band, motion, pair_of, seen_through, texture

pytest.importorskip("cv2")

TILTED = translation(60, 50) @ about(np.array([150, 140.0]), np.array([[0.8, 0, 0], [0, 0.8, 0], [5e-4, 2e-3, 1]]))
TRUTHS = {
    Family.TRANSLATION: motion((51.3, 40.6)),
    Family.SIMILARITY: motion((60, 50), 130, 0.8),
    Family.AFFINE: motion((60, 50), 7, (1.08, 0.95)),
    Family.PROJECTIVE: TILTED,
}


def misplaced(truth, limits=None):
    return pair_of(band(RED), seen_through(band(SWIR), truth), limits)


def error(pair, pose, truth):
    return pair.distance(Pose(truth), pose) / pair.finest_resolution(Pose(truth))


def accepted(pair, model=None, progress=SILENT, **options):
    verdict = FeatureMethod(**options)(pair, model, progress)
    if verdict.refusal:
        raise verdict.refusal
    return verdict


@pytest.mark.parametrize("model", TRUTHS)
def test_finds_the_simplest_model_that_is_true(model):
    pair = misplaced(TRUTHS[model])
    pose = accepted(pair).pose
    assert pose.family == model
    assert error(pair, pose, TRUTHS[model]) < 0.25


@pytest.mark.parametrize("model", TRUTHS)
def test_gives_the_model_asked_for(model):
    pair = misplaced(TRUTHS[Family.TRANSLATION])
    pose = accepted(pair, model).pose
    assert pose.family == model
    assert error(pair, pose, TRUTHS[Family.TRANSLATION]) < 0.25


def test_holds_against_reversed_contrast_speckle_and_voids(either_path):
    truth = TRUTHS[Family.AFFINE]
    moving = 1 / seen_through(band(NIR), truth) * np.random.default_rng(0).gamma(10, 0.1, (280, 300))
    moving[100:160, 80:200] = moving[::40] = np.nan
    pair = pair_of(band(NIR), moving.astype("f4"))
    assert error(pair, accepted(pair).pose, truth) < 0.4


def test_the_swarm_improves_the_fit_and_logs_it():
    truth, log = TRUTHS[Family.AFFINE], []
    pair = pair_of(band(RED), seen_through(band(NIR), truth))
    verdict = accepted(pair, Family.AFFINE, Progress(on_message=log.append))
    before, after = map(float, re.findall(r"the swarm: edge score ([\d.]+)", "\n".join(log)))
    assert after > before
    assert error(pair, verdict.pose, truth) < error(pair, accepted(pair, Family.AFFINE, iterations=0).pose, truth)


def test_tie_points_are_the_matches_and_the_run_repeats():
    truth = TRUTHS[Family.AFFINE]
    verdict, again = (accepted(misplaced(truth)) for _ in range(2))
    misses = np.hypot(*verdict.tie_points.residuals(Pose(truth)).T)
    assert verdict.tie_points.kept.sum() > 200
    assert misses[verdict.tie_points.kept].max() < 4.5
    assert misses[~verdict.tie_points.kept].min() > 3.5
    assert np.array_equal(verdict.pose.matrix, again.pose.matrix)


@pytest.mark.parametrize(
    "moving", [texture((200, 200), 1), band(RED)[:, 230:], band(RED)[:, 189::-1], texture((24, 24), 2)]
)
def test_refuses_other_ground(moving):
    with pytest.raises(NoReliableMatch):
        accepted(pair_of(band(RED)[:, :190], moving))


def test_keeps_to_the_limits():
    with pytest.raises(NoReliableMatch):
        accepted(misplaced(TRUTHS[Family.SIMILARITY], Limits(rotation=20)))


def test_a_large_raster_is_matched_reduced_and_then_in_windows(monkeypatch):
    sizes, picture_of = [], Picture.of

    def recording(image, grid, pose=None):
        sizes.append(grid.width * grid.height)
        return picture_of(image, grid, pose)

    monkeypatch.setattr(Picture, "of", recording)
    ground, truth = texture((1700, 1700), 3), motion((80.4, 60.3), 2, centre=(750, 750))
    pair = pair_of(ground, seen_through(ground, truth, (1500, 1500)))
    verdict = accepted(pair)
    assert max(sizes) < LARGE_PICTURE_SIDE**2
    assert error(pair, verdict.pose, truth) < 0.05
    assert np.median(np.hypot(*verdict.tie_points.residuals(Pose(truth)).T)) < 0.2


def test_the_bar_only_moves_forward_and_cancel_answers():
    fractions = []
    with pytest.raises(Cancelled):
        accepted(misplaced(TILTED), progress=Progress(fractions.append, is_cancelled=lambda: len(fractions) > 100))
    assert fractions == sorted(fractions)
    assert 0 < fractions[0] < fractions[-1] < 1


@pytest.mark.parametrize(
    "options", [{"moment_weight": 1.5}, {"moment_weight": np.nan}, {"particles": 1}, {"iterations": 2.5}]
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=f"cannot be {next(iter(options.values()))}"):
        FeatureMethod(**options)


@pytest.mark.parametrize(
    ("truth", "shape"),
    [
        (motion((60, 40), 70, 1 / 6), (280, 300)),
        (motion((180, 160), 200, 5, centre=(30, 30)), (60, 60)),
        (TILTED, (280, 300)),
    ],
)
def test_proposes_scales_and_perspectives_beyond_the_sweep(truth, shape):
    plane = ndimage.gaussian_filter(band(NIR), 2) if shape == (60, 60) else band(NIR)
    pair = pair_of(band(NIR), seen_through(plane, truth, shape))
    assert error(pair, propose_by_features(pair, SILENT)[0].pose, truth) < 1


def test_proposes_nothing_without_opencv(monkeypatch):
    monkeypatch.setattr(optional, "load", lambda name: None)
    assert propose_by_features(misplaced(TILTED), SILENT) == []
