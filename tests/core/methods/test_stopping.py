"""When the automatic method stops widening its search, and when it stops refining a candidate."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from crossreg.core.correlation.descriptors import EDGES
from crossreg.core.imaging.pair import Limits
from crossreg.core.methods import automatic, proposers
from crossreg.core.models.pose import Family, Pose
from crossreg.core.progress import Progress
from crossreg.core.refine.descent import tune
from crossreg.core.verify import hypothesis
from pages import SCAN, alike_in
from support import motion, pair_of, texture

ALWAYS, PERSPECTIVE, LAST_RESORT = KINDS = ("any rotation", "oblique views", "any rotation, in finer detail")
GROUND = texture((120, 120), 0)
WEAK = GROUND, alike_in(62, 1)
CLEAR_IN_PART = GROUND, alike_in(68, 1)
CLEAR = texture((72, 72), 0), texture((72, 72), 1) + 0.5 * texture((72, 72), 0)


@pytest.fixture(autouse=True)
def _one_search_of_each_kind(monkeypatch):
    kept = tuple(entry for entry in proposers.PROPOSERS if entry.name in ("any shift", *KINDS))
    monkeypatch.setattr(proposers, "PROPOSERS", kept)


def widenings(images, limits):
    log = []
    automatic.register_automatically(pair_of(*images, limits), None, Progress(on_message=log.append))
    return tuple(name for name in KINDS if f"Widening the search: {name}." in log)


def test_a_weak_match_of_a_raw_image_spares_the_last_resorts():
    assert widenings(WEAK, SCAN) == (ALWAYS, PERSPECTIVE)


def test_a_weak_match_that_holds_all_over_also_spares_other_perspectives(monkeypatch):
    monkeypatch.setattr(automatic, "FULL_COVERAGE", 0.4)
    assert widenings(WEAK, SCAN) == (ALWAYS,)


def test_a_weak_match_of_a_placed_image_spares_nothing():
    assert widenings(WEAK, replace(SCAN, is_placed=True)) == KINDS


def test_no_match_spares_nothing():
    assert widenings((GROUND, texture((120, 120), 1)), SCAN) == KINDS


@pytest.mark.parametrize(("images", "stops", "fault"), [(CLEAR, True, 0.99), (CLEAR_IN_PART, False, 0.4)])
def test_a_clear_match_ends_the_search_only_if_it_holds_all_over(monkeypatch, images, stops, fault):
    assert (widenings(images, SCAN) == ()) is stops
    monkeypatch.setattr(automatic, "FULL_COVERAGE", fault)
    assert (widenings(images, SCAN) == ()) is not stops


def refined_on_shared_roads(spacing, fine_detail):
    """From a quarter of the resolution. The roads keep the correlation from fading, yet are little support."""
    rows, columns = np.indices((650, 650))
    grain = texture((650, 650), 5)
    grain -= ndimage.gaussian_filter(grain, 1.5)
    shared = 8 * ((columns + 0.4 * rows) % spacing < 6) + fine_detail * grain / grain.std()
    images = texture((650, 650), 0) + shared, texture((640, 640), 2) + shared[4:644, 7:647]
    pair = pair_of(*images, Limits(rotation=0, scale=1, is_placed=False))
    return hypothesis.Hypothesis.grown(pair, tune(pair, EDGES, Pose(motion((7, 4))), 4, Family.TRANSLATION))


def test_a_false_candidate_is_given_up_before_the_finest_level(monkeypatch):
    found = refined_on_shared_roads(280, 0)
    assert (found.margin < 1, found.finest.resolution) == (True, 2)
    monkeypatch.setattr(hypothesis, "HOPELESS", 0.1)
    assert refined_on_shared_roads(280, 0).finest.resolution == 1


def test_a_true_candidate_goes_on_while_its_support_grows(monkeypatch):
    found = refined_on_shared_roads(260, 0.22)
    assert (found.margin > 2, found.finest.resolution) == (True, 1)
    assert found.pose.matrix[:2, 2] == pytest.approx((7, 4), abs=0.1)
    monkeypatch.setattr(hypothesis, "HOPELESS", 9)
    assert refined_on_shared_roads(260, 0.22).finest.resolution == 1
    monkeypatch.setattr(hypothesis, "GROWTH", 100)
    assert refined_on_shared_roads(260, 0.22).finest.resolution == 2


def test_a_candidate_that_rests_on_one_corner_is_not_given_up():
    ground, moving = texture((650, 650), 0), texture((640, 640), 1)
    moving[:125, :125] = ground[4:129, 7:132]
    pair = pair_of(ground, moving, Limits(rotation=0, scale=1, is_placed=False))
    found = hypothesis.Hypothesis.grown(pair, tune(pair, EDGES, Pose(motion((7, 4))), 4, Family.TRANSLATION))
    assert (found.margin > 2, found.finest.resolution) == (True, 1)
