"""A layer lies where its georeferencing says: RPCs, datums, longitudes past 180° and geolocation arrays."""

import json
from dataclasses import replace

import numpy as np
import pytest
from osgeo import gdal
from scipy import ndimage

from crossreg import geo
from crossreg.core.geometry import lattice, transform, translation
from crossreg.core.models.pose import Pose
from crossreg.geo import DatumTransformations, Extras, InputError, Layer, Output, OutputGrid, Transform
from crossreg.geo.placement.grid import to_matrix
from crossreg.geo.placement.reprojection import Reprojection
from crossreg.geo.transforms.file import from_json, to_json
from placements import Landing, grid, grid_of, wkt, write_positions, write_rpcs
from support import CRS, GROUND, RED, band, write_raster
from vector_cases import read_features, write_features

CUT = translation(40, 30)
ERROR = translation(4, -3)
# 100 m east and 50 m north, as an operation from NAD83 to WGS 84 in one UTM zone.
NAD83, SHIFTED = "EPSG:26917", "+proj=pipeline +step +proj=affine +xoff=100 +step +inv +proj=affine +yoff=-50"


def chip():
    return band(RED)[30:270, 40:300]


def pair(folder, ground=GROUND, crs=CRS, moving_crs=None, moved_by=None):
    lying = (np.eye(3) if moved_by is None else moved_by) @ ground @ CUT @ ERROR
    reference = write_raster(folder / "reference.tif", band(RED), ground, crs)
    return reference, write_raster(folder / "moving.tif", chip(), lying, moving_crs or crs)


def register(reference, moving, folder, **options):
    """The result, and the document of its transform file."""
    result = geo.register(reference, moving, folder / "out.tif", extras=Extras(folder / "t.json"), **options)
    return result, json.loads((folder / "t.json").read_text())


def assert_in_place(folder, reference):
    assert geo.measure(reference, folder / "out.tif").rmse_pixels < 0.15


def moved_point(folder, point, crs=CRS):
    source = write_features(folder / "points.gpkg", ["POINT ({} {})".format(*point)], crs)
    geo.apply_to_vector(source, folder / "t.json", folder / "moved.gpkg")
    source.unlink()
    (feature,) = read_features(folder / "moved.gpkg")
    return feature.geometry().GetPoint_2D()


def test_an_ordinary_registration_is_still_stored_as_version_1(tmp_path):
    assert register(*pair(tmp_path), tmp_path)[1]["version"] == 1


@pytest.mark.parametrize("grid_choice", OutputGrid)
def test_rpcs_lie_at_their_height_offset(tmp_path, grid_choice):
    reference = write_raster(tmp_path / "reference.tif", band(RED))
    moving = write_rpcs(write_raster(tmp_path / "moving.tif", chip(), None), GROUND @ CUT @ ERROR, height=1800)
    result, document = register(reference, moving, tmp_path)
    assert (result.shift_x, result.shift_y, document["version"]) == pytest.approx((-120, -90, 2), abs=3)
    geo.apply(moving, tmp_path / "t.json", Output(tmp_path / "out.tif", grid_choice))
    assert_in_place(tmp_path, reference)


def test_a_version_1_file_still_reads_rpcs_at_height_0(tmp_path):
    path = write_rpcs(write_positions(tmp_path / "in.tif", None), GROUND, height=1800)
    text = to_json(Transform(wkt(CRS), Pose(translation(720, 0)), grid(), replace(grid_of(path), rpc_height=0)))
    assert json.loads(text)["version"] == 1
    geo.apply(path, from_json(text), Output(tmp_path / "out.tif", OutputGrid.REFERENCE))
    assert Landing.of(tmp_path / "out.tif").error(Pose()) < 0.05


@pytest.mark.parametrize(
    "datums",
    [
        DatumTransformations(((NAD83, CRS, SHIFTED),)),
        DatumTransformations(((CRS, NAD83, "+proj=affine +xoff=-100 +yoff=-50"),), NAD83),
        DatumTransformations(((NAD83, "EPSG:32617+5773", SHIFTED), ("EPSG:4267", CRS, "+proj=affine +xoff=999")), CRS),
    ],
    ids=["forward", "backward", "among others"],
)
def test_a_chosen_datum_transformation_is_followed_and_stored(tmp_path, datums):
    reference, moving = pair(tmp_path, moving_crs=NAD83, moved_by=translation(-100, -50))
    result, document = register(reference, Layer(moving, datums=datums), tmp_path)
    assert (result.shift_x, result.shift_y) == pytest.approx((-120, -90), abs=1)
    assert (document["version"], len(document["datums"]["operations"])) == (2, 1)
    geo.apply(moving, tmp_path / "t.json", tmp_path / "out.tif")
    assert_in_place(tmp_path, reference)
    assert moved_point(tmp_path, (705_000, 3_955_000), NAD83) == pytest.approx((704_980, 3_954_960), abs=1)


