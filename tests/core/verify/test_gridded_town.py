"""A creased plan of a gridded town: its streets fit any block, and its houses only their own."""

import numpy as np
import pytest
from scipy import ndimage

from crossreg.core.correlation.descriptors import EDGES
from crossreg.core.errors import NoReliableMatch, Status
from crossreg.core.methods import distorted
from crossreg.core.methods.estimate import estimate
from crossreg.core.models.pose import Model, Pose
from crossreg.core.progress import SILENT
from crossreg.core.results.verdict import Alternative, TiePoints, Verdict
from support import motion, pair_of, texture

SIDE = 240
ROWS, COLUMNS = np.indices((SIDE, SIDE))
STREETS = 1.5 * ((ROWS % 40 < 3) | (COLUMNS % 40 < 3))
HOUSES = texture((SIDE, SIDE), 0)


def crease(columns):
    return 3 * np.sin(columns / 30)


def decided(here, there, model=Model.AUTOMATIC):
    """`here` and `there` are how much of the plan's houses the reference shows at the pose and at its rival."""
    towns = [0 if share is None else STREETS + share * HOUSES for share in (here, there)]
    blocks = [town + texture((SIDE, SIDE), seed) for seed, town in enumerate(towns, 1)]
    plan = ndimage.map_coordinates(STREETS + HOUSES, (ROWS + crease(COLUMNS), COLUMNS), order=1, cval=np.nan)
    refusal, rival = NoReliableMatch("two places", "", Status.AMBIGUOUS), Alternative(Pose(motion((SIDE, 0))), 0.6)
    found = Verdict(Pose(), 0.4, refusal, TiePoints.none(), np.nan, EDGES.name, alternatives=(rival,))
    return estimate(lambda *_: found, pair_of(np.hstack(blocks), plan), model, SILENT)


def test_the_block_whose_houses_match_is_accepted_and_bent():
    verdict = decided(0.3, 0)
    assert (verdict.status, verdict.confidence > 0.5, verdict.warning) == (Status.ACCEPTED, True, "")
    points = np.array([(x, 120.0) for x in range(30, 220, 20)])
    np.testing.assert_allclose(verdict.pose.forward(points)[:, 1], 120 + crease(points[:, 0]), atol=1)
    assert verdict.errors.rms < 1.5


def test_a_matrix_that_is_asked_for_gets_no_help_from_a_bend():
    assert decided(0.3, 0, Model.AFFINE).status is Status.AMBIGUOUS


@pytest.mark.parametrize(
    ("here", "there", "status", "threshold", "fault"),
    [
        (0.3, 0, Status.ACCEPTED, "STRAIGHTENED_LEAD", 3),
        (0.3, 0, Status.ACCEPTED, "STRAIGHTENED_SUPPORT", 30),
        (0.1, 0, Status.AMBIGUOUS, "STRAIGHTENED_LEAD", 1),
        (1, 0.3, Status.AMBIGUOUS, "STRAIGHTENED_SUPPORT", 30),
    ],
    ids=["a clear lead", "clear support", "too little lead", "the houses of two places match"],
)
def test_each_side_of_the_thresholds(monkeypatch, here, there, status, threshold, fault):
    assert decided(here, there).status is status
    monkeypatch.setattr(distorted, threshold, fault)
    assert decided(here, there).status is not status


def test_a_lead_over_a_rival_without_streets_is_not_enough(monkeypatch):
    assert decided(0, None).status is Status.AMBIGUOUS
    monkeypatch.setattr(distorted, "STRAIGHTENED_SUPPORT", 6)
    assert decided(0, None).status is Status.ACCEPTED
