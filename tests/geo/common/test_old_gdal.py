"""The ways around what GDAL 3.2 and 3.3 lack, taken on whichever GDAL is installed."""

import numpy as np
import pytest
from osgeo import gdal

from crossreg.geo import OutputGrid, Progress, apply
from crossreg.geo.correction import warped_vrt as warper
from crossreg.geo.writing import conversion, copying
from crossreg.geo.writing.source_bands import bands_of
from placements import SHIFT, corrected, correction, rippled, write_positions
from support import read_raster, write_raster


@pytest.fixture(autouse=True)
def _old_gdal(monkeypatch):
    monkeypatch.setattr(warper, "CAN_HIDE_OVERVIEWS", False)
    monkeypatch.setattr(conversion, "VRT_HEEDS_MASKS", False)
    monkeypatch.setattr(copying, "GEOTIFF_SPILLS_OVER", False)


def virtual(folder, count):
    """A VRT of int16 to edit, which is written once it is dropped."""
    plain = write_raster(folder / "plain.tif", np.ones((count, 120, 160), "i2"))
    return gdal.Translate(str(folder / "in.vrt"), str(plain))


def test_a_bent_vrt_is_right_when_zoomed_out(tmp_path):
    path = write_positions(tmp_path / "in.tif", size=(640, 480))
    gdal.Open(str(path), gdal.GA_Update).BuildOverviews("AVERAGE", [2, 4])
    result = corrected(path, rippled(200, (640, 480)), "out.vrt", grid=OutputGrid.REFERENCE)
    small, whole = result.ReadAsArray(buf_xsize=160, buf_ysize=120), result.ReadAsArray()[:, 2::4, 2::4]
    assert np.isfinite(small).sum() == pytest.approx(np.isfinite(whole).sum(), rel=0.02)
    assert np.nanmax(abs(small - whole)) < 4


def test_a_mask_becomes_nodata_in_a_format_without_masks(tmp_path):
    path = write_raster(tmp_path / "in.tif", np.random.default_rng(0).integers(0, 200, (2, 300, 160), "i2"))
    corrected(path)
    assert corrected(path, name="out.img").GetRasterBand(2).GetNoDataValue() == -32768
    assert np.array_equal(read_raster(tmp_path / "out.img")[0], read_raster(tmp_path / "out.tif")[0], equal_nan=True)


def test_each_band_keeps_its_own_nodata_beside_its_class_names(tmp_path):
    dataset = virtual(tmp_path, 3)
    dataset.GetRasterBand(1).SetCategoryNames(["water", "forest"])
    dataset.GetRasterBand(1).SetNoDataValue(-1)
    dataset.GetRasterBand(3).SetNoDataValue(-3)
    del dataset
    result = corrected(tmp_path / "in.vrt", SHIFT)
    assert [band.GetNoDataValue() for band in bands_of(result)] == [-1, None, -3]
    assert result.GetRasterBand(1).GetCategoryNames() == ["water", "forest"]


def test_a_colour_table_that_cannot_be_kept_is_reported(tmp_path):
    dataset, table, warnings = virtual(tmp_path, 1), gdal.ColorTable(), []
    table.SetColorEntry(1, (10, 200, 30, 255))
    dataset.GetRasterBand(1).SetColorTable(table)
    del dataset
    apply(tmp_path / "in.vrt", correction(SHIFT), tmp_path / "out.tif", progress=Progress(on_warning=warnings.append))
    assert ["colour table" in warning for warning in warnings] == [True]
