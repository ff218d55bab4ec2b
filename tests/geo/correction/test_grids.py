"""Each GRID mode, judged by where the pixels land."""

import numpy as np
import pytest
from osgeo import gdal, osr

from crossreg.core.geometry import about, invert, rotation, scaling, transform, translation
from crossreg.core.models.pose import Family, Pose
from crossreg.geo import InputError, Output, OutputGrid, Progress, Resampling, apply
from crossreg.geo.placement.crs import spatial_reference
from crossreg.geo.placement.grid import RasterGrid
from placements import (
    CENTRE,
    PERSPECTIVE,
    SHIFT,
    SIZE,
    SLIGHT_PERSPECTIVE,
    TURN,
    UNPLACED,
    Landing,
    corrected,
    correction,
    grid,
    grid_of,
    rippled,
    with_gcps,
    wkt,
    write_positions,
)
from support import CRS, GROUND, write_raster

every_grid = pytest.mark.parametrize("mode", list(OutputGrid))
shift_and_turn = pytest.mark.parametrize("pose", [SHIFT, TURN], ids=["shift", "turn"])
CLOSE = 0.02  # pixels


def from_ground(matrix):
    return lambda points: transform(invert(matrix), points)


def reprojected(points, source, target):
    transformation = osr.CoordinateTransformation(spatial_reference(source), spatial_reference(target))
    return np.array(transformation.TransformPoints(points.tolist()))[:, :2]


def land(path, change, mode, name="out.tif", size=SIZE):
    apply(path, change, Output(path.parent / name, mode, Resampling.BILINEAR))
    return Landing.of(path.parent / name, size)


@every_grid
@shift_and_turn
@pytest.mark.parametrize("name", ["out.tif", "out.vrt"])
def test_pixels_land_where_the_transform_puts_them(tmp_path, mode, pose, name):
    assert land(write_positions(tmp_path / "in.tif"), correction(pose), mode, name).error(pose) < CLOSE


@pytest.mark.parametrize(("pose", "mode"), [(SHIFT, OutputGrid.OWN), (TURN, OutputGrid.UNRESAMPLED)])
def test_only_the_georeferencing_changes(tmp_path, pose, mode):
    values = np.random.default_rng(0).integers(0, 999, (2, 120, 160), "i2")
    result = corrected(write_raster(tmp_path / "in.tif", values), pose, grid=mode)
    assert np.array_equal(result.ReadAsArray(), values)
    assert RasterGrid.of(result).matrix == pytest.approx(pose.matrix @ GROUND, abs=1e-6)


def test_own_grid_is_north_up_with_the_same_pixel_size_and_holds_the_whole_raster(tmp_path):
    result = corrected(write_positions(tmp_path / "in.tif"))
    assert RasterGrid.of(result).matrix[:2, :2] == pytest.approx(GROUND[:2, :2])
    assert np.isfinite(result.ReadAsArray()[0]).sum() == pytest.approx(160 * 120 * 1.04**2, rel=0.002)


@every_grid
@shift_and_turn
def test_a_raster_in_another_crs(tmp_path, mode, pose):
    west, north = reprojected(GROUND[None, :2, 2], CRS, "EPSG:4326")[0]
    degrees = translation(west, north) @ scaling(0.0003, -0.00027)
    path = write_positions(tmp_path / "in.tif", degrees, "EPSG:4326")
    landing = land(path, correction(pose, moving=grid_of(path)), mode)
    written = grid_of(tmp_path / "out.tif").crs
    assert mode == OutputGrid.UNRESAMPLED or spatial_reference(written).IsSame(spatial_reference(CRS))
    landing.points = reprojected(landing.points, written, CRS)
    assert landing.error(pose, lambda points: from_ground(degrees)(reprojected(points, CRS, "EPSG:4326"))) < CLOSE


@every_grid
@pytest.mark.parametrize(("reference", "moving"), [(GROUND, None), (None, GROUND), (None, None)])
def test_no_georeferencing_on_either_side(tmp_path, mode, reference, moving):
    goal, start = (UNPLACED if matrix is None else matrix for matrix in (reference, moving))
    pose = Pose(goal @ translation(9, -4) @ rotation(6) @ invert(start), Family.SIMILARITY)
    landing = land(write_positions(tmp_path / "in.tif", moving), correction(pose, grid(reference), grid(moving)), mode)
    assert landing.error(pose, from_ground(start)) < CLOSE
    assert bool(grid_of(tmp_path / "out.tif").crs) == (reference is not None)


@every_grid
@shift_and_turn
def test_a_raster_placed_by_gcps_only(tmp_path, mode, pose):
    bowed = np.array([0.006, 0])
    path = with_gcps(write_positions(tmp_path / "in.tif", None), lambda p: transform(GROUND, p) + bowed * p[:, 1:] ** 2)

    def to_pixels(points):
        return from_ground(GROUND)(points - bowed * from_ground(GROUND)(points)[:, 1:] ** 2)

    assert land(path, correction(pose, moving=grid_of(path)), mode).error(pose, to_pixels) < CLOSE


