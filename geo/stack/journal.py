"""A record, in the output folder, of which output belongs to which raster and of what it was made from."""

from __future__ import annotations

import glob
import hashlib
import itertools
import json
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from osgeo import gdal

from ...core.errors import InputError
from ..common.gdal_errors import quiet_gdal
from ..common.secrets import shown_path, without_secrets
from ..placement.crs import spatial_reference
from ..reading.raster import Drawing, Raster
from .entry import Outcome, StackEntry

FILE_NAME = "crossreg_journal.jsonl"
MAX_STEM = 200  # bytes of a raster's name kept: file systems allow 255, and suffixes follow


@dataclass(frozen=True)
class Attempt:
    entry: StackEntry
    made_from: str | None = None
    """A digest of the inputs and settings. Without one, the attempt is never reused."""
    written: str | None = None
    """A digest of the outputs as they were left."""


@dataclass(frozen=True)
class Record:
    source: str
    output: str
    """A file name in the journal's folder."""
    attempt: Attempt | None = None

    @property
    def files(self) -> tuple[str, str]:
        """The names of the raster and of its transform file."""
        return self.output, f"{os.path.splitext(self.output)[0]}.json"


class Journal:
    """One JSON object a line, only ever appended to, so that a crash loses no finished work. Later lines win."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.records = {record.output: record for record in _read(folder / FILE_NAME)}

    def claim(self, sources: Sequence[str], extension: str, inputs: Iterable[str]) -> list[Record]:
        """A record for each source: its earlier one, or one with names that no other file or record has."""
        protected = {os.path.realpath(path) for path in inputs}
        earlier = defaultdict(list)
        for record in self.records.values():
            if record.output.endswith(extension) and os.path.realpath(self.folder / record.output) not in protected:
                earlier[record.source].append(record)
        names = [*os.listdir(self.folder), *(name for record in self.records.values() for name in record.files)]
        taken = {name.casefold() for name in names}  # as Windows and macOS compare them
        claimed = [
            earlier[source].pop(0) if earlier[source] else _new_record(source, extension, taken) for source in sources
        ]
        self.add([record for record in claimed if record.output not in self.records])
        return claimed

    def add(self, records: Sequence[Record]) -> None:
        self.records.update((record.output, record) for record in records)
        append_lines(self.folder, FILE_NAME, map(asdict, records))


def append_lines(folder: Path, name: str, documents: Iterable[object]) -> None:
    try:
        with (folder / name).open("a", encoding="ascii") as file:
            # The line break comes first, to end any line that a crash cut short.
            file.writelines(f"\n{json.dumps(document)}" for document in documents)
    except OSError as error:
        raise InputError(
            f"Cannot write to '{folder}' ({error.strerror}). Choose a writable folder with free space."
        ) from None


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def raster_digest(raster: Raster) -> str | None:
    """Changes whenever the raster may have. None if that cannot be told."""
    if isinstance(raster.layer, Drawing):
        return digest(without_secrets(repr(replace(raster.layer, path="", name=""))))
    # QGIS rewrites .aux.xml files with mere statistics, so what they can override is compared instead.
    stamps = [(shown_path(path), _stamp(path)) for path in raster.files if not path.endswith(".aux.xml")]
    if not any(stamp for _, stamp in stamps):
        return None
    if isinstance(mask := raster.layer.mask, (str, os.PathLike)):
        parts = sorted(glob.glob(f"{glob.escape(os.path.splitext(mask)[0])}.*"))  # a shapefile is several files
        if not parts:
            return None
        stamps += [(os.path.abspath(path), _stamp(path)) for path in parts if not path.endswith(".aux.xml")]
    bands = map(raster.dataset.GetRasterBand, range(1, raster.dataset.RasterCount + 1))
    meanings = [
        (b.GetNoDataValue(), b.GetScale() or 1.0, b.GetOffset() or 0.0, b.GetColorInterpretation()) for b in bands
    ]
    grid = replace(raster.grid, crs=_steady_text(raster.grid.crs))
    layer = without_secrets(repr(replace(raster.layer, path=raster.path, name="")))
    return digest(stamps, layer, grid, meanings)


def outputs_digest(folder: Path, record: Record) -> str:
    return digest([_stamp(str(folder / name)) for name in record.files])


def _steady_text(crs: str) -> str:
    """GDAL words the WKT of one file differently from one thread to the next."""
    with quiet_gdal(), suppress(RuntimeError):
        return crs and (spatial_reference(crs).ExportToProj4() or crs)
    return crs


def _stamp(path: str) -> tuple[int, ...] | None:
    """The size and times of a file. A copy can keep the time of modification, but not that of the last change."""
    with suppress(OSError, ValueError):
        local = os.stat(path)
        return local.st_size, local.st_mtime_ns, local.st_ctime_ns
    # Files in memory change faster than their clock, which counts seconds.
    virtual = gdal.VSIStatL(path) if path.startswith("/vsi") and "/vsimem/" not in path else None
    return (virtual.size, virtual.mtime) if virtual and virtual.mtime else None


def _new_record(source: str, extension: str, taken: set[str]) -> Record:
    """Also marks its names as taken."""
    stem = os.path.splitext(os.path.basename(source))[0].encode(errors="replace")[:MAX_STEM].decode(errors="ignore")
    stem = re.sub(r'[<>:"\\|?*\x00-\x1f]', "_", stem)  # as in the name of a subdataset
    numbered = (f"{stem}_{number}" for number in itertools.count(2))
    records = (Record(source, f"{name}_registered{extension}") for name in itertools.chain([stem], numbered))
    record = next(record for record in records if taken.isdisjoint(map(str.casefold, record.files)))
    taken.update(map(str.casefold, record.files))
    return record


def _read(path: Path) -> Iterator[Record]:
    """A damaged line only means that its work is done again."""
    with suppress(OSError):
        for line in path.read_bytes().splitlines():
            with suppress(ValueError, TypeError, KeyError):
                record = json.loads(line)
                if attempt := record["attempt"]:
                    entry = StackEntry(**{**attempt["entry"], "outcome": Outcome(attempt["entry"]["outcome"])})
                    record["attempt"] = Attempt(**{**attempt, "entry": entry})
                if isinstance(record["source"], str) and os.path.basename(record["output"]) == record["output"]:
                    yield Record(**record)
