"""Each gets one message that names the layer, the cause and the remedy, and leaves nothing behind."""

import numpy as np
import pytest
from osgeo import gdal

from crossreg.core.geometry import scaling, translation
from crossreg.geo import InputError, Layer, SearchLimits, register
from raster_variants import VARIANTS, WRONG_PLACE, values, write_moving, write_reference
from support import GROUND


def written(name, content):
    def write(folder):
        (folder / name).write_bytes(content)
        return folder / name

    return write


def truncated(variant):
    def cut(folder):
        path = VARIANTS[variant](folder).path
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
        return path

    return cut


def container(folder):
    VARIANTS["NetCDF variable"](folder)
    return folder / "cube.nc"


def huge(folder):
    gdal.GetDriverByName("VRT").Create(str(folder / "huge.vrt"), 10**6, 10**6).FlushCache()
    return folder / "huge.vrt"


def orphan(folder):
    path = VARIANTS["VRT mosaic"](folder).path
    (folder / "130.tif").unlink()
    return path


def looping(folder):
    source = '<SimpleSource><SourceFilename relativeToVRT="1">loop.vrt</SourceFilename></SimpleSource>'
    text = f'<VRTDataset rasterXSize="99" rasterYSize="99"><VRTRasterBand>{source}</VRTRasterBand></VRTDataset>'
    return written("loop.vrt", text.encode())(folder)


def masked_by(content):
    return lambda folder: Layer(write_moving(folder), mask=written("mask.geojson", content)(folder))


def array(planes, **options):
    return lambda folder: write_moving(folder, planes, **options)


BAD = {
    "missing": (lambda folder: folder / "gone.tif", r"Cannot open {} \(.*No such file.*\)\. Check"),
    "no bytes": (written("empty.tif", b""), r"Cannot open {} \(.*\)\. Check that it is a raster"),
    "text": (written("notes.tif", b"not a raster"), r"Cannot open {} \(.*\)\. Check that it is a raster"),
    "truncated TIFF": (truncated("clean"), r"Cannot (open|read) {} \(.*\)\. "),
    "truncated PNG": (truncated("world file"), r"Cannot read {} \(.*\)\. The file may be truncated"),
    "truncated JPEG": (truncated("no georeferencing"), r"Cannot read {} \(.*\)\. The file may be truncated"),
    "VRT without its file": (orphan, r"Cannot read {} \(.*130\.tif.*\)\. "),
    "VRT of itself": (looping, r"Cannot (open|read) {} \(.*\)\. "),
    "container": (container, r"Cannot use {}: it has no bands of its own\. Choose .*cube\.nc\":Band1"),
    "all nodata": (array(np.zeros((99, 99), "u1"), nodata=0), r"Cannot match {}: it has no valid pixels\. Check"),
    "all NaN": (array(np.full((99, 99), np.nan)), r"Cannot match {}: it has no valid pixels\. Check"),
    "constant": (array(np.full((99, 99), 7, "u1")), r"Cannot match {}: all its pixels have one value\. Choose"),
    "a few valid pixels": (
        array(np.pad(values()[:4, :4], 50, constant_values=np.nan)),
        r"Cannot match {}: too few.*\. Check",
    ),
    "one pixel": (array(values()[:1, :1]), r"Cannot match {}: it has only 1 × 1 pixels\. Use at least 24"),
    "one strip": (array(values()[:9]), r"Cannot match {}: it has only 260 × 9 pixels\. Use at least 24"),
    "within a few pixels of the other": (
        array(values(), matrix=WRONG_PLACE @ scaling(0.01)),
        r"Cannot match {}: it covers only 2\.6 × 2\.4 pixels of the \w+ layer 'reference\.tif'.*\. Use",
    ),
    "missing band": (
        lambda folder: Layer(write_moving(folder), band=4),
        r"Cannot match {}: it has no image band 4\. Choose band 1",
    ),
    "alpha band": (
        lambda folder: Layer(VARIANTS["alpha"](folder).path, band=4),
        r"Cannot match {}: it has no image band 4\. Choose a band from 1 to 3",
    ),
    "unknown CRS": (
        lambda folder: Layer(write_moving(folder), crs="EPSG:1"),
        r"Cannot read the CRS 'EPSG:1' of {}.*\. Assign",
    ),
    "site grid": (array(values(), crs='LOCAL_CS["site",UNIT["metre",1]]'), r"Cannot place .*{}.*'site'.*\. Assign"),
    "metres labelled as degrees": (array(values(), crs="EPSG:4326"), r"Cannot place .*{}.*CRS.*\. Assign"),
    "a million pixels square": (huge, r"Cannot search {}: it has 1,000,000 × 1,000,000 pixels.*\. Build overviews"),
    "unreadable mask": (masked_by(b"{"), r"Cannot use the mask of {} \(.*\)\. Give"),
    "mask of points": (
        masked_by(b'{"type": "Point", "coordinates": [1, 2]}'),
        r"Cannot use the mask of {} \(it holds no polygons\)\. Give",
    ),
}


@pytest.fixture(params=[False, True], ids=["GDAL returns errors", "GDAL raises them"])
def either_mode(request):
    before = gdal.GetUseExceptions()
    (gdal.UseExceptions if request.param else gdal.DontUseExceptions)()
    yield
    (gdal.UseExceptions if before else gdal.DontUseExceptions)()


@pytest.mark.parametrize("role", ["reference", "moving"])
@pytest.mark.parametrize("name", BAD)
def test_a_bad_raster_is_named(tmp_path, capfd, either_mode, name, role):
    make, message = BAD[name]
    bad, good = make(tmp_path), write_reference(tmp_path)
    before = set(tmp_path.iterdir())
    with pytest.raises(InputError, match="^" + message.format(f"the {role} layer '[^']+'")) as raised:
        register(*((bad, good) if role == "reference" else (good, bad)), tmp_path / "out.tif")
    assert "\n" not in str(raised.value)
    assert set(tmp_path.iterdir()) == before
    assert "ERROR" not in capfd.readouterr().err


@pytest.mark.parametrize(
    "given",
    [{"max_shift": -1}, {"max_shift": np.nan}, {"max_rotation": 200}, {"max_scale": 0.5}, {"min_overlap": 101}],
)
def test_an_impossible_limit_is_named(given):
    with pytest.raises(InputError, match=r"^The m\w+imum \w+ cannot be \S+ Give a number"):
        SearchLimits(**given)


@pytest.mark.parametrize(
    ("column", "limits", "share"),
    [
        (900, SearchLimits(max_shift=300, min_overlap=30), "0"),
        (290, SearchLimits(max_shift=390, max_rotation=0, max_scale=1, min_overlap=80), "5[4-6]"),
    ],
)
def test_limits_that_contradict_each_other_are_named(tmp_path, column, limits, share):
    moving = write_moving(tmp_path, matrix=GROUND @ translation(column, 60))
    with pytest.raises(InputError, match=rf"contradict each other.*'moving\.tif'.* by {share} % at most.*Raise"):
        register(write_reference(tmp_path), moving, limits=limits)


def test_tight_limits_that_can_be_met_are_accepted(tmp_path):
    limits = SearchLimits(max_shift=400, max_rotation=0, max_scale=1, min_overlap=100)
    assert register(write_reference(tmp_path), write_moving(tmp_path), limits=limits).overlap == 100
