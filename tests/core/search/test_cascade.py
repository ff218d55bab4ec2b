"""Plans whose streets are too fine for a sweep to see."""

import numpy as np
import pytest

from crossreg.core.correlation.descriptors import EDGES
from crossreg.core.correlation.pooled import pooled_orientation
from crossreg.core.geometry import Grid, about, rms, scaling, transform
from crossreg.core.methods import proposers
from crossreg.core.methods.automatic import register_automatically
from crossreg.core.models.pose import Family, Pose
from crossreg.core.progress import SILENT
from crossreg.core.results.candidates import Candidate
from crossreg.core.search.proposer import Proposer
from pages import SCAN, streets
from support import motion, pair_of, seen_through

TOWN = streets(900, 0)
TRUTH = motion((260, 230), 127, 1.2, (220, 220))
PLAN = np.abs(seen_through(TOWN, TRUTH, (440, 440))) ** 0.5 * np.sign(seen_through(TOWN, TRUTH, (440, 440)))


def only(monkeypatch, *entries):
    monkeypatch.setattr(proposers, "PROPOSERS", entries)


def miss(pose, pair):
    return rms(pose.forward(pair.moving.probes) - transform(TRUTH, pair.moving.probes))


def test_the_pooled_field_finds_a_plan_that_the_reduced_image_does_not(monkeypatch):
    pair = pair_of(TOWN, PLAN, SCAN)
    plain = proposers.sweeps(proposers.plans.any_turn_and_scale)(pair).propose(EDGES, SILENT)
    assert miss(plain[0].pose, pair) > 50
    only(monkeypatch, next(entry for entry in proposers.PROPOSERS if entry.name == "any rotation and scale"))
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
