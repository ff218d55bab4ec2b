"""Going through a finished archive: its sheets in the order of review, and fixes that stay."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from ...core.errors import InputError
from ...core.progress import SILENT, Progress
from ..common.inputs import recording
from ..common.target import FilePath
from ..stack.entry import Outcome
from ..stack.journal import Journal, Record
from ..writing.staging import Staging
from .job import load_job
from .review import review_order
from .running import run_archive
from .sheets import fix_path
from .store import Store


@dataclass(frozen=True)
class Reviewed:
    name: str
    source: str
    outcome: Outcome
    reason: str
    accuracy_m: float | None
    output: str | None
    transform: str | None
    reviewed: bool
    """Whether the user has accepted it as it now is."""


def sheets_of(folder: FilePath) -> list[Reviewed]:
    """From the one that most needs a look."""
    records, store = _records(Path(folder)), Store(Path(folder), True)
    attempts = [(record, record.attempt) for record in records if record.attempt]
    found = []
    for row in review_order([attempt.entry for _, attempt in attempts]):
        record, attempt = attempts[row]
        entry, is_accepted = attempt.entry, bool(store.get(("accepted", record.output), str(attempt.written)))
        # The entry names them where they were written, and the folder may have been moved since.
        raster, transform = (entry.output and os.path.abspath(Path(folder, name)) for name in record.files)
        facts = entry.outcome, entry.reason, entry.accuracy_m
        found.append(Reviewed(entry.name, record.source, *facts, raster, transform, is_accepted))
    return found


def reference_of(folder: FilePath) -> str:
    return os.fspath(load_job(Path(folder))[0].reference.path)


def accept_sheet(folder: FilePath, source: str) -> None:
    record = _record(Path(folder), source)
    Store(Path(folder), True).put(("accepted", record.output), str(record.attempt and record.attempt.written), True)


def fix_sheet(folder: FilePath, source: str, points_text: str, progress: Progress = SILENT) -> Reviewed:
    """Keeps a `.points` file for one sheet and repeats the last run, which redoes only what depends on that."""
    folder = Path(os.path.abspath(folder))
    job, path = load_job(folder)[0], fix_path(folder, _record(folder, source))
    with recording():
        with Staging([path]) as staging:
            staging.write_text(path, points_text)
        run_archive(job.moved_to(folder, progress), True, None, progress)
    if next(sheet for sheet in sheets_of(folder) if sheet.source == source).output:
        accept_sheet(folder, source)
    return next(sheet for sheet in sheets_of(folder) if sheet.source == source)


def _records(folder: Path) -> list[Record]:
    sources = load_job(folder)[1]
    latest = {record.source: record for record in Journal(folder).records.values()}
    return [latest[source] for source in sources if source in latest]


def _record(folder: Path, source: str) -> Record:
    for record in _records(folder):
        if record.source == source:
            return record
    raise InputError(f"Cannot find '{os.path.basename(source)}' in the archive '{folder}'. Run the archive again.")
