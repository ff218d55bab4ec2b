"""What is read from a raster, and where on the globe it is put."""

import pickle

import numpy as np
import pytest
from osgeo import gdal, ogr

from crossreg.core.geometry import scaling, transform, translation
from crossreg.core.imaging.source import Window
from crossreg.geo import Layer, register
from crossreg.geo.placement.crs import spatial_reference
from crossreg.geo.placement.grid import RasterGrid, to_geotransform
from crossreg.geo.placement.reprojection import Reprojection
from crossreg.geo.reading import raster
from crossreg.geo.reading.mask import PolygonMask, Polygons
from crossreg.geo.reading.raster import Raster
from crossreg.geo.reading.scene import open_scene
from raster_variants import COLLAR, HEIGHT, HOLE, VARIANTS, WIDTH, WRONG_PLACE, values, write_moving, write_reference
from support import CRS, RED, band, write_raster

WHOLE = Window(0, 0, WIDTH, HEIGHT)


def read(layer):
    return Raster(layer, "moving").read([0], 0, WHOLE)[0]


@pytest.mark.parametrize("name", ["alpha", "alpha after five bands", "mask band"])
def test_transparent_pixels_are_invalid(tmp_path, name):
    assert np.array_equal(np.isnan(read(VARIANTS[name](tmp_path).path)), COLLAR)


def test_a_rounded_nodata_value_still_marks_its_pixels(tmp_path):
    assert np.array_equal(np.isnan(read(VARIANTS["lowest float, rounded"](tmp_path).path)), COLLAR | HOLE)


@pytest.mark.parametrize("name", ["scale and offset", "complex", "NetCDF variable", "ZIP", "VRT mosaic"])
def test_values_are_read_as_they_are_meant(tmp_path, name):
    assert read(VARIANTS[name](tmp_path).path) == pytest.approx(values(), abs=1e-3)


def test_the_files_of_a_vrt_of_a_vrt_are_all_inputs(tmp_path):
    gdal.BuildVRT(str(tmp_path / "outer.vrt"), [str(VARIANTS["VRT mosaic"](tmp_path).path)]).FlushCache()
    assert set(Raster(tmp_path / "outer.vrt", "moving").files) == set(map(str, tmp_path.iterdir()))


def test_reading_does_not_fill_gdals_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(raster, "CACHE_SHARE", 2**20)
    path = write_raster(tmp_path / "large.tif", np.ones((2048, 2048), "f4"))
    gdal.Translate(str(tmp_path / "large.vrt"), str(path))
    for opened in (Raster(path, "moving"), Raster(tmp_path / "large.vrt", "moving")):
        before = gdal.GetCacheUsed()
        for row in range(0, 2048, 64):
            opened.read([0], 0, Window(0, row, 2048, 64))
        assert gdal.GetCacheUsed() - before < 2**21


@pytest.mark.parametrize(
    ("crs", "place", "other"),
    [
        ("EPSG:32660", translation(705_000, 5_765_000), "+proj=longlat +datum=WGS84 +lon_wrap=180"),
        ("EPSG:32660", translation(700_000, 5_765_000), "EPSG:32601"),
        ("EPSG:3031", translation(-6000, 6000), "+proj=stere +lat_0=-90 +lat_ts=-71 +lon_0=40 +datum=WGS84"),
    ],
    ids=["degrees past 180", "across the antimeridian", "over the pole"],
)
def test_the_ends_of_the_earth(tmp_path, crs, place, other):
    ground = place @ scaling(30, -30)
    reference = write_raster(tmp_path / "reference.tif", band(RED), ground, crs)
    source = write_moving(tmp_path, matrix=ground @ translation(79, 54), crs=crs)
    moving = str(tmp_path / "warped.tif")
    gdal.Warp(moving, str(source), dstSRS=other, resampleAlg="cubic", dstNodata=np.nan)
    result = register(reference, moving)
    assert (result.shift_x, result.shift_y) == pytest.approx((-270, -180), abs=10)


