"""Worker processes, for a program that allows them. They share no GIL, which bounds threads on small rasters.

`ProcessPoolExecutor` would keep this process idle while they start, could not stop a task, would fail all tasks when
one process is lost, and would leave them waiting if this one is killed.
"""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

_allowed = False


@contextmanager
def allowing_processes() -> Iterator[None]:
    """Only the command does. QGIS forbids them, and each would run an unguarded script again."""
    global _allowed
    before, _allowed = _allowed, True
    try:
        yield
    finally:
        _allowed = before


def default_pool(count: int, stop: Callable[[], object]) -> Executor:
    """Runs `count` tasks at once. In a worker process, `stop` is called when its task is no longer wanted."""
    return ProcessPool(count, stop) if _allowed and count > 1 else ThreadPoolExecutor(count, "crossreg")


class ProcessPool(Executor):
    """This process is one of the `count`, and starts at once. Each other one takes tasks from when it is ready."""

    def __init__(self, count: int, stop: Callable[[], object]) -> None:
        self._stop, self._is_shut, self._lock = stop, False, threading.Lock()
        self._tasks: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._children: list[_Child] = []
        jobs = [self._work_here, *[self._work_through_child] * (count - 1)]
        self._threads = [threading.Thread(target=job, name="crossreg") for job in jobs]
        for thread in self._threads:
            thread.start()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._tasks.put((future, partial(function, *arguments, **named)))
        return future

    def shutdown(self, wait: bool = True, **_: Any) -> None:
        """Stops the tasks that other processes are running, and waits until they have cleaned up."""
        with self._lock:
            self._is_shut = True
        for child in self._children:
            child.dismiss()
        for _thread in self._threads:
            self._tasks.put(None)
        for thread in self._threads:
            thread.join()
        for child in self._children:
            child.wait()

    def _work_here(self) -> None:
        while self._run_next(lambda work: work()):
            pass

    def _work_through_child(self) -> None:
        """Replaces a child that is lost. If none can be started, this thread does its share."""
        while child := self._ready_child():
            while child.is_ready:
                if not self._run_next(child.run):
                    return
        self._work_here()

    def _ready_child(self) -> _Child | None:
        with suppress(Exception):
            with self._lock:
                if self._is_shut:
                    return None
                self._children.append(child := _Child())
            child.introduce(self._stop)
            return child
        return None

    def _run_next(self, run: Callable[[Callable[[], Any]], Any]) -> bool:
        if (task := self._tasks.get()) is None:
            return False
        future, work = task
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(run(work))
            except BaseException as error:
                future.set_exception(error)
        return True


class _Child:
    """It is dismissed when its pipe closes, and so also when this process is killed."""

    def __init__(self) -> None:
        from multiprocessing import get_context

        context, self.is_ready = get_context("spawn"), False  # a fork would copy GDAL's open files and locks
        (questions, self._questions), (self._answers, answers) = context.Pipe(False), context.Pipe(False)
        self._process = context.Process(target=_serve, args=(questions, answers))
        with questions, answers:
            self._process.start()

    def introduce(self, stop: Callable[[], object]) -> None:
        """Returns when it has imported the module of `stop`, which is most of what its tasks need."""
        self.run(stop)
        self.is_ready = True

    def run(self, work: Callable[[], Any]) -> Any:
        from multiprocessing.connection import wait

        try:
            self._questions.send(work)
            # On Windows a child that ends before it has taken over its pipes leaves them open.
            wait([self._answers, self._process.sentinel])
            if not self._answers.poll():
                raise EOFError
            result, error = self._answers.recv()
        except (EOFError, OSError):
            self.is_ready = False
            raise ChildProcessError("its process ended, perhaps for lack of memory") from None
        if error is not None:
            raise error
        return result

    def dismiss(self) -> None:
        if not self.is_ready:
            self._process.kill()  # it has written nothing
        self._questions.close()

    def wait(self) -> None:
        self._process.join()
        self._answers.close()


def _serve(questions: Connection, answers: Connection) -> None:
    """The life of a worker process. Whatever goes wrong outside a task ends it, which its parent notices."""
    # Ctrl+C and a scheduler's signal reach the whole group. The parent alone answers them, so that tasks clean up.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    tasks: SimpleQueue[Callable[[], Any] | None] = SimpleQueue()

    def listen() -> None:
        with suppress(Exception):
            while True:
                tasks.put(questions.recv())
        tasks.put(None)
        stop()

    try:
        stop = questions.recv()
        threading.Thread(target=listen).start()
        answers.send((None, None))
        while work := tasks.get():
            try:
                answers.send((work(), None))
            except Exception as error:
                answers.send((None, error))
    finally:
        os._exit(0)  # unloading the libraries would keep the parent waiting