def test_a_shift_keeps_the_rasters_own_gcps(tmp_path):
    path = with_gcps(write_positions(tmp_path / "in.tif", None), lambda positions: transform(GROUND, positions))
    apply(path, correction(SHIFT, moving=grid_of(path)), tmp_path / "out.tif")
    moved = np.array(grid_of(tmp_path / "out.tif").gcps) - grid_of(path).gcps
    assert moved == pytest.approx(np.tile([0, 0, 100, -70], (16, 1)), abs=1e-4)


@every_grid
def test_a_shift_of_a_raster_placed_by_rpcs(tmp_path, mode):
    def terms(**given):
        return " ".join(str(given.get(f"t{index}", 0)) for index in range(20))

    origin = {"LINE": (60, 60), "SAMP": (80, 80), "LAT": (35, 0.02), "LONG": (-78, 0.03), "HEIGHT": (0, 500)}
    rpc = {f"{key}_{part}": str(value) for key, pair in origin.items() for part, value in zip(("OFF", "SCALE"), pair)}
    rpc.update(LINE_NUM_COEFF=terms(t2=-1, t7=0.01), SAMP_NUM_COEFF=terms(t1=1, t2=0.1, t3=0.2))
    rpc.update(LINE_DEN_COEFF=terms(t0=1), SAMP_DEN_COEFF=terms(t0=1))
    path = write_positions(tmp_path / "in.tif", None)
    gdal.Open(str(path), gdal.GA_Update).SetMetadata(rpc, "RPC")
    model, pose = gdal.Transformer(gdal.Open(str(path)), None, []), Pose(translation(0.001, -0.002))
    reference = grid(translation(-78.03, 35.02) @ scaling(0.0004, -0.00035), "EPSG:4326")
    landing = land(path, correction(pose, reference, grid_of(path)), mode)
    # GDAL inverts an RPC model to a tenth of a pixel.
    assert landing.error(pose, lambda points: np.array(model.TransformPoints(True, points.tolist())[0])[:, :2]) < 0.15
    assert bool(grid_of(tmp_path / "out.tif").rpc) == (mode in (OutputGrid.OWN, OutputGrid.UNRESAMPLED))


@every_grid
@pytest.mark.parametrize(
    "matrix",
    [GROUND @ translation(0, 120) @ scaling(1, -1), about(CENTRE, rotation(30)) @ GROUND],
    ids=["south-up", "rotated"],
)
def test_a_reference_that_is_not_north_up(tmp_path, mode, matrix):
    assert land(write_positions(tmp_path / "in.tif"), correction(TURN, grid(matrix)), mode).error(TURN) < CLOSE
    if mode == OutputGrid.REFERENCE:
        assert grid_of(tmp_path / "out.tif").matrix == pytest.approx(matrix)


def test_the_grid_of_a_reference_placed_by_gcps(tmp_path):
    reference = grid_of(with_gcps(write_positions(tmp_path / "ref.tif", None), lambda p: transform(GROUND, p)))
    landing = land(write_positions(tmp_path / "in.tif"), correction(TURN, reference), OutputGrid.REFERENCE)
    assert landing.error(TURN) < CLOSE
    assert np.array(grid_of(tmp_path / "out.tif").gcps) == pytest.approx(np.array(reference.gcps), abs=1e-4)


@every_grid
@pytest.mark.parametrize("placed", [True, False])
def test_an_input_at_another_resolution(tmp_path, mode, placed):
    coarse = GROUND @ scaling(2)
    path = write_positions(tmp_path / "in.tif", coarse if placed else None, size=(80, 60))
    assert land(path, correction(TURN), mode, size=(80, 60)).error(TURN, from_ground(coarse)) < CLOSE
    if mode == OutputGrid.OWN:
        assert grid_of(tmp_path / "out.tif").geotransform[1] == pytest.approx(60)


@pytest.mark.parametrize("resampling", [Resampling.BILINEAR, Resampling.CUBIC, Resampling.LANCZOS])
def test_a_coarser_grid_does_not_shift_the_picture(tmp_path, resampling):
    ramp = np.tile(np.arange(480, dtype="f4") + 0.5, (360, 1))
    path = write_raster(tmp_path / "in.tif", ramp, GROUND @ scaling(1 / 3))
    shifted = Pose(translation(-4, 0))  # 0.4 of the ramp's pixels
    apply(path, correction(shifted), Output(tmp_path / "out.tif", OutputGrid.REFERENCE, resampling))
    found = gdal.Open(str(tmp_path / "out.tif")).ReadAsArray()[50, 20:100]
    assert found == pytest.approx(3 * (np.arange(20, 100) + 0.5) + 0.4, abs=0.03)


