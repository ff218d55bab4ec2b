"""What a corrected raster keeps of its original, and which of its pixels are valid."""

import numpy as np
import pytest
from osgeo import gdal

from crossreg.geo import Layer, Output, OutputGrid, Resampling, apply
from crossreg.geo.common.gdal_versions import GEOTIFF_SPILLS_OVER
from crossreg.geo.writing.source_bands import bands_of
from placements import SHIFT, TURN, centres, corrected, correction, grid_of, write_positions
from support import write_raster

SHAPE = (120, 160)
HOLE = (abs(centres(SHAPE[::-1]) - (70, 55)) < (20, 12)).all(axis=-1)
FLAT = pytest.approx(100, rel=2e-5)  # GDAL leaves Lanczos weights alone once they sum to within 1e-5 of one
tif_and_vrt = pytest.mark.parametrize("name", ["out.tif", "out.vrt"])
shift_and_turn = pytest.mark.parametrize("pose", [SHIFT, TURN], ids=["shift", "turn"])


def valid(dataset, number=1):
    return dataset.GetRasterBand(number).GetMaskBand().ReadAsArray() > 0


def edit(path):
    return gdal.Open(str(path), gdal.GA_Update)


def add_mask(path):
    dataset = edit(path)
    dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
    dataset.GetRasterBand(1).GetMaskBand().WriteArray(np.where(HOLE, 0, 255).astype("u1"))


@pytest.fixture(scope="module")
def turned(tmp_path_factory):
    """Under TURN, the pixels that show the raster, and those that show it outside HOLE."""
    path = write_positions(tmp_path_factory.mktemp("turned") / "in.tif")
    columns, rows = corrected(path, resampling=Resampling.NEAREST).ReadAsArray()
    inside = np.isfinite(columns)
    return inside, inside & ~HOLE[np.nan_to_num(rows).astype(int), np.nan_to_num(columns).astype(int)]


@tif_and_vrt
@shift_and_turn
def test_bands_keep_their_meaning(tmp_path, pose, name):
    path = write_raster(tmp_path / "in.tif", np.full((3, *SHAPE), 7, "i2"), nodata=-1)
    dataset = edit(path)
    dataset.SetMetadata({"SENSOR": "<Målselv & co>"})
    dataset.SetMetadata({"CLOUDCOVER": "12"}, "IMAGERY")
    for number, band in enumerate(bands_of(dataset), 1):
        band.SetDescription(f"B{number} <nm>")
        band.SetScale(0.25 * number)
        band.SetOffset(-number)
        band.SetUnitType("K")
        band.SetMetadata({"WAVELENGTH": str(400 + number)})
        band.SetStatistics(1, 2, 3, 4)
    del band, dataset
    result = corrected(path, pose, name)
    assert result.GetMetadataItem("SENSOR") == "<Målselv & co>"
    assert result.GetMetadata("IMAGERY") == {"CLOUDCOVER": "12"}
    assert result.RasterCount == 3
    for number, band in enumerate(bands_of(result), 1):
        assert (band.DataType, band.GetNoDataValue(), band.GetDescription()) == (gdal.GDT_Int16, -1, f"B{number} <nm>")
        assert (band.GetScale(), band.GetOffset(), band.GetUnitType()) == (0.25 * number, -number, "K")
        assert band.GetMetadata() == {"WAVELENGTH": str(400 + number)}
    assert set(np.unique(result.ReadAsArray())) <= {7, -1}


@tif_and_vrt
@pytest.mark.parametrize("kind", ["u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8", "c8"])
def test_corners_are_transparent_without_nodata_and_without_another_band(tmp_path, turned, kind, name):
    value = {"u": 0, "i": -3, "f": 0.1, "c": 1 - 2j}[kind[0]]
    values = np.full((2, *SHAPE), value, kind)
    options = ["PIXELTYPE=SIGNEDBYTE"] if kind == "i1" and not hasattr(gdal, "GDT_Int8") else []
    path = write_raster(tmp_path / "plain.tif", values.view("u1") if options else values)
    gdal.Translate(str(tmp_path / "in.tif"), str(path), creationOptions=options)
    result = corrected(tmp_path / "in.tif", name=name)
    assert (result.RasterCount, result.ReadAsArray().dtype) == (2, np.dtype(kind))
    assert np.array_equal(valid(result, 2), turned[0])
    assert np.allclose(result.ReadAsArray()[:, turned[0]], value)
    assert {file.name for file in tmp_path.iterdir()} == {"plain.tif", "in.tif", name}


