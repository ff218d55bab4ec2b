"""Rasters as QGIS hands them over: every kind of file, and what the user has set on the layer."""

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsGeometry,
    QgsPointXY,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProject,
    QgsRasterLayer,
    QgsRasterRange,
    QgsVectorLayer,
)

from crossreg.algorithms.shared.layers import describe_layer
from crossreg.core.geometry import scaling, transform
from crossreg.core.imaging.source import Window
from crossreg.geo import load_transform
from crossreg.geo.placement.crs import same_crs
from crossreg.geo.placement.reprojection import Reprojection
from crossreg.geo.reading.raster import Raster
from raster_variants import (
    HEIGHT,
    HOLE,
    SHIFT,
    VARIANTS,
    WIDTH,
    WRONG_PLACE,
    misses,
    values,
    write_moving,
    write_reference,
)
from support import CRS, GROUND, RED, SAMPLE, band, read_raster, write_raster

DECOY_COLUMNS = 170


@pytest.fixture
def register(run, tmp_path):
    def with_defaults(moving, **more):
        given = {"REFERENCE": write_reference(tmp_path), "OUTPUT": tmp_path / "out.tif", **more}
        return run("register", MOVING=moving, TRANSFORM=tmp_path / "found.json", **given)

    return with_defaults


def shift(result):
    return result["SHIFT_X"], result["SHIFT_Y"]


@pytest.mark.parametrize("name", VARIANTS)
def test_every_kind_of_file_gives_the_right_place(register, tmp_path, name):
    variant = VARIANTS[name](tmp_path)
    assert misses(load_transform(register(variant.path)["TRANSFORM"]), variant.positions) < 0.4


@pytest.mark.parametrize("suffix", ["|layername=scene", "|option:TABLE=scene"])
def test_a_source_names_its_table_after_a_bar(plugin, tmp_path, suffix):
    VARIANTS["GeoPackage table"](tmp_path)
    raster = Raster(describe_layer(QgsRasterLayer(f"{tmp_path / 'tables.gpkg'}{suffix}")), "moving")
    assert np.array_equal(raster.read([0], 0, Window(0, 0, WIDTH, HEIGHT))[0], values())


@pytest.mark.parametrize(("stored", "assigned"), [("EPSG:4326", CRS), (None, CRS), ("EPSG:4326", "")])
def test_the_layers_crs_counts_and_not_the_files(register, tmp_path, stored, assigned):
    layer = QgsRasterLayer(str(write_moving(tmp_path, crs=stored)))
    layer.setCrs(QgsCoordinateReferenceSystem(assigned))
    result = register(layer)
    assert shift(result) == pytest.approx(SHIFT, abs=8)
    assert gdal.Open(result["OUTPUT"]).GetSpatialRef().GetAuthorityCode(None) == CRS[5:]
    assert same_crs(load_transform(result["TRANSFORM"]).moving.crs, CRS)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (0.1, -3)])
def test_the_layers_extra_nodata_counts(plugin, tmp_path, scale, offset):
    stored = np.where(HOLE, 77, 2 * values()).astype("i2")
    dataset = gdal.Open(str(write_moving(tmp_path, stored)), gdal.GA_Update)
    dataset.GetRasterBand(1).SetScale(scale)
    dataset.GetRasterBand(1).SetOffset(offset)
    del dataset
    layer, shown = QgsRasterLayer(str(tmp_path / "moving.tif")), 77 * scale + offset
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(shown, shown)])
    plane = Raster(describe_layer(layer), "moving").read([0], 0, Window(0, 0, WIDTH, HEIGHT))[0]
    assert np.array_equal(np.isnan(plane), HOLE)
    assert plane[~HOLE] == pytest.approx(stored[~HOLE] * scale + offset, abs=1e-4)


def with_decoy():
    """Most of it is the reference itself, from where the wrong georeferencing says: without a mask, that wins."""
    plane = values()
    plane[:, :DECOY_COLUMNS] = band(RED)[54 : 54 + HEIGHT, 79 : 79 + DECOY_COLUMNS]
    return plane


def polygons(crs, *rings):
    layer = QgsVectorLayer(f"Polygon?crs={crs}", "clouds", "memory")
    for ring in rings:
        feature = QgsFeature()
        feature.setGeometry(QgsGeometry.fromPolygonXY([[QgsPointXY(*point) for point in ring]]))
        layer.dataProvider().addFeature(feature)
    return layer


