"""Plans whose streets are too fine for a sweep to see."""

import numpy as np
import pytest
from scipy import ndimage

from crossreg.core.correlation import pooled
from crossreg.core.correlation.descriptors import EDGES
from crossreg.core.correlation.pooled import pooled_orientation
from crossreg.core.geometry import Grid, about, rms, scaling, transform
from crossreg.core.imaging.image import Image
from crossreg.core.imaging.source import Window
from crossreg.core.methods import automatic, proposers
from crossreg.core.methods.automatic import register_automatically
from crossreg.core.models.pose import Family, Pose
from crossreg.core.progress import SILENT
from crossreg.core.results.candidates import Candidate
from crossreg.core.search import cascade, parts
from crossreg.core.search.proposer import Proposer
from pages import SCAN, streets
from support import motion, pair_of, seen_through, texture

TOWN = streets(900, 0)
TRUTH = motion((260, 230), 127, 1.2, (220, 220))
PLAN = np.abs(seen_through(TOWN, TRUTH, (440, 440))) ** 0.5 * np.sign(seen_through(TOWN, TRUTH, (440, 440)))
WHOLE_SHEET, BY_PARTS = "any rotation and scale", "each part by itself"
ENTRIES = {entry.name: entry for entry in proposers.PROPOSERS}


def only(monkeypatch, *entries):
    monkeypatch.setattr(proposers, "PROPOSERS", entries)


def miss(pose, pair):
    return rms(pose.forward(pair.moving.probes) - transform(TRUTH, pair.moving.probes))


def test_the_pooled_field_finds_a_plan_that_the_reduced_image_does_not(monkeypatch):
    pair = pair_of(TOWN, PLAN, SCAN)
    plain = proposers.sweeps(proposers.plans.any_turn_and_scale)(pair).propose(EDGES, SILENT)
    assert miss(plain[0].pose, pair) > 50
    only(monkeypatch, ENTRIES[WHOLE_SHEET])
    verdict = register_automatically(pair, None, SILENT)
    assert verdict.refusal is None
    assert miss(verdict.pose, pair) < 0.3


@pytest.mark.parametrize(
    "matrix", [TRUTH, TRUTH @ about(np.array([220.0, 220]), scaling(-1, 1))], ids=["turned", "mirrored"]
)
def test_the_pooled_field_turns_with_the_image(matrix):
    pair, grid = pair_of(TOWN, seen_through(TOWN, matrix, (440, 440))), Grid(330, 300, 8, 36, 36)
    fields = pooled_orientation(pair.reference, grid), pooled_orientation(pair.moving, grid, Pose(matrix))
    assert np.corrcoef([field.planes.ravel() for field in fields])[0, 1] > 0.8


def test_a_new_proposer_is_one_entry(monkeypatch):
    guess = Candidate(Pose(motion((1, -1)) @ TRUTH, Family.SIMILARITY), 1.0, 2.0)
    only(monkeypatch, proposers.Entry("a guess", proposers.Reach.SHIFTS, 1, lambda _: Proposer(lambda *_: [guess])))
    pair = pair_of(TOWN, PLAN, SCAN)
    assert miss(register_automatically(pair, None, SILENT).pose, pair) < 0.3


def is_found(monkeypatch, search, reference, moving, truth):
    """By one search alone. Whatever is accepted must be right."""
    only(monkeypatch, ENTRIES[search])
    verdict, place = register_automatically(pair_of(reference, moving, SCAN), None, SILENT), np.array([[100.0, 100]])
    assert verdict.refusal or rms(verdict.pose.forward(place) - transform(truth, place)) < 0.5
    return verdict.refusal is None


def test_fine_streets_need_levels_several_octaves_below_the_sweep(monkeypatch):
    assert is_found(monkeypatch, WHOLE_SHEET, TOWN, PLAN, TRUTH)
    monkeypatch.setattr(pooled, "OCTAVES", 0)
    assert not is_found(monkeypatch, WHOLE_SHEET, TOWN, PLAN, TRUTH)


