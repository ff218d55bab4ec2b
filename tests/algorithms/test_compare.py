import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException
from scipy.stats import spearmanr

from crossreg.core.geometry import translation
from crossreg.core.progress import Progress
from crossreg.geo import Cancelled
from crossreg.geo.inspection import comparison as comparing
from crossreg.geo.placement.grid import to_matrix
from support import GROUND, NIR, RED, band, write_raster


@pytest.fixture
def layers(tmp_path):
    """The moving layer covers the reference's right part, with values a thousand times larger."""
    moving = write_raster(tmp_path / "moving.tif", 1000 * band(NIR)[:, 100:] - 5e4, GROUND @ translation(100, 0))
    return {"REFERENCE": write_raster(tmp_path / "reference.tif", band(RED)), "MOVING": moving}


def picture(path):
    dataset = gdal.Open(str(path))
    return dataset.ReadAsArray().astype(int), to_matrix(dataset.GetGeoTransform())


def follows(shown, values):
    """Whether the picture rises with the values, and uses most of its range."""
    return spearmanr(shown.ravel(), values.ravel())[0] > 0.999 and np.ptp(shown) > 200


@pytest.mark.parametrize("extension", ["tif", "png"])
def test_the_checkerboard_shows_each_layer_in_turn_in_its_place(run, tmp_path, layers, extension):
    output = tmp_path / "out" / f"board.{extension}"
    run("compare", **layers, SQUARE_SIZE=50, OUTPUT=output)
    (red, green, blue, alpha), matrix = picture(output)
    assert matrix == pytest.approx(GROUND @ translation(100, 0))
    assert red.shape == (380, 320)
    rows, columns = np.indices(red.shape) // 50
    odd = (rows + columns) % 2 == 1
    assert follows(red[~odd], band(RED)[:, 100:][~odd])
    assert follows(red[odd], band(NIR)[:, 100:][odd])
    assert (red == green).all()
    assert (red == blue).all()
    assert (alpha == 255).all()
    assert gdal.Open(str(output)).GetSpatialRef().GetAuthorityCode(None) == "32617"
    assert {file.name for file in output.parent.iterdir()} <= {output.name, f"{output.name}.aux.xml"}


def test_false_colour_has_the_reference_in_magenta_and_the_moving_layer_in_green(run, tmp_path, layers):
    run("compare", **layers, MODE=1, OUTPUT=tmp_path / "out.tif")
    (red, green, blue, _), _ = picture(tmp_path / "out.tif")
    assert follows(red, band(RED)[:, 100:])
    assert follows(green, band(NIR)[:, 100:])
    assert (red == blue).all()


def test_edges_are_thin_lines_where_the_moving_layer_has_them(run, tmp_path, layers):
    rows, columns = np.indices((380, 420))
    distance = np.hypot(columns + 0.5 - 250, rows + 0.5 - 170)
    write_raster(layers["MOVING"], (6 * np.sin(np.pi * distance / 20)).clip(-1, 1).astype("f4"))
    run("compare", **layers, MODE=2, OUTPUT=tmp_path / "out.tif")
    (red, _, blue, _), _ = picture(tmp_path / "out.tif")
    edges = red != blue
    ring = (distance > 50) & (distance < 70)
    assert np.abs(distance[edges & ring] - 60).max() < 1.5
    assert 0.9 < edges[ring].sum() / (2 * np.pi * 60) < 1.5


def test_a_void_in_one_layer_shows_the_other_and_in_both_is_clear(run, tmp_path):
    reference, moving = band(RED), band(NIR)
    reference[100:200, 100:200] = moving[150:250, 100:200] = np.nan
    paths = map(write_raster, (tmp_path / "a.tif", tmp_path / "b.tif"), (reference, moving))
    comparing.compare(*paths, tmp_path / "out.tif")
    (red, _, _, alpha), _ = picture(tmp_path / "out.tif")
    assert ((alpha == 0) == (np.isnan(reference) & np.isnan(moving))).all()
    assert spearmanr(red[100:150, 100:200].ravel(), moving[100:150, 100:200].ravel())[0] > 0.999


@pytest.mark.parametrize("mode", list(comparing.CompareMode))
def test_blocks_leave_no_seams(tmp_path, layers, monkeypatch, mode):
    comparing.compare(*layers.values(), tmp_path / "whole.tif", mode=mode)
    monkeypatch.setattr(comparing, "BLOCK", 96)
    comparing.compare(*layers.values(), tmp_path / "blocks.tif", mode=mode)
    assert (picture(tmp_path / "whole.tif")[0] != picture(tmp_path / "blocks.tif")[0]).mean() < 1e-4


def test_layers_that_lie_apart_get_a_clear_error(run, tmp_path, layers):
    write_raster(layers["MOVING"], band(NIR), GROUND @ translation(900, 0))
    with pytest.raises(QgsProcessingException, match="do not overlap as they lie"):
        run("compare", **layers, OUTPUT=tmp_path / "out.tif")


def test_cancelling_leaves_nothing(tmp_path, layers, monkeypatch):
    monkeypatch.setattr(comparing, "BLOCK", 32)
    done = [0.0]
    progress = Progress(done.append, is_cancelled=lambda: done[-1] > 0.5)
    with pytest.raises(Cancelled):
        comparing.compare(*layers.values(), tmp_path / "out" / "a.tif", progress=progress)
    assert not list((tmp_path / "out").glob("*"))
