"""TIE_POINTS, SURFACE and GCPS, by position."""

import numpy as np
import pytest
from osgeo import gdal
from qgis.analysis import QgsGcpTransformerInterface
from qgis.core import QgsCoordinateReferenceSystem, QgsPointXY, QgsProcessingException, QgsVectorLayer

from checking_cases import SHIFTED, misplaced, read_points
from crossreg.core.geometry import invert, rotation, scaling, transform, translation
from support import CRS, GROUND, RED, SAMPLE, SWIR, band, motion, read_raster, seen_through, write_raster

TURNED = motion((40, 35), 4, 1.03)


def in_other_crs(layers):
    path = layers["MOVING"].with_name("degrees.tif")
    gdal.Warp(str(path), str(layers["MOVING"]), dstSRS="EPSG:4326", resampleAlg="cubic", errorThreshold=0)
    return {**layers, "MOVING": path}


@pytest.mark.parametrize("extension", ["gpkg", "shp"])
def test_each_tie_point_lies_where_its_moving_pixel_belongs(run, tmp_path, extension):
    path = tmp_path / f"ties.{extension}"
    result = run("register", **misplaced(tmp_path, TURNED), OUTPUT=tmp_path / "out.tif", TIE_POINTS=path)
    points, columns = read_points(path)
    kept = columns["kept"] == 1
    errors = (points - transform(GROUND @ TURNED, np.c_[columns["moving_col"], columns["moving_row"]]))[kept] / 30
    residuals = np.c_[columns["residual_x"], columns["residual_y"]][kept] / 30
    assert kept.sum() > 40
    assert np.abs(errors.mean(axis=0)).max() < 0.1
    assert np.abs(residuals - errors).max() < 0.25  # the result is the truth, so a residual is the point's own error
    assert np.corrcoef(residuals.ravel(), errors.ravel())[0, 1] > 0.7
    assert columns["residual"][kept] == pytest.approx(np.hypot(*residuals.T), abs=1e-3)
    assert np.sqrt(np.mean(columns["residual"][kept] ** 2)) == pytest.approx(result["RMSE"], abs=1e-3)


def test_tie_points_in_a_csv_file_keep_their_positions(run, tmp_path):
    run("register", **misplaced(tmp_path), OUTPUT=tmp_path / "out.tif", TIE_POINTS=tmp_path / "ties.csv")
    assert (tmp_path / "ties.csv").read_text().startswith("X,Y,kept,")


@pytest.mark.parametrize("matrix", [SHIFTED, TURNED])
def test_the_surface_peaks_at_the_shift(run, tmp_path, matrix):
    result = run("register", **misplaced(tmp_path, matrix), OUTPUT=tmp_path / "out.tif", SURFACE=tmp_path / "s.tif")
    (surface,), to_map = read_raster(tmp_path / "s.tif")
    row, column = np.unravel_index(np.nanargmax(surface), surface.shape)
    peak = transform(to_map, np.array([column, row]) + 0.5)
    assert peak == pytest.approx([result["SHIFT_X"], result["SHIFT_Y"]], abs=0.01)


def test_the_surface_shows_a_second_match_at_its_own_shift(run, tmp_path):
    """The middle is the peak by construction, so an echo shows that east and north are the right way round."""
    echo = seen_through(band(RED), translation(9, -5) @ SHIFTED)
    moving = write_raster(tmp_path / "echo.tif", seen_through(band(RED), SHIFTED) + 0.5 * echo)
    layers = {**misplaced(tmp_path), "MOVING": moving}
    run("register", **layers, KEEP_UNVERIFIED=True, OUTPUT=tmp_path / "out.tif", SURFACE=tmp_path / "s.tif")
    (surface,), to_map = read_raster(tmp_path / "s.tif")
    surface[15:26, 15:26] = 0
    row, column = np.unravel_index(np.nanargmax(surface), surface.shape)
    assert transform(to_map, np.array([column, row]) + 0.5) == pytest.approx([222 + 9 * 30, -381 + 5 * 30], abs=10)


