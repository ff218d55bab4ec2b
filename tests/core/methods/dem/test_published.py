"""The published DEM method, in which the templates alone find the shift."""

from dataclasses import replace

import numpy as np
import pytest

from crossreg.core.errors import InputError, NoReliableMatch
from crossreg.core.geometry import translation
from crossreg.core.imaging.pair import Limits
from crossreg.core.measures import registry
from crossreg.core.measures.names import DemMethod, Measure
from crossreg.core.methods.dem import published
from crossreg.core.methods.dem.match import DemSettings
from crossreg.core.methods.dem.method import match_dems
from crossreg.core.models.pose import Family
from crossreg.core.progress import SILENT
from support import motion, pair_of
from terrain import miss, noise, patches, view

SMALL = (84, 90)
TRUTH = translation(21.4, -12.5)


def registered(reference, moving, model=None, limits=None, **settings):
    settings = DemSettings(method=DemMethod.PUBLISHED, **settings)
    verdict = match_dems(pair_of(reference, moving, limits), model, settings, SILENT).verdict
    if verdict.refusal:
        raise verdict.refusal
    return verdict


@pytest.mark.parametrize("shapes", [(SMALL, (100, 110)), ((100, 110), SMALL)])
def test_finds_a_far_shift_and_the_bias_whichever_dem_is_smaller(shapes):
    verdict = registered(view(shape=shapes[0]), view(TRUTH, shape=shapes[1]) + 7 + noise(0.5, shape=shapes[1]))
    assert miss(verdict.pose, TRUTH) < 0.1
    assert verdict.heights.offset == pytest.approx(-7, abs=0.2)
    assert verdict.found_by == "templates of gradient mutual information"


def test_a_large_dem_is_searched_reduced_and_then_followed_down(monkeypatch):
    monkeypatch.setattr(published, "SEARCH_SIDE", 45)
    assert miss(registered(view(), view(TRUTH) + noise(0.5) - 60 * patches(0.2)).pose, TRUTH) < 0.1


def test_the_measure_decides_the_shift():
    """One part of the moving DEM's relief is upside down, which only correlation minds, and lies elsewhere."""
    other = translation(-10, 8)
    reference, moving = view(shape=SMALL), 0.6 * view(TRUTH, shape=SMALL) - view(other, shape=SMALL)
    for measure, truth in ((Measure.GRADIENT_MUTUAL_INFORMATION, other), (Measure.CROSS_CORRELATION, TRUTH)):
        detail = [np.gradient(np.gradient(heights)[0])[1] for heights in (reference, moving)]
        found = published.register_by_templates(pair_of(*detail), None, measure, None, SILENT)
        assert miss(found.pose, truth) < 0.5


def test_with_random_scores_it_finds_nothing(monkeypatch):
    measure, random = Measure.GRADIENT_MUTUAL_INFORMATION, np.random.default_rng(0)
    scrambled = replace(registry.DEFINITIONS[measure], formula=lambda counts: random.random(counts.shape[:-2]))
    monkeypatch.setitem(registry.DEFINITIONS, measure, scrambled)
    with pytest.raises(NoReliableMatch):
        registered(view(shape=SMALL), view(TRUTH, shape=SMALL))


def test_a_richer_model_is_fitted_to_the_templates():
    truth = motion((5, 3), 1, centre=(45, 42))
    verdict = registered(view(shape=SMALL), view(truth, shape=SMALL), Family.SIMILARITY)
    assert verdict.pose.family is Family.SIMILARITY
    assert miss(verdict.pose, truth) < 0.3


def test_keeps_to_the_maximum_shift():
    reference, moving = view(shape=SMALL), view(TRUTH, shape=SMALL)
    assert miss(registered(reference, moving, limits=Limits(shift=26)).pose, TRUTH) < 0.1
    found = published.search_everywhere(pair_of(reference, moving, Limits(shift=10)), Measure(8), 1, 16, SILENT)
    assert np.hypot(*found.pose.matrix[:2, 2]) <= 11


@pytest.mark.parametrize("seed", range(1, 7))
def test_unrelated_dems_are_refused(seed):
    with pytest.raises(NoReliableMatch):
        registered(view(shape=SMALL), view(seed=seed, shape=SMALL))


def test_a_hillshade_is_not_taken_for_heights():
    with pytest.raises(NoReliableMatch):
        registered(view(shape=SMALL), np.gradient(view(TRUTH, shape=SMALL))[1])


def test_other_units_are_named():
    with pytest.raises(InputError, match="in feet"):
        registered(view(shape=SMALL), view(TRUTH, shape=SMALL) / 0.3048)


def test_a_search_too_large_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(published, "MAX_CELLS", 1e6)
    with pytest.raises(InputError, match="MAX_SHIFT"):
        registered(view(shape=SMALL), view(TRUTH, shape=SMALL))
