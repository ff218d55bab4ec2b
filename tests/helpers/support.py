"""Real bands with known misplacements, as arrays and as files."""

import gc
import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal, gdal_array, osr
from scipy import ndimage

from crossreg.core.errors import InputError
from crossreg.core.geometry import about, rotation, scaling, transform, translation
from crossreg.core.imaging.image import Placement
from crossreg.core.imaging.pair import Limits, Pair
from crossreg.core.imaging.prepare import prepare
from crossreg.core.imaging.source import ArraySource
from crossreg.geo.placement.grid import to_geotransform, to_matrix

ROOT = Path(__file__).resolve().parents[2]
SAMPLE = ROOT / "sample"
FIXTURES = ROOT / "tests" / "fixtures"
RED, NIR, SWIR = range(3)
CRS = "EPSG:32617"
GROUND = to_matrix((700_000, 30, 0, 3_960_000, 0, -30))
"""From the bands' pixel positions to where they truly lie in `CRS`."""


@lru_cache(maxsize=None)
def _bands():
    return gdal.Open(str(FIXTURES / "landsat.tif")).ReadAsArray().astype("f4")


def band(index):
    """380 rows by 420 columns, aligned with the other bands."""
    return _bands()[index].copy()


def texture(shape, seed):
    """Noise with detail at every scale, related to nothing else."""
    rng = np.random.default_rng(seed)
    return sum(ndimage.gaussian_filter(rng.normal(size=shape), sigma) * sigma for sigma in (1, 2, 4, 8)).astype("f4")


def motion(shift=(0, 0), angle=0.0, scale=1.0, centre=(150, 140)):
    """A matrix in pixel positions: scale (one or two factors) and rotation about `centre`, then a shift."""
    return translation(*shift) @ about(np.array(centre, float), rotation(angle) @ scaling(*np.atleast_1d(scale)))


def seen_through(plane, matrix, shape=(280, 300)):
    """The image whose pixel position p shows `plane` at matrix @ p. By scipy, not by the code under test."""
    rows, columns = np.indices(shape)
    x, y = np.moveaxis(transform(matrix, np.dstack([columns, rows]) + 0.5), -1, 0)
    return ndimage.map_coordinates(plane, [y - 0.5, x - 0.5], cval=np.nan)


def pair_of(reference, moving, limits=None):
    """Two arrays whose pixel positions are both the working frame."""
    pixels = prepare(ArraySource(reference, "the reference")), prepare(ArraySource(moving, "the moving image"))
    return Pair.place(pixels, (Placement.affine(np.eye(3)),) * 2, limits or Limits())


def write_raster(path, planes, matrix=GROUND, crs=CRS, nodata=None):
    """A GeoTIFF of the array's type. `matrix` takes its pixel positions to map coordinates; None leaves it unplaced."""
    planes = planes.reshape(-1, *planes.shape[-2:])
    kind = gdal_array.NumericTypeCodeToGDALTypeCode(planes.dtype)
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), planes.shape[2], planes.shape[1], len(planes), kind)
    if matrix is not None:
        dataset.SetGeoTransform(to_geotransform(matrix))
        if crs:
            reference = osr.SpatialReference()
            reference.SetFromUserInput(crs)
            dataset.SetSpatialRef(reference)
    for number, plane in enumerate(planes, 1):
        dataset.GetRasterBand(number).WriteArray(plane)
        if nodata is not None:
            dataset.GetRasterBand(number).SetNoDataValue(nodata)
    dataset.FlushCache()
    return Path(path)


def read_raster(path):
    """Float pixels (bands, rows, columns) with NaN where masked, and the matrix to map coordinates."""
    dataset = gdal.Open(str(path))
    planes = dataset.ReadAsArray().astype("f8").reshape(-1, dataset.RasterYSize, dataset.RasterXSize)
    planes[:, dataset.GetRasterBand(1).GetMaskBand().ReadAsArray() == 0] = np.nan
    return planes, to_matrix(dataset.GetGeoTransform())


def contents(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@contextmanager
def refused(folder, message, kind=InputError):
    before = contents(folder)
    with pytest.raises(kind, match=message) as caught:
        yield
    assert ".crossreg-" not in str(caught.value)
    assert "\n" not in str(caught.value)
    assert contents(folder) == before


def open_rasters():
    """The names of the GDAL datasets that Python still holds."""
    gc.collect()
    return [held.GetDescription() for held in gc.get_objects() if type(held) is gdal.Dataset and held.thisown]


def qgis_process(profile, *arguments, plugin=ROOT):
    """Run the real command with the plugin enabled in a profile of its own, and give the JSON that it prints."""
    plugins = Path(profile, "profiles", "default", "python", "plugins")
    plugins.mkdir(parents=True, exist_ok=True)
    if not (plugins / "crossreg").exists():
        (plugins / "crossreg").symlink_to(plugin)
    environment = {
        **os.environ,
        "QGIS_CUSTOM_CONFIG_PATH": str(profile),
        "QT_QPA_PLATFORM": "offscreen",
        "PYTHONPATH": "",
    }
    # The QGIS of this Python, which finds that Python's library through the PATH.
    programs = os.path.join(sys.base_prefix, "bin")
    environment["PATH"] = os.pathsep.join([programs, environment["PATH"]])
    command = shutil.which("qgis_process.bin", path=programs) or "qgis_process"  # Debian 12's wrapper script is broken
    subprocess.run([command, "plugins", "enable", "crossreg"], env=environment, capture_output=True, check=False)
    done = subprocess.run([command, "--json", *map(str, arguments)], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)
