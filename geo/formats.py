"""Writing a dataset in the format that a file's extension names."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence

import numpy as np
from osgeo import gdal

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.progress import SILENT, Progress
from ..core.threads import thread_count
from .gdal_errors import gdal_errors
from .grid import RasterGrid
from .staging import FilePath

WRITE_REMEDY = "Check that there is free space and that the format can hold this data; .tif holds any raster."


def driver_for(path: FilePath, vector: bool = False) -> gdal.Driver:
    extension = os.path.splitext(path)[1].lower().lstrip(".")
    if not vector and extension in ("tif", "tiff"):
        return gdal.GetDriverByName("GTiff")
    kind, usual = (gdal.DCAP_VECTOR, ".gpkg") if vector else (gdal.DCAP_RASTER, ".tif")
    for driver in map(gdal.GetDriver, range(gdal.GetDriverCount())):
        about = driver.GetMetadata()
        writes = gdal.DCAP_CREATE in about or (gdal.DCAP_CREATECOPY in about and not vector)
        if kind in about and writes and extension in about.get(gdal.DMD_EXTENSIONS, "").split():
            return driver
    raise InputError(f"Cannot write '{os.path.basename(path)}': its extension names no known format. Use {usual}.")


def save(dataset: gdal.Dataset, path: str, progress: Progress = SILENT) -> None:
    driver = driver_for(path)
    options = []
    if driver.ShortName == "GTiff":
        options = ["TILED=YES", "COMPRESS=DEFLATE", "ZLEVEL=1", "BIGTIFF=IF_SAFER", f"NUM_THREADS={thread_count()}"]

    def report(fraction: float, *_: object) -> int:
        progress.on_fraction(fraction)
        return not progress.is_cancelled()

    before = gdal.GetThreadLocalConfigOption("GDAL_TIFF_INTERNAL_MASK", None)
    gdal.SetThreadLocalConfigOption("GDAL_TIFF_INTERNAL_MASK", "YES")
    try:
        with gdal_errors(f"Cannot write '{os.path.basename(path)}'", WRITE_REMEDY):
            driver.CreateCopy(path, dataset, options=options, callback=report).FlushCache()
    finally:
        gdal.SetThreadLocalConfigOption("GDAL_TIFF_INTERNAL_MASK", before)
        progress.check()  # GDAL reports a cancel as a failure


def save_planes(path: str, planes: Array, grid: RasterGrid, names: Sequence[str], metadata: Mapping[str, str]) -> None:
    """Write a small array (bands, rows, columns) as float32 with NaN for nodata."""
    if driver_for(path).ShortName == "VRT":
        raise InputError(f"Cannot write '{os.path.basename(path)}': a VRT cannot hold computed values. Use .tif.")
    dataset = gdal.GetDriverByName("MEM").Create("", grid.width, grid.height, len(planes), gdal.GDT_Float32)
    grid.write_to(dataset)
    dataset.SetMetadata(dict(metadata))
    for number, (plane, name) in enumerate(zip(planes, names), 1):
        band = dataset.GetRasterBand(number)
        band.WriteArray(plane)
        band.SetNoDataValue(np.nan)
        band.SetDescription(name)
    save(dataset, path)
