"""The frame of a run over many rasters: its folder, its reference, and its tasks on any executor."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from ...core.errors import Cancelled, InputError
from ...core.host.processes import default_pool
from ...core.host.threads import thread_count
from ...core.progress import Progress
from ..common.inputs import note_input
from ..common.limits import SearchLimits
from ..reading.raster import Drawing, Layer, Raster
from ..registration.vector_reference import as_raster
from ..writing.conversion import scratch_file
from ..writing.formats import writing
from ..writing.options import Output, OutputLike, as_output
from .entry import Outcome, StackEntry
from .journal import Attempt, Journal, Record
from .worker import Plan, UnusableReference, Worker, failed, stop_all

POLL_SECONDS = 0.1  # between looks at Cancel and the progress bar
Key = TypeVar("Key")


class _RunCancelled(Cancelled):
    def __str__(self) -> str:
        return "Cancelled. The rasters and pairs that were finished are kept, and a rerun can skip them."


@dataclass(frozen=True)
class Runner:
    """Hands tasks to the executor, while Cancel is heard and the progress bar moves, and records their outcomes."""

    pool: Executor
    worker: Worker
    journal: Journal

    @property
    def plan(self) -> Plan:
        return self.worker.plan

    def finished(self, tasks: Mapping[Key, Sequence[Any]], progress: Progress) -> Iterator[tuple[Key, Any]]:
        """The result of each task as it ends, or the error that ended it, which may be the executor's own.

        A task is a function, and the arguments that it takes after the worker.
        """
        futures: dict[Future[Any], Key] = {}
        finished: SimpleQueue[Future[Any]] = SimpleQueue()
        try:
            for key, (function, *arguments) in tasks.items():
                progress.check()
                future = self.pool.submit(function, self.worker, *arguments)
                futures[future] = key
                future.add_done_callback(finished.put)
            reached = 0.0
            while futures:
                try:
                    future = finished.get(timeout=POLL_SECONDS)
                except Empty:
                    pass
                else:
                    yield futures.pop(future), _outcome(future)
                under_way = sum(list(self.worker.fractions.values()))
                reached = max(reached, (len(tasks) - len(futures) + under_way) / len(tasks))
                progress.advance(min(reached, 1))
        finally:
            for future in futures:
                future.cancel()

    def log(
        self, outcome: Attempt | Exception, layer: Layer, record: Record, progress: Progress, said: str | None = None
    ) -> StackEntry:
        """Records and logs a finished raster. For a file of a scene, `said` is the reason logged for the scene."""
        attempt = failed(layer, record, outcome) if isinstance(outcome, Exception) else outcome
        entry = attempt.entry
        if not entry.reused:
            self.journal.add([replace(record, attempt=attempt)])
        if entry.outcome is Outcome.REGISTERED and said is None:
            state = "was already" if entry.reused else "is"
            accuracy = "unknown accuracy" if entry.accuracy is None else f"about {entry.accuracy:.2f} pixels"
            progress.on_message(f"'{entry.name}' {state} registered, to {accuracy}.")
        if entry.reason and entry.reason != said:
            progress.on_warning(f"'{entry.name}': {entry.reason}")
        if not entry.output and (self.journal.folder / record.output).exists():
            progress.on_warning(f"'{record.output}' is left from an earlier run, and may be out of date.")
        return entry


def _outcome(future: Future[Any]) -> Any:
    try:
        return future.result()
    except UnusableReference:
        raise
    except Exception as error:
        return error


@contextmanager
def running(plan: Plan, journal: Journal, executor: Executor | None, rasters: int) -> Iterator[Runner]:
    """Without an executor, the threads are shared out among so many `rasters`."""
    at_once = min(thread_count(), rasters or 1)
    worker = Worker(replace(plan, threads=1 if executor else thread_count() // at_once))
    with nullcontext(executor) if executor else default_pool(at_once, stop_all) as pool:
        try:
            yield Runner(pool, worker, journal)
        except Cancelled:
            raise _RunCancelled from None
        finally:
            worker.stop.set()


def into_folder(output: OutputLike) -> Output:
    """With the absolute path of the run's folder."""
    output = as_output(output)
    if not os.fspath(output.path):
        raise InputError("There is no output folder. Give one for the registered rasters.")
    return replace(output, path=os.path.abspath(output.path), creation_options=tuple(output.creation_options))


def open_each(layers: Sequence[Layer], progress: Progress) -> None:
    """Puts their files on record before any is written. The row of one that cannot be opened will say why."""
    for layer in layers:
        progress.check()
        note_input(*(path for path in (layer.path, layer.mask_raster) if isinstance(path, (str, os.PathLike))))
        with suppress(Exception):
            Raster(layer, "moving").close()


@contextmanager
def shared_reference(
    reference: Layer,
    layers: Sequence[Layer],
    output: Output,
    limits: SearchLimits,
    executor: Executor | None,
    progress: Progress,
) -> Iterator[Raster]:
    """The reference as a raster that every worker can open. A vector layer is drawn around the `layers`."""
    with as_raster(reference, layers, output, limits, progress) as drawn, ExitStack() as cleanup:
        if executor is not None and isinstance(drawn, Drawing):
            # It lies in this machine's temporary folder, and workers on other machines see only the output folder.
            path = cleanup.enter_context(scratch_file(os.path.join(output.path, "drawing.tif")))
            with writing(path):
                shutil.copyfile(drawn.path, path)
            drawn = replace(drawn, path=path)
        yield Raster(drawn, "reference")


def for_workers(raster: Raster) -> Layer:
    """By the source that opened it, which may hold a password that its path hides."""
    return replace(raster.layer, path=raster.source)