@pytest.mark.parametrize("resampling", list(Resampling))
@pytest.mark.parametrize(
    ("kind", "fill", "nodata", "declared"),
    [
        ("i2", -9999, -9999, ()),
        ("u1", 255, None, (255,)),
        ("u1", 255, None, (-9999, 3, 255)),
        ("i4", 0, -9999, (0,)),
        ("f4", -9999.9, 0, (-9999.9,)),
        ("f4", float(np.finfo("f4").min), float(np.finfo("f4").min), ()),
        ("f4", np.nan, None, ()),
        ("f4", np.nan, -9999, ()),
        ("f8", -np.inf, None, ()),
        ("f4", np.inf, -9999, ()),
    ],
)
def test_nodata_neither_bleeds_nor_grows(tmp_path, turned, resampling, kind, fill, nodata, declared):
    path = write_raster(tmp_path / "in.tif", np.where(HOLE, fill, 100).astype(kind), nodata=nodata)
    apply(Layer(path, nodata=declared), correction(TURN), Output(tmp_path / "out.tif", resampling=resampling))
    result = gdal.Open(str(tmp_path / "out.tif"))
    assert np.array_equal(valid(result), turned[1])
    assert (result.ReadAsArray()[turned[1]].min(), result.ReadAsArray()[turned[1]].max()) == (FLAT, FLAT)


@tif_and_vrt
@pytest.mark.parametrize("resampling", [Resampling.CUBIC, Resampling.LANCZOS])
@pytest.mark.parametrize(("kind", "nodata"), [("u1", None), ("u1", 9), ("f4", None)])
def test_masked_pixels_stay_masked_and_do_not_bleed(tmp_path, turned, kind, nodata, resampling, name):
    path = write_raster(tmp_path / "in.tif", np.where(HOLE, 250, 100).astype(kind), nodata=nodata)
    add_mask(path)
    result = corrected(path, name=name, resampling=resampling)
    assert np.array_equal(valid(result), turned[1])
    assert (result.ReadAsArray()[turned[1]].min(), result.ReadAsArray()[turned[1]].max()) == (FLAT, FLAT)
    assert np.array_equal(valid(corrected(path, SHIFT, f"shifted-{name}")), ~HOLE)


@pytest.mark.parametrize("kind", ["u1", "u2"])
@pytest.mark.parametrize("resampling", [Resampling.CUBIC, Resampling.LANCZOS])
def test_an_alpha_band_stays_the_alpha_band(tmp_path, turned, kind, resampling):
    planes = np.stack([np.where(HOLE, 250, 100)] * 3 + [np.where(HOLE, 0, np.iinfo(kind).max)]).astype(kind)
    plain = write_raster(tmp_path / "plain.tif", planes)
    gdal.Translate(str(tmp_path / "in.tif"), str(plain), options="-colorinterp red,green,blue,alpha")
    result = corrected(tmp_path / "in.tif", resampling=resampling)
    assert [band.GetColorInterpretation() for band in bands_of(result)] == [3, 4, 5, 6]
    assert np.array_equal(result.ReadAsArray()[3] > 0, turned[1])
    assert (result.ReadAsArray()[:3, turned[1]] == 100).all()


@pytest.mark.skipif(not hasattr(gdal, "GDT_Float16"), reason="this GDAL has no half floats")
@pytest.mark.parametrize(("fill", "nodata"), [(np.nan, np.nan), (np.nan, None), (-0.5, -0.5)])
def test_half_floats_keep_their_nodata(tmp_path, turned, fill, nodata):
    plain = write_raster(tmp_path / "plain.tif", np.where(HOLE, fill, 100).astype("f4"), nodata=nodata)
    gdal.Translate(str(tmp_path / "in.tif"), str(plain), outputType=gdal.GDT_Float16)
    result = corrected(tmp_path / "in.tif")
    assert result.GetRasterBand(1).DataType == gdal.GDT_Float16
    assert np.array_equal(valid(result), turned[1])
    assert (result.ReadAsArray()[turned[1]] == 100).all()


