"""What must be refused, and why."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage

from crossreg.core.imaging.pair import Limits
from crossreg.core.methods.automatic import register_automatically
from crossreg.core.models.pose import Family, Pose
from crossreg.core.progress import SILENT
from crossreg.core.verify.evidence import (
    RADIUS,
    combined_score,
    needed_support,
    stretch_penalty,
    support,
    z_scores,
)
from crossreg.core.verify.verifier import verify
from support import NIR, RED, SWIR, band, motion, pair_of, seen_through, texture

TRUTH = motion((40, 30), 5)


def refusal(reference, moving, model=None, limits=None):
    verdict = register_automatically(pair_of(reference, moving, limits), model, SILENT)
    assert verdict.confidence < 0.5
    assert str(verdict.refusal).startswith("No reliable match: ")
    return verdict.refusal


def repeating(index, offset):
    tiled = np.tile(band(index)[100:148, 100:148], (6, 6))
    return tiled[offset : offset + 200, offset : offset + 200]


def fields_between_tracks(side, period, crops, seed=0):
    """One image for each table of crops. They share the tracks, and nothing else."""
    rows, columns = np.indices((side, side))
    tracks = (rows % period < 2) | (columns % period < 2)
    fields = np.where(tracks, 16, crops[:, rows // period, columns // period])
    return [field + texture(field.shape, seed + index) for index, field in enumerate(fields)]


def test_two_halves_of_one_scene():
    assert "chance" in refusal(band(RED)[:170, :250], band(NIR)[210:, :250]).reason


def test_a_mirror_image():
    refusal(band(RED)[:200, :200], band(RED)[:200, 199::-1])


def test_one_straight_coast_fixes_no_position_along_it():
    rows, columns = np.indices((180, 180))
    sea = ndimage.gaussian_filter((columns + 0.4 * rows > 120) * 12.0, 1)
    refusal(sea + texture((180, 180), 1), sea + texture((180, 180), 2))


Y, X = np.ogrid[-RADIUS : RADIUS + 1, -RADIUS : RADIUS + 1]
PEAK = np.exp(-(X**2 + Y**2) / 4)


def across(distance):
    return np.exp(-(distance**2) / 4) + 0 * PEAK


def score_of(shape, seed=0):
    noise = np.random.default_rng(seed).normal(size=(100, Y.size, X.size))
    return combined_score(z_scores(SimpleNamespace(surfaces=noise + shape, radius=RADIUS)))


def test_a_peak_keeps_all_of_its_support():
    found = support([score_of(1.5 * PEAK)])
    assert found.net == found.gross > 12


@pytest.mark.parametrize(
    "shape",
    [across(X), across(0.6 * X + 0.8 * Y), (across(X) + across(Y)) / 2, (X % 4 == 0) & (Y % 4 == 0), np.cos(X) + 0 * Y],
    ids=["ridge", "slanting ridge", "crossing", "lattice", "rows"],
)
@pytest.mark.parametrize("height", [0.8, 1.5, 4])
def test_a_score_that_is_as_high_at_other_shifts_is_no_support(shape, height):
    found = support([score_of(height * shape)])
    assert found.gross > 6.5 > found.net


def test_a_held_out_descriptor_counts_for_a_peak_and_against_a_ridge_and_a_blind_one_costs_nothing():
    own = score_of(0.7 * PEAK)
    peak, ridge, blind = (support([own, score_of(shape, 1)], [1, 0.8]).net for shape in (PEAK, 2 * across(X), 0))
    assert peak > support([own]).net + 2
    assert ridge < support([own]).net <= blind


def test_a_shared_lattice_of_blocks_is_no_match():
    blocks = [np.kron(np.random.default_rng(seed).normal(size=(50, 50)), np.ones((4, 4))) for seed in (1, 2)]
    refusal(blocks[0] + texture((200, 200), 1), blocks[1] + texture((200, 200), 2), limits=Limits(shift=3))


@pytest.mark.parametrize("seed", range(3))
def test_a_few_shared_tracks_that_cross_are_no_match(seed):
    # With only three fields across, the next period overlaps too little to be a rival.
    refusal(*fields_between_tracks(115, 38, np.random.default_rng(seed).uniform(0, 12, (2, 4, 4)), 2 * seed))


@pytest.mark.parametrize(("side", "period"), [(180, 17), (210, 22), (200, 19), (190, 24)])
def test_many_fields_of_one_size_are_no_match(side, period):
    refusal(*fields_between_tracks(side, period, np.random.default_rng(period).uniform(0, 12, (2, 12, 12))))


def test_ground_that_repeats_is_ambiguous():
    assert "more than one place" in refusal(repeating(RED, 0), repeating(SWIR, 7)).reason


def test_a_maximum_shift_settles_ground_that_repeats():
    pair = pair_of(repeating(RED, 0), repeating(SWIR, 7), Limits(shift=20))
    verdict = register_automatically(pair, None, SILENT)
    assert verdict.refusal is None
    np.testing.assert_allclose(verdict.pose.matrix[:2, 2], 7, atol=0.3)


def test_a_model_too_simple_for_the_pair_names_the_one_to_choose():
    found = refusal(band(RED), seen_through(band(NIR), TRUTH), Family.TRANSLATION)
    assert "rotation of 5.0" in found.reason or "rotation of 4.9" in found.reason
    assert "similarity" in found.advice


@pytest.mark.parametrize("limits", [Limits(shift=30), Limits(rotation=2), Limits(scale=1.02), Limits(overlap=0.9)])
def test_a_match_outside_the_limits_is_never_the_answer(limits):
    moving = seen_through(band(NIR), motion((120, 30), 8, 1.08, (80, 80)), (160, 160))
    refusal(band(RED)[:200, :220], moving, limits=limits)


@pytest.mark.parametrize(("off", "accepted"), [(0, True), (1, True), (5, False), (40, False), (900, False)])
def test_a_given_pose_is_judged_as_it_is(off, accepted):
    pose = Pose(motion((40 + off, 30), 5), Family.SIMILARITY)
    verdict = verify(pair_of(band(RED), seen_through(band(NIR), TRUTH)), pose)
    assert (verdict.refusal is None) == accepted == (verdict.confidence >= 0.5)
    assert verdict.pose is pose


def test_stranger_poses_need_more_support():
    pair = pair_of(band(RED), band(NIR))
    matrices = motion((2, 0)), motion((60, 0)), motion((60, 0), 90), motion((60, 0), 90, (1.1, 1))
    needed = [needed_support(pair, Pose(matrix)) * stretch_penalty(pair, Pose(matrix)) for matrix in matrices]
    assert (np.diff(needed) > 0.5).all()
