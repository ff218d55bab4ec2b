"""A record, in the output folder, of which output belongs to which raster, what it was made from, and what it holds."""

from __future__ import annotations

import itertools
import json
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ...core.errors import InputError
from ...core.progress import SILENT, Progress
from ..common.inputs import Inputs, recorded
from ..common.target import Target
from ..writing.staging import Staging
from .digests import checksum, digest, raster_digest, stamp
from .entry import Outcome, StackEntry

__all__ = ["Attempt", "Journal", "JournalFile", "Record", "digest", "outputs_digest", "raster_digest"]

FILE_NAME = "crossreg_journal.jsonl"
MAX_STEM = 200  # bytes of a raster's name kept: file systems allow 255, and suffixes follow


@dataclass(frozen=True)
class JournalFile:
    """One JSON object a line, only ever appended to, so that a crash loses no finished work."""

    path: Path

    def append(self, documents: Iterable[object]) -> None:
        # The line break comes first, to end any line that a crash cut short. One write, as workers append too.
        text = "".join(f"\n{json.dumps(document)}" for document in documents)
        try:
            with self.path.open("ab") as file:
                file.write(text.encode("ascii"))
        except OSError as error:
            raise InputError(
                f"Cannot write to '{self.path.parent}' ({error.strerror}). Choose a writable folder with free space."
            ) from None

    def replay(self, take: Callable[[Any], None]) -> None:
        """Each line in turn. One that is damaged, or that `take` trips over, only means that its work is done again."""
        with suppress(OSError), self.path.open("rb") as file:
            for line in file:
                with suppress(ValueError, TypeError, KeyError, AttributeError):
                    take(json.loads(line))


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
    found: str | None = None
    """A digest of the outputs as this run found them, when it took them for its own. It is not stored."""

    @property
    def files(self) -> tuple[str, str]:
        """The names of the raster and of its transform file."""
        return self.output, f"{os.path.splitext(self.output)[0]}.json"

    def targets(self, folder: Path) -> tuple[Target, Target]:
        """The same as paths for a `Staging`, whose block ends with `sign`."""
        raster, transform = (Target.of(folder / name) for name in self.files)
        raster.is_own = self.found is not None
        return raster, transform

    def still_valid(self, made_from: str | None, folder: Path) -> Attempt | None:
        """Its attempt, if that was made from the same, and its files are as it left them."""
        now, earlier = (made_from, outputs_digest(folder, self)), self.attempt
        return earlier if earlier and made_from and (earlier.made_from, earlier.written) == now else None

    def sign(self, folder: Path, staging: Staging) -> None:
        """Notes what is about to be published. Were that done afterwards, a crash between would disown the files."""
        if self.found not in (None, outputs_digest(folder, self)):
            raise InputError(f"Cannot write '{self.output}': it was changed during the run. Run it again.")
        note_written(folder, [staging.path(target) for target in self.targets(folder) if staging.includes(target)])


