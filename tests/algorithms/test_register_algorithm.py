import json

import numpy as np
import pytest
from qgis.core import QgsProcessingException, QgsProcessingFeedback

from crossreg import geo
from crossreg.core.geometry import about, invert, rotation, scaling, transform, translation
from crossreg.geo.placement.grid import to_matrix
from support import GROUND, NIR, RED, SAMPLE, band, read_raster, write_raster

SAMPLE_PAIR = {"REFERENCE": SAMPLE / "red.tif", "MOVING": SAMPLE / "nir_misplaced.tif"}


class Log(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.lines, self.warnings = [], []

    def pushInfo(self, text):
        self.lines.append(text)

    def pushWarning(self, text):
        self.warnings.append(text)


def unrelated(folder):
    return {
        "REFERENCE": write_raster(folder / "north.tif", band(RED)[:130, :150]),
        "MOVING": write_raster(folder / "south.tif", band(NIR)[230:, :150]),
    }


@pytest.mark.parametrize(
    ("shift", "angle", "scales"),
    [((240, -180), 0, (1, 1)), ((-90, 150), 4, (1.05, 1.05)), ((120, 60), -6, (1.04, 0.98))],
)
def test_the_numbers_describe_the_correction_with_north_up(run, tmp_path, shift, angle, scales):
    true_place = GROUND @ translation(60, 50)
    centre = transform(true_place, np.array([150.0, 140]))
    correction = about(centre, rotation(angle) @ scaling(*scales)) @ translation(*shift)
    result = run(
        "register",
        REFERENCE=write_raster(tmp_path / "reference.tif", band(RED)),
        MOVING=write_raster(tmp_path / "moving.tif", band(NIR)[50:330, 60:360], invert(correction) @ true_place),
        OUTPUT=tmp_path / "out.tif",
    )
    assert (result["SHIFT_X"], result["SHIFT_Y"]) == pytest.approx(shift, abs=7)
    assert (result["SCALE_X"], result["SCALE_Y"]) == pytest.approx(scales, abs=0.002)
    assert result["ROTATION"] == pytest.approx(angle, abs=0.06)
    assert result["OVERLAP"] == pytest.approx(100, abs=1)
    assert 0 < result["RMSE"] < 1
    assert 0.9 < result["CONFIDENCE"] <= 1


def test_rotation_is_that_on_the_ground_where_a_degree_of_longitude_is_short(tmp_path):
    degrees = to_matrix((10, 0.0002, 0, 60.019, 0, -0.0001))
    turned = degrees @ about(np.array([210.0, 190]), rotation(3))  # clockwise on the map, since rows run south
    reference = write_raster(tmp_path / "reference.tif", band(RED), degrees, "EPSG:4326")
    result = geo.register(reference, write_raster(tmp_path / "moving.tif", band(NIR), turned, "EPSG:4326"))
    assert (result.rotation, result.scale_x, result.scale_y) == pytest.approx((3, 1, 1), abs=0.05)
    assert result.transform.model is geo.Model.SIMILARITY


def test_the_log_says_in_plain_words_what_was_found(run, tmp_path):
    log = Log()
    run("register", log, **SAMPLE_PAIR, OUTPUT=tmp_path / "out.tif")
    text = "\n".join(log.lines)
    for words in ("m east", "m south", "pixels", "° anticlockwise", "Scale", "RMSE", "Jeffrey's", "band 1", "numba"):
        assert words in text


def test_divergence_rises_and_the_script_gives_what_the_algorithm_gives(run, tmp_path):
    result = run("register", **SAMPLE_PAIR, OUTPUT=tmp_path / "algorithm.tif", TRANSFORM=tmp_path / "t.json")
    scripted = geo.register(*SAMPLE_PAIR.values(), output=tmp_path / "script.tif")
    geo.apply(SAMPLE_PAIR["MOVING"], tmp_path / "t.json", tmp_path / "applied.tif")
    assert scripted.divergence_after > 3 * scripted.divergence_before
    assert scripted.shift_x == result["SHIFT_X"] == json.loads((tmp_path / "t.json").read_text())["summary"]["shift_x"]
    for other in ("script.tif", "applied.tif"):
        for found, expected in zip(read_raster(tmp_path / other), read_raster(tmp_path / "algorithm.tif")):
            np.testing.assert_array_equal(found, expected)


def test_a_refusal_says_why_and_leaves_no_output(run, tmp_path):
    (tmp_path / "out").mkdir()
    with pytest.raises(QgsProcessingException, match=r"^No reliable match: .*\. Check that") as raised:
        run("register", **unrelated(tmp_path), OUTPUT=tmp_path / "out/a.tif", TRANSFORM=tmp_path / "out/a.json")
    assert "Traceback" not in str(raised.value)
    assert not list((tmp_path / "out").iterdir())


def test_keep_unverified_writes_the_best_candidate_with_a_warning(run, tmp_path):
    log = Log()
    result = run("register", log, **unrelated(tmp_path), KEEP_UNVERIFIED=True, OUTPUT=tmp_path / "out.tif")
    assert result["CONFIDENCE"] < 0.5
    assert "unverified" in log.warnings[0]
    assert (tmp_path / "out.tif").exists()


@pytest.mark.parametrize("cancel_at", [5, 30, 72])
def test_cancel_keeps_an_earlier_file(run, tmp_path, cancel_at):
    (tmp_path / "out.tif").write_text("earlier")
    log = Log()
    log.progressChanged.connect(lambda percent: percent >= cancel_at and log.cancel())
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run("register", log, **SAMPLE_PAIR, OUTPUT=tmp_path / "out.tif")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.tif", "earlier")]
