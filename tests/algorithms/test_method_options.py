"""Each option of the published methods, from the dialog down to the arithmetic that it should change."""

from types import SimpleNamespace

import numpy as np
import pytest
from osgeo import gdal, ogr
from qgis.core import QgsProcessingFeedback

from crossreg.core.geometry import decompose, translation
from crossreg.core.imaging import wavelets
from crossreg.core.measures.comparison import Comparison
from crossreg.core.measures.names import WAVELETS, Sampling
from crossreg.core.methods.divergence import method
from crossreg.core.methods.divergence.pyramid_search import PyramidSearch
from crossreg.core.methods.features import matching
from crossreg.core.methods.features.migration import Migration
from support import GROUND, RED, SWIR, band, motion, read_raster, seen_through, texture, write_raster
from terrain import noise, view, write_pair

SHIFT = (20.3, 12.6)
SHAPE = (128, 128)


@pytest.fixture
def spy(monkeypatch):
    """spy(owner, name) gives a list that gets the arguments and the result of every call."""

    def watch(owner, name):
        calls, original = [], getattr(owner, name)

        def recording(*arguments, **options):
            calls.append((arguments, original(*arguments, **options)))
            return calls[-1][1]

        monkeypatch.setattr(owner, name, recording)
        return calls

    return watch


def seen(matrix=None):
    return seen_through(band(SWIR), motion(SHIFT) if matrix is None else matrix, SHAPE)


def layers(folder, reference, moving):
    return {
        "REFERENCE": write_raster(folder / "reference.tif", reference),
        "MOVING": write_raster(folder / "moving.tif", moving, nodata=np.nan),
        "OUTPUT": folder / "out.tif",
    }


@pytest.fixture
def search(run, spy, tmp_path):
    """Runs `registerdivergence`. Gives the result, the first search's peaks, and the histograms of the descent."""
    searches, descents = spy(method, "exhaustive_search"), spy(PyramidSearch, "descend")
    histograms = spy(Comparison, "counts")

    def registered(moving=None, reference=None, **options):
        for calls in (searches, descents, histograms):
            calls.clear()
        given = layers(
            tmp_path, band(RED)[:160, :170] if reference is None else reference, seen() if moving is None else moving
        )
        log = QgsProcessingFeedback()
        result = run("registerdivergence", log, **given, **{"MODEL": 1, "KEEP_UNVERIFIED": True, **options})
        return SimpleNamespace(
            result=result,
            shift=np.array([result["SHIFT_X"], -result["SHIFT_Y"]]) / GROUND[0, 0],
            log=log.textLog(),
            peaks=sorted(searches[0][1], key=lambda peak: -peak.score),
            followed=len(descents[0][0][1]),
            histograms=[counts for _, counts in histograms],
            last_sampling=histograms[-1][0][2],
        )

    return registered


def test_measure_decides_the_pose_and_is_named_in_the_log_the_report_and_the_surface(search, tmp_path):
    """The moving image shows the reference reversed in one place and, more faintly, as it is in another."""
    reference = texture((260, 260), 1)
    moving = 0.6 * reference[20:140, 30:150] - reference[120:240, 110:230]
    assert search(moving, reference).shift == pytest.approx((110, 120), abs=0.3)
    found = search(moving, reference, MEASURE=7, REPORT=tmp_path / "report.html", SURFACE=tmp_path / "surface.tif")
    assert found.shift == pytest.approx((30, 20), abs=0.3)
    for text in (found.log, (tmp_path / "report.html").read_text()):
        assert "by cross-correlation." in text
        assert "Cross-correlation (higher is better)" in text
        assert not any(words in text for words in ("Jeffrey", "edge directions"))
    surface = gdal.Open(found.result["SURFACE"])
    assert surface.GetRasterBand(1).GetDescription() == "Cross-correlation"
    expected = np.corrcoef(reference[20:140, 30:150].ravel(), moving.ravel())[0, 1]
    assert read_raster(found.result["SURFACE"])[0][0, 20, 20] == pytest.approx(expected, abs=0.02)


def test_preset_brings_its_measure_and_model(search):
    found = search(PRESET=3, MODEL=0, MAX_ROTATION=5)
    assert "by arithmetic-geometric mean divergence." in found.log
    assert found.result["ROTATION"] != 0
    assert found.last_sampling is Sampling.BICUBIC