def test_layers_meet_in_the_maps_crs():
    point, operations = np.array([[705_000.0, 3_955_000]]), ((NAD83, CRS, SHIFTED),)
    usual, chosen = (Reprojection(source, "EPSG:3857")(point + by) for source, by in ((NAD83, 0), (CRS, (100, 50))))
    for map_crs, expected in ((CRS, chosen), ("EPSG:4326", usual), ("", usual)):
        datums = DatumTransformations(operations, map_crs)
        assert Reprojection(NAD83, "EPSG:3857", datums=datums)(point) == pytest.approx(expected, abs=0.01)
        assert Reprojection("EPSG:3857", NAD83, datums=datums)(expected) == pytest.approx(point, abs=0.01)


def test_an_operation_without_its_grid_is_named(tmp_path):
    datums = DatumTransformations(((NAD83, CRS, "+proj=hgridshift +grids=absent.tif"),))
    reference, moving = pair(tmp_path, moving_crs=NAD83)
    with pytest.raises(InputError, match=r"absent\.tif.*Install its grid"):
        geo.register(reference, Layer(moving, datums=datums))


@pytest.mark.parametrize("moving_crs", ["EPSG:4326", "OGC:CRS84", "EPSG:4326+5773"])
@pytest.mark.parametrize(("west", "turn"), [(-113, 360), (247, -360), (179.95, -360), (-113, 0)])
def test_longitudes_counted_another_way_are_the_same_ground(tmp_path, west, turn, moving_crs):
    ground = to_matrix((west, 0.0003, 0, 10, 0, -0.0003))
    reference, moving = pair(tmp_path, ground, "EPSG:4326", moving_crs, translation(turn, 0))
    result, document = register(reference, moving, tmp_path, limits=geo.SearchLimits(max_shift=0.01))
    assert (result.shift_x, result.shift_y) == pytest.approx((-0.0012, -0.0009), abs=1e-5)
    assert document.get("turn", 0) == -turn
    assert grid_of(tmp_path / "out.tif").matrix == pytest.approx(ground @ CUT, abs=1e-5)
    assert geo.measure(reference, moving).rmse_pixels == pytest.approx(5, abs=0.1)
    assert moved_point(tmp_path, (west + turn + 0.04, 9.96), "EPSG:4326") == pytest.approx(
        (west + 0.0388, 9.9591), abs=1e-5
    )


def test_a_version_1_file_holds_the_turn_in_its_matrix(tmp_path):
    ground = to_matrix((-113, 0.0003, 0, 10, 0, -0.0003))
    path = write_positions(tmp_path / "in.tif", translation(360, 0) @ ground, "EPSG:4326")
    stored = Transform(
        wkt("EPSG:4326"), Pose(translation(-360, 0)), grid(ground, "EPSG:4326"), grid_of(path), stored_turn=0
    )
    assert json.loads(to_json(stored))["version"] == 1
    geo.apply(path, from_json(to_json(stored)), tmp_path / "out.tif")
    assert grid_of(tmp_path / "out.tif").matrix == pytest.approx(ground)


def test_a_raster_of_the_whole_earth_and_one_far_away_are_not_turned():
    world, degrees = grid(to_matrix((-180, 1, 0, 90, 0, -1)), "EPSG:4326", (360, 180)), wkt("EPSG:4326")
    for west, width, turn in ((-179, 360, 0), (0, 360, 0), (170, 5, 0), (240, 5, -360)):
        other = grid(to_matrix((west, 1, 0, 90, 0, -1)), "EPSG:4326", (width, 180))
        assert other.turn_towards(degrees, world.outline()) == turn
    assert other.turn_towards(degrees, np.array([[40.0, 0], [45, 0]])) == 0


