"""The thread pool. Threads, because QGIS allows no child processes; the heavy loops release the GIL."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from ..progress import SILENT, Progress

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_THREADS = 8  # each holds its own FFT buffers, and more stop paying once Python's share dominates

_this_thread = threading.local()


def thread_count() -> int:
    """How many threads the calling thread may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return getattr(_this_thread, "limit", None) or min(cores, MAX_THREADS)


@contextmanager
def thread_limit(count: int) -> Iterator[None]:
    """Let work started by the calling thread use `count` threads."""
    before = getattr(_this_thread, "limit", None)
    _this_thread.limit = count
    try:
        yield
    finally:
        _this_thread.limit = before


def parallel_map(work: Callable[[Item], Result], items: Sequence[Item], progress: Progress = SILENT) -> list[Result]:
    """`work` on every item. Results keep the items' order, so they do not depend on the number of threads."""

    def alone(item: Item) -> Result:
        progress.check()
        with thread_limit(1):
            return work(item)

    def collect(results: Iterator[Result]) -> list[Result]:
        done = []
        for result in results:
            done.append(result)
            progress.advance(len(done) / len(items))
        return done

    workers = min(thread_count(), len(items))
    if workers <= 1:
        return collect(map(work, items))
    with ThreadPoolExecutor(workers, thread_name_prefix="crossreg") as pool:
        running = [pool.submit(alone, item) for item in items]
        try:
            return collect(future.result() for future in running)
        finally:
            for future in running:
                future.cancel()