def test_separate_scales_frees_the_second_scale(search):
    moving = seen(motion(SHIFT, 0, (1.02, 0.98), (64, 64)))
    one, two = (
        search(moving, MODEL=2, MAX_SCALE=1.03, MAX_ROTATION=0, SEPARATE_SCALES=on).result for on in (False, True)
    )
    assert one["SCALE_X"] == pytest.approx(one["SCALE_Y"])
    assert (two["SCALE_X"], two["SCALE_Y"]) == pytest.approx((1.02, 0.98), abs=0.004)


def test_bins_size_the_histograms(search):
    usual, found = search(), search(BINS=7)
    assert {counts.shape[-2:] for counts in found.histograms} == {(7, 7)}
    assert found.peaks[0].score > 1.1 * usual.peaks[0].score  # finer bins show more of the dependence


def test_binning_fills_the_bins_evenly_or_not(search):
    even, linear = (search(BINNING=binning).histograms[-1].sum(axis=(0, 1, 2)) for binning in (0, 1))
    assert even.max() < 1.2 * even.min()
    assert linear.max() > 5 * linear.min()


def test_high_pass_sees_through_a_slow_change_of_brightness(search):
    hazy = seen() + 400 * np.sin(np.indices(SHAPE).sum(axis=0) / 30)
    without, wide = (search(hazy, HIGH_PASS=sigma, BINNING=1).peaks[0].pose.matrix[:2, 2] for sigma in (0, 1))
    assert wide == pytest.approx(SHIFT, abs=1)
    assert np.hypot(*without - SHIFT) > 5


def test_weigh_overlap_keeps_a_sliver_from_winning(search):
    noisy = seen() + 12 * texture(SHAPE, 3)
    plain, weighed = (search(noisy, WEIGH_OVERLAP=on, MIN_OVERLAP=1, DEPTH=1).peaks[0].pose for on in (0, 1))
    assert weighed.matrix[:2, 2] == pytest.approx(SHIFT, abs=2)
    assert np.abs(plain.matrix[:2, 2]).max() > 100


def test_blocks_are_scored_each_by_itself_down_to_the_finish(search):
    assert len(search(PRESET=2, BLOCKS=0).histograms[-1]) == 1
    found = search(BLOCKS=1)
    assert len(found.histograms[-1]) > 9
    assert found.shift == pytest.approx(SHIFT, abs=0.3)


def test_block_size_is_that_of_the_top_level_and_doubles_below(search):
    found = search(BLOCK_SIZE=5, DEPTH=2)
    assert {round(counts.sum(axis=(2, 3)).max()) for counts in found.histograms} >= {5**2, 10**2, 20**2}


def test_wavelet_filters_the_levels(search, spy):
    pytest.importorskip("pywt")
    halvings, haar = spy(wavelets, "_halve"), search(DEPTH=2)
    assert not halvings
    found = search(DEPTH=2, WAVELET=WAVELETS.index("db4"))
    assert {len(taps) for (_, taps), _ in halvings} == {8}
    assert found.peaks[0].score != haar.peaks[0].score
    assert found.shift == pytest.approx(SHIFT, abs=0.3)


def test_depth_sets_the_pixels_of_the_exhaustive_search(search):
    assert [search(DEPTH=depth).peaks[0].resolution for depth in (1, 3)] == pytest.approx([2, 8])


def test_angle_step_spaces_the_angles(search):
    peaks = search(PRESET=3, MODEL=2, MAX_ROTATION=14, MAX_SCALE=1, ANGLE_STEP=7).peaks
    assert {round(decompose(peak.pose.matrix[:2, :2])[2]) for peak in peaks} == {-14, -7, 0, 7, 14}


def test_scale_step_spaces_the_scales(search):
    peaks = search(PRESET=3, MODEL=2, MAX_ROTATION=0, MAX_SCALE=1.1, SCALE_STEP=0.08).peaks
    assert {round(decompose(peak.pose.matrix[:2, :2])[0], 3) for peak in peaks} == {0.92, 1, 1.08}


def test_smoothing_adds_the_peaks_of_the_averaged_scores(search):
    plain, smoothed = ({tuple(peak.pose.matrix[:2, 2]) for peak in search(SMOOTHING=on).peaks} for on in (0, 1))
    assert plain < smoothed


def test_candidates_are_followed_down(search):
    assert [search(CANDIDATES=count).followed for count in (1, 5)] == [1, 5]


def test_sampling_is_that_of_the_finish(search):
    found = [search(SAMPLING=int(sampling), CANDIDATES=1) for sampling in Sampling]
    assert [each.last_sampling for each in found] == list(Sampling)
    assert len({tuple(each.shift) for each in found}) == len(Sampling)
    assert np.abs([each.shift - SHIFT for each in found]).max() < 0.3


