"""A joint run without a reference against a plain stack on one of the same rasters. Both write all outputs.

usage: .venv/bin/python benchmarks/joint_speed.py REFERENCE ...

Each REFERENCE lies in a folder with the other dates of its series.
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

import checkout  # noqa: F401
import numpy as np
from bands import clocks

from crossreg.geo import register, register_stack


def timed(reference: Path | None, folder: Path) -> tuple[np.ndarray, str]:
    """Seconds on the clock and on the processors, and what was done."""
    with tempfile.TemporaryDirectory() as output:
        start = clocks()
        entries = register_stack(reference, folder, output)
        seconds = clocks() - start
    return seconds, f"{sum(bool(entry.output) for entry in entries)} of {len(entries)} in {seconds[0]:.1f} s"


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for path in map(Path, sys.argv[1:]):
        register(path, path)  # compiles
        (plain, singly), (joint, together) = timed(path, path.parent), timed(None, path.parent)
        clock, used = joint / plain
        print(f"{path.parent}: plain {singly}, joint {together}: {clock:.2f}, in processor time {used:.2f}", flush=True)