def write_swath(folder, ground, crs, step=1, fill=False, convention="PIXEL_CENTER"):
    """A bowed view of the red band, whose arrays are off by ERROR. Also gives its pixels' true map coordinates."""
    across, along = np.moveaxis(lattice(np.linspace(-1, 1, 200), np.linspace(-1, 1, 220)), -1, 0)
    seen = np.dstack([210 + 110 * across + 20 * across**3, 180 + 120 * along + 15 * across**2])
    values = ndimage.map_coordinates(band(RED), np.moveaxis(seen, -1, 0)[::-1] - 0.5)
    said = Reprojection(crs, "EPSG:4326")(transform(ground @ ERROR, seen).reshape(-1, 2)).reshape(seen.shape)[
        ::step, ::step
    ]
    if fill:
        said[50:53] = said[:4, :9] = -999
    arrays = write_raster(folder / "arrays.tif", np.moveaxis(said, -1, 0), None)
    offset = str(0.5 - step / 2 if convention == "PIXEL_CENTER" else 0.5)
    metadata = {"X_DATASET": str(arrays), "X_BAND": "1", "Y_DATASET": str(arrays), "Y_BAND": "2"}
    metadata.update(PIXEL_OFFSET=offset, LINE_OFFSET=offset, PIXEL_STEP=str(step), LINE_STEP=str(step))
    path = write_raster(folder / "swath.tif", values, None)
    gdal.Open(str(path), gdal.GA_Update).SetMetadata(
        {**metadata, "GEOREFERENCING_CONVENTION": convention}, "GEOLOCATION"
    )
    return path, transform(ground, seen)


@pytest.mark.parametrize(
    ("ground", "crs", "options"),
    [
        (GROUND, CRS, {}),
        (GROUND, CRS, {"step": 4, "convention": "TOP_LEFT_CORNER"}),
        (GROUND, CRS, {"fill": True}),
        (to_matrix((828_000, 30, 0, 10_000, 0, -30)), "EPSG:32660", {}),
        (to_matrix((-6000, 30, 0, 5000, 0, -30)), "EPSG:3413", {}),
    ],
    ids=["plain", "sparse arrays", "with fill", "across the antimeridian", "over the pole"],
)
def test_a_swath_starts_from_its_geolocation_arrays(tmp_path, ground, crs, options):
    reference = write_raster(tmp_path / "reference.tif", band(RED), ground, crs)
    swath, truth = write_swath(tmp_path, ground, crs, **options)
    result, _ = register(reference, swath, tmp_path)
    assert (result.shift_x, result.shift_y) == pytest.approx((-120, -90), abs=5)
    assert_in_place(tmp_path, reference)
    (tmp_path / "arrays.tif").unlink()  # the transform file is complete without them
    geo.apply(swath, tmp_path / "t.json", tmp_path / "out.tif")
    assert_in_place(tmp_path, reference)
    assert moved_point(tmp_path, (60.5, -80.5), CRS) == pytest.approx(truth[80, 60], abs=6)
    assert moved_point(tmp_path, truth[80, 60] + (120, 90), crs) == pytest.approx(truth[80, 60], abs=6)


def test_a_swath_serves_as_the_reference(tmp_path):
    swath, _ = write_swath(tmp_path, GROUND, CRS)
    moving = write_raster(tmp_path / "moving.tif", band(RED))
    geo.register(swath, moving, Output(tmp_path / "out.tif", OutputGrid.REFERENCE))
    assert grid_of(tmp_path / "out.tif") == grid_of(swath)
    assert_in_place(tmp_path, swath)


def test_a_version_1_file_still_takes_a_swath_as_not_georeferenced(tmp_path):
    swath, _ = write_swath(tmp_path, GROUND, CRS)
    stored = Transform(wkt(CRS), Pose(GROUND @ np.diag([1, -1, 1])), grid(), grid(None, size=(200, 220)))
    geo.apply(swath, from_json(to_json(stored)), tmp_path / "out.tif")
    assert grid_of(tmp_path / "out.tif").matrix == pytest.approx(GROUND)


@pytest.mark.parametrize("arrays", [np.zeros((2, 220, 200)), np.random.default_rng(0).uniform(0, 50, (2, 220, 200))])
def test_arrays_that_place_nothing_are_ignored(tmp_path, arrays):
    swath, _ = write_swath(tmp_path, GROUND, CRS)
    write_raster(tmp_path / "arrays.tif", arrays, None)
    assert not grid_of(swath).is_georeferenced


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"turn": None}, "'turn'"),
        ({"height_units": [0, 1]}, "'height_units'"),
        (
            {"datums": {"map_crs": None, "operations": [{"source": wkt(CRS), "target": wkt(CRS), "pipeline": "x"}]}},
            "PROJ",
        ),
    ],
)
def test_a_damaged_version_2_file_names_the_member(change, fault):
    document = json.loads(to_json(Transform(wkt(CRS), Pose(), grid(), grid(), stored_turn=360)))
    assert from_json(json.dumps(document)).turn == 360
    with pytest.raises(InputError, match=f"damaged.*{fault}"):
        from_json(json.dumps({**document, **change}))
