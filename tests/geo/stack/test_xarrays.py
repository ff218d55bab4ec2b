"""register_xarray, on arrays as rioxarray, odc-stac and stackstac make them."""

import pickle

import numpy as np
import pytest

from crossreg import geo
from crossreg.geo.placement.crs import spatial_reference
from cubes import CODES, ERRORS, HEIGHT, INNER, WIDTH, X, Y, assert_aligned, cut, dates_of, in_place, series
from support import NIR, RED, band, texture, write_raster

xarray = pytest.importorskip("xarray")
EAST, NORTH = np.array(ERRORS).T * [[-30], [30]]


def assert_shifts(result, east=EAST, north=NORTH, pixel=30):
    assert np.array([result.shift_x, result.shift_y]) == pytest.approx(np.array([east, north]), abs=0.1 * pixel)


def test_a_dataset_keeps_its_types_classes_and_all_that_has_no_dates():
    data = series().assign(parcels=(("y", "x"), cut(CODES)), sun=("time", [31, 42, 53]))
    data["flags"] = data.scl.astype("i8") + 2**60  # more digits than a float has
    data["is_water"], data["seen"] = data.scl == 6, data.time + data.scl.astype("m8[s]")
    data.red.encoding["zlib"] = True
    before, result = data.copy(deep=True), geo.register_xarray(data)
    xarray.testing.assert_identical(data, before)
    assert_shifts(result)
    assert result.outcome.values.tolist() == ["registered"] * 3
    assert 0 < result.accuracy.max() < 0.3
    assert (result.attrs, result.red.attrs, result.red.encoding) == (data.attrs, data.red.attrs, {"zlib": True})
    assert dict(result.dtypes) == dict(data.dtypes)
    for name in ("red", "swir16"):
        assert_aligned(result[name], in_place()[name])
    assert (result.scl.values == cut(CODES))[INNER].all()
    assert (result["flags"].values - 2**60 == cut(CODES))[INNER].all()
    assert (result.is_water == (result.scl == 6)).all()
    assert (result.seen == result.time + result.scl.astype("m8[s]")).values[INNER].all()
    assert all((result[name].values == data[name].values).all() for name in ("parcels", "sun", "x", "y"))
    # The first date moves left and down.
    assert (result.red[0, :, -3:] == 0).all()
    assert (result.red[0, 2:, :-3] > 0).all()


@pytest.mark.parametrize("flipped", [["y"], ["x", "y"]])
def test_axes_may_run_either_way_in_any_order_under_other_names(flipped):
    def spelled(data):
        data = data.red.isel(dict.fromkeys(flipped, slice(None, None, -1)))
        return data.transpose("x", "time", "y").rename(time="visit", x="easting", y="northing")

    result = geo.register_xarray(spelled(series()), dim="visit")
    assert result.dims == ("easting", "visit", "northing")
    assert_shifts(result)
    assert_aligned(*(each.transpose("visit", ...) for each in (result, spelled(in_place()))))


def test_a_reference_may_lie_in_another_crs_and_shifts_stay_in_the_datas_units():
    own = spatial_reference("+proj=utm +zone=17 +datum=WGS84 +units=ft").ExportToWkt()
    reference = xarray.DataArray(cut(band(RED), (2, 0))[None], {"y": Y / 0.3048, "x": X / 0.3048}, ("band", "y", "x"))
    result = geo.register_xarray(series(), reference.assign_attrs(crs=own))
    assert_shifts(result, EAST + 60)
    assert_aligned(result.red, series([(2, 0)] * 3).red)


def test_longitudes_and_latitudes_of_single_precision_need_no_crs():
    lon, lat = ((start + 3e-4 * np.arange(count)).astype("f4") for start, count in ((141.2, WIDTH), (-35.1, HEIGHT)))
    data = xarray.DataArray(dates_of(band(RED)), {"lat": lat, "lon": lon}, ("time", "lat", "lon"))
    assert_shifts(geo.register_xarray(data), EAST * 1e-5, -NORTH * 1e-5, 3e-4)


def test_stackstacs_coordinates_are_corners_and_its_mask_is_a_band(tmp_path):
    data = series().to_array("band").transpose("time", ...).astype(float).drop_vars("spatial_ref")
    data = data.assign_coords(band=["B04", "B11", "SCL"], x=X - 15, y=Y + 15, epsg=32617)
    data.attrs = {"transform": (30, 0, X[0] - 15, 0, -30, Y[0] + 15, 0, 0, 1), "resolution": 30}
    # Most of a date shows a picture that lies elsewhere, under cloud.
    data[1, :2, :, :70], data[1, 2, :, :70] = series([(9, 9)]).to_array()[:2, 0, :, :70].values, 9
    result = geo.register_xarray(data.chunk(time=1, band=1), write_raster(tmp_path / "red.tif", band(RED)))
    assert_shifts(result)
    assert set(np.unique(result.sel(band="SCL").fillna(4))) == {4, 5, 6, 7, 9}


