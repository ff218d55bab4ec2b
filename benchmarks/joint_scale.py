"""Pairs, time and memory of a joint run as its series grows. Linux only: memory is read from /proc.

usage: .venv/bin/python benchmarks/joint_scale.py [COUNT ...]

Each date mixes the bands of the tests' scene in its own way, gets noise, and is misplaced by up to 6 pixels.
Each count runs in a process of its own.
"""

from __future__ import annotations

import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import checkout
import numpy as np
from joint_accuracy import write
from large_rasters import megabytes
from osgeo import gdal

from crossreg.geo import register_stack
from crossreg.geo.stack.running import PAIRS_NAME

SIDE = 200


def measure(count: int, folder: Path) -> str:
    gdal.UseExceptions()
    bands = gdal.Open(str(checkout.ROOT / "tests" / "fixtures" / "landsat.tif")).ReadAsArray(100, 100, SIDE, SIDE)
    bands, rng = bands / bands.std(axis=(1, 2), keepdims=True), np.random.default_rng(1)
    paths, offsets = [folder / f"date{number:04}.tif" for number in range(count)], rng.uniform(-6, 6, (count, 2))
    for path, offset in zip(paths, offsets):
        write(path, np.tensordot(rng.dirichlet([0.5] * 3), bands, 1) + rng.normal(0, 0.15, (SIDE, SIDE)), offset)
    register_stack(None, paths[:3], folder / "first")  # compiles
    start = time.perf_counter()
    entries = register_stack(None, paths, folder / "all")
    seconds, pairs = time.perf_counter() - start, len((folder / "all" / PAIRS_NAME).read_bytes().splitlines()) - 1
    left = offsets + np.array([(entry.shift_x, entry.shift_y) for entry in entries], float) / (30, -30)
    errors = np.hypot(*(left - offsets.mean(axis=0)).T)
    return (
        f"{np.isfinite(errors).sum()} of {count} registered  {pairs} pairs  {seconds:.1f} s  "
        f"peak {megabytes('VmHWM'):.0f} MB  error at most {np.nanmax(errors):.2f}"
    )


if __name__ == "__main__":
    for number in map(int, sys.argv[1:] or (50, 500)):
        with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(1, get_context("spawn")) as pool:
            print(pool.submit(measure, number, Path(scratch)).result(), flush=True)
