"""Runs a stack."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from queue import Empty, SimpleQueue

from ... import __version__
from ...core.errors import Cancelled, InputError
from ...core.host.threads import thread_count
from ...core.kernels.runtime import describe_path
from ...core.models.pose import Model
from ...core.progress import SILENT, Progress
from ..common.limits import SearchLimits
from ..common.secrets import shown_path
from ..common.signatures import checked
from ..common.target import FilePath, table_target
from ..reading.raster import Layer, LayerLike, Raster
from ..writing.formats import check_options, driver_for, writable_formats
from ..writing.options import OutputLike, as_output
from ..writing.staging import Staging
from .entry import Outcome, StackEntry
from .finding import find_layers
from .journal import Attempt, Journal, Record, digest, raster_digest
from .table import write_table
from .worker import Plan, UnusableReference, Worker, failed

TABLE_NAME = "crossreg_summary.csv"
POLL_SECONDS = 0.1  # between looks at Cancel and the progress bar


class _StackCancelled(Cancelled):
    def __str__(self) -> str:
        return "Cancelled. The rasters that were finished are kept, and a rerun can skip them."


@checked
def register_stack(
    reference: LayerLike,
    moving: LayerLike | Iterable[LayerLike],
    output: OutputLike,
    *,
    pattern: str = "*",
    extension: str = ".tif",
    model: Model = Model.AUTOMATIC,
    limits: SearchLimits | None = None,
    keep_unverified: bool = False,
    skip_done: bool = True,
    summary: FilePath | None = None,
    executor: Executor | None = None,
    progress: Progress = SILENT,
) -> list[StackEntry]:
    """Register many rasters to one reference, in parallel, and say what became of each, in their order.

    A refusal or a bad file is a row of the table, and does not raise.

    Args:
        reference: The raster that lies in the right place.
        moving: The rasters to correct, or folders of them.
        output: The folder for each registered raster, its transform file, and the table crossreg_summary.csv.
        pattern: Which files to take from a folder, such as *_B4.tif.
        extension: That of the registered rasters, which chooses their format.
        model: How the moving raster may be deformed.
        limits: Bounds on the search. Without them it widens by itself.
        keep_unverified: Keep the best candidate where it would be refused. It may be entirely wrong.
        skip_done: Skip a raster if it, the reference, the settings and its outputs are as an earlier run left them.
        summary: Where to write a further copy of the table, in any vector format.
        executor: What runs the pairs; by default, threads. Its workers must see the same paths.
        progress: Listeners for progress, messages and cancellation.

    Raises:
        InputError: The reference, the folder or an argument cannot be used.

    Example:
        >>> entries = register_stack("sample/red.tif", "sample", "registered", pattern="*ir_misplaced.tif")
        >>> [str(entry.outcome) for entry in entries]
        ['registered', 'registered']
    """
    output, fixed, extension = as_output(output), Raster(reference, "reference"), f".{extension.lstrip('.')}"
    folder = Path(os.path.abspath(output.path))
    output = replace(output, path=str(folder), creation_options=tuple(output.creation_options))
    tables = [folder / TABLE_NAME]
    if summary and Path(os.path.abspath(summary)) not in tables:
        driver_for(summary, vector=True)
        tables.append(Path(summary))
    if extension[1:].lower() not in writable_formats():
        raise InputError(f"Cannot write '{extension}' files: that extension names no known format. Use .tif.")
    check_options(f"*{extension}", output.creation_options)
    given = [moving] if isinstance(moving, (str, os.PathLike, Layer)) else moving
    layers = find_layers(given, pattern, fixed.files, folder, progress)
    sources = [shown_path(layer.path) for layer in layers]

    settings = output, Model(model), limits or SearchLimits(), keep_unverified
    unchanged = raster_digest(fixed)
    made_from = unchanged and digest(unchanged, settings, __version__)  # a later release may find more
    at_once = min(thread_count(), len(layers))
    threads = 1 if executor else thread_count() // at_once
    worker = Worker(
        Plan(uuid.uuid4().hex, replace(fixed.layer, path=fixed.source), *settings, made_from, skip_done, threads)
    )
    if executor is None:
        progress.on_message(describe_path())
    with Staging([table_target(table, "summary") for table in tables], [*fixed.files, *sources]) as staging:
        journal = Journal(folder)
        records = journal.claim(sources, extension, [*fixed.files, *sources])
        with nullcontext(executor) if executor else ThreadPoolExecutor(at_once, "crossreg") as pool:
            entries = _run(pool, worker, layers, records, journal, progress)
        for table in tables:
            write_table(entries, staging.path(table))
    return entries


def _run(
    pool: Executor,
    worker: Worker,
    layers: Sequence[Layer],
    records: Sequence[Record],
    journal: Journal,
    progress: Progress,
) -> list[StackEntry]:
    futures: dict[Future[Attempt], int] = {}
    finished: SimpleQueue[Future[Attempt]] = SimpleQueue()
    entries: dict[int, StackEntry] = {}
    try:
        for index, task in enumerate(zip(layers, records)):
            progress.check()
            future = pool.submit(worker.register, *task)
            futures[future] = index
            future.add_done_callback(finished.put)
        reached = 0.0
        while len(entries) < len(layers):
            with suppress(Empty):
                future = finished.get(timeout=POLL_SECONDS)
                index = futures[future]
                entries[index] = _settle(future, layers[index], records[index], journal, progress)
            reached = max(reached, (len(entries) + sum(list(worker.fractions.values()))) / len(layers))
            progress.advance(reached)
    except Cancelled:
        raise _StackCancelled from None
    finally:
        worker.stop.set()
        for future in futures:
            future.cancel()
    return [entries[index] for index in range(len(layers))]


def _settle(future: Future[Attempt], layer: Layer, record: Record, journal: Journal, progress: Progress) -> StackEntry:
    """Records and logs a finished pair."""
    try:
        attempt = future.result()
    except UnusableReference:
        raise
    except Exception as error:  # the executor's own, such as a worker that was lost
        attempt = failed(layer, record, error)
    entry = attempt.entry
    if not entry.reused:
        journal.add([replace(record, attempt=attempt)])
    if entry.outcome is Outcome.REGISTERED:
        state = "was already" if entry.reused else "is"
        accuracy = "unknown accuracy" if entry.accuracy is None else f"about {entry.accuracy:.2f} pixels"
        progress.on_message(f"'{entry.name}' {state} registered, to {accuracy}.")
    if entry.reason:
        progress.on_warning(f"'{entry.name}': {entry.reason}")
    if not entry.output and (journal.folder / record.output).exists():
        progress.on_warning(f"'{record.output}' is left from an earlier run, and may be out of date.")
    return entry