def as_the_georeferencer_reads(path, raster):
    """The CRS, and QGIS's own fit from (column, row) to the map.

    The reading follows `QgsGCPList::loadGcps` and `QgsRasterChangeCoords::toColumnLine`, which Python cannot call.
    """
    lines = path.read_text(encoding="utf-8").splitlines()
    crs = QgsCoordinateReferenceSystem(lines.pop(0).removeprefix("#CRS: ")) if "#CRS: " in lines[0] else None
    assert lines[0] == "mapX,mapY,sourceX,sourceY,enable,dX,dY,residual"
    rows = np.array([line.split(",") for line in lines[1:]], float)
    assert 10 <= len(rows) <= 100
    assert (rows[:, 4] == 1).all()
    source = rows[:, 2:4]
    if geotransform := gdal.Open(str(raster)).GetGeoTransform(can_return_null=True):
        left, width, _, top, _, height = geotransform
        source = np.c_[(source[:, 0] - left) / width, (top - source[:, 1]) / height]
    fit = QgsGcpTransformerInterface.create(QgsGcpTransformerInterface.TransformMethod.PolynomialOrder1)
    assert fit.updateParametersFromGcps(
        *([QgsPointXY(*point) for point in part] for part in (source, rows[:, :2])), True
    )
    return crs, lambda positions: np.array([fit.transform(column, row, False)[1:] for column, row in positions])


POSITIONS = np.array([[40, 40], [260, 50], [150, 240.0]])


@pytest.mark.parametrize(
    ("lies_at", "own_crs"),
    [(GROUND, CRS), (None, None), (GROUND, None), (GROUND @ translation(-30, 20) @ scaling(1.05, 0.98), CRS)],
    ids=["georeferenced", "not georeferenced", "no CRS", "oblong pixels"],
)
def test_the_georeferencer_gets_the_truth_from_the_points(run, tmp_path, lies_at, own_crs):
    layers, path = misplaced(tmp_path), tmp_path / "a.points"
    pixels = seen_through(band(SWIR), TURNED)
    write_raster(layers["MOVING"], pixels, lies_at, own_crs, np.nan)
    run("register", **layers, OUTPUT=tmp_path / "out.tif", GCPS=path)
    crs, to_map = as_the_georeferencer_reads(path, layers["MOVING"])
    assert crs.authid() == CRS
    assert to_map(POSITIONS) == pytest.approx(transform(GROUND @ TURNED, POSITIONS), abs=6)


def test_source_positions_are_in_the_moving_rasters_own_crs(run, tmp_path):
    layers, path = in_other_crs(misplaced(tmp_path)), tmp_path / "a.points"
    run("register", **layers, OUTPUT=tmp_path / "out.tif", GCPS=path)
    crs, to_map = as_the_georeferencer_reads(path, layers["MOVING"])
    placed = gdal.Transformer(gdal.Open(str(layers["MOVING"])), None, [f"DST_SRS={CRS}"])
    lying = np.array(placed.TransformPoints(False, POSITIONS.tolist())[0])[:, :2]
    assert crs.authid() == CRS
    assert to_map(POSITIONS) == pytest.approx(transform(GROUND @ SHIFTED @ invert(GROUND), lying), abs=6)


def test_without_any_georeferencing_the_points_lead_to_the_references_pixels(run, tmp_path):
    reference = write_raster(tmp_path / "reference.tif", band(RED), None)
    moving = write_raster(tmp_path / "moving.tif", seen_through(band(SWIR), TURNED), None)
    run("register", REFERENCE=reference, MOVING=moving, OUTPUT=tmp_path / "out.tif", GCPS=tmp_path / "a.points")
    crs, to_map = as_the_georeferencer_reads(tmp_path / "a.points", moving)
    assert crs is None
    assert to_map(POSITIONS) == pytest.approx(transform(TURNED, POSITIONS) * (1, -1), abs=0.2)


def test_no_points_are_written_for_a_raster_that_the_georeferencer_misreads(run, tmp_path):
    layers = misplaced(tmp_path)
    write_raster(layers["MOVING"], band(SWIR), GROUND @ rotation(3))
    with pytest.raises(QgsProcessingException, match=r"Georeferencer points for the moving layer .* north-up"):
        run("register", **layers, OUTPUT=tmp_path / "out" / "a.tif", GCPS=tmp_path / "out" / "a.points")
    assert not list((tmp_path / "out").glob("*"))


@pytest.mark.parametrize("extension", ["xlsx", "ods", "csv"])
def test_tie_points_in_a_spreadsheet_keep_their_positions(run, tmp_path, extension):
    layers = {"REFERENCE": SAMPLE / "red.tif", "MOVING": SAMPLE / "nir_misplaced.tif", "OUTPUT": "TEMPORARY_OUTPUT"}
    points, _, table = (
        run("register", **layers, TIE_POINTS=tmp_path / f"points.{each}")["TIE_POINTS"]
        for each in ("gpkg", extension, extension)
    )
    positions = [tuple(feature.geometry().asPoint()) for feature in QgsVectorLayer(points).getFeatures()]
    found = [(float(row["X"]), float(row["Y"])) for row in QgsVectorLayer(table).getFeatures()]
    assert np.array(found) == pytest.approx(np.array(positions), abs=1e-3)
