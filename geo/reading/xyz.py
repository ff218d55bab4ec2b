"""Heights at points in a text file, with or without a header."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Callable

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from .delimited import DELIMITERS, cells_of, decimal_mark, number, open_text

HEAD_LINES = 200  # on which the layout is learnt
CHUNK_LINES = 50_000
MAX_LINE = 2**16  # characters
_EAST = "x|e|east|easting|eastings|rechtswert|ost|este|lon|long|lng|longitude"
_NORTH = "y|n|north|northing|northings|hochwert|nord|norte|lat|latitude"
_HEIGHT = "z|h|height|heights|elev|elevation|alt|altitude|rl|level|h.he|hoehe|cota|h_te_best_fit|h_li|elev_lowestmode"
_NO_VALUE = re.compile(r"(?i)|-+|#?n/?a|nan|null|none|nodata")

Nearness = Callable[[Array, bool], float]
"""The share of some x and y that lie near the DEM, if they are longitudes and latitudes or if they are not."""


def named(names: Sequence[str], pattern: str) -> list[int]:
    """The columns that are called so, perhaps with a unit, or else that have it as one of their words."""
    bare = [re.sub(r"\s*[(\[].*|^[#/\s]+", "", name).lower() for name in names]
    whole = [index for index, name in enumerate(bare) if re.fullmatch(pattern, name)]
    words = [re.split(r"[\s_.-]+", name) for name in bare]
    return whole or [index for index, own in enumerate(words) if any(re.fullmatch(pattern, word) for word in own)]


def height_column(names: Sequence[str], field: str | None, name: str) -> int:
    """That of `field`, or the only one with a usual name for heights."""
    found = named(names, _HEIGHT)
    if field:
        found = [index for index, own in enumerate(names) if own == field]
        found = found or [index for index, own in enumerate(names) if own.lower() == field.lower()]
    if len(found) == 1:
        return found[0]
    cause = f"it has no field '{field}'" if field and not found else "it is not clear where its heights are"
    choice = f"Set the height field to one of {', '.join(names[:20])}." if names else "Give points with Z."
    raise InputError(f"Cannot use {name}: {cause}. {choice}")


class TextPoints:
    def __init__(self, path: str, field: str | None, name: str, nearness: Nearness) -> None:
        self._path, self._name = path, name
        with open_text(path, name) as text:
            lines = list(itertools.islice(iter(lambda: text.readline(MAX_LINE), ""), HEAD_LINES))
        self._delimiter = max(DELIMITERS, key=lambda delimiter: len(_data_rows(lines, delimiter)[0]))
        rows, self._mark = _data_rows(lines, self._delimiter)
        if not rows:
            raise InputError(f"Cannot use {name}: it is neither a raster nor a table of x, y and z. Choose another.")
        self._first, table = min(rows), np.array(list(itertools.zip_longest(*rows.values(), fillvalue=np.nan))).T
        above = [cells_of(line, self._delimiter) for line in lines[: self._first][::-1]]
        above = [cells[1:] if cells[:1] in (["#"], ["//"]) else cells for cells in above]
        header = next((cells for cells in above if named(cells, _EAST) and named(cells, _NORTH)), None)
        self._columns, self.is_in_degrees, self.is_swapped = self._layout(header, above, field, table, nearness)
        self._width = len(header or ())
        self._check_for_doubt([cells_of(lines[index], self._delimiter) for index in rows])

    def chunks(self) -> Iterator[Array]:
        """Rows of x, y, the height and the line's number. A missing value is NaN."""
        with open_text(self._path, self._name) as text:
            rest, first = itertools.islice(text, self._first, None), self._first + 1
            while lines := list(itertools.islice(rest, CHUNK_LINES)):
                yield np.c_[self._parsed(lines, first), first + np.arange(len(lines))]
                first += len(lines)

    def _layout(
        self, header: list[str] | None, above: list[list[str]], field: str | None, table: Array, nearness: Nearness
    ) -> tuple[tuple[int, ...], bool, bool]:
        """Names say which columns are meant. Without them, or if x and y are swapped, it is those that meet the DEM."""
        numeric = np.flatnonzero(np.isfinite(table).mean(axis=0) > 0.5).tolist()
        if header:
            options = list(
                itertools.product(*(sorted({*named(header, axis)} & {*numeric}) for axis in (_EAST, _NORTH)))
            )
        else:
            options = list(zip(numeric, numeric[1:-1] if not field else numeric[1:]))
        if not options:
            raise InputError(f"Cannot use {self._name}: it has no columns of x and y. Name them x and y.")

        def in_degrees(x: int) -> bool:
            return bool(header and named([header[x]], "lon|long|lng|longitude|lat|latitude"))

        tried = [(x, y, in_degrees(x), False) for x, y in options]
        tried += [(x, y, True, False) for x, y in options]
        tried += [(y, x, degrees, True) for x, y, degrees, _ in tried]
        x, y, degrees, swapped = max(tried, key=lambda one: nearness(table[:, one[:2]], one[2]) > 0)
        names = header or next((cells for cells in above if len(cells) >= len(numeric)), [])
        others = [column for column in numeric if column not in (x, y)]
        if field or (header and (len(others) != 1 or named(header, _HEIGHT))):
            height = height_column(names, field, self._name)
        elif header:
            height = others[0]
            if named([header[height]], "id|fid|no|nr|number|point|name|code"):
                height = height_column(names, field, self._name)
        else:
            height = next(column for column in others if column > max(x, y))
        return (x, y, height), degrees, swapped

    def _check_for_doubt(self, rows: list[list[str]]) -> None:
        if (
            self._delimiter == ","
            and self._width
            and min(map(len, rows)) > self._width
            and all(row[-1] for row in rows)
        ):
            raise InputError(
                f"Cannot use {self._name}: line {self._first + 1} has more cells than the header, as if commas both "
                "separated cells and marked decimals. Save it with semicolons, or with decimal points."
            )

    def _parsed(self, lines: list[str], first: int) -> Array:
        plain = lines if self._mark == "." else [line.replace(".", "?").replace(",", ".") for line in lines]
        if not any('"' in line for line in lines) and all(map(str.strip, lines)):
            with suppress(ValueError, IndexError):
                delimiter = None if self._delimiter == " " else self._delimiter
                return np.loadtxt(plain, delimiter=delimiter, usecols=self._columns, comments=None, ndmin=2)
        return np.array([self._row(line, first + index) for index, line in enumerate(lines)])

    def _row(self, line: str, line_number: int) -> list[float]:
        cells = [] if line.startswith("#") else cells_of(line, self._delimiter)
        texts = [cells[column] if column < len(cells) else "" for column in self._columns]
        values = [_number(text, self._mark) for text in texts]
        if not np.isnan(values[:2]).all():  # else it is a note, a total or the header again
            for text, value in zip(texts, values):
                if value != value and not _NO_VALUE.fullmatch(text):
                    raise InputError(
                        f"Cannot use {self._name}: '{text[:40]}' on line {line_number:,} is not a number. Correct or "
                        "remove it."
                    )
        return values


def _number(cell: str, mark: str) -> float:
    try:
        return number(cell, mark)
    except ValueError:
        return np.nan


def _data_rows(lines: list[str], delimiter: str) -> tuple[dict[int, list[float]], str]:
    """The lines that hold three numbers or more, by their index, and the decimal mark."""
    rows = [[] if line.startswith("#") else cells_of(line, delimiter) for line in lines]
    mark = decimal_mark([cell for row in rows for cell in row if re.fullmatch(r"[\W\d]+", cell)], delimiter)
    values = {index: [_number(cell, mark) for cell in row] for index, row in enumerate(rows)}
    return {index: row for index, row in values.items() if np.isfinite(row).sum() >= 3}, mark
