"""NetCDF and Zarr cubes in a stack. xarray writes them and reads the results, as their users do."""

import glob
import os
import shutil
from functools import partial

import numpy as np
import pytest
from osgeo import gdal

from crossreg import geo
from crossreg.geo.cubes import cube, files
from cubes import CODES, ERRORS, HEIGHT, INNER, WIDTH, assert_aligned, cut, in_place, series, to_zarr
from support import CRS, RED, band, texture, write_raster

xarray = pytest.importorskip("xarray")
pytest.importorskip("netCDF4")


def saved(data, path, **options):
    path.parent.mkdir(exist_ok=True)
    (partial(to_zarr, data) if path.suffix == ".zarr" else data.to_netcdf)(path, **options)
    return path


def loaded(path, **options):
    with xarray.open_dataset(path, engine="zarr" if str(path).endswith("zarr") else "netcdf4", **options) as data:
        return data.load()


def outcomes(entries):
    return [str(entry.outcome) for entry in entries]


@pytest.mark.parametrize(
    ("name", "options"), [("a.nc", {}), ("a.nc", {"format": "NETCDF3_64BIT"}), ("a.zarr", {})], ids=str
)
def test_a_cube_keeps_all_but_its_misplacement(tmp_path, name, options):
    data = series([*ERRORS, (0, 0)]).astype("i2", keep_attrs=True).isel(y=slice(None, None, -1))
    data["red"] = data.red.copy(data=data.red * 1e-4 - 0.1)
    data.red.attrs = {"grid_mapping": "spatial_ref", "units": "1", "wavelengths": np.float32([0.63, 0.69])}
    data.red.encoding = {"dtype": "i2", "scale_factor": 1e-4, "add_offset": -0.1, "_FillValue": -32768}
    data.red[3], data.swir16[3] = 0.6 + texture((HEIGHT, WIDTH), 1) / 20, 7000
    data = data.assign(swir16=data.swir16.transpose("x", "y", "time"), is_water=data.scl == 6, note="dry year")
    data["heat"] = data.red.copy().assign_attrs(units="K")
    data.heat.encoding = {"_FillValue": -9999.0}
    data = data.assign(parcels=(("y", "x"), cut(CODES)), sun=("time", [31.0, 42, 53, 60]))
    source = saved(data, tmp_path / "in" / name, **options)
    entries = geo.register_stack(None, source.parent, tmp_path / "out", report=tmp_path / "report.html")

    output = str(tmp_path / "out" / name.replace("a.", "a_registered."))
    assert outcomes(entries) == [*["registered"] * 3, "refused"]
    assert [(entry.name, entry.source) for entry in entries[::3]] == [
        (f"{name} 2024-{day}", str(source)) for day in ("03-01", "06-30")
    ]
    assert [entry.output for entry in entries] == [output] * 3 + [None]
    assert [entry.shift_x for entry in entries[:3]] == pytest.approx([-90, 120, -30], abs=3)
    assert not [name for name in os.listdir(tmp_path / "out") if name.startswith(".") or name.endswith(".tif")]
    before, after = (loaded(path, decode_cf=False) for path in (source, output))
    xarray.testing.assert_identical(after.isel(time=3), before.isel(time=3))
    xarray.testing.assert_identical(after[["parcels", "sun", "note"]], before[["parcels", "sun", "note"]])
    assert [(one.dims, one.dtype) for one in after.values()] == [(one.dims, one.dtype) for one in before.values()]
    result = loaded(output).isel(time=slice(3), y=slice(None, None, -1)).transpose("time", "y", "x")
    assert_aligned((result.red + 0.1) * 1e4, in_place().red)
    assert_aligned(result.swir16, in_place().swir16)
    assert (result.scl.values == cut(CODES))[INNER].all()
    assert (result.is_water == (result.scl == 6)).all()
    assert result.red[0, :, -3:].isnull().all()
    assert (after.heat[0, :, -3:] == -9999).all()