class Journal:
    """Of the lines on one output, the last counts."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._file = folder, JournalFile(folder / FILE_NAME)
        self.records: dict[str, Record] = {}
        self._checksums: dict[str, set[str]] = defaultdict(set)
        self._stamps: dict[str, set[str | None]] = defaultdict(set)
        """Of all that was ever written under each name. Earlier releases noted only the stamps."""
        self._file.replay(self._take)
        self._is_unsigned = bool(self._stamps) and not self._checksums
        """Whether an earlier release wrote the folder. Its tables cannot be told from anyone else's."""

    def claim(
        self, sources: Sequence[str], extension: str, progress: Progress = SILENT, prefixes: Sequence[str] = ()
    ) -> list[Record]:
        """A record for each source: its earlier one, or one with names that no other file or record has.

        An earlier one is given up if the run has opened its files, or if they are not as a stack left them.
        `prefixes` go before the new names.
        """
        inputs, earlier, claimed = Inputs(recorded()), defaultdict(list), []
        for record in self.records.values():
            if record.output.endswith(extension):
                earlier[record.source].append(record)
        names = [*os.listdir(self.folder), *(name for record in self.records.values() for name in record.files)]
        taken = {name.casefold() for name in names}  # as Windows and macOS compare them
        for source, prefix in zip(sources, prefixes or [""] * len(sources)):
            progress.check()
            candidates = earlier[source]
            own = next((record for record in candidates if self._may_replace(record, inputs)), None)
            if own:
                candidates.remove(own)
            record = own or _new_record(source, prefix, extension, taken)
            if candidates and not own:
                progress.on_warning(
                    f"'{candidates[-1].output}' or its transform file is an input, or not as a stack wrote it. "
                    f"They are kept, and the new result is '{record.output}'."
                )
            claimed.append(replace(record, found=outputs_digest(self.folder, record)))
        self.add([record for record in claimed if record.output not in self.records])
        return claimed

    def add(self, records: Sequence[Record]) -> None:
        self.records.update((record.output, record) for record in records)
        self._file.append({key: value for key, value in asdict(each).items() if key != "found"} for each in records)

    def table_path(self, name: str, progress: Progress = SILENT) -> Path:
        """Where to write a table of the whole run: under this name, or a numbered one if someone's work lies there."""
        first = self.folder / name
        numbered = (first.with_name(f"{first.stem}_{number}{first.suffix}") for number in itertools.count(2))
        paths = itertools.chain([first], numbered)
        path = next(one for one in paths if self._is_unsigned or not os.path.lexists(one) or self._is_as_written(one))
        if path != first:
            progress.on_warning(f"'{name}' is not as a stack wrote it. It is kept, and the new table is '{path.name}'.")
        return path

    def _is_as_written(self, path: Path) -> bool:
        with suppress(OSError):
            return bool(self._checksums[path.name]) and checksum(path) in self._checksums[path.name]
        return False

    def _may_replace(self, record: Record, inputs: Inputs) -> bool:
        paths = [path for path in (self.folder / name for name in record.files) if os.path.lexists(path)]
        if any(map(inputs.include, paths)):
            return False
        # A copy, or a backup program, changes the stamps alone.
        return outputs_digest(self.folder, record) in self._stamps[record.output] or all(
            map(self._is_as_written, paths)
        )

    def _take(self, line: dict[str, Any]) -> None:
        if "wrote" in line:
            for name, value in line["wrote"].items():
                self._checksums[name].add(value)
        elif isinstance(line["source"], str) and os.path.basename(line["output"]) == line["output"]:
            if attempt := line["attempt"]:
                entry = StackEntry(**{**attempt["entry"], "outcome": Outcome(attempt["entry"]["outcome"])})
                attempt = Attempt(**{**attempt, "entry": entry})
                if entry.output:  # a refusal notes the files that lay there, whoever made them
                    self._stamps[line["output"]].add(attempt.written)
            self.records[line["output"]] = Record(line["source"], line["output"], attempt)


def note_written(folder: Path, staged: Iterable[str]) -> None:
    """The checksums of files that are about to be published in the folder."""
    checksums = {path.name: checksum(path) for path in map(Path, staged) if path.exists()}
    JournalFile(folder / FILE_NAME).append([{"wrote": checksums}])


def outputs_digest(folder: Path, record: Record) -> str:
    return digest([stamp(str(folder / name)) for name in record.files])


def _new_record(source: str, prefix: str, extension: str, taken: set[str]) -> Record:
    """Also marks its names as taken."""
    stem = (
        (prefix + os.path.splitext(os.path.basename(source))[0])
        .encode(errors="replace")[:MAX_STEM]
        .decode(errors="ignore")
    )
    stem = re.sub(r'[<>:"\\|?*\x00-\x1f]', "_", stem)  # as in the name of a subdataset
    numbered = (f"{stem}_{number}" for number in itertools.count(2))
    records = (Record(source, f"{name}_registered{extension}") for name in itertools.chain([stem], numbered))
    record = next(record for record in records if taken.isdisjoint(map(str.casefold, record.files)))
    taken.update(map(str.casefold, record.files))
    return record