def test_finish_by_a_swarm_tries_thousands_of_poses(search):
    powell, swarm = (search(FINISH=finish, CANDIDATES=1) for finish in (0, 1))
    assert len(powell.histograms) < 500 < 1900 < len(swarm.histograms)
    assert swarm.shift == pytest.approx(SHIFT, abs=0.25)


@pytest.fixture
def by_features(run, spy, tmp_path):
    """Runs `registerfeatures`. Gives the matches' scores, and the size of the swarm at each of its steps."""
    pytest.importorskip("cv2")
    scored = spy(Migration, "block_scores")

    def registered(**options):
        scored.clear()
        given = layers(tmp_path, band(RED)[:160, :170], seen())
        result = run("registerfeatures", **given, MODEL=3, TIE_POINTS=tmp_path / "ties.csv", **options)
        return tie_scores(result), [len(poses) for (_, poses), _ in scored if len(poses) > 2]

    return registered


def tie_scores(result):
    source = ogr.Open(result["TIE_POINTS"])
    return [float(tie["score"]) for tie in source.GetLayer()]


def test_moment_weight_ranks_the_matches(by_features, spy):
    ranked = spy(matching, "weighted_distance")
    without = by_features(MOMENT_WEIGHT=0, ITERATIONS=0)[0]
    assert not ranked
    alone = by_features(MOMENT_WEIGHT=1, ITERATIONS=0)[0]
    (_, by_moments, _), distances = ranked[0]
    assert list(np.argsort(distances, kind="stable")) == list(np.argsort(by_moments, kind="stable"))
    assert alone != without


def test_particles_are_the_poses_of_each_step(by_features):
    assert set(by_features(PARTICLES=5)[1]) == {5}


def test_iterations_are_the_steps_on_each_level(by_features):
    assert [len(by_features(ITERATIONS=steps)[1]) for steps in (0, 3)] == [0, 2 * (3 + 1)]


@pytest.fixture
def by_dem(run, tmp_path):
    """Runs `registerdem` on a DEM that rises by 1 m a kilometre eastwards. Gives the result and the scores."""
    shape = (84, 90)
    moving = view(translation(3.3, -2.6), shape=shape) + noise(0.5, shape=shape) + 0.03 * np.indices(shape)[1]
    old, new = write_pair(tmp_path, moving, view(shape=shape))

    def registered(**options):
        outputs = {"OUTPUT": tmp_path / "out.tif", "TIE_POINTS": tmp_path / "ties.csv"}
        log = QgsProcessingFeedback()
        result = run("registerdem", log, REFERENCE=old, MOVING=new, **outputs, **options)
        assert (result["SHIFT_X"], result["SHIFT_Y"]) == pytest.approx((99, 78), abs=3)
        return SimpleNamespace(result=result, scores=tie_scores(result), log=log.textLog())

    return registered


def test_dem_method_says_what_finds_the_shift(by_dem):
    automatic, published = by_dem(METHOD=0), by_dem(METHOD=1)
    assert "by height differences." in automatic.log
    assert "by templates of gradient mutual information." in published.log
    assert automatic.result["SHIFT_X"] != published.result["SHIFT_X"]


def test_dem_measure_scores_the_templates_and_moves_only_the_published_shift(by_dem):
    automatic, published = ([by_dem(METHOD=kind, MEASURE=measure) for measure in (1, 2)] for kind in (0, 1))
    for by_information, by_correlation in (automatic, published):
        assert max(by_information.scores) > 1 >= max(by_correlation.scores) > 0.99
    moves = [abs(first.result["SHIFT_X"] - second.result["SHIFT_X"]) for first, second in (automatic, published)]
    assert moves[0] < 0.1 < moves[1]


@pytest.mark.parametrize("kind", [0, 1])
def test_dem_template_size_sets_how_many_fit(by_dem, kind):
    assert len(by_dem(METHOD=kind, TEMPLATE_SIZE=780).scores) == 3 * 3


def test_dem_tilt_corrects_the_heights_by_a_plane(by_dem):
    level, tilted = (by_dem(TILT=on).result for on in (False, True))
    assert (level["TILT_X"], tilted["TILT_X"]) == pytest.approx((0, -1), abs=0.1)
    assert tilted["NMAD_AFTER"] < 0.7 * level["NMAD_AFTER"]
