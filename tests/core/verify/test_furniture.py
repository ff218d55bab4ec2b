"""What two pages share is not taken for ground."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from crossreg.core.errors import Status
from crossreg.core.geometry import translation
from crossreg.core.imaging.image import Image, Placement
from crossreg.core.imaging.pair import Limits
from crossreg.core.imaging.prepare import prepare
from crossreg.core.imaging.source import ArraySource
from crossreg.core.methods import estimate
from crossreg.core.methods.automatic import register_automatically
from crossreg.core.methods.views import WholePair, search_views
from crossreg.core.models.pose import Model, Pose
from crossreg.core.progress import SILENT, Progress
from crossreg.core.verify import furniture, overprint
from crossreg.core.verify import pages as laid
from pages import SCAN, lettering, on_page, searched, watermarked
from support import NIR, RED, SWIR, band, motion, pair_of, texture

UPRIGHT = replace(SCAN, rotation=0, scale=1)
OPACITY = 0.5
DESIGNS = pytest.mark.parametrize("page", [on_page, watermarked])


def cut(index, column, row):
    return band(index)[row : row + 180, column : column + 180]


@DESIGNS
def test_other_ground_is_refused_for_that_reason(monkeypatch, page):
    pages = page(cut(RED, 0, 0)), page(cut(SWIR, 220, 190))
    verdict = searched(*pages, UPRIGHT).verdict
    assert (verdict.status, "frame, a legend or a watermark" in verdict.refusal.reason) == (Status.FURNITURE, True)
    monkeypatch.setattr(estimate, "without_furniture", lambda *_: None)
    monkeypatch.setattr(estimate, "may_be_overprint", lambda *_: False)
    assert searched(*pages, UPRIGHT).verdict.status is Status.ACCEPTED


@pytest.mark.parametrize(
    ("confidence", "shift", "status"),
    [(0.6, (4, 3), Status.FURNITURE), (0.7, (4, 3), Status.ACCEPTED), (0.6, (90, 30), Status.ACCEPTED)],
)
def test_a_weak_match_beside_masked_furniture_is_taken_for_its_residue(confidence, shift, status):
    pair = pair_of(on_page(cut(RED, 0, 0)), on_page(cut(SWIR, 220, 190)), UPRIGHT)
    first = register_automatically(pair, None, SILENT)
    verdicts = iter([first, replace(first, pose=Pose(translation(*shift)), confidence=confidence)])
    verdict = estimate.estimate(lambda *_: next(verdicts), pair, Model.AUTOMATIC, SILENT)
    assert (verdict.status, verdict.confidence >= 0.5) == (status, status is Status.ACCEPTED)


def test_a_faint_graticule_is_masked_beside_a_black_frame(monkeypatch):
    def sheet(seed):
        ground = np.random.default_rng(seed).normal(np.linspace(60, 190, 180), 12, (180, 180))
        ground[20::35] -= 20
        ground[:, 20::35] -= 20
        page = on_page(ground)
        page[20:200, 20:200] = ground
        return page

    def is_left():
        ground = furniture.without_furniture(pair, verdict, SILENT)
        return ground is None or ground.moving.covers(np.array([[110.5, 95], [95, 110.5]])).any()

    pair = pair_of(sheet(0), sheet(1), UPRIGHT)
    verdict = register_automatically(pair, None, SILENT)
    assert not is_left()
    monkeypatch.setattr(furniture, "STANDS_OUT", 1e3)
    assert is_left()


def test_smooth_ground_does_not_match_detailed_ground_by_their_frame():
    smooth = ndimage.gaussian_filter(texture((180, 180), 1), 20)
    assert searched(on_page(smooth), on_page(cut(SWIR, 220, 190)), UPRIGHT).verdict.status is Status.FURNITURE


@pytest.mark.parametrize(("apart", "status"), [(40, Status.ACCEPTED), (180, Status.FURNITURE)])
def test_georeferencing_vouches_for_a_pose_near_it_but_not_for_piling_up_neighbours(apart, status):
    pair = pair_of(on_page(cut(RED, 0, 0)), on_page(cut(SWIR, 220, 190)), Limits(rotation=0, scale=1))
    pair = replace(pair, moving=Image(pair.moving.pixels, Placement.affine(translation(apart, 0))))
    assert estimate.estimate(register_automatically, pair, Model.AUTOMATIC, Progress()).status is status


def test_pages_that_share_furniture_are_not_tried_mirrored():
    log, pair = [], pair_of(on_page(cut(RED, 0, 0)), on_page(cut(SWIR, 220, 190)), UPRIGHT)
    search_views([WholePair(pair)], register_automatically, Model.AUTOMATIC, Progress(on_message=log.append))
    assert [any(word in line for line in log) for word in ("a legend", "mirrored")] == [True, False]


@DESIGNS
@pytest.mark.parametrize("shift", [(0, 0), (9, 4), (80, 60)])
def test_shared_ground_places_the_page(page, shift):
    verdict = searched(page(cut(RED, 20, 20)), page(cut(NIR, 20 + shift[0], 20 + shift[1])), UPRIGHT).verdict
    assert verdict.status is Status.ACCEPTED
    np.testing.assert_allclose(verdict.pose.forward(np.array([60.0, 80])) - (60, 80), shift, atol=0.6)


def test_ground_that_one_mark_or_the_other_covers_is_refused_rather_than_misplaced():
    verdict = searched(watermarked(cut(RED, 20, 20)), watermarked(cut(NIR, 100, 50)), UPRIGHT).verdict
    assert "a watermark" in verdict.refusal.reason


@pytest.mark.parametrize(("seed", "threshold"), [(0, "CLOUD"), (1, "MIN_CLEAR_GROUND"), (2, "ALIKE")])
def test_the_clear_third_of_a_cloudy_picture_is_no_furniture(monkeypatch, seed, threshold):
    cloud = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(180, 180)), 15)
    ground = cut(SWIR, 100, 100)
    cloudy = np.where(cloud > np.quantile(cloud, 1 / 3), ground.max() + 3 * texture(ground.shape, seed), ground)
    verdict = searched(cut(RED, 100, 100), cloudy, UPRIGHT).verdict
    assert verdict.status is Status.ACCEPTED
    np.testing.assert_allclose(verdict.pose.forward(np.array([90.0, 90])), 90, atol=0.6)
    monkeypatch.setattr(overprint, threshold, 1.0)
    assert searched(cut(RED, 100, 100), cloudy, UPRIGHT).verdict.status is Status.FURNITURE


def test_exact_strokes_are_furniture_at_any_shift(monkeypatch):
    marks = 3 * (lettering((180, 180), 0) & (np.indices((180, 180))[0] % 60 < 22))
    pages = texture((180, 180), 0) + marks, texture((180, 180), 1) + np.roll(marks, (3, 5), (0, 1))
    assert searched(*pages, UPRIGHT).verdict.status is Status.FURNITURE
    monkeypatch.setattr(furniture, "MIN_EXACT", 0.95)
    assert searched(*pages, UPRIGHT).verdict.status is Status.ACCEPTED


def faintly_marked(ground, opacity):
    return ground + opacity * (watermarked(ground) - ground)


@pytest.mark.parametrize(
    ("module", "threshold", "fault"),
    [(overprint, "MIN_AGREEMENT", 0.3), (laid, "SAME_PIXEL", 0.0)],
)
def test_a_mark_too_faint_to_mask_is_refused_by_the_ground_that_disagrees(monkeypatch, module, threshold, fault):
    pages = faintly_marked(cut(RED, 0, 0), OPACITY), faintly_marked(cut(SWIR, 220, 190), OPACITY)
    verdict = searched(*pages, UPRIGHT).verdict
    assert "only pixel on pixel" in verdict.refusal.reason
    assert verdict.confidence < 0.5
    monkeypatch.setattr(module, threshold, fault)
    assert searched(*pages, UPRIGHT).verdict.status is Status.ACCEPTED


@pytest.mark.parametrize(("kept", "lifted"), [("CLOUD", "MIN_CLEAR_GROUND"), ("MIN_CLEAR_GROUND", "CLOUD")])
def test_a_mark_shows_neither_cloud_nor_clear_ground(monkeypatch, kept, lifted):
    pages = faintly_marked(cut(RED, 0, 0), OPACITY), faintly_marked(cut(SWIR, 220, 190), OPACITY)
    monkeypatch.setattr(overprint, lifted, -1.0)
    assert searched(*pages, UPRIGHT).verdict.status is Status.FURNITURE
    monkeypatch.setattr(overprint, kept, -1.0)
    assert searched(*pages, UPRIGHT).verdict.status is Status.ACCEPTED


def test_a_frame_is_masked_where_one_face_is_lighter_than_it_and_the_other_darker():
    def on_film(seed, tone):
        page = np.pad(tone + 4 * texture((150, 150), seed), ((20, 45), (20, 20)), constant_values=120)
        page[-35:-10, 20:-20][lettering((25, 150), 0)] = 250
        return page + np.random.default_rng(seed).normal(0, 2, page.shape)

    pair = pair_of(on_film(0, 40), on_film(1, 200), UPRIGHT)
    ground = furniture.without_furniture(pair, register_automatically(pair, None, SILENT), SILENT)
    assert ground.moving.covers(np.array([[95.0, 20], [20, 95], [170, 95], [95, 95]])).tolist() == [0, 0, 0, 1]


def test_ground_that_agrees_weakly_all_over_may_lie_pixel_on_pixel(monkeypatch):
    ground = texture((180, 180), 0)
    pages = ground, -(0.6 * ground + texture((180, 180), 1))
    assert searched(*pages, UPRIGHT).verdict.status is Status.ACCEPTED
    monkeypatch.setattr(overprint, "MIN_AGREEMENT", 0.9)
    assert searched(*pages, UPRIGHT).verdict.status is Status.FURNITURE


@pytest.mark.parametrize("shift", [(4, 2), (6, 6)])
def test_a_bend_does_not_follow_a_mark_that_lies_a_few_pixels_from_the_ground(monkeypatch, shift):
    pages, marked = (watermarked(cut(RED, 20, 20)), watermarked(cut(NIR, 20 + shift[0], 20 + shift[1]))), (60.0, 70)

    def miss():
        return np.hypot(*(searched(*pages, UPRIGHT).verdict.pose.forward(np.array([marked]))[0] - marked - shift))

    assert miss() < 0.5
    monkeypatch.setattr(overprint, "MIN_OVERPRINT", 0.9)
    assert miss() > 4


def test_enlarged_pixels_are_matched_by_their_ground_and_not_by_their_lattice():
    blocks = [band(RED)[y : y + 280, x : x + 280].reshape(70, 4, 70, 4).mean((1, 3)) for x, y in ((0, 0), (2, 1))]
    verdict = searched(*(np.kron(each, np.ones((4, 4))) for each in blocks), Limits(rotation=0, scale=1)).verdict
    np.testing.assert_allclose(verdict.pose.matrix[:2, 2], (2, 1), atol=0.4)


@pytest.mark.parametrize(("down", "across", "factor"), [(1, 1, 1), (2, 2, 2), (6, 6, 6), (3, 1, 1)])
def test_an_enlargement_is_recognised(down, across, factor):
    assert prepare(ArraySource(np.kron(cut(RED, 0, 0), np.ones((down, across))))).enlargements == (factor,)


@pytest.mark.parametrize(("across", "down", "factor"), [(2.6, 2.0, 2), (6.4, 5.2, 5), (1.3, 1.0, 1)])
def test_an_enlargement_is_recognised_after_reprojection(across, down, factor):
    turned = motion(angle=1.5)[:2, :2] @ np.diag([1 / down, 1 / across])
    enlarged = ndimage.affine_transform(band(RED), turned, (40, 40), (200, 200), order=0)
    assert prepare(ArraySource(enlarged)).enlargements == (factor,)


def test_drawn_buildings_are_no_enlargement():
    rng, town = np.random.default_rng(0), np.zeros((400, 400), "f4")
    for (row, column), (height, width) in zip(rng.integers(400, size=(300, 2)), rng.integers(5, 16, size=(300, 2))):
        town[row : row + height, column : column + width] = 1
    assert prepare(ArraySource(town)).enlargements == (1,)


def test_a_map_of_classes_is_no_enlargement():
    classes = np.digitize(ndimage.gaussian_filter(texture((200, 200), 0), 3), np.linspace(-1, 1, 9))
    assert prepare(ArraySource(classes.astype("f4"))).enlargements == (1,)
