"""A pose may rest on the best part of the overlap."""

import numpy as np
import pytest
from scipy import ndimage

from crossreg.core.errors import Status
from crossreg.core.imaging.pair import Limits
from crossreg.core.methods.automatic import register_automatically
from crossreg.core.methods.proposers import Reach
from crossreg.core.models.pose import Pose
from crossreg.core.progress import SILENT
from crossreg.core.verify import choice, focus
from crossreg.core.verify.verifier import verify
from pages import guess_only
from support import motion, pair_of, texture

UPRIGHT = Limits(rotation=0, scale=1, is_placed=False)
SHIFT = (7, 4)


def verified(reference, moving):
    return verify(pair_of(reference, moving, UPRIGHT), Pose(motion(SHIFT)))


def alike_in_a_corner(side, corner, seed):
    ground, moving = texture((side + 10, side + 10), 0), texture((side, side), seed)
    moving[:corner, :corner] = (moving + 1.2 * ground[4 : side + 4, 7 : side + 7])[:corner, :corner] / 1.56
    return ground, moving


@pytest.mark.parametrize(("threshold", "fault"), [("MIN_WINDOWS", 500), ("SIGMA", 10), ("SIGMA", 0.01)])
def test_a_large_pair_passes_by_the_corner_that_matches(monkeypatch, threshold, fault):
    images = alike_in_a_corner(200, 56, 1)
    assert verified(*images).status is Status.ACCEPTED
    monkeypatch.setattr(focus, threshold, fault)
    assert verified(*images).status is Status.UNMATCHED


def test_a_georeferenced_layer_does_not_pass_by_a_corner():
    pair = pair_of(*alike_in_a_corner(200, 56, 1), Limits(rotation=0, scale=1))
    assert verify(pair, Pose(motion(SHIFT))).status is Status.UNMATCHED


def test_a_small_pair_has_no_parts(monkeypatch):
    images = alike_in_a_corner(160, 50, 2)
    assert verified(*images).status is Status.UNMATCHED
    monkeypatch.setattr(focus, "MIN_WINDOWS", 0)
    assert verified(*images).status is Status.ACCEPTED


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_luckiest_part_of_an_unrelated_pair_is_far_from_passing(seed):
    pair = pair_of(texture((300, 300), 0), texture((300, 300), seed), Limits(is_placed=False))
    verdict = register_automatically(pair, None, SILENT, Reach.SMALL_TURNS)
    assert verdict.status is Status.UNMATCHED
    assert verdict.confidence < 0.4


def test_blank_paper_between_a_few_marks_dilutes_them_less(monkeypatch):
    rng, dots = np.random.default_rng(0), np.zeros((300, 300))
    dots[tuple(rng.integers(90, 210, (2, 6)))] = 1
    marks = ndimage.gaussian_filter(dots, 4)
    ink = 3 * marks / marks.max() * ndimage.gaussian_filter(rng.normal(size=dots.shape), 1)
    reference, moving = (ink + rng.normal(0, 0.01, dots.shape) for _ in range(2))
    verdict = verified(reference, moving[4:, 7:])
    assert verdict.status is Status.ACCEPTED
    monkeypatch.setattr(focus, "MAX_DETAIL", 1e-4)  # every window then weighs the same
    assert verified(reference, moving[4:, 7:]).confidence < verdict.confidence - 0.05


def test_a_place_that_fits_all_over_is_preferred_to_one_that_fits_better_in_a_corner(monkeypatch):
    ground, in_a_corner = texture((240, 240), 0), texture((240, 240), 2)
    in_a_corner[:86, :86] = (0.5 * in_a_corner + 0.86 * ground)[:86, :86]
    pair = pair_of(np.hstack([0.19 * ground + texture((240, 240), 1), in_a_corner]), ground, UPRIGHT)
    guess_only(monkeypatch, (240, 0), (0, 0))
    assert register_automatically(pair, None, SILENT).pose.matrix[:2, 2] == pytest.approx((0, 0), abs=2)
    monkeypatch.setattr(choice, "strongest", lambda pool: max(pool, key=lambda one: one.margin))
    assert register_automatically(pair, None, SILENT).pose.matrix[:2, 2] == pytest.approx((240, 0), abs=2)
