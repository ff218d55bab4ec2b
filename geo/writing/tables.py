"""Tables and point layers, in any vector format."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from osgeo import gdal, ogr

from ...core.arrays import Array
from ..common.target import Target
from ..placement.crs import spatial_reference
from .formats import driver_for, finish, writing

_FIELD_TYPES = {int: ogr.OFTInteger, float: ogr.OFTReal, str: ogr.OFTString}


def write_table(
    path: Target,
    columns: Mapping[str, type],
    rows: Iterable[Sequence[Any]],
    options: Sequence[str] = (),
    located: tuple[str, Array] | None = None,
) -> None:
    """Columns are of int, float or str, and named in at most ten letters, which is all that a Shapefile keeps.

    None and NaN leave a cell empty. `located` is a CRS and a point for each row.
    """
    crs = spatial_reference(located[0]) if located and located[0] else None
    with writing(path):
        dataset = driver_for(path, vector=True).Create(path, 0, 0, 0, gdal.GDT_Unknown)
        layer = dataset.CreateLayer(path.layer, crs, ogr.wkbPoint if located else ogr.wkbNone, list(options))
        for column, kind in columns.items():
            layer.CreateField(ogr.FieldDefn(column, _FIELD_TYPES[kind]))
        layer.StartTransaction()
        for index, row in enumerate(rows):
            feature = ogr.Feature(layer.GetLayerDefn())
            if located and feature.GetGeomFieldCount():  # a spreadsheet has none
                point = ogr.Geometry(ogr.wkbPoint)
                point.AddPoint_2D(*located[1][index])
                feature.SetGeometry(point)
            for (column, kind), value in zip(columns.items(), row):
                if value is not None and (kind is str or math.isfinite(value)):
                    feature.SetField(column, kind(value))
            layer.CreateFeature(feature)
        layer.CommitTransaction()
        finish(dataset)
        del layer, dataset


def write_points(path: Target, crs: str, points: Array, columns: Mapping[str, Array]) -> None:
    driver = driver_for(path, vector=True).ShortName
    if driver in ("XLSX", "ODS"):  # they would drop the positions, and so would CSV without its option
        columns = {"X": points[:, 0], "Y": points[:, 1], **columns}
    kinds = {column: int if values.dtype.kind == "i" else float for column, values in columns.items()}
    write_table(path, kinds, zip(*columns.values()), ["GEOMETRY=AS_XY"] if driver == "CSV" else [], (crs, points))
