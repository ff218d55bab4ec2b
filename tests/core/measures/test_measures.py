"""The nine measures, their bins and the ways of sampling."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from crossreg.core.geometry import Grid, translation
from crossreg.core.imaging.wavelets import low_pass
from crossreg.core.kernels.histogram import joint_histogram, partial_volume_histogram
from crossreg.core.measures import divergences
from crossreg.core.measures.binning import INVALID, quantise
from crossreg.core.measures.comparison import Comparison
from crossreg.core.measures.criterion import Criterion
from crossreg.core.measures.feasible import Profile, overall_improvement
from crossreg.core.measures.names import WAVELETS, Axis, Binning, Measure, Sampling
from crossreg.core.measures.registry import DEFINITIONS
from crossreg.core.models.pose import Pose
from support import NIR, RED, SWIR, band, motion, pair_of, seen_through, texture

COUNTS = np.array([[6.0, 0.0], [1.0, 3.0]])
CELLS = [(0.6, 0.42), (0.0, 0.18), (0.1, 0.28), (0.3, 0.12)]  # p and q of COUNTS, by hand
FILLED = [(p, q) for p, q in CELLS if p]
HALF_ADDED = [(6.5 / 12, 7 * 8 / 144), (0.5 / 12, 7 * 4 / 144), (1.5 / 12, 5 * 8 / 144), (3.5 / 12, 5 * 4 / 144)]


def similarity(measure, reference, moving, bins=16, binning=Binning.EQUAL_FREQUENCY):
    """A measure of two planes that lie on one grid, with NaN where invalid."""
    definition = DEFINITIONS[measure]
    bins, binning = definition.bins(bins, binning)
    counts = [
        joint_histogram(quantise(first, bins, binning), quantise(second, bins, binning), np.eye(3), bins)
        for first, second in zip(definition.channels(reference), definition.channels(moving))
    ]
    return float(definition.formula(np.array(counts)).sum())


def entropy(*shares):
    return -sum(share * math.log(share) for share in shares)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (divergences.jeffreys, sum((p - q) * math.log(p / q) for p, q in HALF_ADDED)),
        (divergences.jeffreys_skipping_empty, sum((p - q) * math.log(p / q) for p, q in FILLED)),
        (divergences.mutual_information, sum(p * math.log(p / q) for p, q in FILLED)),
        (divergences.arithmetic_geometric, 1 - sum(math.sqrt(p * q) for p, q in CELLS)),
        (divergences.chi_square, sum(0.18**2 / q for _, q in CELLS) / 2),
        (divergences.lin_k, sum(p * math.log(2 * p / (p + q)) for p, q in FILLED)),
        (divergences.kolmogorov, 0.36),
        (divergences.normalised_mutual_information, (entropy(0.6, 0.4) + entropy(0.7, 0.3)) / entropy(0.6, 0.1, 0.3)),
        (divergences.cross_correlation, 0.18 / math.sqrt(0.24 * 0.21)),
    ],
)
def test_formula_on_a_histogram_worked_by_hand(formula, expected):
    assert formula(COUNTS) == pytest.approx(expected)


@given(arrays(np.int64, (2, 3), elements=st.integers(1, 50)), st.sampled_from(Measure))
def test_independent_images_score_the_stated_baseline(marginals, measure):
    definition = DEFINITIONS[measure]
    assert definition.formula(np.outer(*marginals) * 1e6) == pytest.approx(definition.unrelated, abs=1e-6)


@given(arrays(np.float32, (3, 3), elements=st.integers(0, 3)), st.sampled_from(Measure))
def test_sparse_and_empty_histograms_score_finitely_and_alike_either_way_round(counts, measure):
    formula = DEFINITIONS[measure].formula
    assert np.isfinite(formula(counts))
    assert formula(counts) == pytest.approx(formula(counts.T), abs=1e-5)


def test_cross_correlation_is_pearsons_r_of_the_values():
    expected = np.corrcoef(band(RED).ravel(), band(SWIR).ravel())[0, 1]
    assert similarity(Measure.CROSS_CORRELATION, band(RED), band(SWIR)) == pytest.approx(expected, abs=1e-3)


def test_gradient_mutual_information_adds_that_of_the_two_derivatives():
    planes = texture((80, 90), 1), texture((80, 90), 1) ** 2
    along_x = (np.abs(plane[:, 2:] - plane[:, :-2]) for plane in planes)
    along_y = (np.abs(plane[2:] - plane[:-2]) for plane in planes)
    expected = sum(similarity(Measure.MUTUAL_INFORMATION, *both) for both in (along_x, along_y))
    assert similarity(Measure.GRADIENT_MUTUAL_INFORMATION, *planes) == pytest.approx(expected)


@pytest.mark.parametrize("binning", Binning)
@pytest.mark.parametrize("measure", Measure)
def test_a_band_against_itself_peaks_at_zero(measure, binning):
    plane = band(NIR)
    scores = [similarity(measure, plane[:150, 3:153], plane[:150, at : at + 150], 64, binning) for at in range(7)]
    assert np.argmax(scores) == 3


@pytest.mark.parametrize("offset", [0, 0.5])
def test_divergence_aligns_u_with_minus_u_squared_where_correlation_fails(offset):
    half = texture((1, 2000), 5)
    u, lags = np.hstack([half, -half[:, ::-1]]) + offset, range(-20, 21)

    def curve(measure):
        return np.array([similarity(measure, u, np.roll(-(u**2), lag), 16, Binning.LINEAR) for lag in lags])

    assert lags[curve(Measure.ARITHMETIC_GEOMETRIC).argmax()] == 0
    correlation = curve(Measure.CROSS_CORRELATION)
    assert correlation[lags.index(0)] < 0.01
    assert abs(lags[correlation.argmax()]) > 1


def test_the_published_example_of_the_overall_improvement():
    assert overall_improvement([1.37361, 1.58357, 1.30803, 1.32982, 1]) == pytest.approx(30.492, abs=5e-4)


def test_an_interval_ends_before_the_first_higher_or_unknown_value():
    values = np.array([1, 9, 2, 1, 1, 3, 5, 3, 1, 5, 2, np.nan, 0])
    profile = Profile(Measure.JEFFREYS, Axis.SHIFT_X, 10.0 * np.arange(-6, 7), values)
    assert profile.interval == (-40, 40)
    assert not profile.collapsed
    assert Profile(Measure.JEFFREYS, Axis.SHIFT_X, profile.positions, np.arange(13.0)).collapsed


def test_bins_are_equally_full_or_equally_wide_and_skip_nodata():
    values = np.r_[np.arange(100.0) ** 3, np.nan]
    assert np.bincount(quantise(values, 4, Binning.EQUAL_FREQUENCY))[:4] == pytest.approx([25] * 4, abs=1)
    assert quantise(np.array([0, 2.4, 2.6, 10, np.nan]), 4, Binning.LINEAR).tolist() == [0, 0, 1, 3, INVALID]


def test_partial_volume_shares_a_count_by_area(either_path):
    reference, moving = np.uint8([[1]]), np.uint8([[0, 1], [2, INVALID]])
    counts = partial_volume_histogram(reference, moving, translation(0.25, 0.5), 3)
    assert counts.tolist() == [[0, 0, 0], [0.375, 0.125, 0.375], [0, 0, 0]]


def test_partial_volume_follows_perspective_and_equals_nearest_on_whole_pixels(either_path):
    reference, moving = (quantise(band(index), 8, Binning.LINEAR) for index in (RED, NIR))
    shift = translation(5, 7)
    part = reference[:50, :60]
    assert (partial_volume_histogram(part, moving, 3 * shift, 8) == joint_histogram(part, moving, shift, 8)).all()
    tilt = np.array([[1, 0, 0], [0, 1, 0], [0.5, 0, 0.75]])  # takes the second pixel's centre to (1, 1/3) + offset
    counts = partial_volume_histogram(
        np.uint8([[INVALID, 0]]), np.uint8([[0, 1], [0, 1]]), translation(0, 0.5) @ tilt, 2
    )
    assert counts[0] == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize("sampling", Sampling)
def test_every_sampling_peaks_at_a_sub_pixel_shift(sampling):
    pair = pair_of(band(RED), seen_through(band(RED), motion((20.3, 10))))
    comparison = Comparison.near(pair, Criterion(high_pass=1.5), Pose(translation(20, 10)), 1.0)
    shifts = np.arange(19.5, 21, 0.05)
    scores = [comparison.score(Pose(translation(shift, 10)), sampling) for shift in shifts]
    # Nearest pixels can only promise the nearest pixel.
    assert shifts[np.argmax(scores)] == pytest.approx(20.3, abs=0.5 if sampling is Sampling.NEAREST else 0.06)


@pytest.mark.parametrize("wavelet", WAVELETS)
def test_a_wavelet_level_stays_in_place_and_nodata_stays_out(wavelet):
    if wavelet != "haar":
        pytest.importorskip("pywt")
    rows, columns = np.indices((256, 256), np.float32) + 0.5
    ramp = 1000 + columns + 2 * rows
    ramp[200:, 200:] = np.nan
    level = low_pass(pair_of(ramp, ramp).reference, Grid(0, 0, 8, 32, 32), None, wavelet, 0, False)
    expected = 1000 + 8 * (columns + 2 * rows)[:32, :32]
    assert level[6:19, 6:19] == pytest.approx(expected[6:19, 6:19], abs=0.01)
    assert np.isnan(level[26:, 26:]).all()
    assert np.abs(level - expected)[1:24, 1:31].max() < 12


def test_haar_is_the_block_mean_and_a_longer_wavelet_aliases_less():
    pytest.importorskip("pywt")
    stripes = (np.sin(np.arange(256) * 2 * np.pi / 5) * np.ones((256, 1))).astype("f4") + texture((256, 256), 1) / 1e3
    image, grid = pair_of(stripes, stripes).reference, Grid(32, 32, 4, 48, 48)
    haar, longer = (low_pass(image, grid, None, wavelet, 0, False) for wavelet in ("haar", "db4"))
    assert haar == pytest.approx(stripes[32:224, 32:224].reshape(48, 4, 48, 4).mean(axis=(1, 3)), abs=1e-5)
    assert longer.std() < haar.std() / 3
