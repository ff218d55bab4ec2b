"""registerdivergence, similaritysurface and searchspace, as Processing runs them."""

import csv

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsProcessingFeedback

from crossreg.core.geometry import transform, translation
from crossreg.core.measures import landscape
from crossreg.core.measures.names import Axis, Measure, Preset
from support import GROUND, RED, SWIR, band, motion, read_raster, seen_through, write_raster


class Log(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.lines = []

    def pushInfo(self, text):
        self.lines.append(text)

    pushWarning = pushInfo


@pytest.fixture
def layers(tmp_path):
    """layers(matrix): the moving layer's pixel position p lies at p + (60, 50) and belongs at matrix @ p + (60, 50)."""

    def make(matrix, name="moving.tif"):
        seen = seen_through(band(SWIR), translation(60, 50) @ matrix)
        return {
            "REFERENCE": write_raster(tmp_path / "reference.tif", band(RED)),
            "MOVING": write_raster(tmp_path / name, seen, GROUND @ translation(60, 50), nodata=np.nan),
            "OUTPUT": tmp_path / "output.tif",
        }

    return make


def test_registers_by_jeffreys_divergence_unless_told_otherwise(run, layers):
    log = Log()
    result = run("registerdivergence", log, **layers(motion((12.4, -7))))
    assert (result["SHIFT_X"], result["SHIFT_Y"]) == pytest.approx((372, 210), abs=6)
    assert any("Searching by Jeffrey's divergence" in line for line in log.lines)


def test_a_preset_brings_its_measure_and_options_replace_it(run, layers):
    given = {**layers(motion((5, 5), -12, 1.05)), "PRESET": int(Preset.WAVELET_PYRAMID), "MAX_ROTATION": 30}
    for options, words in (
        ({"SMOOTHING": 0}, "mutual information at 36 px, 4 bins in blocks of 6 px"),
        (
            {"MEASURE": 0, "BLOCKS": 0, "BINS": 5, "BINNING": 0, "DEPTH": 2, "SMOOTHING": 0, "HIGH_PASS": 2},
            "Jeffrey's divergence at 72 px, 5 bins:",
        ),
    ):
        log = Log()
        result = run("registerdivergence", log, **given, **options)
        assert (result["ROTATION"], result["SCALE_X"]) == pytest.approx((12, 1.05), rel=0.005)
        assert any(words in line for line in log.lines)


def test_separate_scales_on_the_similarity_model(run, layers):
    given = layers(motion((5, 5), 3, (1.06, 0.95)))
    result = run("registerdivergence", **given, MODEL=2, SEPARATE_SCALES=True, MAX_ROTATION=4)
    assert (result["SCALE_X"], result["SCALE_Y"]) == pytest.approx((1.06, 0.95), abs=0.002)


def test_a_search_too_large_is_refused_and_leaves_nothing(run, layers):
    given = layers(motion())
    with pytest.raises(QgsProcessingException, match=r"too large to finish.*ANGLE_STEP"):
        run("registerdivergence", **given, ANGLE_STEP=0.001)
    assert not given["OUTPUT"].exists()


@pytest.mark.parametrize("axes", [(Axis.SHIFT_X, Axis.SHIFT_Y), (Axis.SHIFT_Y, Axis.SHIFT_X)])
def test_a_shift_surface_peaks_on_the_map_where_the_centre_belongs(run, layers, axes):
    given = {**layers(motion((12, -8))), "X_AXIS": int(axes[0]), "Y_AXIS": int(axes[1])}
    result = run("similaritysurface", **given, MEASURE=[0, 7], X_RANGE=600, Y_RANGE=450)
    assert {axes[0]: result["BEST_X"], axes[1]: result["BEST_Y"]} == pytest.approx({0: 360, 1: 240})
    dataset, (planes, matrix) = gdal.Open(result["OUTPUT"]), read_raster(result["OUTPUT"])
    assert [dataset.GetRasterBand(n).GetDescription() for n in (1, 2)] == ["Jeffrey's divergence", "Cross-correlation"]
    assert dataset.GetSpatialRef().GetAuthorityCode(None) == "32617"
    row, column = divmod(int(planes[0].argmax()), planes.shape[2])
    centre = np.array([float(dataset.GetMetadataItem(f"CENTRE_{name}")) for name in "XY"])
    assert centre == pytest.approx(transform(GROUND, np.array([210, 190])), abs=100)
    assert transform(matrix, np.array([column, row]) + 0.5) - centre == pytest.approx((360, 240), abs=1e-3)
    assert planes[0].max() == pytest.approx(result["BEST_VALUE"])


def test_the_fft_surface_equals_the_one_made_pose_by_pose(run, layers, monkeypatch):
    given = {**layers(motion((12, -8))), "X_RANGE": 9000, "Y_RANGE": 6000, "X_STEP": 900, "Y_STEP": 600}
    fast = read_raster(run("similaritysurface", **given, MEASURE=[0, 7, 8])["OUTPUT"])[0]
    monkeypatch.setattr(landscape, "MAX_FFT_CELLS", 0)
    plain = read_raster(run("similaritysurface", **given, MEASURE=[0, 7, 8])["OUTPUT"])[0]
    np.testing.assert_allclose(fast, plain, atol=1e-3)
    assert not np.array_equal(fast, plain, equal_nan=True)
    # At 300 px east only 60 of the 300 columns overlap, and at 240 px 120 do.
    assert np.isnan(fast[0, 10, -1])
    assert np.isfinite(fast[0, 10, -3])


def test_a_surface_over_scale_and_rotation_has_its_axes_in_the_metadata(run, layers):
    axes = {"X_AXIS": int(Axis.SCALE_Y), "Y_AXIS": int(Axis.ROTATION), "X_STEP": 0.05, "Y_STEP": 2, "Y_RANGE": 10}
    result = run("similaritysurface", **layers(motion(angle=-6, scale=(1, 1.1))), **axes)
    assert (result["BEST_X"], result["BEST_Y"]) == pytest.approx((1.1, 6))
    metadata = gdal.Open(result["OUTPUT"]).GetMetadata()
    found = [metadata[f"{name}_{key}"] for name in "XY" for key in ("AXIS", "FIRST", "STEP")]
    assert found == ["SCALE_Y", "0.75", "0.05", "ROTATION", "10", "-2"]


def test_a_small_range_on_large_rasters_is_scored_on_fine_pixels(run, layers, monkeypatch):
    monkeypatch.setattr(landscape, "SMALLER_SIDE", 40)
    result = run("similaritysurface", **layers(motion((1.5, -0.5))), X_RANGE=90, Y_RANGE=90, X_STEP=15, Y_STEP=15)
    assert (result["BEST_X"], result["BEST_Y"], result["BEST_OVERLAP"]) == pytest.approx((45, 15, 100), abs=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"Y_AXIS": 0}, "Both axes"),
        ({"X_STEP": 0.001}, r"too large to finish: [\d,]+ poses"),
        ({"X_STEP": 0}, "step of the shift east cannot be 0"),
        ({"X_AXIS": 2, "X_RANGE": 3}, "range of the scale in x cannot be 3"),
    ],
)
def test_surface_refuses_bad_axes(run, layers, options, message):
    given = layers(motion())
    with pytest.raises(QgsProcessingException, match=message):
        run("similaritysurface", **given, **options)
    assert not given["OUTPUT"].exists()


