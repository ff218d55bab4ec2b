"""A small raster against a large one, very different pixel sizes, and ground that is half hidden."""

import numpy as np
import pytest
from osgeo import gdal
from scipy import ndimage

from crossreg.core.geometry import scaling, translation
from crossreg.core.imaging import pyramid
from crossreg.core.imaging.prepare import prepare
from crossreg.core.imaging.source import Window
from crossreg.geo import Cancelled, Model, NoReliableMatch, Progress, SearchLimits, register
from crossreg.geo.placement.grid import to_geotransform
from crossreg.geo.reading.raster import Raster
from crossreg.geo.reading.scene import open_scene
from raster_variants import SHIFT, TRUE_PLACE, WRONG_PLACE, misses, values, write_moving, write_reference
from support import GROUND, RED, SWIR, band, texture, write_raster

SIDE, COLUMN, ROW = 3200, 2300, 1900
"""The large raster, and where in it the real band lies."""
UNTURNED = SearchLimits(max_rotation=0, max_scale=1)  # a search that fails tries every angle first, which takes seconds


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    real = band(RED)
    plane = np.kron(texture((SIDE // 4, SIDE // 4), 1), np.ones((4, 4), "f4")) * real.std() + real.mean()
    plane = ndimage.uniform_filter(plane, 4) + np.random.default_rng(0).normal(0, 3, plane.shape).astype("f4")
    plane[ROW : ROW + 380, COLUMN : COLUMN + 420] = real
    return write_raster(tmp_path_factory.mktemp("large") / "large.tif", plane, GROUND @ translation(-COLUMN, -ROW))


@pytest.fixture
def pixels_read(monkeypatch):
    """Per file name and level."""
    counts, read = {}, Raster.read

    def counting(self, bands, level, window):
        counts[self.title, level] = counts.get((self.title, level), 0) + window.width * window.height
        return read(self, bands, level, window)

    monkeypatch.setattr(Raster, "read", counting)
    return counts


def test_a_chip_is_found_without_reading_the_whole_reference(large, tmp_path, pixels_read):
    result = register(large, write_moving(tmp_path))
    assert misses(result.transform) < 0.4
    assert result.transform.reference == Raster(large, "reference").grid
    assert pixels_read["large.tif", 0] < SIDE**2 / 4


def test_a_large_raster_is_corrected_by_a_chip(large, tmp_path, pixels_read):
    result = register(write_moving(tmp_path), large, model=Model.TRANSLATION)
    assert (-result.shift_x, -result.shift_y) == pytest.approx(SHIFT, abs=8)
    assert result.transform.moving == Raster(large, "moving").grid
    assert pixels_read["large.tif", 0] < SIDE**2 / 4


def test_positions_in_a_part_are_those_of_the_whole_file(large, tmp_path):
    scene = open_scene(write_moving(tmp_path, matrix=TRUE_PLACE), large, SearchLimits(max_shift=100, max_scale=1))
    assert min(scene.parts[1][:2]) > 0
    corner = scene.pair.reference.placement.to_frame(np.zeros((1, 2)))
    assert scene.moving_positions(corner)[0] == pytest.approx((COLUMN + 70, ROW + 60))


@pytest.mark.parametrize(
    "place",
    [
        TRUE_PLACE @ translation(-1700, -1500),
        TRUE_PLACE @ translation(-470, 0),
        TRUE_PLACE @ translation(9000, 0),
        None,
    ],
    ids=["far off", "on the rim of the first look", "beside the reference", "not georeferenced"],
)
def test_a_chip_is_found_wherever_it_is_said_to_lie(large, tmp_path, place):
    fractions = []
    result = register(large, write_moving(tmp_path, matrix=place), limits=UNTURNED, progress=Progress(fractions.append))
    assert misses(result.transform) < 0.4
    assert result.overlap == 100
    assert fractions[-1] == pytest.approx(1)


def test_a_chip_far_off_is_found_at_a_glance_with_one_pass_over_the_reference(large, tmp_path, pixels_read):
    messages, fractions = [], []
    moving = write_moving(tmp_path, matrix=TRUE_PLACE @ translation(-1700, -1500))
    assert misses(register(large, moving, progress=Progress(fractions.append, messages.append)).transform) < 0.4
    assert not [message for message in messages if "any rotation" in message]
    assert pixels_read["large.tif", 0] < 1.6 * SIDE**2
    assert fractions == sorted(fractions)


@pytest.mark.parametrize(("column", "row", "where"), [(0, 0, "Searching nearby again"), (-1700, -1500, "farther")])
def test_a_chip_that_no_glance_finds_is_sought_at_every_angle(large, tmp_path, column, row, where):
    messages, turned = [], np.rot90(band(SWIR)[60:300, 70:310])
    moving = write_moving(tmp_path, turned, matrix=TRUE_PLACE @ translation(column, row))
    found = register(large, moving, progress=Progress(on_message=messages.append)).transform
    corner = found.reference.to_pixels(found.pixel_maps(found.moving)[0](np.zeros((1, 2))))[0]
    assert corner == pytest.approx((COLUMN + 310, ROW + 60), abs=0.6)
    assert where in [message for message in messages if "Searching" in message][-1]


def test_a_chip_without_georeferencing_is_a_reference(large, tmp_path):
    found = register(write_moving(tmp_path, matrix=None), large, model=Model.TRANSLATION).transform
    assert found.pixel_maps(found.moving)[0](np.array([[COLUMN + 70.0, ROW + 60]]))[0] == pytest.approx((0, 0), abs=0.4)


@pytest.fixture
def million(tmp_path):
    """A VRT of a million pixels square, with the real band in its middle."""
    reference, half = str(write_reference(tmp_path)), 30 * 500_000
    x, y = GROUND[:2, 2]
    gdal.BuildVRT(str(tmp_path / "huge.vrt"), [reference], outputBounds=(x - half, y - half, x + half, y + half))
    return tmp_path / "huge.vrt"


def test_a_chip_is_found_on_a_million_pixels_square(million, tmp_path, pixels_read):
    result = register(million, write_moving(tmp_path))
    assert misses(result.transform) < 0.4
    assert result.transform.reference.width == 10**6
    assert pixels_read["huge.vrt", 0] < 10**7


def test_a_chip_that_is_not_on_a_million_pixels_square_is_refused(million, tmp_path):
    with pytest.raises(NoReliableMatch):
        register(million, write_moving(tmp_path, texture((240, 260), 3)), limits=UNTURNED)


def test_cancel_stops_the_pass_over_a_large_raster(large, pixels_read):
    with pytest.raises(Cancelled):
        open_scene(large, large, progress=Progress(is_cancelled=lambda: pixels_read.get(("large.tif", 0), 0) > 10**6))
    assert pixels_read["large.tif", 0] < SIDE**2


@pytest.mark.parametrize(("resampling", "level"), [("AVERAGE", 2), ("NEAREST", 1)])
def test_overviews_are_used_as_far_as_they_are_centred(tmp_path, monkeypatch, pixels_read, resampling, level):
    monkeypatch.setattr(pyramid, "HELD_PIXELS", 64**2)
    monkeypatch.setattr("crossreg.core.imaging.prepare.READ_WHOLE", 0)
    plane = band(RED)[:376, :416]
    path = write_raster(tmp_path / "pyramid.tif", plane)
    gdal.Open(str(path), gdal.GA_Update).BuildOverviews(resampling, [2, 4, 8])
    held = prepare(Raster(path, "reference")).pyramid.read(3, Window(0, 0, 52, 47))[0]
    assert pixels_read["pyramid.tif", level] >= plane.size >> 2 * level
    assert pixels_read["pyramid.tif", 0] < plane.size / 4
    means = plane.reshape(47, 8, 52, 8).mean(axis=(1, 3))
    assert np.median(np.abs(held - means)) < (0.001 if resampling == "AVERAGE" else 0.1) * means.std()


@pytest.mark.parametrize("fine_is_moving", [True, False])
def test_pixel_sizes_that_differ_tenfold(tmp_path, fine_is_moving):
    sharp = ndimage.affine_transform(values()[:160, :180], np.eye(2) / 10, -0.45, (1600, 1800), order=1, mode="nearest")
    sharp += np.random.default_rng(0).normal(0, 5, sharp.shape).astype("f4")
    fine, coarse = write_moving(tmp_path, sharp, WRONG_PLACE @ scaling(0.1)), write_reference(tmp_path)
    result = register(coarse, fine) if fine_is_moving else register(fine, coarse)
    assert np.array([result.shift_x, result.shift_y]) * (1 if fine_is_moving else -1) == pytest.approx(SHIFT, abs=10)


@pytest.mark.parametrize("cover", ["clouds", "water"])
def test_ground_that_is_more_than_half_hidden(tmp_path, cover):
    plane, blobs = values(), ndimage.gaussian_filter(texture((240, 260), 4), 6)
    depth = ((blobs - np.percentile(blobs, 40)) / blobs.std() * (4 if cover == "clouds" else 99)).clip(0, 1)
    surface = 230 + 15 * texture(plane.shape, 5) if cover == "clouds" else 12 + texture(plane.shape, 5)
    result = register(write_reference(tmp_path), write_moving(tmp_path, (1 - depth) * plane + depth * surface))
    assert misses(result.transform) < 0.5


def test_pixels_are_square_where_a_chip_lies_on_a_reference_in_degrees(tmp_path):
    world = gdal.GetDriverByName("GTiff").Create(str(tmp_path / "world.tif"), 360, 180)
    world.SetGeoTransform(to_geotransform(translation(-180, 90) @ scaling(1, -1)))
    world.SetProjection("EPSG:4326")
    world.GetRasterBand(1).WriteArray(band(SWIR)[:180, :360])
    del world
    chip = write_moving(tmp_path, matrix=translation(0, 75) @ scaling(0.25, -0.125), crs="EPSG:4326")
    width, height = open_scene(tmp_path / "world.tif", chip).pixel_size
    assert width / height == pytest.approx(2)