def box(matrix, left, right, crs=CRS):
    corners = np.array([[left, -5], [right, -5], [right, 400], [left, 400]], float)
    return Reprojection(CRS, crs)(transform(matrix, corners))


@pytest.mark.parametrize("crs", [CRS, "EPSG:4326", "EPSG:2264"])
def test_a_moving_mask_steers_the_match_and_leaves_the_output_whole(register, tmp_path, crs):
    mask = polygons(crs, box(WRONG_PLACE, -5, DECOY_COLUMNS, crs))
    result = register(write_moving(tmp_path, with_decoy()), MOVING_MASK=mask, MODEL=1)
    assert shift(result) == pytest.approx(SHIFT, abs=8)
    assert np.array_equal(read_raster(result["OUTPUT"])[0][0], with_decoy())


def test_the_decoy_wins_without_a_mask(register, tmp_path):
    result = register(write_moving(tmp_path, with_decoy()), MODEL=1, KEEP_UNVERIFIED=True)
    assert shift(result) == pytest.approx((0, 0), abs=8)


def test_a_reference_mask_steers_the_match(register, tmp_path):
    mask = polygons("EPSG:4326", box(GROUND, -5, 79 + DECOY_COLUMNS, "EPSG:4326"))
    result = register(write_moving(tmp_path, with_decoy()), REFERENCE_MASK=mask, MODEL=1)
    assert shift(result) == pytest.approx(SHIFT, abs=8)


def test_only_the_selected_polygons_mask(register, tmp_path):
    context, project = QgsProcessingContext(), QgsProject()
    context.setProject(project)
    mask = project.addMapLayer(polygons(CRS, box(WRONG_PLACE, -5, DECOY_COLUMNS), box(WRONG_PLACE, 100, 300)))
    mask.selectByIds([min(mask.allFeatureIds())])
    selected = QgsProcessingFeatureSourceDefinition(mask.id(), True)
    result = register(write_moving(tmp_path, with_decoy()), MOVING_MASK=selected, MODEL=1, context=context)
    assert shift(result) == pytest.approx(SHIFT, abs=8)


def test_a_mask_lies_over_a_raster_without_georeferencing_as_qgis_draws_it(register, tmp_path):
    mask = polygons("EPSG:3857", box(scaling(1, -1), -5, DECOY_COLUMNS))
    result = register(write_moving(tmp_path, with_decoy(), None), MOVING_MASK=mask, MODEL=1)
    assert misses(load_transform(result["TRANSFORM"])) < 0.4


def test_a_mask_that_misses_its_layer_is_reported(register, tmp_path):
    feedback = QgsProcessingFeedback()
    register(write_moving(tmp_path), MOVING_MASK=polygons(CRS, box(GROUND, 900, 950)), feedback=feedback)
    assert "The mask of the moving layer 'moving' does not touch it" in feedback.textLog()


def test_a_mask_over_everything_is_named(register, tmp_path):
    with pytest.raises(QgsProcessingException, match=r"moving layer 'moving': it has no valid pixels.*mask"):
        register(write_moving(tmp_path), MOVING_MASK=polygons(CRS, box(WRONG_PLACE, -5, 300)))


@pytest.mark.parametrize("as_layer", [False, True])
def test_a_file_that_qgis_cannot_load_is_named_with_the_cause(register, tmp_path, as_layer):
    path = tmp_path / "notes.tif"
    path.write_text("not a raster")
    with pytest.raises(QgsProcessingException, match=r"^Cannot open the moving layer 'notes.tif' \(.*not recognized"):
        register(QgsRasterLayer(str(path), "notes.tif") if as_layer else path)


@pytest.mark.parametrize("algorithm", ["register", "measure"])
@pytest.mark.parametrize("role", ["REFERENCE", "MOVING"])
def test_a_mask_raster_reaches_the_matching(run, tmp_path, algorithm, role):
    mask = write_raster(tmp_path / "mask.tif", np.ones((30, 30), "u1"), None)
    layers = {"REFERENCE": SAMPLE / "red.tif", "MOVING": SAMPLE / "nir_misplaced.tif", f"{role}_MASK_RASTER": mask}
    with pytest.raises(QgsProcessingException, match=f"the {role.lower()} layer.*no valid pixels"):
        run(algorithm, **layers, OUTPUT="TEMPORARY_OUTPUT")
