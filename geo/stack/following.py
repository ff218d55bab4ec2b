"""Writes the files of each scene with the one correction that was found for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ... import __version__
from ...core.progress import Progress
from ..reading.raster import Raster
from ..transforms.file import load_transform
from ..writing.options import Resampling
from .digests import checksum, digest, raster_digest
from .entry import StackEntry
from .journal import Attempt, Record
from .scenes import Row
from .tasks import Runner
from .worker import Files, Worker, title


def follow(runner: Runner, files: Sequence[tuple[Row, Record, StackEntry]], progress: Progress) -> list[StackEntry]:
    """Each file comes with the entry of its scene. The log repeats nothing that it has said of that."""
    tasks, entries = {index: (_write, *file) for index, file in enumerate(files)}, {}
    for index, outcome in runner.finished(tasks, progress):
        row, record, scene = files[index]
        entries[index] = runner.log(outcome, row.layer, record, progress, said=scene.reason)
    return [entries[index] for index in tasks]


def _write(worker: Worker, row: Row, record: Record, scene: StackEntry) -> Attempt:
    entry = replace(scene, name=title(row.layer), source=record.source, reused=scene.reused and not scene.transform)
    if not scene.transform:
        return Attempt(entry)
    plan = worker.plan
    path, stored = record.targets(folder := Path(plan.output.path))
    entry = replace(entry, output=str(path), transform=str(stored))
    with worker.working() as progress:
        raster = Raster(row.layer, "moving")
        own = raster_digest(raster)
        made_from = own and digest(own, checksum(Path(scene.transform)), scene.reason, plan.output, __version__)
        if plan.skip_done and (earlier := record.still_valid(made_from, folder)):
            return replace(earlier, entry=replace(entry, reason=earlier.entry.reason, reused=True))
        output = replace(plan.output, resampling=Resampling.NEAREST) if row.has_classes else plan.output
        files = Files(load_transform(scene.transform), Path(scene.transform).read_text("utf-8"), output)
        return worker.publish(raster, files, record, Attempt(entry, made_from), progress)
