"""Keeps the last few of some things that are costly to make, for all threads."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

Held = TypeVar("Held")

MAX_COUNT = 16
MAX_BYTES = 2**28


@dataclass
class _Slot:
    lock: threading.Lock = field(default_factory=threading.Lock)
    value: Any = None
    size: int = 0


class Recent(Generic[Held]):
    """Unlike `lru_cache`, it bounds the bytes too, and two threads never make the same thing at once."""

    def __init__(self, size_of: Callable[[Held], int]) -> None:
        self._size_of, self._lock = size_of, threading.Lock()
        self._slots: OrderedDict[Hashable, _Slot] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], Held]) -> Held:
        with self._lock:
            slot = self._slots.setdefault(key, _Slot())
            self._slots.move_to_end(key)
            while len(self._slots) > 2 and (
                len(self._slots) > MAX_COUNT or sum(held.size for held in self._slots.values()) > MAX_BYTES
            ):
                self._slots.popitem(last=False)
        with slot.lock:
            if slot.value is None:
                slot.value = make()
                slot.size = self._size_of(slot.value)
            return slot.value
