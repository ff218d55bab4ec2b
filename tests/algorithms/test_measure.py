import numpy as np
import pytest
from qgis.core import QgsProcessingException
from scipy import ndimage

from browser import ask
from checking_cases import SHIFTED, misplaced, read_points, unrelated
from crossreg.core.geometry import invert, scaling, transform, translation
from crossreg.geo.inspection.misalignment import measure
from support import GROUND, NIR, RED, SWIR, band, motion, seen_through, texture, write_raster


def vectors_of(path):
    """Positions in the moving layer's pixels, shifts in pixels (x east, y south), and which are reliable."""
    points, columns = read_points(path)
    shifts = np.c_[columns["shift_x"], -columns["shift_y"]] / 30
    assert columns["shift"] == pytest.approx(np.hypot(*shifts.T), abs=1e-3)
    return transform(invert(GROUND), points), shifts, columns["reliable"] == 1


@pytest.mark.parametrize("matrix", [translation(0.3, 0.2), translation(61.5, 44.25), motion((30, 25), 8, 1.05)])
def test_each_vector_is_the_misplacement_at_its_point(run, tmp_path, matrix):
    layers = misplaced(tmp_path, matrix)
    before = [path.read_bytes() for path in layers.values()]
    result = run("measure", **layers, OUTPUT=tmp_path / "v.gpkg")
    positions, shifts, reliable = vectors_of(tmp_path / "v.gpkg")
    truth = (transform(matrix, positions) - positions)[reliable]
    assert reliable.sum() > 50
    assert np.abs(shifts[reliable] - truth).max() < 1
    lengths = np.hypot(*truth.T)
    expected = {"MEAN": lengths.mean(), "RMSE": np.sqrt(np.mean(lengths**2)), "CE90": np.percentile(lengths, 90)}
    for name, value in expected.items():
        assert result[f"{name}_PIXELS"] == pytest.approx(value, abs=0.25)
        assert result[f"{name}_MAP"] == pytest.approx(30 * result[f"{name}_PIXELS"])
    assert (result["SHIFT_X"], result["SHIFT_Y"]) == pytest.approx(truth.mean(axis=0) * (30, -30), abs=3)
    assert (result["VECTOR_COUNT"], result["RELIABLE_COUNT"]) == (len(reliable), reliable.sum())
    assert [path.read_bytes() for path in layers.values()] == before


def test_changed_ground_is_marked_and_left_out_of_the_figures(run, tmp_path):
    layers, pixels = misplaced(tmp_path), seen_through(band(SWIR), SHIFTED)
    pixels[:, :100] = np.mean(pixels) + 20 * texture((280, 100), 1)
    write_raster(layers["MOVING"], pixels)
    result = run("measure", **layers, OUTPUT=tmp_path / "v.gpkg")
    positions, _, reliable = vectors_of(tmp_path / "v.gpkg")
    changed = positions[:, 0] < 80
    assert changed.sum() >= 8
    assert not reliable[changed].any()
    assert result["RMSE_PIXELS"] == pytest.approx(np.hypot(7.4, 12.7), abs=0.15)


def test_a_part_that_lies_elsewhere_is_measured_not_rejected(run, tmp_path):
    layers = misplaced(tmp_path)
    halves = seen_through(band(SWIR), SHIFTED), seen_through(band(SWIR), translation(27, 2))
    write_raster(layers["MOVING"], np.hstack([halves[0][:, :190], halves[1][:, 190:]]))
    run("measure", **layers, OUTPUT=tmp_path / "v.gpkg")
    positions, shifts, reliable = vectors_of(tmp_path / "v.gpkg")
    for part, truth in ((positions[:, 0] < 170, (7.4, 12.7)), (positions[:, 0] > 210, (27, 2))):
        assert reliable[part].mean() > 0.7
        assert np.abs(shifts[part & reliable] - truth).max() < 1


def test_stripes_fix_no_position(tmp_path):
    rng = np.random.default_rng(0)
    scene = band(RED)
    scene[:, :150] = scene.mean() + 60 * ndimage.gaussian_filter1d(rng.normal(size=150), 1)
    noisy = [scene + rng.normal(0, 2, scene.shape).astype("f4") for _ in range(2)]
    measure(*map(write_raster, (tmp_path / "a.tif", tmp_path / "b.tif"), noisy), tmp_path / "v.gpkg")
    positions, _, reliable = vectors_of(tmp_path / "v.gpkg")
    assert not reliable[positions[:, 0] < 120].any()
    assert reliable[positions[:, 0] > 180].mean() > 0.9


def test_pixels_are_those_of_the_coarser_layer(tmp_path):
    coarse = band(NIR).reshape(190, 2, 210, 2).mean(axis=(1, 3))
    moving = write_raster(tmp_path / "coarse.tif", coarse, GROUND @ translation(-6, 0) @ scaling(2))
    result = measure(write_raster(tmp_path / "fine.tif", band(NIR)), moving)
    assert (result.shift_x, result.shift_y, result.rmse_map) == pytest.approx((180, 0, 180), abs=3)
    assert result.rmse_pixels == pytest.approx(3, abs=0.05)


def test_layers_with_nothing_in_common_get_no_figures(run, tmp_path):
    out = tmp_path / "out"
    with pytest.raises(QgsProcessingException, match=r"^No reliable match: the layers have nothing in common"):
        run("measure", **unrelated(tmp_path), OUTPUT=out / "v.gpkg", REPORT=out / "r.html")
    assert [file.name for file in out.iterdir()] == ["r.html"]
    assert "nothing in common" in (out / "r.html").read_text("utf-8")


def test_a_layer_without_georeferencing_lies_nowhere_on_one_with_it(run, tmp_path):
    layers = misplaced(tmp_path)
    write_raster(layers["MOVING"], band(SWIR), None)
    with pytest.raises(QgsProcessingException, match=r"Cannot lay the moving layer .* Register them first"):
        run("measure", **layers, OUTPUT=tmp_path / "v.gpkg")


def test_the_report_gives_the_figures_and_fits_a_narrow_window(run, tmp_path):
    result = run("measure", **misplaced(tmp_path), OUTPUT=tmp_path / "v.gpkg", REPORT=tmp_path / "r.html")
    script = """return [all(".banner")[0].textContent, all(".arrows path").length, all("pre")[0].textContent,
                        document.documentElement.scrollWidth - innerWidth]"""
    verdict, arrows, command, overflow = ask(tmp_path / "r.html", script, width=500)
    assert f"apart by {result['RMSE_MAP']:.1f} m, or {result['RMSE_PIXELS']:.2f} pixels" in verdict
    assert arrows == result["VECTOR_COUNT"]
    assert command.startswith("qgis_process run crossreg:measure -- REFERENCE=")
    assert overflow <= 0