def test_a_mask_may_have_its_own_grid_and_order_of_dates():
    data, mask = series().red, xarray.zeros_like(series().red, bool)
    data[1, :60], mask[1, :60] = series([(9, 9)]).red[0, :60].values, True
    assert_shifts(geo.register_xarray(data, mask=mask.coarsen(x=2, y=2).max()[::-1, ::-1]))


@pytest.mark.parametrize("cloud", [texture((HEIGHT, WIDTH), 1), np.nan, 7.0], ids=["cloud", "cut out", "white"])
def test_an_overcast_date_is_refused_and_keeps_its_pixels(cloud):
    data = series([*ERRORS, (0, 0)]).red.astype("f4")
    data[3] = cloud
    result = geo.register_xarray(data)
    assert result.outcome.values.tolist() == [*["registered"] * 3, "refused"]
    assert np.isnan([result.shift_x[3], result.accuracy[3]]).all()
    np.testing.assert_array_equal(result[3], data[3])


def test_a_chunk_of_the_result_reads_only_its_neighbours_and_equals_the_whole():
    data, reads = series([(3, -2), (-4, 1)]).red.astype("f4"), []  # each moves by half a pixel
    lazy = data.chunk(time=1, y=(45, 3, 48), x=16)
    result = geo.register_xarray(lazy.copy(data=lazy.data.map_blocks(lambda block: reads.append(block.size) or block)))
    assert result.chunks == lazy.chunks
    reads.clear()
    result[0, :10, :10].compute(scheduler="synchronous")
    assert 0 < sum(reads) < HEIGHT * WIDTH / 2
    travelled = pickle.loads(pytest.importorskip("cloudpickle").dumps(result))
    np.testing.assert_allclose(travelled.compute(scheduler="synchronous"), geo.register_xarray(data), rtol=1e-4)


def test_interpolation_makes_no_new_codes_and_overshoot_neither_wraps_nor_becomes_nodata():
    data = series([(1, 0), (0, 0)])
    data["bright"] = (data.red.dims, dates_of((band(NIR) - 60) * 9, [(1, 0), (0, 0)]).clip(1, 255).astype("u1"))
    data["ranged"] = data.bright.clip(10, 200).assign_attrs(valid_range=[10, 200])
    data.bright.attrs["_FillValue"] = 0
    data["crop"] = (data.red.dims, dates_of(band(NIR) // 20, [(1, 0), (0, 0)]))  # codes that follow an order
    result = geo.register_xarray(data).isel(time=0)
    assert set(np.unique(result.crop.values[INNER])) <= set(np.unique(data.crop))
    halfway = (data.bright.values[0, :, 1:].astype(float) + data.bright.values[0, :, :-1]) / 2
    assert np.abs(result.bright.values[:, :-1] - halfway)[INNER].max() < 50
    assert 0 < np.abs(result.bright.values[:, :-1] - halfway)[INNER].mean() < 8
    assert (result.bright.values[INNER].min(), result.ranged.values[INNER].min(), result.ranged.max()) == (1, 10, 200)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda data: geo.register_xarray(data.red.values), "'data' cannot be this ndarray"),
        (lambda data: geo.register_xarray(data, dim="day"), "no dimension 'day', but only time, y, x"),
        (lambda data: geo.register_xarray(data.rename(red="accuracy")), "'accuracy' would be lost"),
        (lambda data: geo.register_xarray(data.isel(x=0)), "no variable has a time axis and two axes of the map"),
        (lambda data: geo.register_xarray(data.drop_isel(x=50)), "along 'x' are not evenly spaced"),
        (lambda data: geo.register_xarray(data, mask=data.scl[:2]), "its 'time' is not the data's"),
        (lambda data: geo.register_xarray(data, mask=data.time), "no DataArray along 'y' and 'x'"),
        (lambda data: geo.register_xarray(data.drop_vars(["x", "y"]), data.red[0]), "map coordinates"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(geo.InputError, match=words):
        call(series())


def test_a_date_is_not_moved_off_the_grid():
    data = series().red
    result = geo.register_xarray(data.assign_coords(x=data.x + 30 * 70), in_place().red[0])
    assert result.outcome.values.tolist() == ["failed"] * 3
    assert (result.values == data.values).all()
