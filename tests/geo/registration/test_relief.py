"""Orthorectifying a photograph with a DEM."""

import json

import numpy as np
import pytest
from osgeo import gdal

from crossreg.core.geometry import lattice, rms, transform, translation
from crossreg.core.models.camera import fit_camera
from crossreg.core.models.displacement import DisplacementField
from crossreg.geo import Extras, Model, Output, OutputGrid, apply, load_transform, register
from sheets import hills, photograph, project, reference
from support import GROUND, NIR, band, read_raster, refused, write_raster

PLACES = lattice(np.arange(90, 340, 10), np.arange(70, 300, 10)).reshape(-1, 2).astype(int)
SHOWN = project(PLACES + 0.5, hills()[PLACES[:, 1], PLACES[:, 0]])


def error(correction):
    return rms(correction.pixel_maps(correction.moving)[1](transform(GROUND, PLACES + 0.5)) - SHOWN)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("relief")
    write_raster(folder / "photo.tif", photograph(), None)
    write_raster(folder / "metres.tif", 900 + 30 * hills().astype("f4"))
    gdal.Warp(
        str(folder / "dem.tif"), str(folder / "metres.tif"), dstSRS="EPSG:4326", resampleAlg="cubic", dstNodata=-9999
    )
    reference(folder)
    return folder


def test_a_photograph_lands_on_ridges_and_in_valleys_and_its_file_needs_no_dem(folder, tmp_path):
    layers, stored = (folder / "reference.tif", folder / "photo.tif"), tmp_path / "photo.json"
    result = register(*layers, dem=folder / "dem.tif", extras=Extras(transform=stored))
    assert error(result.transform) < min(0.4, 2 * result.accuracy)
    assert error(register(*layers).transform) > 2 * error(result.transform)
    assert "dem.tif" not in json.dumps(json.loads(stored.read_text()))
    ground = load_transform(stored).forward(SHOWN * (1, -1))  # as features that were digitised on it
    assert rms(ground - transform(GROUND, PLACES + 0.5)) < 0.5 * 30
    apply(folder / "photo.tif", stored, Output(tmp_path / "ortho.tif", OutputGrid.REFERENCE))
    ortho = read_raster(tmp_path / "ortho.tif")[0][0, 80:290, 100:330]
    assert np.corrcoef(ortho.ravel(), band(NIR)[80:290, 100:330].ravel())[0, 1] > 0.95


def test_a_dem_that_cannot_serve_is_named(folder, tmp_path):
    layers = folder / "reference.tif", folder / "photo.tif"
    elsewhere = write_raster(tmp_path / "far.tif", hills(), GROUND @ translation(5000, 0))
    for options, message in (
        ({"dem": elsewhere}, "far.tif.*no heights where"),
        ({"dem": folder / "photo.tif"}, "DEM layer.*no georeferencing"),
        ({"dem": folder / "dem.tif", "model": Model.AFFINE}, "automatic model"),
    ):
        with refused(tmp_path, message):
            register(*layers, tmp_path / "out.tif", **options)
    with refused(folder, "input"):
        register(*layers, folder / "dem.tif", dem=folder / "dem.tif")


@pytest.mark.parametrize("relief", [1, 0])
def test_a_camera_ignores_bad_points_and_survives_flat_ground(relief):
    heights = relief * hills()[PLACES[:, 1], PLACES[:, 0]]
    seen = (true := project(PLACES, heights)) + np.random.default_rng(0).normal(0, 0.2, PLACES.shape)
    seen[::9] += 15
    camera = fit_camera(seen, PLACES.astype(float), heights, np.ones(len(seen)), np.array([150, 140.0]))
    assert rms(camera.project(PLACES, heights) - true) < 0.1


def test_a_field_is_inverted_on_a_slope_that_faces_the_camera():
    offsets = np.cumsum(np.r_[np.zeros(8), np.full(6, 1.6), np.zeros(8), np.full(24, -0.4)])
    field = DisplacementField(np.eye(3), np.array([np.tile(offsets, (12, 1)), np.zeros((12, 46))]))
    points = np.c_[np.linspace(4, 17, 30), np.full(30, 6)]
    assert field.steepest == pytest.approx(1.6)
    assert field.forward(field.backward(points)) == pytest.approx(points, abs=1e-3)
