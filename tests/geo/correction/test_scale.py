"""Writing takes the same memory whatever the size, and works on rasters of odd shapes and from odd places."""

import zipfile

import numpy as np
import pytest
from osgeo import gdal

from crossreg.core.geometry import scaling
from crossreg.geo import Layer, Output, OutputGrid, Progress, apply
from crossreg.geo.writing import copying
from placements import SHIFT, TURN, corrected, correction, grid, grid_of, rippled
from support import GROUND, read_raster, write_raster

SIDE = 1536


@pytest.mark.parametrize(
    ("pose", "reduction"),
    [(SHIFT, 1), (TURN, 1), (rippled(SIDE, (SIDE, SIDE)), 1), (TURN, 12)],
    ids=["shift", "turn", "local", "coarser"],
)
def test_gdals_cache_stays_small_and_the_result_is_the_same(tmp_path, monkeypatch, pose, reduction):
    values = np.random.default_rng(0).integers(0, 9, (SIDE, SIDE), "u4")
    write_raster(tmp_path / "strips.tif", values)
    gdal.Translate(str(tmp_path / "in.tif"), str(tmp_path / "strips.tif"), creationOptions=["TILED=YES"])
    reference = grid(GROUND @ scaling(reduction), size=(SIDE // reduction,) * 2)
    mode = OutputGrid.OWN if reduction == 1 else OutputGrid.REFERENCE

    def write(name):
        cached, before = [], gdal.GetCacheUsed()
        progress = Progress(lambda _: cached.append(gdal.GetCacheUsed() - before))
        apply(tmp_path / "in.tif", correction(pose, reference), Output(tmp_path / name, mode), progress=progress)
        return gdal.Open(str(tmp_path / name)).ReadAsArray().astype(int), max(cached)

    whole, _ = write("whole.tif")
    monkeypatch.setattr(copying, "BLOCK_VALUES", 2**16)
    monkeypatch.setattr(copying, "CACHE_BYTES", 2**20)
    in_blocks, most = write("blocks.tif")
    assert most < values.nbytes / 2
    assert (in_blocks != whole).mean() < 1e-4  # a tie in rounding may fall either way


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 1, 300), (1, 300, 2), (70, 40, 50)])
@pytest.mark.parametrize("name", ["out.tif", "out.vrt"])
def test_thin_rasters_and_many_bands(tmp_path, shape, name):
    values = np.ones(shape, "f4") * np.arange(1, shape[0] + 1, dtype="f4")[:, None, None]
    result = corrected(write_raster(tmp_path / "in.tif", values), name=name).ReadAsArray().reshape(shape[0], -1)
    assert max(file.stat().st_size for file in tmp_path.iterdir()) < 10**6
    assert np.nanmean(result, axis=1) == pytest.approx(values[:, 0, 0])
    assert np.isfinite(result[0]).sum() == pytest.approx(values[0].size * 1.04**2, rel=0.1, abs=1)


@pytest.mark.parametrize("name", ["out.tif", "out.vrt"])
@pytest.mark.parametrize("place", ["zip", "subdataset", "open options", "odd name", "relative"])
def test_rasters_from_odd_places(tmp_path, monkeypatch, place, name):
    path = write_raster(tmp_path / "in.tif", np.random.default_rng(0).random((120, 160), "f4"))
    expected, layer = read_raster(corrected(path, name="plain.tif").GetDescription())[0], Layer("in.tif")
    monkeypatch.chdir(tmp_path)
    if place == "zip":
        with zipfile.ZipFile(tmp_path / "in.zip", "w") as archive:
            archive.write(path, "in.tif")
        layer = Layer(f"/vsizip/{tmp_path}/in.zip/in.tif")
    elif place == "subdataset":
        gdal.Translate(str(tmp_path / "in.nc"), str(path))
        layer = Layer(f'NETCDF:"{tmp_path}/in.nc":Band1')
    elif place == "open options":
        gdal.Translate(str(tmp_path / "in.gpkg"), str(path), options="-scale 0 1 5 6 -co RASTER_TABLE=other")
        gdal.Translate(str(tmp_path / "in.gpkg"), str(path), options="-co RASTER_TABLE=ours -co APPEND_SUBDATASET=YES")
        layer = Layer(tmp_path / "in.gpkg", open_options=("TABLE=ours",))
    elif place == "odd name":
        layer = Layer(path.rename(tmp_path / "Målselv 影像 <b>&amp;'v2\".tif"))
    apply(layer, correction(TURN), name)
    monkeypatch.chdir("/")
    assert np.allclose(read_raster(tmp_path / name)[0], expected, atol=1e-5, equal_nan=True)
    assert grid_of(tmp_path / name).matrix == pytest.approx(grid_of(tmp_path / "plain.tif").matrix)


def test_the_parts_of_a_replaced_vrt_go_with_it(tmp_path):
    path = write_raster(tmp_path / "in.tif", np.ones((120, 160), "u1"))
    corrected(path, rippled(100), "out[1].vrt")
    assert len(list(tmp_path.iterdir())) == 3
    corrected(path, SHIFT, "out[1].vrt")
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.skipif(int(gdal.VersionInfo()) < 3_03_00_00, reason="the bindings drop such bytes on reading")
def test_metadata_that_is_not_utf_8(tmp_path):
    path = write_raster(tmp_path / "in.tif", np.ones((120, 160), "u1"))
    gdal.Open(str(path), gdal.GA_Update).SetMetadataItem("TIFFTAG_ARTIST", "Mxller")
    path.write_bytes(path.read_bytes().replace(b"Mxller", "Müller".encode("latin-1")))
    assert corrected(path).GetMetadataItem("TIFFTAG_ARTIST") == "Müller"


def test_bands_of_different_types_share_the_type_that_holds_them_all(tmp_path):
    parts = [write_raster(tmp_path / f"{kind}.tif", np.full((120, 160), 2.5).astype(kind)) for kind in ("u1", "f4")]
    gdal.BuildVRT(str(tmp_path / "in.vrt"), list(map(str, parts)), separate=True)
    assert corrected(tmp_path / "in.vrt").ReadAsArray()[:, 80, 90].tolist() == [2, 2.5]
