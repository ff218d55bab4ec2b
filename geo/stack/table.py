"""The summary table, in any format that OGR writes."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import asdict, fields

from osgeo import gdal, ogr

from ..formats import driver_for, finish
from ..gdal_errors import gdal_errors
from .entry import NUMBERS, StackEntry

# Text that would not stay text. A spreadsheet takes the first kind from a CSV file for a formula, a number or a date,
# and OGR itself writes the second as a formula.
_NOT_TEXT = {
    "CSV": re.compile(r"\s*[-=+@]|[\d\s.,:/%eE+-]*\d[\d\s.,:/%+-]*$"),
    "ODS": re.compile("of:="),
}
_LAYER_OPTIONS = {"CSV": ["WRITE_BOM=YES", "STRING_QUOTING=ALWAYS"]}  # without the mark, Excel garbles accents


def write_table(entries: Sequence[StackEntry], path: str) -> None:
    driver = driver_for(path, vector=True)
    with gdal_errors(f"Cannot write '{os.path.basename(path)}'", "Use .csv, .gpkg, .ods or .xlsx."):
        dataset = driver.Create(path, 0, 0, 0, gdal.GDT_Unknown)
        layer = dataset.CreateLayer("summary", None, ogr.wkbNone, _LAYER_OPTIONS.get(driver.ShortName, []))
        for field in fields(StackEntry):
            layer.CreateField(ogr.FieldDefn(field.name, ogr.OFTReal if field.name in NUMBERS else ogr.OFTString))
        layer.StartTransaction()
        for entry in entries:
            row = ogr.Feature(layer.GetLayerDefn())
            for column, value in {**asdict(entry), "reused": "yes" if entry.reused else "no"}.items():
                if value is not None:
                    row.SetField(column, value if column in NUMBERS else _as_text(str(value), driver.ShortName))
            layer.CreateFeature(row)
        layer.CommitTransaction()
        finish(dataset)
        del layer, dataset


def _as_text(text: str, driver: str) -> str:
    """With a spreadsheet's own mark for text, a leading apostrophe, where it is needed."""
    text = text.encode(errors="backslashreplace").decode()  # a file's name need not be valid Unicode
    return f"'{text}" if driver in _NOT_TEXT and _NOT_TEXT[driver].match(text) else text