def test_a_fourth_band_of_bytes_does_not_become_alpha(tmp_path):
    plain = write_raster(tmp_path / "plain.tif", np.ones((4, *SHAPE), "u1"))
    gdal.Translate(str(tmp_path / "in.vrt"), str(plain), options="-colorinterp red,green,blue,undefined")
    result = corrected(tmp_path / "in.vrt")
    assert [band.GetColorInterpretation() for band in bands_of(result)] == [3, 4, 5, 0]


@pytest.mark.parametrize("resampling", [Resampling.CUBIC, Resampling.LANCZOS])
@pytest.mark.parametrize(("kind", "nodata", "near", "far"), [("u1", 0, 1, 255), ("u1", 255, 254, 0), ("i2", 0, 2, 30)])
def test_overshoot_never_becomes_nodata(tmp_path, turned, resampling, kind, nodata, near, far):
    values = np.where(np.random.default_rng(0).random((2, *SHAPE)) < 0.3, far, near).astype(kind)
    result = corrected(write_raster(tmp_path / "in.tif", values, nodata=nodata), resampling=resampling)
    assert np.array_equal(valid(result, 1), turned[0])
    assert np.array_equal(valid(result, 2), turned[0])


@tif_and_vrt
@pytest.mark.parametrize("values", [(-1, -2), (-1, None)])
def test_each_band_keeps_its_own_nodata(tmp_path, turned, name, values):
    plain = write_raster(tmp_path / "plain.tif", np.stack([np.where(HOLE, -1, -2), np.full(SHAPE, -1)]).astype("i2"))
    stack = gdal.Translate(str(tmp_path / "in.vrt"), str(plain))
    for number, value in enumerate(values, 1):
        if value is not None:
            stack.GetRasterBand(number).SetNoDataValue(value)
    del stack
    result = corrected(tmp_path / "in.vrt", name=name)
    assert tuple(band.GetNoDataValue() for band in bands_of(result)) == values
    first, second = result.ReadAsArray()
    assert (first[turned[1]] == -2).all()
    assert (first[turned[0]] == -1).sum() > 0.85 * HOLE.sum()
    assert (second[turned[0]] == -1).all()
    assert np.array_equal(valid(result, 2), turned[0])


@pytest.mark.parametrize("nodata", [None, -1])
def test_the_users_nodata_survives_a_pure_shift(tmp_path, nodata):
    path = write_raster(tmp_path / "in.tif", np.where(HOLE, 0, 5).astype("i2"), nodata=nodata)
    apply(Layer(path, nodata=(0,)), correction(SHIFT), tmp_path / "out.tif")
    assert np.array_equal(valid(gdal.Open(str(tmp_path / "out.tif"))), ~HOLE)


@tif_and_vrt
def test_a_palette_is_kept_and_never_interpolated(tmp_path, turned, name):
    path = write_raster(tmp_path / "in.tif", np.where(HOLE, 0, 9).astype("u1"))
    table, dataset = gdal.ColorTable(), edit(path)
    table.SetColorEntry(9, (10, 200, 30, 255))
    dataset.GetRasterBand(1).SetColorTable(table)
    dataset.GetRasterBand(1).SetCategoryNames(["water", *"12345678", "forest"])
    del dataset
    result = corrected(path, name=name)
    assert result.GetRasterBand(1).GetColorTable().GetColorEntry(9) == (10, 200, 30, 255)
    assert result.GetRasterBand(1).GetCategoryNames()[9] == "forest"
    assert np.array_equal(result.ReadAsArray(), 9 * turned[1])
    assert np.array_equal(valid(result), turned[0])


@pytest.mark.skipif(not GEOTIFF_SPILLS_OVER, reason="this GDAL reads no colour table from an .aux.xml")
@pytest.mark.parametrize(("kind", "count", "alpha"), [("i2", 1, 255), ("u1", 3, 255), ("u1", 1, 0)])
def test_a_palette_that_a_geotiff_cannot_hold_is_kept_beside_it(tmp_path, kind, count, alpha):
    plain = write_raster(tmp_path / "plain.tif", np.ones((count, *SHAPE), kind))
    table, dataset = gdal.ColorTable(), gdal.Translate(str(tmp_path / "in.vrt"), str(plain))
    table.SetColorEntry(0, (0, 0, 0, 255))
    table.SetColorEntry(1, (10, 200, 30, alpha))
    dataset.GetRasterBand(1).SetColorTable(table)
    del dataset
    result = corrected(tmp_path / "in.vrt")
    assert result.GetRasterBand(1).GetColorTable().GetColorEntry(1) == (10, 200, 30, alpha)


