"""Remembers an import that took the whole process down, so that the next start can do without it."""

from __future__ import annotations

import hashlib
import importlib.util
import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from .cache import cache_folder


class CrashedBefore(Exception):
    def __init__(self, note: Path) -> None:
        super().__init__(f"importing it crashed this program last time. To try it again, delete {note} and restart.")


@contextmanager
def watching_import(module: str) -> Iterator[None]:
    """Keeps a note open while the block runs. A note that nobody holds was left by a crash, and raises."""
    folder, prefix = cache_folder(), f"importing-{module}-{installation(module)}-"
    for note in folder.glob(f"{prefix}*") if folder else ():
        if _is_abandoned(note):
            raise CrashedBefore(note)
    with ExitStack() as stack:
        if folder:
            with suppress(OSError):
                note = folder / f"{prefix}{uuid.uuid4().hex[:8]}"
                file = stack.enter_context(note.open("wb", buffering=0))
                stack.callback(_remove, note, file)
                _lock(file, wait=True)
                file.write(b"importing")  # only now, so that it is never taken for abandoned before it is locked
        yield


def installation(module: str) -> str:
    """Changes when the package is installed anew, and differs between the programs that share it."""
    spec = importlib.util.find_spec(module)
    stamp = os.stat(spec.origin).st_mtime_ns if spec and spec.origin and os.path.exists(spec.origin) else 0
    return hashlib.sha256(ascii((spec and spec.origin, stamp, sys.executable, sys.version)).encode()).hexdigest()[:12]


def _is_abandoned(note: Path) -> bool:
    """Not if another process is importing at this moment."""
    try:
        if sys.platform == "win32":
            os.rename(note, note)  # refused while the file is open
        with note.open("rb") as file:
            _lock(file, wait=False)
            return bool(file.read(1))
    except OSError:
        return False


def _lock(file: IO[bytes], wait: bool) -> None:
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX if wait else fcntl.LOCK_SH | fcntl.LOCK_NB)


def _remove(note: Path, file: IO[bytes]) -> None:
    with suppress(OSError):
        file.truncate(0)
        file.close()
        note.unlink()
