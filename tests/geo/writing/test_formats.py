"""Formats that their extension alone does not settle."""

import re

import numpy as np
import pytest
from osgeo import gdal

from crossreg.geo import apply
from crossreg.geo.common.target import Target
from placements import SHIFT, TURN, corrected, correction, grid_of
from support import read_raster, texture, write_raster

SPECTRUM = {"wavelength": "{482.0, 561.4, 654.6}", "fwhm": "{60, 57, 37}", "bbl": "{1, 0, 1}", "wavelength units": "nm"}


@pytest.fixture
def cube(tmp_path):
    planes = np.array([texture((120, 160), seed) for seed in range(3)])
    gdal.Translate(str(tmp_path / "in.bin"), str(write_raster(tmp_path / "plain.tif", planes)), format="ENVI")
    (tmp_path / "in.bin.aux.xml").unlink(missing_ok=True)
    with (tmp_path / "in.hdr").open("a") as header:
        header.writelines(f"{key} = {value}\n" for key, value in {**SPECTRUM, "x start": "500"}.items())
    return tmp_path / "in.bin"


@pytest.mark.parametrize("pose", [SHIFT, TURN], ids=["shifted", "turned"])
@pytest.mark.parametrize(("extension", "interleave"), [("dat", "bsq"), ("bsq", "bsq"), ("bil", "bil"), ("BIP", "bip")])
def test_an_envi_header_describes_the_bands_and_the_new_place(tmp_path, cube, pose, extension, interleave):
    corrected(cube, pose, "usual.tif")
    corrected(cube, pose, f"out.{extension}")
    (tmp_path / f"out.{extension}.aux.xml").unlink(missing_ok=True)
    entries = re.findall(r"(?m)^(\w[\w ]*?) *= (.*)", (tmp_path / "out.hdr").read_text())
    assert {**SPECTRUM, "interleave": interleave}.items() <= dict(entries).items()
    assert len(dict(entries)) == len(entries)
    assert not re.search(r"x start|\.crossreg-", (tmp_path / "out.hdr").read_text())
    (planes, place), (usual, usual_place) = map(read_raster, (tmp_path / f"out.{extension}", tmp_path / "usual.tif"))
    assert np.array_equal(planes, usual, equal_nan=True)
    assert place == pytest.approx(usual_place)


def test_wavelengths_come_from_the_bands_of_any_format(tmp_path):
    path = write_raster(tmp_path / "in.tif", np.ones((2, 120, 160), "i2"))
    assert corrected(path, SHIFT, "plain.bil").GetDriver().ShortName == "EHdr"
    dataset = gdal.Open(str(path), gdal.GA_Update)
    for number, wavelength in ((1, "0.48"), (2, "0.86")):
        dataset.GetRasterBand(number).SetMetadata({"wavelength": wavelength, "wavelength_units": "Micrometers"})
    del dataset
    corrected(path, SHIFT, "out.dat")
    assert "wavelength = {0.48, 0.86}\nwavelength units = Micrometers" in (tmp_path / "out.hdr").read_text()


def test_a_target_can_ask_for_a_cloud_optimized_geotiff(tmp_path, cube):
    target = Target.of(tmp_path / "cog.tif")
    target.driver = "COG"
    apply(cube, correction(TURN), target)
    corrected(cube, TURN, "usual.tif")
    assert gdal.Open(str(target)).GetMetadataItem("LAYOUT", "IMAGE_STRUCTURE") == "COG"
    assert grid_of(target).geotransform == grid_of(tmp_path / "usual.tif").geotransform
    assert np.array_equal(read_raster(target)[0], read_raster(tmp_path / "usual.tif")[0], equal_nan=True)
