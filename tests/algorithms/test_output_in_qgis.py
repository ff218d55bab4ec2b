"""What `apply` writes, judged by what QGIS itself samples and draws."""

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsPointXY,
    QgsProcessingContext,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QColor

from crossreg.algorithms.shared.base import Algorithm
from crossreg.core.geometry import transform
from crossreg.geo.transforms.file import to_json
from placements import PERSPECTIVE, SHIFT, SIZE, SLIGHT_PERSPECTIVE, TURN, correction, rippled, write_positions
from support import GROUND, SAMPLE, write_raster

POSES = {"shift": SHIFT, "turn": TURN, "slight": SLIGHT_PERSPECTIVE, "projective": PERSPECTIVE, "local": rippled(100)}


def applied(run, path, pose, name="out.tif", **parameters):
    stored = path.with_name("transform.json")
    stored.write_text(to_json(correction(pose)))
    return QgsRasterLayer(
        run("apply", INPUT=path, TRANSFORM=stored, OUTPUT=path.with_name(name), **parameters)["OUTPUT"]
    )


@pytest.mark.parametrize("model", POSES)
@pytest.mark.parametrize("mode", [0, 1, 2])
def test_qgis_finds_each_pixel_in_its_place(run, tmp_path, model, mode):
    name = "out.vrt" if mode == 2 and model in ("projective", "local") else "out.tif"
    layer = applied(run, write_positions(tmp_path / "in.tif"), POSES[model], name, GRID=mode, RESAMPLING=1)
    # QGIS warps GCPs as it reads them, and allows itself 0.2 px in that.
    tolerance = 0.1 + 0.2 * ((model, mode) == ("slight", 2))
    for spot in np.array([(0.3, 0.3), (0.7, 0.35), (0.5, 0.5), (0.35, 0.7)]) * SIZE:
        # QGIS gives the nearest pixel, so only the mean of many samples shows a fraction of one.
        positions = spot + np.random.default_rng(0).uniform(-5, 5, (400, 2))
        points = [QgsPointXY(*point) for point in POSES[model].forward(transform(GROUND, positions))]
        misses = [[layer.dataProvider().sample(point, band)[0] for band in (1, 2)] for point in points] - positions
        assert np.abs(misses).max() < 1.5
        assert np.hypot(*misses.mean(axis=0)) < tolerance


@pytest.mark.parametrize("name", ["out.tif", "out.vrt", "out.png", "out.img"])
@pytest.mark.parametrize("count", [1, 3])
def test_qgis_draws_the_corners_transparent_and_black_pixels_black(run, tmp_path, count, name):
    values = np.zeros((count, *SIZE[::-1]), "u1")
    values[:, :20] = 200
    layer = applied(run, write_raster(tmp_path / "in.tif", values), TURN, name)
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setExtent(layer.extent())
    settings.setOutputSize(QSize(layer.width(), layer.height()))
    settings.setBackgroundColor(QColor("magenta"))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    assert job.renderedImage().pixelColor(3, 3).name() == "#ff00ff"
    assert job.renderedImage().pixelColor(layer.width() // 2, layer.height() // 2).name() == "#000000"


def test_creation_options_reach_the_file(run, tmp_path):
    applied(run, write_positions(tmp_path / "in.tif"), TURN, CREATION_OPTIONS="BIGTIFF=YES|TFW=YES")
    assert (tmp_path / "out.tif").read_bytes()[:3] == b"II+"
    assert (tmp_path / "out.tfw").exists()


@pytest.mark.parametrize("extension", ["tif", "vrt", "gpkg", "png", "jp2"])
def test_the_dialog_accepts_the_formats(plugin, extension):
    provider = QgsApplication.processingRegistry().providerById("crossreg")
    output = provider.algorithm("apply").parameterDefinition("OUTPUT")
    assert provider.isSupportedOutputValue(f"out.{extension}", output, QgsProcessingContext())[0]


def test_the_format_that_qgis_4_lets_an_output_name(run, tmp_path, monkeypatch):
    monkeypatch.setattr(Algorithm, "parameterAsOutputRasterFormat", lambda *_: "COG", raising=False)
    layers = {"REFERENCE": SAMPLE / "red.tif", "MOVING": SAMPLE / "nir_misplaced.tif"}
    result = run("register", **layers, OUTPUT=tmp_path / "out.tif", SURFACE=tmp_path / "surface.tif")
    for path in (result["OUTPUT"], result["SURFACE"], run("compare", **layers, OUTPUT=tmp_path / "c.tif")["OUTPUT"]):
        assert type(path) is str
        assert gdal.Open(path).GetMetadataItem("LAYOUT", "IMAGE_STRUCTURE") == "COG"
