"""ACCURACY, CHECKED and QUALITY, and the words that go with them."""

import csv
import json
import re

import numpy as np
import pytest
from qgis.core import QgsProcessingFeedback

import terrain
import uneven
from checking_cases import misplaced, unrelated
from crossreg.core.geometry import invert, transform
from crossreg.geo.placement.grid import to_matrix
from support import GROUND, RED, SWIR, band, read_raster, seen_through, write_raster

OFF = 30 * np.hypot(8, 9)


class Log(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.lines, self.warnings = [], []

    def pushInfo(self, text):
        self.lines.append(text)

    def pushWarning(self, text):
        self.warnings.append(text)


def layers(folder, field, **where):
    return {
        "REFERENCE": write_raster(folder / "reference.tif", band(RED), **where),
        "MOVING": write_raster(folder / "moving.tif", uneven.distorted(band(SWIR), field), **where),
        "OUTPUT": folder / "out.tif",
        "TRANSFORM": folder / "out.json",
    }


def model_of(result):
    with open(result["TRANSFORM"]) as file:
        return json.load(file)["model"]


def metres(text, pattern):
    return float(re.search(pattern + r" about ([\d.]+) m", text).group(1))


@pytest.mark.parametrize("name", ["register", "registerdivergence", "registerfeatures"])
def test_every_method_maps_the_part_that_is_off(run, tmp_path, name):
    log, extras = Log(), {"QUALITY": tmp_path / "quality.tif", "REPORT": tmp_path / "report.html"}
    result = run(name, log, **layers(tmp_path, uneven.seam), MODEL=6, **extras)
    assert result["ACCURACY"] == pytest.approx(OFF / 30 * np.sqrt(120 / 360), rel=0.15)
    assert result["CHECKED"] > 90
    (quality,), to_map = read_raster(result["QUALITY"])
    places = transform(invert(to_map) @ GROUND, np.array([[120, 190], [335, 190]])).astype(int)
    fits, off = quality[places[:, 1], places[:, 0]]
    assert fits < 20
    assert off == pytest.approx(OFF, rel=0.1)
    sentence = next(line for line in log.lines if line.startswith("Within about"))
    assert log.lines[log.lines.index(sentence) + 1].startswith("The correction is")
    assert metres(sentence, "; the east is") == pytest.approx(OFF, rel=0.15)
    (warning,) = log.warnings
    assert "choose the local model" in warning
    assert f'<div class="banner doubtful"><strong>{sentence}' in extras["REPORT"].read_text()


def test_lengths_are_in_metres_also_in_degrees(run, tmp_path):
    log, where = Log(), {"matrix": to_matrix((10, 30 / 111_200, 0, 0.05, 0, -30 / 111_200)), "crs": "EPSG:4326"}
    run("register", log, **layers(tmp_path, uneven.seam, **where), MODEL=6)
    assert metres(log.warnings[0], "the east is") == pytest.approx(OFF, rel=0.15)


def test_the_default_bends_unless_the_output_is_never_resampled(run, tmp_path):
    given, log = layers(tmp_path, uneven.seam), Log()
    bent = run("register", **given)
    assert (model_of(bent), bent["ACCURACY"] < 1) == ("local", True)
    kept = run("register", log, **given, GRID=2)
    assert (model_of(kept), kept["ACCURACY"] > 5) == ("translation", True)
    assert np.array_equal(read_raster(kept["OUTPUT"])[0], read_raster(given["MOVING"])[0], equal_nan=True)
    assert "an output grid that resamples" in log.warnings[0]


def test_a_perspective_that_georeferencing_cannot_hold_becomes_affine(run, tmp_path):
    tilted = np.array([[1, 0, 20], [0, 1, 20], [-4e-4, -2e-4, 1]])
    given = {**misplaced(tmp_path, tilted), "OUTPUT": tmp_path / "out.tif", "TRANSFORM": tmp_path / "out.json"}
    assert model_of(run("register", **given)) == "projective"
    result = run("register", **given, GRID=2)
    assert model_of(result) == "affine"
    assert 2 < result["ACCURACY"] < 8


def test_a_landslide_is_named_and_left_in_place(run, tmp_path):
    log = Log()
    result = run("register", log, **layers(tmp_path, uneven.corner_slide))
    assert model_of(result) == "translation"
    assert "north-east corner" in log.warnings[0]
    assert "left as it is" in log.warnings[0]


def test_a_dem_bends_only_on_request(run, tmp_path):
    ground = terrain.landscape(side=440)
    reference, moving = terrain.write_pair(tmp_path, uneven.distorted(ground, uneven.crease), ground)
    given = {"REFERENCE": reference, "MOVING": moving, "OUTPUT": tmp_path / "out.tif", "TRANSFORM": tmp_path / "t.json"}
    result = run("registerdem", **given)
    assert (model_of(result) != "local", result["ACCURACY"] > 2) == (True, True)
    result = run("registerdem", **given, MODEL=5)
    assert (model_of(result), result["ACCURACY"] < 0.5) == ("local", True)


def test_an_unverified_result_claims_no_accuracy(run, tmp_path):
    log, outputs = Log(), {"OUTPUT": tmp_path / "out.tif", "QUALITY": tmp_path / "quality.tif"}
    result = run("register", log, **unrelated(tmp_path), **outputs, KEEP_UNVERIFIED=True)
    assert (result["ACCURACY"], result["CHECKED"]) == (None, 0)
    assert np.isnan(read_raster(result["QUALITY"])[0]).all()
    assert any(line.startswith("The accuracy is unknown") for line in log.lines)


def test_the_stacks_summary_tells_a_good_date_from_an_uneven_one(run, tmp_path):
    given = layers(tmp_path, uneven.seam)
    good = write_raster(tmp_path / "good.tif", seen_through(band(SWIR), np.eye(3)))
    moving = [str(good), str(given["MOVING"])]
    result = run("registerstack", REFERENCE=given["REFERENCE"], MOVING=moving, MODEL=6, OUTPUT=tmp_path / "stack")
    with open(result["SUMMARY"], encoding="utf-8-sig") as file:
        even, seamed = csv.DictReader(file)
    assert float(even["accuracy"]) < 0.3 < 5 < float(seamed["accuracy"])
    assert float(even["checked"]) > 90
    assert (even["reason"], "does not fit" in seamed["reason"]) == ("", True)