def test_groups_on_several_grids_follow_in_blocks_that_span_dates(tmp_path, monkeypatch):
    monkeypatch.setattr(cube, "BLOCK_VALUES", 5000)
    errors, path = [(2, -2), (-4, 0), (2, 2)], tmp_path / "a.nc"

    def coarse(data):
        return data[["swir16"]].coarsen(x=2, y=2).mean()

    saved(series(errors)[["red"]], path, group="r30", encoding={"red": {"zlib": True, "chunksizes": (2, 40, 50)}})
    saved(coarse(series(errors)), path, group="r60", mode="a")
    output = geo.register_stack(write_raster(tmp_path / "red.tif", band(RED)), path, tmp_path)[0].output
    assert_aligned(loaded(output, group="r30").red, in_place().red)
    assert_aligned(loaded(output, group="r60").swir16, coarse(in_place()).swir16)
    assert loaded(output, group="r30").red.encoding["chunksizes"] == (2, 40, 50)


def test_a_crs_given_by_its_parameters_alone_is_read(tmp_path):
    data = series()
    data["x"], data["y"] = (
        (data[axis] / 1000 + by).assign_attrs(units="km", standard_name=f"projection_{axis}_coordinate")
        for axis, by in (("x", 100), ("y", 0))
    )
    data.spatial_ref.attrs = {
        "grid_mapping_name": "transverse_mercator",
        "longitude_of_central_meridian": -81.0,
        "latitude_of_projection_origin": 0.0,
        "scale_factor_at_central_meridian": 0.9996,
        "false_easting": 600.0,
        "false_northing": 0.0,
        "semi_major_axis": 6378137.0,
        "inverse_flattening": 298.257223563,
    }
    reference = write_raster(tmp_path / "red.tif", band(RED))
    entries = geo.register_stack(reference, saved(data, tmp_path / "a.nc"), tmp_path)
    assert [entry.shift_x for entry in entries] == pytest.approx([-90, 120, -30], abs=3)
    assert_aligned(loaded(entries[0].output).red, in_place().red)


@pytest.mark.parametrize(("name", "options"), [("SCL", {}), ("state", {"mask_pattern": "sta*", "mask_values": "9"})])
def test_a_variable_masks_the_clouds(tmp_path, name, options):
    data = series()
    data.scl[1, :60] = 9
    for variable in ("red", "swir16"):
        data[variable][1, :60] = series([(9, 9)])[variable][0, :60].values
    entries = geo.register_stack(None, saved(data.rename(scl=name), tmp_path / "a.nc"), tmp_path, **options)
    assert [(entry.shift_x, entry.reason) for entry in entries] == [
        (pytest.approx(east, abs=3), "") for east in (-90, 120, -30)
    ]


def test_files_of_one_date_each_are_adjusted_together_and_a_bad_cube_is_a_row(tmp_path):
    for date in range(3):
        saved(series().isel(time=[date]), tmp_path / "in" / f"day{date}.nc")
    saved(series().drop_isel(x=50), tmp_path / "in" / "gap.nc")
    (tmp_path / "in" / "short.nc").write_bytes((tmp_path / "in" / "gap.nc").read_bytes()[:3000])
    entries = geo.register_stack(None, tmp_path / "in", tmp_path / "out")
    assert outcomes(entries) == [*["registered"] * 3, "failed", "failed"]
    assert "along 'x' are not evenly spaced" in entries[3].reason
    assert_aligned([loaded(entry.output).red[0] for entry in entries[:3]], in_place().red)


