"""Keeps the memory of short-lived arrays for the next ones."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

REUSED_BYTES = 2**24


@lru_cache(maxsize=None)
def reuse_freed_memory() -> None:
    """Spares a tenth of the time, which would go into mapping the same pages again and again.

    glibc hands blocks back to the system from the size of the largest that was freed so far (see `mallopt`'s dynamic
    threshold), and keeps at most twice that. Other allocators are not affected: the block is never touched.
    """
    np.empty(REUSED_BYTES, np.uint8)
