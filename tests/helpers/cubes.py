"""Small cubes whose dates are misplaced by known whole pixels, spelled in the ways that their makers spell them."""

from importlib.metadata import version

import numpy as np
import pytest
from osgeo import gdal

from crossreg.geo.placement.crs import spatial_reference
from support import CRS, RED, SWIR, band, texture

HEIGHT, WIDTH = 96, 112
ERRORS = [(3, -2), (-4, 1), (1, 1)]  # pixels right and down. They add up to nothing, so the average is the truth
INNER = np.s_[..., 8:-8, 8:-8]
Y, X = 3_960_000 - 30 * (100.5 + np.arange(HEIGHT)), 700_000 + 30 * (100.5 + np.arange(WIDTH))
TIMES = np.array(["2024-03-01", "2024-04-11", "2024-05-21", "2024-06-30"], "M8[ns]")
CODES = np.array([4, 7, 5, 6])[(texture((380, 420), 3) * 2).astype(int) % 4]


def cut(plane, error=(0, 0)):
    return plane[100 - error[1] :, 100 - error[0] :][:HEIGHT, :WIDTH]


def dates_of(plane, errors=ERRORS):
    return np.stack([cut(plane, error) for error in errors])


def series(errors=ERRORS):
    """As odc-stac loads it: two bands of whole numbers with a nodata value, and Sentinel-2's classes."""
    xarray, axes = pytest.importorskip("xarray"), ("time", "y", "x")
    described = {"nodata": 0, "grid_mapping": "spatial_ref"}
    variables = {
        "red": (axes, dates_of(40 * band(RED) + 100, errors).astype("u2"), described),
        "swir16": (axes, dates_of(40 * band(SWIR) + 100, errors).astype("u2"), described),
        "scl": (axes, dates_of(CODES, errors).astype("u1"), described),
    }
    crs = ((), 32617, {"crs_wkt": spatial_reference(CRS).ExportToWkt()})
    coordinates = {"time": TIMES[: len(errors)], "y": Y, "x": X, "spatial_ref": crs}
    return xarray.Dataset(variables, coordinates, {"title": "Fields"})


def in_place():
    return series([(0, 0)] * len(ERRORS))


def assert_aligned(found, true, name=""):
    """Arrays (..., rows, columns). An error of a tenth of a pixel fails."""
    found, true = np.asarray(found, float)[INNER], np.asarray(true, float)[INNER]
    assert np.abs(found - true).mean() < 0.08 * np.abs(np.diff(true)).mean(), name


def to_zarr(data, path, **options):
    """In a format that this GDAL reads: 3.10 cannot read the Zarr 3 that xarray writes by default."""
    if int(gdal.VersionInfo()) < 3_11_00_00 and not version("zarr").startswith("2."):
        options["zarr_format"] = 2
    data.to_zarr(path, **options)