def outline(points):
    return "(" + ", ".join(f"{x} {y}" for x, y in [*points, points[0]]) + ")"


def polygon(*rings):
    return bytes(ogr.CreateGeometryFromWkt(f"POLYGON ({', '.join(map(outline, rings))})").ExportToWkb())


def corners(left, top, right, bottom):
    return np.array([[left, top], [right, top], [right, bottom], [left, bottom]], float)


def covered(mask, crs=CRS, matrix=WRONG_PLACE, level=0, window=WHOLE):
    grid = RasterGrid(WIDTH, HEIGHT, crs, to_geotransform(matrix))
    return PolygonMask(mask, grid, crs, "the layer").covered(level, window)


@pytest.mark.parametrize("crs", [CRS, "EPSG:4326", "EPSG:3857"])
def test_a_polygon_covers_the_pixels_that_it_touches_in_any_window(crs):
    rings = corners(20.5, 40.5, 99.5, 119.5), corners(39.5, 59.5, 60.5, 80.5)
    mask = Polygons((polygon(*(Reprojection(CRS, crs)(transform(WRONG_PLACE, ring)) for ring in rings)),), crs)
    expected = np.zeros((HEIGHT, WIDTH), bool)
    expected[40:120, 20:100], expected[60:80, 40:60] = True, False
    assert np.array_equal(covered(mask), expected)
    assert np.array_equal(covered(mask, window=Window(50, 70, 80, 90)), expected[70:160, 50:130])
    assert np.array_equal(covered(mask, level=2, window=Window(3, 5, 40, 40)), expected[20:180:4, 12:172:4])


def test_a_polygon_of_half_the_world_masks_a_local_raster():
    longitude = Reprojection(CRS, "EPSG:4326")(transform(WRONG_PLACE, np.array([[130, 120.0]])))[0, 0]
    drawn = covered(Polygons((polygon(corners(longitude, 89, 179, -89)),), "EPSG:4326"))
    assert drawn[:, 135:].all()
    assert not drawn[:, :125].any()


@pytest.mark.parametrize("mask_crs", ["EPSG:4326", "EPSG:4269"])
def test_longitudes_past_180_take_a_mask_in_the_west(mask_crs):
    mask = Polygons((polygon(corners(-179.9995, 53, -170, 50)),), mask_crs)
    drawn = covered(mask, "EPSG:4326", translation(179.9, 52) @ scaling(0.001, -0.001))
    assert np.array_equal(drawn, np.broadcast_to(np.arange(WIDTH) >= 100, drawn.shape))


def test_an_outline_that_crosses_itself_masks_both_loops():
    bow = transform(WRONG_PLACE, np.array([[0, 0], [200, 200], [200, 0], [0, 200.0]]))
    drawn = covered(Polygons((polygon(bow),), CRS))
    assert drawn[100, [20, 180]].all()
    assert not drawn[[20, 180], 100].any()


def test_a_mask_file_works_on_a_raster_without_a_crs_and_the_layer_pickles(tmp_path):
    store = ogr.GetDriverByName("GPKG").CreateDataSource(str(tmp_path / "mask.gpkg"))
    table = store.CreateLayer("mask", spatial_reference("EPSG:4326"))
    feature, ring = ogr.Feature(table.GetLayerDefn()), transform(WRONG_PLACE, corners(70.5, 101.5, 129.5, 139.5))
    feature.SetGeometry(ogr.CreateGeometryFromWkb(polygon(Reprojection(CRS, "EPSG:4326")(ring))))
    table.CreateFeature(feature)
    del table, store
    layer = Layer(write_moving(tmp_path, crs=None), mask=tmp_path / "mask.gpkg", nodata=(-1.0,))
    scene = open_scene(write_reference(tmp_path), pickle.loads(pickle.dumps(layer)))
    expected = np.zeros((HEIGHT, WIDTH), bool)
    expected[101:140, 70:130] = True
    assert np.array_equal(np.isnan(scene.pair.moving.pixels.pyramid.whole(0)[0]), expected)
