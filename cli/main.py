"""Runs a subcommand: the log and a progress bar on standard error, and the result on standard output."""

from __future__ import annotations

import argparse
import gc
import json
import math
import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import fields, is_dataclass
from enum import Enum
from typing import Any

from .. import __version__
from ..core.errors import Cancelled, CrossRegError, NoReliableMatch
from ..core.host.processes import allowing_processes
from ..core.progress import Progress

DONE, FAILED, USAGE, REFUSED, CANCELLED = 0, 1, 2, 3, 130
BAR_WIDTH = 30
ABOUT = "Registers one raster to another, whatever made them."
NEEDS = """It needs numpy, scipy and GDAL's Python bindings, which must match the GDAL library:
  Debian, Ubuntu  sudo apt install python3-gdal python3-scipy, and make any venv with --system-site-packages
  conda           conda install -c conda-forge gdal scipy
  Windows         run it in the OSGeo4W Shell that comes with QGIS"""
EPILOG = f"""example:
  crossreg register reference.tif moving.tif registered.tif --report report.html

exit codes: {DONE} done, {FAILED} failed, {USAGE} wrong usage, {REFUSED} no reliable match, {CANCELLED} cancelled"""


def main(words: Sequence[str] | None = None) -> int:
    """Without `words` it is the program itself, which may start processes and tune Python."""
    if words is not None:
        return _run(words)
    with allowing_processes():
        code = _run(sys.argv[1:])
    gc.freeze()  # or ending Python would go through all that the libraries hold, several times
    return code


def _run(words: Sequence[str]) -> int:
    try:
        from ..core.kernels.runtime import postponing_numba
        from .commands import NAMES, Command

        names = [word for word in words[:1] if word in NAMES] or ([] if "--version" in words[:1] else NAMES)
        commands = [Command(name, with_help="-h" in words or "--help" in words) for name in names]
    except (ImportError, CrossRegError) as error:  # GDAL's bindings cannot come with the wheel
        print(f"crossreg cannot start: {error}. {NEEDS}", file=sys.stderr)
        return FAILED
    parser = argparse.ArgumentParser("crossreg", None, ABOUT, EPILOG, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--version", action="version", version=f"crossreg {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in commands:
        own = command.add_to(subparsers)
        own.add_argument("--json", action="store_true", default=False, help="Print the outcome as one JSON object.")
        own.add_argument("--quiet", action="store_true", default=False, help="Show only warnings and errors.")
        own.set_defaults(command=command)
    given = vars(parser.parse_args(words))

    console, stop = _Console(given["quiet"]), threading.Event()
    # Ctrl+C and a scheduler both cancel, so that the run removes what it has half written.
    earlier = {number: signal.signal(number, lambda *_: stop.set()) for number in (signal.SIGINT, signal.SIGTERM)}
    outcome: dict[str, Any]
    try:
        with postponing_numba() if given["command"].name == "register" else nullcontext():
            result = given["command"].call(given, Progress(console.advance, console.say, console.warn, stop.is_set))
        code, outcome = DONE, {"status": "done", "result": _plain(result)}
    except CrossRegError as error:
        code = REFUSED if isinstance(error, NoReliableMatch) else CANCELLED if isinstance(error, Cancelled) else FAILED
        outcome = {"status": {REFUSED: "refused", CANCELLED: "cancelled"}.get(code, "failed"), "message": str(error)}
        console.write(str(error))
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
        console.clear()
    if given["json"]:
        print(json.dumps({**outcome, "warnings": console.warnings}, indent=2))
    return code


class _Console:
    """The bar stays on the last line, and only a terminal gets one."""

    def __init__(self, quiet: bool) -> None:
        self.warnings: list[str] = []
        self._quiet, self._bar, self._reached = quiet, "", 0.0

    def advance(self, fraction: float) -> None:
        self._reached = max(self._reached, fraction)
        bar = f"[{'#' * round(BAR_WIDTH * self._reached):{BAR_WIDTH}}] {100 * self._reached:3.0f} %"
        if bar != self._bar and not self._quiet and sys.stderr.isatty():
            self._bar = bar
            print(f"\r{bar}", end="", file=sys.stderr, flush=True)

    def say(self, text: str) -> None:
        if not self._quiet:
            self.write(text)

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        self.write(f"Warning: {text}")

    def write(self, text: str) -> None:
        self.clear()
        # A file's name must not move the cursor.
        print("".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text), file=sys.stderr)

    def clear(self) -> None:
        if self._bar:
            print(f"\r{' ' * len(self._bar)}\r", end="", file=sys.stderr, flush=True)
            self._bar = ""


def _plain(value: Any) -> Any:
    """A result as JSON can hold it: the fields that its `repr` shows, and its properties."""
    if isinstance(value, Enum):
        return value.name.lower()
    if hasattr(value, "forward"):  # a transform, which has a file of its own
        return {"model": _plain(value.model)}
    if is_dataclass(value):
        names = [field.name for field in fields(value) if field.repr]
        names += [name for name in dir(type(value)) if isinstance(getattr(type(value), name), property)]
        return {name: _plain(getattr(value, name)) for name in names if not name.startswith("_")}
    if isinstance(value, dict):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
