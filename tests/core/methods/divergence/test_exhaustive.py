"""The tuned all-shifts paths against one histogram per pose, and the search that is built on them."""

import numpy as np
import pytest

from crossreg.core.geometry import invert, translation
from crossreg.core.host.threads import thread_limit
from crossreg.core.imaging.pair import Limits
from crossreg.core.kernels.histogram import joint_histogram
from crossreg.core.measures.all_shifts import AllShifts, shift_surface
from crossreg.core.measures.binning import quantise
from crossreg.core.measures.block_shifts import BlockShifts
from crossreg.core.measures.criterion import Criterion
from crossreg.core.measures.names import Binning, Measure
from crossreg.core.measures.registry import DEFINITIONS
from crossreg.core.methods.divergence import exhaustive
from crossreg.core.methods.divergence.exhaustive import PoseGrid, exhaustive_search, smoothed
from crossreg.core.models.pose import Pose
from support import RED, SWIR, band, motion, pair_of, seen_through, texture

CRITERION = Criterion(high_pass=1.5, weigh_overlap=True)
OF_HISTOGRAMS = [measure for measure in Measure if not DEFINITIONS[measure].of_values]


def images():
    large, small = texture((23, 31), 1), texture((14, 17), 2)
    large[3:6, 20:24] = small[-2:, :3] = np.nan
    return large, small


def best(candidates):
    return max(candidates, key=lambda candidate: candidate.score)


@pytest.mark.parametrize(
    ("rows", "columns"),
    [(range(-13, 23), range(-16, 31)), (range(2, 5), range(-3, 1)), (range(-30, 40, 7), range(25, 50, 2))],
)
@pytest.mark.parametrize("measure", OF_HISTOGRAMS)
def test_fft_scores_equal_one_histogram_per_shift(measure, rows, columns):
    (large, small), definition = images(), DEFINITIONS[measure]
    scores, pixels = AllShifts(large, definition, 5, Binning.LINEAR, small.shape, rows, columns).scores(small)
    labels = [quantise(plane, 5, Binning.LINEAR) for plane in (large, small)]
    counts = np.array([[joint_histogram(*labels, translation(-x, -y), 5) for x in columns] for y in rows])
    assert (pixels == counts.sum(axis=(2, 3))).all()
    assert np.abs(scores - definition.formula(counts)).max() < 1e-5


@pytest.mark.parametrize("measure", OF_HISTOGRAMS)
def test_few_shifts_are_counted_directly_to_the_same_scores(measure):
    (large, small), given, shifts = images(), (DEFINITIONS[measure], 5, Binning.LINEAR), (range(1, 6), range(0, 15, 2))
    counted = shift_surface(given[0], large[None], small[None], *given[1:], *shifts)
    np.testing.assert_allclose(counted, AllShifts(large, *given, small.shape, *shifts).scores(small), atol=1e-5)


def test_correlation_at_all_shifts_is_that_of_the_overlapping_values():
    large, small = images()
    definition = DEFINITIONS[Measure.CROSS_CORRELATION]
    scores, _ = AllShifts(1e3 + large, definition, 4, Binning.LINEAR, small.shape, range(-4, 3), range(20)).scores(
        small
    )
    first, second = large[:10, 18:].ravel(), small[4:, :13].ravel()
    valid = np.isfinite(first + second)
    assert scores[0, 18] == pytest.approx(np.corrcoef(first[valid], second[valid])[0, 1], abs=1e-3)


