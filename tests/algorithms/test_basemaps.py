"""Basemaps as the reference, from a server on loopback."""

import re
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import Qgis, QgsApplication, QgsProcessingException, QgsProcessingUtils, QgsRasterLayer

from crossreg.algorithms.shared import tile_services
from crossreg.algorithms.shared.basemap import MAX_TILES, _Service, read_basemap
from crossreg.core.errors import Cancelled, InputError
from crossreg.core.geometry import invert, scaling, transform, translation
from crossreg.core.progress import SILENT, Progress
from crossreg.geo import load_transform
from crossreg.geo.placement.grid import RasterGrid, to_geotransform
from crossreg.geo.reading.raster import Raster
from support import RED, SWIR, band, write_raster
from tile_server import (
    HALF_WORLD,
    NATIONAL_CRS,
    NATIONAL_PLACE,
    PIXEL,
    PLACE,
    ZOOM,
    TileServer,
    national_tile,
    picture,
    png,
    tile,
)

TRUE_PLACE = PLACE @ translation(100, 90)


@pytest.fixture
def server(plugin):
    with TileServer() as running:
        yield running
        running.shutdown()


@pytest.fixture
def drone(tmp_path):
    """Lies 21 pixels too far east and 13 too far south."""
    return write_raster(
        tmp_path / "drone.tif", band(SWIR)[90:290, 100:320], TRUE_PLACE @ translation(21, 13), "EPSG:3857"
    )


def shift_in_pixels(result):
    return result["SHIFT_X"] / PIXEL, result["SHIFT_Y"] / PIXEL


def excerpts():
    return set(Path(QgsProcessingUtils.tempFolder()).glob("crossreg-basemap-*"))


def grid_at(matrix, side=200):
    return RasterGrid(side, side, "EPSG:3857", to_geotransform(matrix))


@pytest.mark.parametrize("kind", ["xyz", "wmts", "wms"])
def test_a_service_is_a_reference(run, server, drone, tmp_path, kind):
    before = excerpts()
    result = run("register", REFERENCE=server.layer(kind), MOVING=drone, OUTPUT=tmp_path / "out.tif")
    assert shift_in_pixels(result) == pytest.approx((-21, 13), abs=0.3)
    assert {zoom for zoom, _, _ in server.asked} == (set() if kind == "wms" else {ZOOM})
    assert len(server.asked) <= 16
    assert excerpts() <= before


