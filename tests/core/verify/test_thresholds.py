"""Seeded pairs on both sides of each threshold of the decision. Each changes sides if the threshold is moved."""

import numpy as np
import pytest
from scipy import ndimage

from crossreg.core.correlation.descriptors import EDGES
from crossreg.core.errors import NoReliableMatch, Status
from crossreg.core.imaging.pair import Limits
from crossreg.core.methods import distorted, estimate, views
from crossreg.core.methods.automatic import register_automatically
from crossreg.core.methods.proposers import Reach
from crossreg.core.models.pose import Family, Model, Pose
from crossreg.core.progress import SILENT
from crossreg.core.refine import selection
from crossreg.core.results.verdict import Alternative, TiePoints, Verdict
from crossreg.core.verify import evidence, furniture, rivals
from pages import alike_in, guess_only, searched
from support import motion, pair_of, texture

GROUND = texture((120, 120), 0)


def once(patch):
    return searched(GROUND, alike_in(patch, 1)).verdict


def twice(patch):
    return searched(np.hstack([alike_in(110, 1), alike_in(patch, 2)]), GROUND, Limits(rotation=0, scale=1)).verdict


def mirrored(patch):
    return searched(GROUND, alike_in(patch, 1)[:, ::-1], Limits(rotation=0, scale=1, is_placed=False)).verdict


@pytest.mark.parametrize(
    ("case", "patch", "status", "module", "threshold", "fault"),
    [
        (once, 54, Status.UNMATCHED, evidence, "BASE_THRESHOLD", 25),
        (once, 62, Status.ACCEPTED, evidence, "BASE_THRESHOLD", 65),
        (twice, 90, Status.AMBIGUOUS, rivals, "LEAD_OVER_ACCEPTABLE", 1.0),
        (twice, 90, Status.AMBIGUOUS, rivals, "WORTH_A_LOOK", 0.8),
        (mirrored, 56, Status.UNMATCHED, views, "MIRRORED_CONFIDENCE", 0.5),
        (mirrored, 68, Status.ACCEPTED, views, "MIRRORED_CONFIDENCE", 0.9),
        (mirrored, 68, Status.ACCEPTED, furniture, "MIN_EXACT", -1),
    ],
)
def test_a_pair_beside_a_threshold(monkeypatch, case, patch, status, module, threshold, fault):
    assert case(patch).status is status
    monkeypatch.setattr(module, threshold, fault)
    assert case(patch).status is not status


def test_a_rival_that_would_pass_alone_is_beaten_by_a_clear_lead(monkeypatch):
    monkeypatch.setattr(rivals, "WORTH_A_LOOK", 0.2)
    verdict = twice(74)
    assert verdict.status is Status.ACCEPTED
    assert verdict.alternatives[0].confidence > 0.5
    np.testing.assert_allclose(verdict.alternatives[0].pose.matrix[:2, 2], (120, 0), atol=0.5)
    monkeypatch.setattr(rivals, "LEAD_OVER_ACCEPTABLE", 3.0)
    assert twice(74).status is Status.AMBIGUOUS


def upright(reference, moving):
    return register_automatically(pair_of(reference, moving, Limits(rotation=0, scale=1)), None, SILENT)


@pytest.mark.parametrize(
    ("patches", "status", "fault"), [((76, 62), Status.ACCEPTED, (0, 0.5)), ((100, 90), Status.AMBIGUOUS, (5, 6))]
)
def test_the_lead_needed_rises_with_the_rival(monkeypatch, patches, status, fault):
    """Both leads lie between the least and the most that is asked. Only the second rival would pass clearly."""
    monkeypatch.setattr(rivals, "WORTH_A_LOOK", 0.2)
    places = np.hstack([alike_in(patches[0], 1), alike_in(patches[1], 2)])
    assert upright(places, GROUND).status is status
    monkeypatch.setattr(rivals, "RIVAL_MARGINS", fault)
    assert upright(places, GROUND).status is not status


