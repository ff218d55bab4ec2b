from datetime import date

import numpy as np
import pytest

from crossreg.core.geometry import scaling
from crossreg.geo import InputError, Layer, register_stack
from crossreg.geo.reading.mask_values import MaskValues
from crossreg.geo.stack.masks import MaskFinder
from crossreg.geo.stack.products import date_of
from stack_cases import about, shifts_of, write_series
from support import read_raster, write_raster


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize(("product", "clear", "cloud"), [("SCL", 4, 9), ("QA_PIXEL", 21824, 22280)])
def test_each_date_gets_its_own_mask_and_an_overcast_one_says_so(tmp_path, joint, product, clear, cloud):
    dates = write_series(tmp_path, [(0, 0), (90, 0), (-30, 60), (0, 0)], side=160)
    (plane,), matrix = read_raster(dates[1])
    plane[:100] = np.roll(plane[:100], 9, axis=1)  # outvotes the rest, unless it is left out
    write_raster(dates[1], plane.astype("f4"), matrix)
    for path, rows in zip(dates, (0, 50, 80)):
        codes = np.where(np.arange(80)[:, None] < rows, cloud, clear).repeat(80, axis=1).astype("u2")
        write_raster(str(path).replace("B04", product), codes, read_raster(path)[1] @ scaling(2))
    entries = register_stack(dates[0], tmp_path, tmp_path / "out", joint=joint, mask_pattern=f"*_{product}.tif")
    assert [entry.outcome for entry in entries] == ["registered", "refused", "registered"]
    assert shifts_of(entries[::2]) == about(90, 0, 0, 0)
    assert "it is overcast" in entries[1].reason
    assert (entries[0].reason, "No mask fits" in entries[2].reason) == ("", True)


@pytest.mark.parametrize(
    ("raster", "pattern", "mask", "others"),
    [
        ("LC08_20200101_SR_B4.TIF", "*_QA_PIXEL.TIF", "LC08_20200101_QA_PIXEL.TIF", ["LC08_20200117_QA_PIXEL.TIF"]),
        (
            "R10m/T33_0101_B04_10m.jp2",
            "../R20m/*SCL*",
            "R20m/T33_0101_SCL_20m.jp2",
            ["R20m/T33_0101_SCL_20m.jp2.aux.xml"],
        ),
        ("a [1]/B04.tif", "SCL.tif", "a [1]/SCL.tif", []),
        ("date[1].tif", "masks/{name}.*", "masks/date[1].png", ["masks/date1.png"]),
        ("date10.tif", "*_clouds.tif", None, ["date1_clouds.tif"]),
        ("date1.tif", "clouds_*.tif", "clouds_date1.tif", ["clouds_date10.tif"]),
        ("S2_20200101_B04.tif", "*_SCL.tif", None, ["S2_20200111_SCL.tif"]),
    ],
)
def test_a_mask_is_found_by_name_and_never_borrowed(tmp_path, raster, pattern, mask, others):
    for name in filter(None, (raster, mask, *others)):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert MaskFinder(pattern, "").masked(Layer(tmp_path / raster)).mask_raster == (mask and str(tmp_path / mask))


@pytest.mark.parametrize(
    ("text", "left_out"),
    [
        ("", range(1, 12)),
        (" 3;8 – 10,", [3, 8, 9, 10]),
        ("scl", [0, 1, 3, 8, 9, 10]),
        ("Bits 0, 3", [1, 3, 5, 7, 8, 9, 10, 11]),
    ],
)
def test_mask_values(text, left_out):
    assert np.flatnonzero(MaskValues.parse(text, "muscle.tif").among(np.arange(12))).tolist() == list(left_out)


@pytest.mark.parametrize("text", ["clouds", "10-8", "bits", "bits 70", "1.5", ","])
def test_bad_mask_values_are_refused_before_any_work(tmp_path, text):
    with pytest.raises(InputError, match="Cannot use the mask values"):
        register_stack(None, tmp_path, tmp_path / "out", mask_values=text)


@pytest.mark.parametrize(
    "path",
    [
        "T33TVM_20200201T100031_B04.jp2",
        "LC08_L2SP_041027_20200201_20210101.TIF",
        "2020-02-01/B04.tif",
        "MOD13Q1.A2020032.hdf",
    ],
)
def test_dates_are_read_from_names(path):
    assert (date_of(path), date_of("tile_20209999_123.tif")) == (date(2020, 2, 1), None)
