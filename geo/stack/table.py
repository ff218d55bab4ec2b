"""The summary table, in any format that OGR writes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import asdict, fields

from ..common.target import Target
from ..writing import tables
from ..writing.formats import driver_for
from .entry import NUMBERS, StackEntry

# Text that would not stay text. A spreadsheet takes the first kind from a CSV file for a formula, a number or a date,
# and OGR itself writes the second as a formula.
_NOT_TEXT = {
    "CSV": re.compile(r"\s*[-=+@]|[\d\s.,:/%eE+-]*\d[\d\s.,:/%+-]*$"),
    "ODS": re.compile("of:="),
}
_LAYER_OPTIONS = {"CSV": ["WRITE_BOM=YES", "STRING_QUOTING=ALWAYS"]}  # without the mark, Excel garbles accents


def write_table(entries: Sequence[StackEntry], path: Target) -> None:
    driver = driver_for(path, vector=True).ShortName
    columns = {field.name: float if field.name in NUMBERS else str for field in fields(StackEntry)}
    records = ({**asdict(entry), "reused": "yes" if entry.reused else "no"} for entry in entries)
    rows = (
        [
            value if value is None or column in NUMBERS else _as_text(str(value), driver)
            for column, value in record.items()
        ]
        for record in records
    )
    tables.write_table(path, columns, rows, _LAYER_OPTIONS.get(driver, []))


def _as_text(text: str, driver: str) -> str:
    """With a spreadsheet's own mark for text, a leading apostrophe, where it is needed."""
    text = text.encode(errors="backslashreplace").decode()  # a file's name need not be valid Unicode
    return f"'{text}" if driver in _NOT_TEXT and _NOT_TEXT[driver].match(text) else text
