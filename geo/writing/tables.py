"""Tables and point layers, in any vector format."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from osgeo import gdal, ogr

from ...core.arrays import Array
from ..common.target import Target
from ..placement.crs import spatial_reference
from .formats import driver_for, finish, writing

_FIELD_TYPES = {int: ogr.OFTInteger, float: ogr.OFTReal, str: ogr.OFTString}
# Text that would not stay text. A spreadsheet takes the first kind from a CSV file for a formula, a number or a date,
# and OGR itself writes the second as a formula.
_NOT_TEXT = {
    "CSV": re.compile(r"\s*[-=+@]|[\d\s.,:/%eE+-]*\d[\d\s.,:/%+-]*$"),
    "ODS": re.compile("of:="),
}
_LAYER_OPTIONS = {"CSV": ["WRITE_BOM=YES", "STRING_QUOTING=ALWAYS"]}  # without the mark, Excel garbles accents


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


def write_records(records: Iterable[Mapping[str, Any]], columns: Mapping[str, type], path: Target) -> None:
    """A table that holds the user's own text, which stays text also in a spreadsheet."""
    driver = driver_for(path, vector=True).ShortName
    rows = (
        [
            _as_text(str(record[name]), driver) if kind is str and record[name] is not None else record[name]
            for name, kind in columns.items()
        ]
        for record in records
    )
    write_table(path, columns, rows, _LAYER_OPTIONS.get(driver, []))


def _as_text(text: str, driver: str) -> str:
    """With a spreadsheet's own mark for text, a leading apostrophe, where it is needed."""
    text = text.encode(errors="backslashreplace").decode()  # a file's name need not be valid Unicode
    return f"'{text}" if driver in _NOT_TEXT and _NOT_TEXT[driver].match(text) else text