def test_both_inspections_start_from_a_transform(run, layers, tmp_path):
    given, stored = layers(motion((25, 10), 4), "<b>&.tif"), tmp_path / "transform.json"
    run("registerdivergence", **given, TRANSFORM=stored)
    surface = run("similaritysurface", **given, TRANSFORM=stored, X_RANGE=300, Y_RANGE=300)
    assert (surface["BEST_X"], surface["BEST_Y"]) == (0, 0)

    given |= {"OUTPUT": tmp_path / "intervals.csv", "REPORT": tmp_path / "curves.html"}
    log = Log()
    result = run("searchspace", log, **given, TRANSFORM=stored, MEASURE=[0, 1, 3])
    assert not any("No peak" in line for line in log.lines)
    with open(result["OUTPUT"]) as file:
        rows = {(row["measure"], row["parameter"]): row for row in csv.DictReader(file)}
    assert len(rows) == 3 * 6
    own, baseline = ([rows[measure.label, axis.name] for axis in Axis] for measure in (Measure(0), Measure(1)))
    ratios = [(float(a["high"]) - float(a["low"])) / float(b["length"]) for a, b in zip(own, baseline)]
    assert result["IMPROVEMENT"] == pytest.approx(100 * (np.prod(ratios) ** 0.2 - 1))
    assert float(rows[Measure(0).label, "OVERALL"]["gain_pct"]) == pytest.approx(result["IMPROVEMENT"])
    assert 30 * 150 < float(own[0]["high"]) < 30 * 345  # the turned layer's last corner leaves 345 px to the east
    assert [float(own[2]["high"]), float(own[4]["length"])] == [1, 360]
    page = given["REPORT"].read_text()
    assert page.count("<svg") == 5
    assert "<b>" not in page

    run("searchspace", log, **given)
    assert any("No peak" in line for line in log.lines)


def test_zero_padding_keeps_a_vanishing_overlap_from_scoring_high(run, layers, tmp_path):
    given, lengths = {**layers(motion()), "OUTPUT": tmp_path / "intervals.csv", "MEASURE": [8]}, []
    for padding in (False, True):
        with open(run("searchspace", **given, BASELINE=6, ZERO_PADDING=padding)["OUTPUT"]) as file:
            lengths.append(float(list(csv.DictReader(file))[6]["length"]))
    assert lengths[0] < lengths[1]


def test_search_space_needs_two_measures(run, layers, tmp_path):
    with pytest.raises(QgsProcessingException, match="nothing to compare"):
        run("searchspace", **{**layers(motion()), "OUTPUT": tmp_path / "intervals.csv"}, MEASURE=[1])