def test_a_coarser_grid_averages_and_does_not_alias(tmp_path):
    stripes = np.tile(np.array([0, 200], "f4"), (600, 400))
    path = write_raster(tmp_path / "in.tif", stripes, GROUND @ scaling(0.2))
    apply(path, correction(TURN), Output(tmp_path / "out.tif", OutputGrid.REFERENCE, Resampling.CUBIC))
    assert gdal.Open(str(tmp_path / "out.tif")).ReadAsArray()[40:80, 50:110] == pytest.approx(100, abs=2)


@pytest.mark.parametrize("mode", [OutputGrid.OWN, OutputGrid.REFERENCE])
@pytest.mark.parametrize("name", ["out.tif", "out.vrt"])
@pytest.mark.parametrize("pose", [PERSPECTIVE, rippled(100)], ids=["projective", "local"])
def test_projective_and_local_models(tmp_path, mode, name, pose):
    assert land(write_positions(tmp_path / "in.tif"), correction(pose), mode, name).error(pose) < 0.05
    assert {file.name for file in tmp_path.iterdir()} <= {"in.tif", name, "out.vrt.crossreg1.tif"}


def test_a_ripple_a_tenth_of_the_raster_long_across_many_blocks(tmp_path):
    size = (1300, 700)
    pose, whole = rippled(130, size), grid(size=size)
    path = write_positions(tmp_path / "in.tif", size=size)
    landing = land(path, correction(pose, whole, whole), OutputGrid.OWN, size=size)
    assert len(landing.points) == pytest.approx(1290 * 690, rel=0.002)
    assert Landing(landing.origins[::7], landing.points[::7]).error(pose) < 0.05


@pytest.mark.parametrize("pose", [PERSPECTIVE, rippled(100)], ids=["projective", "local"])
def test_never_resampling_a_model_that_qgis_cannot_draw_takes_a_vrt(tmp_path, pose):
    path = write_positions(tmp_path / "in.tif")
    with pytest.raises(InputError, match=r"without resampling.*\.vrt"):
        land(path, correction(pose), OutputGrid.UNRESAMPLED)
    assert land(path, correction(pose), OutputGrid.UNRESAMPLED, "out.vrt").error(pose) < 0.05


def test_never_resampling_a_slight_perspective_takes_gcps(tmp_path):
    landing = land(write_positions(tmp_path / "in.tif"), correction(SLIGHT_PERSPECTIVE), OutputGrid.UNRESAMPLED)
    assert landing.error(SLIGHT_PERSPECTIVE) < 0.1
    assert grid_of(tmp_path / "out.tif").gcps


def test_a_horizon_inside_the_references_grid_leaves_no_ghost(tmp_path):
    pose = Pose(about(CENTRE, rotation(45) @ np.array([[1, 0, 0], [0, 1, 0], [0, 3.8e-4, 1]])), Family.PROJECTIVE)
    wide = grid(about(CENTRE, scaling(3)) @ GROUND @ scaling(1 / 3), size=(480, 360))
    path = write_positions(tmp_path / "in.tif")
    apply(path, correction(pose, wide), Output(tmp_path / "out.tif", OutputGrid.REFERENCE, Resampling.NEAREST))
    assert Landing.of(tmp_path / "out.tif").error(pose) < 1


@pytest.mark.parametrize("pose", [TURN, rippled(300, (640, 480))], ids=["turn", "local"])
def test_a_vrt_of_a_raster_with_overviews_is_right_when_zoomed_out(tmp_path, pose):
    path = write_positions(tmp_path / "in.tif", size=(640, 480))
    gdal.Open(str(path), gdal.GA_Update).BuildOverviews("AVERAGE", [2, 4])
    result = corrected(path, pose, "out.vrt", grid=OutputGrid.REFERENCE)
    small, whole = result.ReadAsArray(buf_xsize=160, buf_ysize=120), result.ReadAsArray()[:, 2::4, 2::4]
    assert np.isfinite(small).sum() == pytest.approx(np.isfinite(whole).sum(), rel=0.02)
    assert np.nanmax(abs(small - whole)) < 4


def test_an_input_outside_the_references_grid_is_empty_and_says_so(tmp_path):
    path, warnings = write_positions(tmp_path / "in.tif", translation(90_000, 0) @ GROUND), []
    output = Output(tmp_path / "out.tif", OutputGrid.REFERENCE)
    apply(path, correction(TURN), output, progress=Progress(on_warning=warnings.append))
    assert np.isnan(gdal.Open(str(output.path)).ReadAsArray()).all()
    assert "outside the reference's grid" in warnings[0]


def test_a_world_raster_on_a_local_grid(tmp_path):
    world = translation(-180, 90) @ scaling(0.5, -0.5)
    path = write_positions(tmp_path / "in.tif", world, "EPSG:4326", (720, 360))
    reference = RasterGrid(160, 120, wkt(CRS), (300_000, 3000, 0, 4_100_000, 0, -3000))
    landing = land(path, correction(SHIFT, reference, grid_of(path)), OutputGrid.REFERENCE, size=(720, 360))
    assert len(landing.points) == 160 * 120
    assert landing.error(SHIFT, lambda points: from_ground(world)(reprojected(points, CRS, "EPSG:4326"))) < CLOSE
