"""Adds up a time over all runs and processes of this user."""

from __future__ import annotations

from contextlib import suppress

from .cache import cache_folder

TICK = 0.01  # seconds


class Tally:
    """Its file grows by a byte for each tick, so processes need no lock. Without a cache folder it counts alone."""

    def __init__(self, name: str) -> None:
        folder = cache_folder()
        self._path = folder and folder / f"{name}.tally"
        self._ticks, self._rest = 0, 0.0
        with suppress(OSError):
            self._ticks = self._path.stat().st_size if self._path else 0

    @property
    def seconds(self) -> float:
        return self._ticks * TICK

    def add(self, seconds: float) -> None:
        ticks, self._rest = divmod(self._rest + seconds / TICK, 1)
        self._ticks += int(ticks)
        if ticks and self._path:
            with suppress(OSError), self._path.open("ab") as file:
                file.write(b"." * int(ticks))
                self._ticks = max(self._ticks, file.tell())