@pytest.mark.parametrize(
    ("measure", "side", "binning"),
    [
        (Measure.JEFFREYS, 6, Binning.LINEAR),
        (Measure.MUTUAL_INFORMATION, 8, Binning.EQUAL_FREQUENCY),
        (Measure.CHI_SQUARE, 9, Binning.LINEAR),
        (Measure.NORMALISED_MUTUAL_INFORMATION, 6, Binning.LINEAR),
    ],
)
def test_bit_planes_score_the_mean_of_blocks_binned_each_on_its_own(measure, side, binning, either_path):
    (large, small), definition, rows, columns = images(), DEFINITIONS[measure], range(-5, 14), range(10, 22)
    scores, _ = BlockShifts(large, definition, 4, binning, small.shape, rows, columns, side).scores(small)
    padded, stride = np.pad(large, 20, constant_values=np.nan), round(side * 2 / 3)

    def labels(block):
        if binning is Binning.EQUAL_FREQUENCY:
            return block.ravel().argsort().argsort() * 4 // block.size
        return np.minimum((block.ravel() - block.min()) * 4 // np.ptp(block), 3).astype(int)

    def plain(row, column):
        found = []
        for y in range(0, small.shape[0] - side + 1, stride):
            for x in range(0, small.shape[1] - side + 1, stride):
                blocks = padded[20 + row + y :, 20 + column + x :][:side, :side], small[y:, x:][:side, :side]
                if np.isfinite(blocks).all():
                    counts = np.bincount(4 * labels(blocks[0]) + labels(blocks[1]), minlength=16)
                    found.append(definition.formula(counts.reshape(4, 4)))
        return np.mean(found) if found else 0

    assert np.abs(scores - [[plain(row, column) for column in columns] for row in rows]).max() < 1e-5


def test_smoothing_averages_known_neighbours_and_wraps_a_full_turn():
    scores = np.zeros((3, 4, 5, 5), np.float32)
    scores[1, 0, 2, 2], scores[0, 1, 1, 1] = 81, np.nan
    assert smoothed(scores, True)[1, 3, 2, 2] == pytest.approx(1)
    assert smoothed(scores, True)[1, 0, 2, 2] == pytest.approx(81 / 80)
    assert smoothed(scores, False)[1, 3, 2, 2] == pytest.approx(0, abs=1e-6)
    assert np.isnan(smoothed(scores, False)[0, 1, 1, 1])


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("swapped", [False, True])
def test_finds_separate_scales_whichever_image_is_smaller(swapped, smooth):
    truth = motion((100, 80), 30, (1.2, 0.8), (100, 100))
    if swapped:
        truth = motion((-100, -80), 30, (1.2, 0.8), (200, 180))
        pair = pair_of(seen_through(band(SWIR), invert(truth), (200, 200)), band(RED))
    else:
        pair = pair_of(band(RED), seen_through(band(SWIR), truth, (200, 200)))
    grid = PoseGrid(48, [-30, 24, 30, 36], [0.8, 0.9, 1.1, 1.2], 0.5, separate_scales=True, smooth=smooth)
    found = best(exhaustive_search(pair, CRITERION, grid))
    assert pair.distance(Pose(truth), found.pose) < (3 if smooth else 1) * found.resolution


def test_tiles_and_threads_do_not_change_the_answer(monkeypatch):
    truth = motion((290, 250))
    pair, grid = pair_of(band(RED), seen_through(band(SWIR), truth, (100, 100))), PoseGrid(50, [-5, 0, 5], [1], 0.3)
    whole = best(exhaustive_search(pair, CRITERION, grid))
    monkeypatch.setattr(exhaustive, "TILE_CELLS", 16 * 60**2)
    tiled = exhaustive_search(pair, CRITERION, grid)
    with thread_limit(1):
        assert [found.score for found in exhaustive_search(pair, CRITERION, grid)] == [found.score for found in tiled]
    assert best(tiled).pose.matrix == pytest.approx(whole.pose.matrix)
    assert pair.distance(Pose(truth), whole.pose) < whole.resolution


def test_a_maximum_shift_keeps_the_search_near():
    pair = pair_of(band(RED), seen_through(band(SWIR), motion((100, 0))), Limits(shift=20))
    found = exhaustive_search(pair, CRITERION, PoseGrid(96, [0], [1], 0.1))
    assert max(np.abs(candidate.pose.matrix[:2, 2]).max() for candidate in found) < 20 + 3 * found[0].resolution


def test_an_image_within_another_has_full_overlap_on_a_coarse_level():
    pair = pair_of(band(RED), seen_through(band(SWIR), motion((40, 30), 5)))
    found = best(exhaustive_search(pair, CRITERION, PoseGrid(30, [0, 5], [1], 0.98)))
    assert pair.distance(Pose(motion((40, 30), 5)), found.pose) < found.resolution


def test_weighing_stops_small_overlaps_from_winning():
    noisy = seen_through(band(SWIR), motion((40, 30))) + 25 * texture((280, 300), 3)
    pair, grid = pair_of(band(RED), noisy), PoseGrid(48, [0], [1], 0.01)
    plain, weighed = (
        best(exhaustive_search(pair, Criterion(weigh_overlap=weigh, high_pass=1.5), grid)) for weigh in (False, True)
    )
    assert pair.overlap(plain.pose) < 0.1
    assert pair.distance(Pose(motion((40, 30))), weighed.pose) < weighed.resolution
