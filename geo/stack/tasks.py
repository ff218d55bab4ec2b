"""Runs tasks on any executor, while Cancel is heard and the progress bar moves."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from queue import Empty, SimpleQueue
from typing import Any

from ...core.progress import Progress

POLL_SECONDS = 0.1  # between looks at Cancel and the progress bar


def as_finished(
    pool: Executor, tasks: Sequence[Sequence[Any]], progress: Progress, under_way: Callable[[], float] = float
) -> Iterator[tuple[int, Future[Any]]]:
    """Each task is a function and its arguments. `under_way` sums the shares done of those that are running."""
    futures: dict[Future[Any], int] = {}
    finished: SimpleQueue[Future[Any]] = SimpleQueue()
    try:
        for index, task in enumerate(tasks):
            progress.check()
            future = pool.submit(*task)
            futures[future] = index
            future.add_done_callback(finished.put)
        reached = 0.0
        while futures:
            try:
                future = finished.get(timeout=POLL_SECONDS)
            except Empty:
                pass
            else:
                yield futures.pop(future), future
            reached = max(reached, (len(tasks) - len(futures) + under_way()) / len(tasks))
            progress.advance(min(reached, 1))
    finally:
        for future in futures:
            future.cancel()
