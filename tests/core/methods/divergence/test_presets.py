"""The published presets: on the sample, step by step as their papers have it, and when their recipes fail."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from crossreg import geo
from crossreg.core.geometry import translation
from crossreg.core.imaging.pair import Limits
from crossreg.core.measures.comparison import Comparison
from crossreg.core.measures.criterion import Criterion
from crossreg.core.measures.names import Binning, Measure, Preset, Sampling
from crossreg.core.methods.automatic import register_automatically
from crossreg.core.methods.divergence import arithmetic_geometric, exhaustive
from crossreg.core.methods.divergence.method import search_divergence
from crossreg.core.methods.divergence.parameters import FreeParameters
from crossreg.core.methods.divergence.presets import DivergenceSettings
from crossreg.core.models.pose import Family, Pose
from crossreg.core.progress import SILENT
from support import RED, SAMPLE, SWIR, band, motion, pair_of, seen_through, texture

PUBLISHED = list(Preset)[1:]


@pytest.mark.parametrize("preset", PUBLISHED)
def test_registers_the_harder_sample_pair(preset):
    truth = json.loads((SAMPLE / "truth.json").read_text())
    found = geo.register_divergence(
        SAMPLE / "red.tif", SAMPLE / "nir_misplaced.tif", settings=DivergenceSettings(preset)
    )
    assert (found.shift_x, found.shift_y) == pytest.approx((truth["SHIFT_X"], truth["SHIFT_Y"]), abs=15)
    assert found.rotation == pytest.approx(truth["ROTATION"], abs=0.1)
    assert (found.scale_x, found.scale_y) == pytest.approx((1, 1), abs=0.003)


def test_the_wavelet_pyramid_halves_doubles_and_finishes_on_blocks(monkeypatch):
    scored, score = [], Comparison.score

    def recording(comparison, pose, sampling=Sampling.NEAREST):
        scored.append((comparison.resolution, comparison.criterion.block, comparison.bins, sampling))
        return score(comparison, pose, sampling)

    monkeypatch.setattr(Comparison, "score", recording)
    monkeypatch.setattr(Comparison, "significance", lambda *_: 1.0)
    pair = pair_of(
        band(RED), seen_through(band(SWIR), motion((60, 40), 10), (240, 250)), Limits(rotation=20, scale=1.1)
    )
    settings = DivergenceSettings(Preset.WAVELET_PYRAMID, candidates=1)
    assert search_divergence(settings, pair, None, SILENT).refusal is None
    levels = [(4, 12, 8), (2, 24, 16), (1, 48, 32)]
    assert scored[: 3 * 17] == [(*level, Sampling.NEAREST) for level in levels for _ in range(17)]
    assert scored[-1] == (*levels[-1], Sampling.PARTIAL_VOLUME)


def test_turning_by_nearest_neighbours_invents_no_value():
    plane = texture((20, 20), 1)
    turned = exhaustive._turned(plane, motion(angle=30, scale=1.3), (40, 40), Sampling.NEAREST)
    smooth = exhaustive._turned(plane, motion(angle=30, scale=1.3), (40, 40), Sampling.BILINEAR)
    assert np.isin(turned[np.isfinite(turned)], plane).all()
    assert np.isfinite(turned).sum() == pytest.approx(26**2, rel=0.02)
    assert np.nanmean(np.abs(turned - smooth)) < 0.3 * plane.std()


def test_powells_method_gets_scale_x_y_and_angle_in_that_order():
    free = FreeParameters(pair_of(band(RED), band(SWIR)), Pose(), Family.SIMILARITY, arithmetic_geometric.PLAN, 1)
    scaled, east, south, turned = (free.pose(axis).matrix for axis in np.eye(4))
    assert (scaled[0, 0] > 1, scaled[0, 1], turned[0, 0], turned[1, 0] > 0) == (True, 0, 1, True)
    assert (east, south) == (pytest.approx(translation(1, 0)), pytest.approx(translation(0, 1)))


def test_blocks_do_not_score_higher_for_leaving_the_overlap():
    """A block that keeps only a few pixels would, between unrelated images."""
    pair, pose = pair_of(texture((120, 120), 1), texture((120, 120), 2)), Pose(motion((50, 0), 20, centre=(60, 60)))
    comparison = Comparison.near(pair, Criterion(Measure.MUTUAL_INFORMATION, 8, Binning.LINEAR, block=12), pose, 2)
    assert comparison.counts(pose).sum(axis=(1, 2, 3)).min() > 0.9 * 12**2


def refusal_of(reference, moving, limits):
    settings = DivergenceSettings(Preset.ARITHMETIC_GEOMETRIC, candidates=2)
    pair = pair_of(reference, moving, limits)
    return str(search_divergence(settings, pair, None, SILENT, register_automatically).refusal)


@pytest.mark.parametrize(
    ("truth", "words"),
    [
        (motion((20, 20), 0, 1.4, (0, 0)), "match at a scale of 1.40, outside this preset's range of 0.9 to 1.1"),
        (motion((150, 30)), "match with 3[34] % overlap, and this preset asks for 50 %"),
    ],
)
def test_a_refusal_names_the_range_that_the_match_lies_outside(truth, words):
    moving = seen_through(band(SWIR), truth, (120, 120))
    assert re.search(words, refusal_of(band(RED)[:200, :190], moving, Limits(rotation=0)))


def test_a_refusal_shows_that_the_measure_is_highest_elsewhere():
    """A broad hill of brightness, far stronger than the ground, lies in another place on each."""
    rows, columns = np.indices((200, 200))
    hill = 2000 * np.exp(-((rows - 100) ** 2 + (columns - 100) ** 2) / 60**2)
    moving = band(SWIR)[20:140, 20:140] + hill[60:180, 50:170]
    message = refusal_of(band(RED)[:200, :200] + hill, moving, Limits(rotation=0, scale=1))
    assert "divergence is higher 50 pixels from where the layers match" in message
    assert "'Register raster (automatic)' finds that match" in message


def test_unrelated_images_get_the_verifiers_refusal():
    assert "could be chance" in refusal_of(band(RED)[:120, :120], band(SWIR)[250:, 300:], Limits(rotation=0, scale=1))


def test_blocks_counted_together_are_counted_as_one_by_one(either_path):
    pair, criterion = pair_of(band(RED), band(SWIR)), Criterion(Measure.GRADIENT_MUTUAL_INFORMATION, 8, block=12)
    comparison, pose = Comparison.near(pair, criterion, Pose(), 4), Pose(motion((3, -5), 1))
    one_by_one = replace(comparison, criterion=replace(criterion, block=0))
    assert len(comparison.pieces) > 25
    np.testing.assert_array_equal(comparison.counts(pose), one_by_one.counts(pose))