def test_a_raster_whose_pixels_are_points_keeps_that_and_its_place(tmp_path):
    path = write_positions(tmp_path / "in.tif")
    edit(path).SetMetadataItem("AREA_OR_POINT", "Point")
    assert corrected(path, SHIFT).GetMetadataItem("AREA_OR_POINT") == "Point"
    assert grid_of(tmp_path / "out.tif").matrix == pytest.approx(SHIFT.matrix @ grid_of(path).matrix, abs=1e-6)


@pytest.mark.parametrize(("name", "options"), [("out.tif", ("COMPRESS=JPEG", "PHOTOMETRIC=YCBCR")), ("out.jpg", ())])
def test_lossy_compression_keeps_the_corners_exact(tmp_path, turned, name, options):
    path = write_raster(tmp_path / "in.tif", np.full((3, *SHAPE), 90, "u1"))
    result = corrected(path, name=name, creation_options=options)
    assert np.array_equal(valid(result), turned[0])
    assert np.median(result.ReadAsArray()[:, turned[0]]) == 90


def test_a_geotiff_is_tiled_and_compressed_unless_options_say_otherwise(tmp_path):
    path = write_positions(tmp_path / "in.tif")
    usual = corrected(path)
    assert usual.GetRasterBand(1).GetBlockSize() == [256, 256]
    assert usual.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE") == "DEFLATE"
    asked = corrected(path, name="asked.tif", creation_options=("compress=lzw", "TILED=NO", "BIGTIFF=YES", "TFW=YES"))
    assert asked.GetRasterBand(1).GetBlockSize()[0] == asked.RasterXSize
    assert asked.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE") == "LZW"
    assert (tmp_path / "asked.tif").read_bytes()[:3] == b"II+"
    assert (tmp_path / "asked.tfw").exists()
    assert np.array_equal(asked.ReadAsArray(), usual.ReadAsArray(), equal_nan=True)


@pytest.mark.parametrize(
    ("extension", "kind", "count"),
    [
        ("png", "u1", 3),
        ("png", "u2", 1),
        ("jp2", "u2", 2),
        ("img", "i2", 2),
        ("bil", "i2", 2),
        ("gpkg", "u1", 3),
        ("gpkg", "i2", 1),
        ("gpkg", "f4", 1),
        ("nc", "f4", 1),
        ("nc", "i2", 1),
        ("asc", "f4", 1),
        ("webp", "u1", 3),
    ],
)
def test_other_formats_hold_the_same_pixels_in_the_same_place(tmp_path, extension, kind, count):
    path = write_raster(tmp_path / "in.tif", (np.random.default_rng(0).random((count, *SHAPE)) * 200).astype(kind))
    expected, result = corrected(path), corrected(path, name=f"other.{extension}")
    assert grid_of(tmp_path / f"other.{extension}").matrix == pytest.approx(grid_of(tmp_path / "out.tif").matrix)
    assert np.array_equal(valid(result), valid(expected))
    for old, new in zip(bands_of(expected), bands_of(result)):
        assert np.array_equal(new.ReadAsArray()[valid(expected)], old.ReadAsArray()[valid(expected)])
    assert not list(tmp_path.glob("other*.tif*"))


def test_netcdf_keeps_the_crs(tmp_path):
    corrected(write_raster(tmp_path / "in.tif", np.ones(SHAPE, "f4")), name="out.nc")
    assert "UTM zone 17N" in grid_of(tmp_path / "out.nc").crs


def test_a_vrt_of_any_size_is_written_without_reading_pixels(tmp_path):
    huge = gdal.GetDriverByName("VRT").Create(str(tmp_path / "in.vrt"), 1_000_000, 1_000_000, 1, gdal.GDT_UInt16)
    huge.SetGeoTransform((700_000, 0.1, 0, 3_960_000, 0, -0.1))
    del huge
    assert corrected(tmp_path / "in.vrt", name="out.vrt", grid=OutputGrid.REFERENCE).RasterXSize == 1_000_000
