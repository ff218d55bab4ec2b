"""Runs each kernel through its numpy twin, until numba has become worth its wait."""

from __future__ import annotations

import hashlib
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

from ..host import optional
from ..host.cache import cache_folder
from ..host.crashes import installation
from ..host.lazy import lazy
from ..host.tally import Tally

WORTH_COMPILING = 1.0  # seconds that a twin has run, over all runs: about what compiling its loop takes

_compiling = threading.Lock()
_waiting: dict[object, Callable[[str], object]] = {}
_registered: set[Callable[..., Any]] = set()
_allowed = not os.environ.get("CROSSREG_NO_NUMBA")
_postponed = False


def allow_numba(allowed: bool) -> None:
    """Importing numba has crashed some QGIS builds, so it can be turned off before it is ever imported."""
    global _allowed
    _allowed = allowed and not os.environ.get("CROSSREG_NO_NUMBA")


@contextmanager
def postponing_numba() -> Iterator[None]:
    """For a process that ends after one pair. A near match takes less time than loading numba does."""
    global _postponed
    _postponed = not _compiles_at_once()
    try:
        yield
    finally:
        expect_long_run()


def expect_long_run() -> None:
    """Ends the postponing. The work says when, and not a clock, so that a rerun rounds alike."""
    global _postponed
    _postponed = False


def _compiles_at_once() -> bool:
    return bool(os.environ.get("CROSSREG_ALWAYS_NUMBA"))


def numba_in_use() -> ModuleType | None:
    return optional.load("numba") if _allowed and not _postponed else None


def describe_path() -> str:
    """One line for the log."""
    if numba := numba_in_use():
        return f"Computing with numpy and numba {numba.__version__}."
    if not _allowed:
        return "Computing with numpy: numba is turned off."
    if _postponed:
        return "Computing with numpy. A wider search would load numba, if it is installed."
    return f"Computing with numpy. It would be faster with {optional.absence('numba')}"


@contextmanager
def reporting_compiles(on_message: Callable[[str], object]) -> Iterator[None]:
    """Explain the wait, once, if a kernel has to be compiled meanwhile. Loading one from the cache is no wait."""
    key = object()
    _waiting[key] = on_message
    try:
        yield
    finally:
        _waiting.pop(key, None)


def _announce_compiling(is_kept: bool) -> None:
    after = "It happens once." if is_kept else "It happens at every start, because no cache folder can be written."
    for key in list(_waiting):
        if on_message := _waiting.pop(key, None):
            on_message(
                f"In this run numba compiles the busiest loops for this computer, in about a second each. {after}"
            )


class Kernel:
    """A serial loop for numba, and the numpy function that gives the same result.

    Loops release the GIL and never use numba's `parallel`, which can abort QGIS from a worker thread.
    The twin runs until it has cost as much as compiling would, so a first run does not wait for the compiler. A
    thread that compiled meanwhile would hold the GIL, and could not be stopped when the process ends.
    `helpers` are the functions that the loop calls. numba 0.56 vectorises an inner loop only in a function of its own.
    """

    def __init__(
        self,
        signature: str,
        loop: Callable[..., Any],
        twin: Callable[..., Any],
        helpers: Sequence[Callable[..., Any]] = (),
    ) -> None:
        self.twin = twin
        self._signature, self._loop, self._helpers = signature, loop, helpers
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        numba = numba_in_use()
        if numba is None:
            return self.twin(*arguments)
        if self._compiled is None:
            if self._spent.seconds < WORTH_COMPILING and not _compiles_at_once():
                start, result = time.perf_counter(), self.twin(*arguments)
                self._spent.add(time.perf_counter() - start)
                return result
            with _compiling:
                self._compiled = self._compiled or self._compile(numba)
                if self._spent.seconds < WORTH_COMPILING:
                    self._spent.add(WORTH_COMPILING)  # it is in the cache now
        return self._compiled(*arguments)

    @lazy
    def _spent(self) -> Tally:
        """Starts anew whenever numba's cache does: with another source file, or another numba."""
        source, changed = os.path.realpath(self._loop.__code__.co_filename), 0
        with suppress(OSError):
            changed = os.stat(source).st_mtime_ns
        stamp = hashlib.sha256(ascii((source, changed, installation("numba"))).encode()).hexdigest()[:12]
        return Tally(f"{self._loop.__name__.strip('_')}-{stamp}")

    def _compile(self, numba: ModuleType) -> Callable[..., Any]:
        # The cache is keyed by file name: links to one checkout should share it.
        code = self._loop.__code__
        self._loop.__code__ = code.replace(co_filename=os.path.realpath(code.co_filename))
        folder, users_folder = cache_folder(), numba.config.CACHE_DIR
        # No "nnan": NaN marks invalid pixels.
        options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}}
        for helper in set(self._helpers) - _registered:
            numba.extending.register_jitable(**options)(helper)
            _registered.add(helper)
        for cache in (True, True, False) if folder else (False,):
            try:
                numba.config.CACHE_DIR = str(folder)
                compiled = numba.njit(self._signature, cache=cache, **options)(self._loop)
                if compiled.stats.cache_misses:
                    _announce_compiling(is_kept=cache)
                return compiled
            except Exception as failure:  # a damaged cache, or a numba that imports but cannot compile
                reason = failure
                for cached in folder.rglob(f"*.{code.co_name}-*.nb?") if folder else ():
                    with suppress(OSError):
                        cached.unlink()
            finally:
                numba.config.CACHE_DIR = users_folder
        warnings.warn(f"numba could not compile {code.co_name}, so numpy runs it: {reason}", stacklevel=2)
        return self.twin
