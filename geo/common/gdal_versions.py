"""What some of the GDAL versions that QGIS comes with lack."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext

import numpy as np
from osgeo import gdal, gdal_array

_VERSION = int(gdal.VersionInfo())  # 3.4.1 is 3_04_01_00

CAN_HIDE_OVERVIEWS = _VERSION >= 3_03_00_00
"""By the open option OVERVIEW_LEVEL=NONE."""
VRT_HEEDS_MASKS = _VERSION >= 3_03_00_00
"""By a source's option UseMaskBand."""
CAN_FORBID_BALLPARK = _VERSION >= 3_03_00_00
"""Whether a coordinate transformation can be told to fail rather than ignore a change of datum."""
GEOTIFF_SPILLS_OVER = _VERSION >= 3_04_01_00
"""Whether nodata values and colour tables that a GeoTIFF cannot hold go into its .aux.xml."""
CRASH_WHEN_FULL = ("DXF", "FlatGeobuf") if 3_07_00_00 <= _VERSION < 3_12_00_00 else ("DXF",)
"""The vector drivers that crash on a full disk. FlatGeobuf's does in 3.10, but not in 3.6 or 3.12."""

_configuring = nullcontext() if hasattr(gdal, "SetThreadLocalConfigOption") else threading.RLock()


def common_type(kinds: Iterable[int]) -> int:
    """The data type that holds the values of all `kinds`. GDAL's own function reaches Python only in 3.5."""
    distinct = set(kinds)
    if len(distinct) == 1:  # numpy has no complex integers
        return distinct.pop()
    common = np.result_type(*map(gdal_array.GDALTypeCodeToNumericTypeCode, distinct))
    return int(gdal_array.NumericTypeCodeToGDALTypeCode(common) or gdal.GDT_Float64)


@contextmanager
def configured(option: str, value: str) -> Iterator[None]:
    """For one short call: before GDAL 3.4, Python can set an option only for all threads."""
    get = getattr(gdal, "GetThreadLocalConfigOption", gdal.GetConfigOption)
    put = getattr(gdal, "SetThreadLocalConfigOption", gdal.SetConfigOption)
    with _configuring:
        before = get(option, None)
        put(option, value)
        try:
            yield
        finally:
            put(option, before)
