import inspect
import sys

import numpy as np
import pytest
from osgeo import ogr
from qgis.core import QgsApplication, QgsProcessingException, QgsProcessingFeedback

from crossreg.core.geometry import translation
from crossreg.core.host import optional
from crossreg.core.methods.features.method import MAX_ITERATIONS, MAX_PARTICLES
from crossreg.geo.registration.features import register_features
from support import GROUND, RED, SWIR, band, read_raster, texture, write_raster

pytest.importorskip("cv2")


@pytest.fixture
def files(tmp_path):
    """The moving raster lies 6.5 px too far east and 4 px too far north. Its second band is the informative one."""
    planes = np.array([band(SWIR) > np.median(band(SWIR)), band(SWIR)])[:, 40:300, 50:330]
    return {
        "REFERENCE": write_raster(tmp_path / "reference.tif", band(RED)),
        "MOVING": write_raster(tmp_path / "moving.tif", planes, GROUND @ translation(56.5, 36)),
        "OUTPUT": tmp_path / "out.tif",
    }


def test_registers_logs_the_swarm_and_writes_the_matches(run, files, tmp_path):
    feedback = QgsProcessingFeedback()
    result = run("registerfeatures", feedback, **files, TIE_POINTS=tmp_path / "ties.gpkg")
    assert (result["SHIFT_X"], result["SHIFT_Y"]) == pytest.approx((-195, -120), abs=5)
    assert read_raster(files["OUTPUT"])[1] == pytest.approx(GROUND @ translation(50, 40), abs=5)
    ties = ogr.Open(result["TIE_POINTS"])
    assert f"of {ties.GetLayer().GetFeatureCount()} matched keypoints agree" in feedback.textLog()
    assert all(
        text in feedback.textLog() for text in ("Before the swarm", "After the swarm", "band 2", "and pixel migration")
    )


def test_the_local_model_runs(run, files):
    result = run("registerfeatures", **files, MODEL=5)
    assert (result["SHIFT_X"], result["SHIFT_Y"]) == pytest.approx((-195, -120), abs=10)


def test_the_dialog_and_the_function_agree_on_defaults_and_bounds(plugin):
    definition = QgsApplication.processingRegistry().algorithmById("crossreg:registerfeatures").parameterDefinition
    for name in ("moment_weight", "particles", "iterations"):
        assert definition(name.upper()).defaultValue() == inspect.signature(register_features).parameters[name].default
    assert (definition("PARTICLES").maximum(), definition("ITERATIONS").maximum()) == (MAX_PARTICLES, MAX_ITERATIONS)


def test_a_refusal_leaves_no_output(run, files, tmp_path):
    files["MOVING"] = write_raster(tmp_path / "other.tif", texture((150, 150), 1))
    with pytest.raises(QgsProcessingException, match="No reliable match"):
        run("registerfeatures", **files)
    assert not files["OUTPUT"].exists()


def test_without_opencv_it_says_how_to_install_it(run, files, monkeypatch, request):
    monkeypatch.setitem(sys.modules, "cv2", None)
    optional._attempt.cache_clear()
    request.addfinalizer(optional._attempt.cache_clear)
    with pytest.raises(QgsProcessingException, match=r"needs opencv-python-headless.*To install it"):
        run("registerfeatures", **files)
    assert not files["OUTPUT"].exists()