@pytest.mark.parametrize(
    ("patches", "status", "threshold", "fault"),
    [
        ((66, 57, 57, 57), Status.AMBIGUOUS, "LEAD_OVER_CROWD", 1.0),
        ((66, 57), Status.ACCEPTED, "CROWD", 1),
        ((60, 54, 54, 54), Status.ACCEPTED, "LEAD_OVER_CROWD", 2.6),
    ],
)
def test_the_luckiest_of_several_places_is_no_answer(monkeypatch, patches, status, threshold, fault):
    places = np.hstack([alike_in(patches[0], 1), *(alike_in(patch, 2) for patch in patches[1:])])
    assert upright(places, GROUND).status is status
    monkeypatch.setattr(rivals, threshold, fault)
    assert upright(places, GROUND).status is not status


def test_rivals_are_sought_where_the_limits_forbid_any_turn():
    places = np.hstack([alike_in(patch, seed) for seed, patch in enumerate((66, 60, 60, 60), 1)])
    assert upright(places, GROUND).status is Status.AMBIGUOUS


def test_a_weak_rival_that_correlates_better_needs_the_full_lead(monkeypatch):
    faint, exact_in_part = 0.355 * GROUND + texture((120, 120), 1), texture((120, 120), 2)
    exact_in_part[35:85, 35:85] = GROUND[35:85, 35:85]
    places = np.hstack([faint, exact_in_part])
    guess_only(monkeypatch, (120, 0), (0, 0))
    assert upright(places, GROUND).status is Status.AMBIGUOUS
    monkeypatch.setattr(rivals, "RIVAL_PEAKS", (5, 6))
    assert upright(places, GROUND).status is Status.ACCEPTED


@pytest.mark.parametrize(("detail", "status", "fault"), [(1.5, Status.AMBIGUOUS, 0), (3, Status.ACCEPTED, 30)])
def test_a_grid_of_tracks_needs_a_greater_lead_over_its_next_period(monkeypatch, detail, status, fault):
    monkeypatch.setattr(rivals, "WORTH_A_LOOK", 0.2)
    rows, columns = np.indices((180, 180))
    crops = np.random.default_rng(1).uniform(0, 12, (12, 12))[rows // 30, columns // 30]
    ground = np.where((rows % 30 < 2) | (columns % 30 < 2), 16, crops) + detail * texture((180, 180), 99)
    images = [ground + texture((180, 180), seed) for seed in (2, 3)]
    assert upright(*images).status is status
    monkeypatch.setattr(rivals, "LEAD_PER_STRUCTURE", fault)
    assert upright(*images).status is not status


@pytest.mark.parametrize(("apart", "status", "fault"), [(60, Status.ACCEPTED, 0.1), (150, Status.AMBIGUOUS, 1.0)])
def test_a_field_decides_between_near_rivals_but_not_between_two_places(monkeypatch, apart, status, fault):
    ground, (rows, columns) = texture((240, 460), 0), np.indices((240, 260))
    shown = rows + 3 * np.sin(columns / 30), columns + apart * (rows > 190)
    pair = pair_of(ground, ndimage.map_coordinates(ground, shown, order=1, cval=np.nan))
    refusal, rival = NoReliableMatch("two places", "", Status.AMBIGUOUS), Alternative(Pose(motion((apart, 0))), 0.9)
    found = Verdict(Pose(), 0.4, refusal, TiePoints.none(), np.nan, EDGES.name, alternatives=(rival,))
    assert estimate.estimate(lambda *_: found, pair, Model.AUTOMATIC, SILENT).status is status
    monkeypatch.setattr(distorted, "MAX_PARALLAX", fault)
    assert estimate.estimate(lambda *_: found, pair, Model.AUTOMATIC, SILENT).status is not status


@pytest.mark.parametrize(
    ("columns", "family", "fault"),
    [(lambda x: x + 4 * (x > 110), Family.TRANSLATION, 0), (lambda x: 100 + 1.03 * (x - 100), Family.AFFINE, 30)],
    ids=["roofs that lean", "a true stretch"],
)
def test_a_weak_match_is_stretched_only_on_good_evidence(monkeypatch, columns, family, fault):
    ground, (y, x) = texture((200, 200), 0), np.indices((200, 200))
    moving = 0.45 * ndimage.map_coordinates(ground, (y, columns(x)), order=1, mode="nearest") + texture((200, 200), 1)

    def chosen():
        return register_automatically(pair_of(ground, moving), None, SILENT, Reach.SHIFTS).pose.family

    assert chosen() is family
    monkeypatch.setattr(selection, "WEAK_STRETCH", fault)
    assert chosen() is not family