def test_folds_that_slide_along_long_lines_do_not_outrank_the_ground(monkeypatch):
    land, stains = (ndimage.gaussian_filter(texture((side, side), seed), 2) for seed, side in enumerate((500, 300)))
    truth, land = motion((100, 100), 127, 1, (150, 150)), land / land.std()
    sheet = seen_through(land, truth, (300, 300)) + 1.7 * stains / stains.std()
    for line in (0, 13, 37, 56, 90):
        land[:, 60 + line : 62 + line] -= 20
        sheet[100 + line : 102 + line] -= 20

    def only_ground_is_proposed():
        candidates = ENTRIES[WHOLE_SHEET].plan(pair_of(land, sheet, SCAN)).propose(EDGES, SILENT)
        place = np.array([[100.0, 100]])
        return max(rms(one.pose.forward(place) - transform(truth, place)) for one in candidates) < 2

    assert only_ground_is_proposed()
    assert is_found(monkeypatch, WHOLE_SHEET, land, sheet, truth)
    monkeypatch.setattr(cascade, "_prominence", lambda match: match.z)
    assert not only_ground_is_proposed()
    # A fold that is proposed wins the screening. The ground is refined too, and wins by its support.
    assert is_found(monkeypatch, WHOLE_SHEET, land, sheet, truth)
    monkeypatch.setattr(automatic, "MAX_REFINED", 1)
    assert not is_found(monkeypatch, WHOLE_SHEET, land, sheet, truth)


def test_a_sheet_that_is_map_only_in_a_corner_is_found_by_its_parts(monkeypatch):
    town, sheet, truth = streets(560, 0), streets(500, 1), motion((150, 150), 127, 1, (90, 90))
    sheet[:180, :180] = seen_through(town, truth, (180, 180))
    assert not is_found(monkeypatch, WHOLE_SHEET, town, sheet, truth)
    assert is_found(monkeypatch, BY_PARTS, town, sheet, truth)
    monkeypatch.setattr(parts, "PART", 1.0)
    assert not is_found(monkeypatch, BY_PARTS, town, sheet, truth)


def test_a_part_of_an_image_ends_at_its_window_and_keeps_its_place():
    whole = pair_of(TOWN, PLAN).reference
    part = Image(whole.pixels, whole.placement, Window(400, 80, 320, 240))
    assert part.area == pytest.approx(320 * 240, rel=0.05)
    assert part.centre == pytest.approx((560, 200), abs=5)
    assert part.covers(np.array([[560.0, 200], [380, 200], [560, 340]])).tolist() == [True, False, False]
    grid = Grid(500, 150, 2, 40, 40)
    np.testing.assert_array_equal(part.sample(grid), whole.sample(grid))


def test_scattered_patches_with_nothing_amid_them_are_still_searched():
    rows, columns = np.indices((1800, 1800))
    pair = pair_of(TOWN, np.where((rows % 800 < 180) & (columns % 800 < 180), np.tile(TOWN, (2, 2)), np.nan), SCAN)
    planned = {entry.name: one for entry, one in proposers.proposers_for(pair, proposers.Reach.EVERYTHING)}
    assert WHOLE_SHEET in planned
    assert planned[BY_PARTS].is_affordable()


def test_a_small_sheet_has_no_parts():
    plans = (ENTRIES[BY_PARTS].plan(pair_of(TOWN, TOWN[:side, :side], SCAN)) for side in (460, 500))
    assert [plan is not None for plan in plans] == [False, True]


def test_a_sheet_without_a_part_to_seek_proposes_nothing(monkeypatch):
    monkeypatch.setattr(parts, "MIN_SHARE", 1.0)
    assert ENTRIES[BY_PARTS].plan(pair_of(TOWN, TOWN[:500, :500], SCAN)).propose(EDGES, SILENT) == []
