"""Where CrossReg keeps what it learns about this computer."""

from __future__ import annotations

import os
import sys
import uuid
from pathlib import Path


def cache_folder() -> Path | None:
    """A writable folder of this user, one per import name, because numba's cache records that name."""
    home = os.path.expanduser("~/Library/Caches" if sys.platform == "darwin" else "~/.cache")
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME")
    folder = Path(root or home, "crossreg", __name__.partition(".")[0])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Not by tempfile, which on Windows answers a refusal by trying billions of other names.
        probe = folder / uuid.uuid4().hex
        probe.touch()
        probe.unlink()
    except OSError:
        return None
    return folder
