"""A vector layer as the reference, and as the layer to move."""

import json

import numpy as np
import pytest
from osgeo import gdal, ogr
from scipy import ndimage

from crossreg.core.progress import SILENT
from crossreg.geo import (
    NoReliableMatch,
    Output,
    OutputGrid,
    SearchLimits,
    apply_to_vector,
    register,
    register_stack,
    register_vector,
)
from crossreg.geo.reading import drawing
from crossreg.geo.reading.features import as_features
from crossreg.geo.reading.raster import Raster
from support import SAMPLE, read_raster, refused, texture, write_raster

PATCHES, MISPLACED = SAMPLE / "patches.geojson", SAMPLE / "swir_misplaced.tif"
NEAR = SearchLimits(max_shift=900, max_rotation=0, max_scale=1)


def translated(path, **options):
    gdal.VectorTranslate(str(path), str(PATCHES), **options)
    return path


def vertices(path):
    dataset = ogr.Open(str(path))
    return np.concatenate([feature.GetGeometryRef().GetGeometryRef(0).GetPoints() for feature in dataset.GetLayer()])


def test_polygons_place_a_raster(tmp_path):
    result = register(PATCHES, SAMPLE / "nir_misplaced.tif", tmp_path / "nir.tif")
    assert (result.shift_x, result.shift_y, result.rotation) == pytest.approx((240, -180, 5), abs=12, rel=0)
    assert result.rotation == pytest.approx(5, abs=0.1)


def test_lines_in_degrees_in_one_of_several_layers_do_too(tmp_path):
    path = translated(tmp_path / "city.gpkg", layerName="other")
    translated(path, layerName="shores", dstSRS="EPSG:4326", geometryType="MULTILINESTRING", accessMode="update")
    with refused(tmp_path, "several layers.*other, shores"):
        register(path, MISPLACED)
    assert register(f"{path}|layername=shores", SAMPLE / "nir_misplaced.tif").rotation == pytest.approx(5, abs=0.2)
    with refused(tmp_path, "input"):
        register(f"{path}|layername=shores", MISPLACED, path)


def test_streams_are_the_valleys_of_a_dem(tmp_path):
    path = translated(tmp_path / "streams.gpkg", geometryType="MULTILINESTRING")
    grid = Raster(SAMPLE / "red.tif", "").grid
    canvas = gdal.GetDriverByName("MEM").Create("", grid.width, grid.height)
    grid.write_to(canvas)
    gdal.Rasterize(canvas, str(path), burnValues=[1])
    heights = 4 * np.sqrt(ndimage.distance_transform_edt(canvas.ReadAsArray() == 0)) + texture(
        canvas.ReadAsArray().shape, 1
    )
    dem = write_raster(tmp_path / "dem.tif", heights, grid.matrix + np.outer((400, -250, 0), (0, 0, 1)), "EPSG:32119")
    result = register(path, dem)
    assert (result.shift_x, result.shift_y) == pytest.approx((-400, 250), abs=10)


def test_a_raster_of_somewhere_else_is_refused(tmp_path):
    stranger = write_raster(tmp_path / "a.tif", texture((300, 300), 2), Raster(MISPLACED, "").grid.matrix, "EPSG:32119")
    with refused(tmp_path, "could be chance", NoReliableMatch):
        register(PATCHES, stranger, tmp_path / "out.tif", limits=NEAR)


def test_what_a_vector_layer_cannot_do_is_said(tmp_path):
    feature = {"type": "Feature", "properties": {}, "geometry": {"type": "Point", "coordinates": [-78.7, 35.7]}}
    for name, features in (("points", [feature]), ("empty", [])):
        (tmp_path / f"{name}.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    for reference, options, message in (
        (PATCHES, {"output": Output(tmp_path / "a.tif", OutputGrid.REFERENCE)}, "a vector layer has none"),
        (PATCHES, {"limits": SearchLimits(initial_scale=2)}, "no pixels"),
        (tmp_path / "points.geojson", {}, "no lines or polygons"),
        (tmp_path / "empty.geojson", {}, "no features"),
    ):
        with refused(tmp_path, message):
            register(reference, MISPLACED, **options)


def test_the_drawing_is_the_same_however_few_features_are_held_at_once(monkeypatch):
    def draw():
        with drawing.drawn(as_features(PATCHES), [Raster(MISPLACED, "").grid], SearchLimits(), SILENT) as layer:
            return read_raster(layer.path)[0]

    whole = draw()
    monkeypatch.setattr(drawing, "BATCH", 7)
    assert whole.any(axis=(1, 2)).all()
    assert np.array_equal(draw(), whole)


def test_a_stack_is_registered_to_a_vector_layer_and_skipped_the_second_time(tmp_path):
    def run():
        return register_stack(PATCHES, [SAMPLE / "nir_misplaced.tif", tmp_path / "missing.tif"], tmp_path / "out")

    first, missing = run()
    assert (str(first.outcome), str(missing.outcome)) == ("registered", "failed")
    written = (tmp_path / "out" / "nir_misplaced_registered.tif").stat().st_mtime_ns
    assert str(run()[0].outcome) == "registered"
    assert (tmp_path / "out" / "nir_misplaced_registered.tif").stat().st_mtime_ns == written


def test_a_misplaced_layer_is_moved_onto_a_raster(tmp_path):
    wrong = register(SAMPLE / "nir_misplaced.tif", SAMPLE / "red.tif").transform
    apply_to_vector(PATCHES, wrong, tmp_path / "misplaced.gpkg")
    aligned = SAMPLE.parent / "tests" / "fixtures" / "landsat.tif"
    register_vector(aligned, tmp_path / "misplaced.gpkg", tmp_path / "moved.gpkg")
    assert np.abs(vertices(tmp_path / "misplaced.gpkg") - vertices(PATCHES)).max() > 300
    assert np.abs(vertices(tmp_path / "moved.gpkg") - vertices(PATCHES)).max() < 20
    with refused(tmp_path, "input"):
        register_vector(aligned, tmp_path / "misplaced.gpkg", tmp_path / "misplaced.gpkg")
