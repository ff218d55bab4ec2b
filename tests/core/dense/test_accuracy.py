"""The check of the whole overlap, and the choice between a matrix and a bend."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import ndimage

import uneven
from crossreg.core.correlation.descriptors import EDGES
from crossreg.core.dense import accuracy, coarse_to_fine
from crossreg.core.dense.accuracy import error_map
from crossreg.core.dense.correlation import correlate
from crossreg.core.errors import NoReliableMatch, Status
from crossreg.core.geometry import invert, rms, transform
from crossreg.core.methods.automatic import register_automatically
from crossreg.core.methods.estimate import estimate
from crossreg.core.models.pose import Family, Model, Pose
from crossreg.core.progress import SILENT, Progress
from crossreg.core.results.verdict import Alternative, TiePoints, Verdict
from support import NIR, RED, SWIR, band, motion, pair_of, seen_through, texture
from uneven import CHECK, distorted, true_error, true_places

DISTORTIONS = [uneven.wobble, uneven.lens, uneven.seam, uneven.crease]


def register(moving, model=Model.AUTOMATIC, progress=SILENT, reference=None):
    pair = pair_of(band(RED) if reference is None else reference, moving)
    return estimate(register_automatically, pair, model, progress)


def at(errors, values, x, y):
    return values[errors.grid.cell_of(np.array([x, y]) + uneven.SHIFT)]


def test_ground_that_matches_nowhere_may_lie_as_far_off_as_a_rival():
    moving = seen_through(band(SWIR), motion(uneven.SHIFT))
    moving[:, 200:] = np.roll(moving[::-1, 200:], 40, axis=1)
    pair, pose = pair_of(band(RED), moving), Pose(motion(uneven.SHIFT))
    found = coarse_to_fine.fit_field(pair, partial(correlate, EDGES), pose, SILENT)
    alone, rivalled = (error_map(pair, replace(found, rival_distance=apart), pose) for apart in (0, 30))
    assert at(alone, alone.errors, 260, 140) < 10
    assert at(rivalled, rivalled.errors, 260, 140) == pytest.approx(30, rel=0.1)
    assert at(rivalled, rivalled.errors, 80, 140) < 0.5


def test_a_rigid_pair_keeps_its_shift_and_claims_little():
    verdict = register(distorted(band(SWIR), uneven.rigid))
    errors = verdict.errors
    assert verdict.pose.family is Family.TRANSLATION
    assert true_error(verdict.pose, uneven.rigid) / 2 < errors.rms < 0.3
    assert errors.share(errors.checked) > 0.95
    assert not errors.off.any()


@pytest.mark.parametrize("field", DISTORTIONS)
def test_the_automatic_model_bends_what_no_matrix_fits(field):
    verdict = register(distorted(band(SWIR), field))
    assert verdict.refusal is None
    assert verdict.pose.family is Family.LOCAL
    assert true_error(verdict.pose, field) < (0.9 if field is uneven.seam else 0.45)
    assert verdict.errors.rms < 1


@pytest.mark.parametrize("model", [Model.AFFINE, Model.AUTOMATIC_MATRIX])
@pytest.mark.parametrize("field", DISTORTIONS)
def test_a_matrix_owns_up_to_its_error(field, model):
    verdict = register(distorted(band(NIR), field), model)
    assert verdict.refusal is None
    assert verdict.pose.displacement is None
    assert verdict.errors.rms == pytest.approx(true_error(verdict.pose, field), rel=0.3)
    assert verdict.errors.rms > 1.5 * verdict.rmse
    assert verdict.errors.off.any()
    assert not verdict.errors.ground_motion


def test_scan_lines_are_followed_on_a_turned_layer():
    turn = motion((0, 0), 30, centre=(210, 190))
    verdict = register(
        distorted(band(SWIR), uneven.wobble), reference=seen_through(band(RED), invert(turn), (380, 420))
    )
    middle = CHECK[np.hypot(*(CHECK - (185, 160)).T) < 150]
    assert rms(verdict.pose.forward(middle) - transform(turn, true_places(middle, uneven.wobble))) < 0.45


def test_windows_too_weak_to_match_alone_still_show_a_seam():
    moving = distorted(band(SWIR), uneven.seam)
    speckled = moving + np.random.default_rng(0).normal(0, 2 * moving.std(), moving.shape)
    verdict = register(speckled, Model.AUTOMATIC_MATRIX)
    assert np.median(verdict.tie_points.scores) < 0.3
    assert verdict.errors.rms == pytest.approx(true_error(verdict.pose, uneven.seam), rel=0.3)


@pytest.mark.parametrize("field", [uneven.landslide, uneven.corner_slide, uneven.glacier])
def test_ground_that_moved_is_reported_and_not_bent_back(field):
    verdict = register(distorted(band(SWIR), field))
    assert verdict.refusal is None
    assert verdict.pose.displacement is None
    assert true_error(verdict.pose, uneven.rigid) < 0.2
    assert verdict.errors.ground_motion
    assert 5 < verdict.errors.parts_off()[0].error < 10


def test_a_landslide_survives_the_bending_of_a_distorted_layer():
    verdict = register(distorted(band(SWIR), uneven.crease, uneven.landslide))
    assert verdict.pose.family is Family.LOCAL
    assert true_error(verdict.pose, uneven.crease) < 1
    assert verdict.errors.ground_motion
    assert at(verdict.errors, verdict.errors.errors, 200, 150) == pytest.approx(np.hypot(6, 7), abs=1.5)


def test_the_local_model_bends_moved_ground_back_on_request():
    verdict = register(distorted(band(SWIR), uneven.glacier), Model.LOCAL)
    assert true_error(verdict.pose, uneven.glacier) < 0.6


def test_cloud_and_water_are_unchecked_and_not_off():
    moving = distorted(band(SWIR), uneven.rigid)
    moving[:, 250:] = moving.mean() + moving.std() * texture((320, 110), 1) / texture((320, 110), 1).std()
    moving[200:, :130] = moving.mean() + np.random.default_rng(0).normal(0, 0.05, (120, 130))
    errors = register(moving).errors
    assert not errors.off.any()
    assert errors.share(errors.checked) == pytest.approx(0.6, abs=0.1)
    assert [at(errors, errors.checked, *place) for place in ((100, 80), (320, 150), (50, 270))] == [True, False, False]
    assert [at(errors, errors.blank, *place) for place in ((320, 150), (50, 270))] == [False, True]
    assert at(errors, errors.errors, 350, 150) > 1.5 * at(errors, errors.errors, 100, 80)


def test_a_refused_place_has_no_accuracy_but_a_model_too_simple_has():
    assert register(band(NIR)[200:360, 200:360], reference=band(RED)[:160, :160]).errors is None
    turn = motion((30, 30), 2.5)
    verdict = register(seen_through(band(SWIR), turn), Model.TRANSLATION)
    assert verdict.status is Status.MISPLACED
    inside = CHECK[(CHECK < (300, 280)).all(axis=1)]
    assert verdict.errors.rms == pytest.approx(rms(verdict.pose.forward(inside) - transform(turn, inside)), rel=0.2)


def test_a_local_model_that_is_left_out_says_so():
    said = []
    verdict = register(distorted(band(RED), uneven.rigid), Model.LOCAL, Progress(on_message=said.append))
    assert verdict.pose.displacement is None
    assert "No local correction was added: one global model already fits." in said


def test_sparse_windows_find_a_seam_too_fine_for_the_dense_levels(monkeypatch):
    """As on a very large raster, where adjoining windows would be too many."""
    for name in ("QUICK", "FULL"):
        monkeypatch.setattr(coarse_to_fine, name, coarse_to_fine.Density(16, 400, 300**2, 32, 150))
    ground = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(1340, 1340)), 1.2).astype("f4")
    moving = ground[20:1320, 20:1320].copy()
    moving[:, 900:] = ground[23:1323, 920:1320]
    verdict = register(moving, Model.AUTOMATIC_MATRIX, reference=ground)
    assert verdict.errors.rms == pytest.approx(3 * np.sqrt(400 / 1300), rel=0.25)


@pytest.mark.parametrize("nearer", [[], [(98, 1)]], ids=["alone", "behind another rival"])
def test_of_two_fields_that_never_join_the_one_that_confirms_more_stands(nearer):
    rows, columns = np.indices(band(NIR).shape)
    shown = rows + 3 * np.sin(columns / 40), columns + 100 * (rows > 290)
    pair = pair_of(band(RED), ndimage.map_coordinates(band(NIR), shown, order=1, cval=np.nan))

    def method(pair, model, progress):
        refusal = NoReliableMatch("the layers fit in two places", "", Status.AMBIGUOUS)
        others = tuple(Alternative(Pose(motion(shift)), 0.9) for shift in (*nearer, (0, 0)))
        return Verdict(Pose(motion((100, 0))), 0.4, refusal, TiePoints.none(), np.nan, EDGES.name, alternatives=others)

    verdict = estimate(method, pair, Model.AUTOMATIC, SILENT)
    assert verdict.refusal is None
    assert "also match" in verdict.warning
    np.testing.assert_allclose(verdict.pose.forward(np.array([[200.0, 120]]))[0], (200, 120 + 3 * np.sin(5)), atol=0.7)
    assert estimate(method, pair, Model.AFFINE, SILENT).refusal  # the rival's model may not be the one chosen


def test_a_bend_that_rests_on_one_strip_owns_up_to_the_rest(monkeypatch):
    def squeeze(x, y):
        return 0 * x, 0.12 * np.minimum(y - 30, 30) + 2 * np.sin(x / 25)

    moving = distorted(band(NIR), squeeze)
    moving[60:] = moving[:60].mean() + moving[:60].std() * texture((260, 360), 1) / texture((260, 360), 1).std()
    pair = pair_of(band(RED), moving)
    found = Verdict(Pose(motion(uneven.SHIFT)), 1, None, TiePoints.none(), 0)
    verdict = estimate(lambda *_: found, pair, Model.LOCAL, SILENT)
    error = true_error(verdict.pose, squeeze)
    assert error > 8
    assert verdict.errors.rms > error / 2
    monkeypatch.setattr(accuracy, "UNSUPPORTED", 0)
    assert estimate(lambda *_: found, pair, Model.LOCAL, SILENT).errors.rms < error / 2


def test_a_bend_is_refitted_while_that_straightens_its_windows(monkeypatch):
    def waves(x, y):
        return 18 * np.sin(y / 45), 18 * np.sin(x / 55)

    pair = pair_of(band(RED), distorted(band(SWIR), waves))
    found = Verdict(Pose(motion(uneven.SHIFT)), 1, None, TiePoints.none(), 0)
    error = true_error(estimate(lambda *_: found, pair, Model.LOCAL, SILENT).pose, waves)
    assert error < 2
    monkeypatch.setattr(coarse_to_fine, "STRAIGHTENED", 9)
    assert true_error(estimate(lambda *_: found, pair, Model.LOCAL, SILENT).pose, waves) > 1.3 * error


def claim(moving, pose):
    pair = pair_of(texture(moving.shape, 0), moving)
    return error_map(pair, coarse_to_fine.fit_field(pair, partial(correlate, EDGES), pose, SILENT), pose).rms


@pytest.mark.parametrize("fault", [0.1, 1.0])
def test_cloud_beside_a_weak_match_is_less_cause_for_doubt_than_ground_that_matches_nowhere(monkeypatch, fault):
    def half_hidden(brighter):
        moving = 0.7 * texture((160, 160), 0) + texture((160, 160), 1)
        moving[:, 80:] = texture((160, 160), 2)[:, 80:] + brighter
        return claim(moving, Pose())

    assert half_hidden(4) < 1.6
    assert half_hidden(0) > 2.5
    monkeypatch.setattr(accuracy, "BRIGHT", fault)
    assert half_hidden(4) > 2.5


def test_a_shear_is_not_trusted_over_ground_that_matches_nowhere():
    def upper_half(shear):
        rows, columns = np.indices((200, 200))
        moving = ndimage.map_coordinates(texture((200, 200), 0), (rows, columns + shear * rows), order=1, cval=np.nan)
        moving[100:] = texture((100, 200), 1)
        return claim(moving, Pose(np.array([[1, shear, 0], [0, 1, 0], [0, 0, 1.0]]), Family.AFFINE))

    assert upper_half(0) < 0.7
    assert upper_half(0.2) > 2.5