def test_the_layers_of_a_cubes_variables_are_one_cube(tmp_path):
    path, said = saved(series(), tmp_path / "a.nc"), []
    layers = [f'NETCDF:"{path}":{name}' for name in ("swir16", "red")]
    entries = geo.register_stack(None, layers, tmp_path / "out", progress=geo.Progress(on_message=said.append))
    assert outcomes(entries) == ["registered"] * 3
    assert "Matching on swir16, with the mask scl." in said[0]
    assert [gdal.Open(name).RasterCount for name in files.layer_sources(entries[0].output).values()] == [3] * 3


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_a_rerun_skips_what_is_done_and_keeps_an_edited_result(tmp_path, name):
    source = saved(series(), tmp_path / "in" / name)
    reference = write_raster(tmp_path / "red.tif", band(RED))

    def run(**more):
        return geo.register_stack(reference, source.parent, source.parent, **more)

    output = run()[0].output
    written = os.stat(output).st_ino
    assert ([entry.reused for entry in run()], os.stat(output).st_ino) == ([True] * 3, written)

    (shutil.rmtree if source.is_dir() else os.remove)(source)
    saved(series([*ERRORS, (5, 5)]), source)
    assert [(entry.reused, entry.output) for entry in run()] == [(True, output)] * 3 + [(False, output)]
    assert_aligned(loaded(output).red[3], in_place().red[0])

    xarray.Dataset({"mine": ("time", np.arange(4))}).pipe(saved, source.with_name(os.path.basename(output)), mode="a")
    assert run(skip_done=False)[0].output != output
    assert "mine" in loaded(output)


def test_a_write_that_is_lost_or_cancelled_leaves_no_cube(tmp_path, monkeypatch):
    source, out = saved(series(), tmp_path / "a.nc"), tmp_path / "out"
    # Unlike pathlib's, this glob passes over a work folder that a worker deletes meanwhile.
    stop = geo.Progress(is_cancelled=lambda: bool(glob.glob(f"{glob.escape(str(out))}/.*/*.nc")))
    with pytest.raises(geo.Cancelled):
        geo.register_stack(None, source, out, progress=stop)
    monkeypatch.setattr(gdal.MDArray, "WriteArray", lambda *_: gdal.CE_None)
    entries = geo.register_stack(None, source, out)
    assert {(str(entry.outcome), entry.output) for entry in entries} == {("failed", None)}
    assert "does not read back" in entries[0].reason
    assert not [name for name in os.listdir(out) if name.startswith(".") or name.endswith(".nc")]


def test_another_crs_is_refused_by_name(tmp_path):
    with pytest.raises(geo.InputError, match="nc' into another CRS"):
        geo.register_stack(None, saved(series(), tmp_path / "a.nc"), geo.Output(tmp_path, target_crs="EPSG:4326"))


@pytest.mark.parametrize("exceptions", [False, True])
def test_a_variable_that_gdal_cannot_read_matters_only_if_it_is_a_series(tmp_path, exceptions):
    data = series().assign_coords(id=("time", np.array(["S2A", "S2B_1", "S2A_22"], object)))
    data.spatial_ref.attrs["crs_wkt"] = "EPSG:32617"  # no WKT, which GDAL calls an error
    good = saved(data, tmp_path / "good.zarr")
    bad = saved(data.assign(sensor=data.id.broadcast_like(data.red)), tmp_path / "bad.zarr")
    before = gdal.GetUseExceptions()
    (gdal.UseExceptions if exceptions else gdal.DontUseExceptions)()
    try:
        entries = geo.register_stack(None, [good, bad], tmp_path / "out")
    finally:
        (gdal.UseExceptions if before else gdal.DontUseExceptions)()
    assert outcomes(entries) == [*["registered"] * 3, "failed"]
    assert "cannot read the type or the compression of 'sensor'" in entries[3].reason
    assert loaded(entries[0].output).id.values.tolist() == ["S2A", "S2B_1", "S2A_22"]
    assert_aligned(loaded(entries[0].output).red, in_place().red)


def test_a_layers_crs_overrules_the_cubes(tmp_path):
    data = series()
    data.spatial_ref.attrs["crs_wkt"] = data.spatial_ref.crs_wkt.replace("-81", "-87").replace("32617", "32616")
    layer = geo.Layer(saved(data, tmp_path / "a.nc"), crs=CRS)
    entries = geo.register_stack(write_raster(tmp_path / "red.tif", band(RED)), layer, tmp_path)
    assert_aligned(loaded(entries[0].output).red, in_place().red)