@pytest.mark.parametrize("provider", ["wms", "gdal"])
def test_mbtiles_are_a_reference(run, drone, tmp_path, provider):
    path = tmp_path / "tiles.mbtiles"
    first = (int((PLACE[0, 2] + HALF_WORLD) / PIXEL // 256), int((HALF_WORLD - PLACE[1, 2]) / PIXEL // 256))
    with closing(sqlite3.connect(path)) as store, store:
        store.execute("create table metadata (name text, value text)")
        store.execute("create table tiles (zoom_level int, tile_column int, tile_row int, tile_data blob)")
        facts = {"name": "tiles", "format": "png", "minzoom": ZOOM, "maxzoom": ZOOM, "bounds": "-82,35,-81,36"}
        store.executemany("insert into metadata values (?, ?)", facts.items())
        for column, row in np.indices((3, 3)).reshape(2, -1).T + first:
            entry = (ZOOM, int(column), 2**ZOOM - 1 - int(row), png(tile(ZOOM, column, row)))
            store.execute("insert into tiles values (?, ?, ?, ?)", entry)
    layer = QgsRasterLayer(f"type=mbtiles&url={path.as_uri()}" if provider == "wms" else str(path), "tiles", provider)
    result = run("register", REFERENCE=layer, MOVING=drone, OUTPUT=tmp_path / "out.tif")
    assert shift_in_pixels(result) == pytest.approx((-21, 13), abs=0.3)


def test_a_virtual_raster_is_a_reference_with_its_own_values(run, drone, tmp_path):
    source = write_raster(tmp_path / "red.tif", band(RED), PLACE, "EPSG:3857")
    (west, north), (east, south) = transform(PLACE, np.array([[0, 0], [420, 380]]))
    terms = f'crs=EPSG:3857&extent={west},{south},{east},{north}&width=420&height=380&formula="red@1"/4'
    layer = QgsRasterLayer(f"?{terms}&red:uri={source}&red:provider=gdal", "quarter", "virtualraster")
    result = run("register", REFERENCE=layer, MOVING=drone, OUTPUT=tmp_path / "out.tif")
    assert shift_in_pixels(result) == pytest.approx((-21, 13), abs=0.3)
    excerpt = Raster(read_basemap(layer, [grid_at(TRUE_PLACE)], str(tmp_path), SILENT).layer, "reference")
    assert np.array_equal(excerpt.dataset.ReadAsArray()[:380, :420], band(RED) / 4)


def test_tiles_are_copied_pixel_for_pixel(server, tmp_path):
    excerpt = Raster(read_basemap(server.layer(), [grid_at(TRUE_PLACE)], str(tmp_path), SILENT).layer, "reference")
    (west, north), (east, south) = excerpt.grid.to_map(np.array([(0, 0), excerpt.size]))
    expected = picture(west, south, east, north, *excerpt.size)
    if Qgis.QGIS_VERSION_INT >= 34400:  # it draws neighbouring tiles over each other's outermost pixels
        expected[3, ::256] = expected[3, 255::256] = expected[3, :, ::256] = expected[3, :, 255::256] = 0
    inside = np.s_[:, (expected[3] > 0) & (excerpt.dataset.ReadAsArray()[3] > 0)]
    assert expected[inside].size > 0.98 * 4 * band(SWIR).size
    assert np.abs(excerpt.dataset.ReadAsArray()[inside] - expected[inside].astype(int)).max() <= 1


def test_redrawing_tiles_asks_the_server_for_nothing(server, tmp_path, monkeypatch):
    redraw, requests = _Service._redraw_tiles, []

    def counted(*arguments):
        before = len(server.asked)
        redraw(*arguments)
        requests.append(len(server.asked) - before)

    monkeypatch.setattr(_Service, "_redraw_tiles", counted)
    server.answer = lambda zoom, column, row: 404 if (column + row) % 2 else tile(zoom, column, row)
    read_basemap(server.layer(), [grid_at(TRUE_PLACE)], str(tmp_path), SILENT)
    assert set(requests) == {0}


def test_a_scan_without_georeferencing_is_found_in_the_basemap_area(run, server, tmp_path):
    scan = write_raster(tmp_path / "scan.tif", np.kron(band(SWIR)[90:290, 100:320], np.ones((3, 3), "f4")), None)
    given = {"REFERENCE": server.layer(finest=ZOOM), "MOVING": scan, "OUTPUT": tmp_path / "out.tif"}
    with pytest.raises(QgsProcessingException, match=r"which part of the reference layer 'streets'.*Basemap area"):
        run("register", **given)
    assert not server.asked
    (west, north), (east, south) = transform(PLACE, np.array([[20, 20], [400, 360]]))
    area = f"{west},{east},{south},{north} [EPSG:3857]"
    found = load_transform(run("register", **given, BASEMAP_EXTENT=area, TRANSFORM=tmp_path / "t.json")["TRANSFORM"])
    corners = np.array([[0, 0], [660, 600.0]])
    assert found.pixel_maps(found.moving)[0](corners) == pytest.approx(transform(TRUE_PLACE, corners / 3), abs=PIXEL)


def test_a_large_area_is_read_at_a_zoom_within_the_cap(server, tmp_path):
    server.answer = lambda zoom, column, row: np.full((4, 256, 256), (column + 2 * row) % 200 + 50, "u1")
    read_basemap(server.layer(), [grid_at(TRUE_PLACE, 20_000)], str(tmp_path), SILENT)
    assert {zoom for zoom, _, _ in server.asked} == {ZOOM - 5}
    assert MAX_TILES / 4 < len(server.asked) <= MAX_TILES


@pytest.mark.parametrize("beyond", [404, tile(ZOOM, 4493, 6446)], ids=["missing", "placeholder"])
def test_zooms_that_the_server_lacks_are_passed_over(server, tmp_path, beyond):
    server.answer = lambda zoom, *place: tile(zoom, *place) if zoom <= ZOOM else beyond
    excerpt = read_basemap(server.layer(), [grid_at(TRUE_PLACE @ scaling(1 / 8), 1600)], str(tmp_path), SILENT)
    assert gdal.Open(excerpt.layer.path).GetGeoTransform()[1] == pytest.approx(PIXEL, rel=1e-5)
    assert sum(zoom > ZOOM for zoom, _, _ in set(server.asked)) <= 3 * 4


@pytest.mark.parametrize(
    "answer",
    [500, 403, 404, np.zeros((4, 256, 256), "u1"), np.full((3, 256, 256), 255, "u1")],
    ids=["failing", "forbidden", "missing", "transparent", "white"],
)
def test_a_server_without_pictures_is_named_and_nothing_is_left(run, server, drone, tmp_path, answer):
    server.answer, before = lambda *_: answer, excerpts()
    with pytest.raises(QgsProcessingException, match=r"^Cannot read the reference layer 'streets': it gave no picture"):
        run("register", REFERENCE=server.layer(), MOVING=drone, OUTPUT=tmp_path / "out.tif")
    assert list(tmp_path.iterdir()) == [drone]
    assert excerpts() <= before
    assert len(server.asked) <= MAX_TILES


def test_missing_tiles_are_nodata(run, server, drone, tmp_path):
    server.answer = lambda zoom, column, row: 404 if (column + row) % 2 else tile(zoom, column, row)
    result = run("register", REFERENCE=server.layer(), MOVING=drone, OUTPUT=tmp_path / "out.tif")
    assert shift_in_pixels(result) == pytest.approx((-21, 13), abs=0.3)
    assert result["OVERLAP"] < 90


def test_cancel_does_not_wait_for_a_silent_server(server, tmp_path):
    released = threading.Event()
    server.answer = lambda *_: 404 if released.wait(20) else released.set() or 404
    with pytest.raises(Cancelled):
        read_basemap(
            server.layer(), [grid_at(TRUE_PLACE)], str(tmp_path), Progress(is_cancelled=lambda: bool(server.asked))
        )
    assert not released.is_set()
    released.set()


def test_two_threads_read_one_layer(server, tmp_path):
    layer = server.layer()

    def read(name):
        (tmp_path / name).mkdir()
        return gdal.Open(
            read_basemap(layer, [grid_at(TRUE_PLACE)], str(tmp_path / name), SILENT).layer.path
        ).ReadAsArray()

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(read, "ab")
    assert np.count_nonzero(first[3]) > 0.98 * band(SWIR).size
    assert np.array_equal(first, second)


def test_the_order_in_which_tiles_arrive_changes_no_pixel(server, tmp_path):
    def read(late):
        def answer(zoom, column, row):
            time.sleep(0.1 * ((column + row) % 2 == late))
            return tile(zoom, column, row)

        server.answer, server.url = answer, server.url + "x"  # a new address is not in QGIS's cache
        (folder := tmp_path / str(late)).mkdir()
        excerpt = read_basemap(server.layer(), [grid_at(TRUE_PLACE)], str(folder), SILENT)
        return gdal.Open(excerpt.layer.path).ReadAsArray()

    assert np.array_equal(read(0), read(1))


def test_a_basemap_cannot_be_the_moving_layer(run, server, drone, tmp_path):
    with pytest.raises(QgsProcessingException, match="'streets': it is not a file"):
        run("register", REFERENCE=drone, MOVING=server.layer(), OUTPUT=tmp_path / "out.tif")


def stripes(zoom, column, row):
    return np.full((4, 256, 256), (column + 2 * row) % 200 + 50, "u1")


@pytest.mark.parametrize(
    ("status", "given", "most"), [(429, 0, 4), (429, 20, 40), (503, 4, 20), (500, 4, 56), (403, 4, 56)]
)
def test_a_server_that_objects_is_named_and_left_alone(server, tmp_path, status, given, most):
    server.answer = lambda *place: stripes(*place) if place in list(dict.fromkeys(server.asked))[:given] else status
    with pytest.raises(InputError, match=rf"its server answered HTTP {status} \(\w+") as caught:
        read_basemap(server.layer(), [grid_at(TRUE_PLACE, 1000)], str(tmp_path), SILENT)
    assert len(set(server.asked)) <= most  # of about 160
    assert "127.0.0.1" not in str(caught.value)


@pytest.mark.parametrize(("status", "expected"), [(500, [True]), (404, [])])
def test_a_few_tiles_that_fail_get_a_warning_unless_they_are_just_missing(server, tmp_path, status, expected):
    server.answer, warnings = lambda *place: stripes(*place) if sum(place) % 5 else status, []
    read_basemap(server.layer(), [grid_at(TRUE_PLACE)], str(tmp_path), Progress(on_warning=warnings.append))
    assert ["HTTP 500 (Internal Server Error) for" in warning for warning in warnings] == expected


@pytest.mark.parametrize(
    ("url", "is_theirs"),
    [
        ("https://tile.openstreetmap.org/%7Bz%7D/%7Bx%7D/%7By%7D.png", True),
        ("https%3A%2F%2Fa.Tile.OpenStreetMap.org%3A443%2F%7Bz%7D", True),
        ("http://b.tile.osm.org/{z}/{x}/{y}.png", True),
        ("https://a.tile.openstreetmap.fr/hot/{z}/{x}/{y}.png", True),
        ("https://tiles.example.org/openstreetmap.org/{z}/{x}/{y}.png", False),
        ("https://cosm.org/{z}/{x}/{y}.png", False),
    ],
)
def test_openstreetmap_is_told_by_the_text_of_its_address(url, is_theirs):
    assert tile_services.is_openstreetmap(f"type=xyz&url={url}&zmax=19") == is_theirs


@pytest.mark.parametrize("side", [200, 1000, 20_000])
def test_openstreetmap_is_asked_for_one_view_at_most(server, tmp_path, monkeypatch, side):
    monkeypatch.setattr(tile_services, "OPENSTREETMAP", re.compile(r"127\.0\.0\.1"))
    server.answer = stripes
    read_basemap(server.layer(), [grid_at(TRUE_PLACE, side)], str(tmp_path), SILENT)
    assert 9 <= len(server.asked) <= tile_services.VIEW_TILES
    assert len({zoom for zoom, _, _ in server.asked}) == 1


@pytest.mark.parametrize("side", [200, 256, 512])
def test_a_wmts_with_a_grid_of_its_own_is_copied_pixel_for_pixel(server, tmp_path, side):
    server.national_side, server.answer = side, lambda *place: national_tile(side, *place)
    moving = RasterGrid(200, 200, NATIONAL_CRS, to_geotransform(NATIONAL_PLACE @ translation(100, 90)))
    excerpt = Raster(read_basemap(server.layer("wmts"), [moving], str(tmp_path), SILENT).layer, "reference")
    corners = transform(PLACE @ invert(NATIONAL_PLACE), excerpt.grid.to_map(np.array([(0, 0), excerpt.size])))
    (west, north), (east, south) = corners
    expected, found = picture(west, south, east, north, *excerpt.size), excerpt.dataset.ReadAsArray()
    inside = (expected[3] > 0) & (found[3] > 0)
    inside[::side] = inside[side - 1 :: side] = inside[:, ::side] = inside[:, side - 1 :: side] = False
    assert inside.sum() > 0.95 * band(SWIR).size
    assert np.abs(found[:, inside] - expected[:, inside].astype(int)).max() <= 1


def test_an_objection_is_heard_on_a_worker_thread(server, tmp_path):
    all_asked = threading.Event()

    def object_once_all_are_asked(*_):  # an earlier objection would cancel the rest before the server sees them
        if len(set(server.asked)) >= 4:
            all_asked.set()
        all_asked.wait(10)
        return 429

    server.answer = object_once_all_are_asked
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(read_basemap, server.layer(), [grid_at(TRUE_PLACE)], str(tmp_path), SILENT)
        while not wait([reading], 0.001).done:
            QgsApplication.processEvents()  # as the desktop does
    with pytest.raises(InputError, match="HTTP 429"):
        reading.result()
    assert len(set(server.asked)) == 4
