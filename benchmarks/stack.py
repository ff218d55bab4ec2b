"""A stack of 20 against 20 single-threaded runs in one process. Both write each raster and its transform file.

usage: .venv/bin/python benchmarks/stack.py [REFERENCE MOVING]

The two rasters must line up and share a CRS; by default they are the red and short-wave infrared bands of the tests.
The stack is 20 windows of MOVING, each with a wrong position.
"""

from __future__ import annotations

import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import checkout
import numpy as np
from osgeo import gdal

from crossreg.core.host.threads import thread_count, thread_limit
from crossreg.geo import Extras, register
from crossreg.geo.stack.running import register_stack

COUNT = 20
ROUNDS = 5  # alternating, because the machine's speed drifts
WINDOW = 0.8  # of each side
MAX_ERROR = 0.05  # of each side


def misplaced_windows(path: str, folder: Path) -> list[Path]:
    source, rng = gdal.Open(path), np.random.default_rng(1)
    size = np.array([source.RasterXSize, source.RasterYSize])
    paths = [folder / f"moving{index}.tif" for index in range(COUNT)]
    for window in paths:
        corner = rng.uniform(0, 1 - WINDOW, 2) * size
        part = gdal.Translate(str(window), source, srcWin=[int(value) for value in (*corner, *WINDOW * size)])
        geotransform = np.array(part.GetGeoTransform())
        geotransform[[0, 3]] += rng.uniform(-MAX_ERROR, MAX_ERROR, 2) * size * geotransform[[1, 5]]
        part.SetGeoTransform(geotransform.tolist())
        part.FlushCache()
    return paths


def timed(work: Callable[[], list[float]]) -> tuple[float, float, list[float]]:
    """Seconds on the clock, seconds on the processors, and the result."""
    start, used = time.perf_counter(), time.process_time()
    result = work()
    return time.perf_counter() - start, time.process_time() - used, result


def main(folder: Path, paths: list[str]) -> None:
    gdal.UseExceptions()
    if not paths:
        paths = [str(folder / "red.tif"), str(folder / "infrared.tif")]
        for path, band in zip(paths, (1, 3)):
            gdal.Translate(path, str(checkout.ROOT / "tests" / "fixtures" / "landsat.tif"), bandList=[band])
    reference, moving = paths[0], misplaced_windows(paths[1], folder)

    def singly() -> list[float]:
        with thread_limit(1):
            return [
                register(reference, path, folder / f"{n}.tif", extras=Extras(folder / f"{n}.json")).shift_x
                for n, path in enumerate(moving)
            ]

    def stacked() -> list[float]:
        return [entry.shift_x for entry in register_stack(reference, moving, folder / "stack", skip_done=False)]

    register(reference, moving[0])  # compiles
    print(f"{COUNT} rasters of {gdal.Info(str(moving[0]), format='json')['size']} pixels, {thread_count()} threads")
    ratios = []
    for _ in range(ROUNDS):
        (alone, _, expected), (together, used, found) = timed(singly), timed(stacked)
        if found != expected:
            sys.exit("The stack's shifts are not those of the single runs.")
        ratios.append(together / alone)
        print(f"single runs {alone:.2f} s, stack {together:.2f} s on {used / together:.2f} cores: {ratios[-1]:.2f}")
    print(f"median ratio {statistics.median(ratios):.2f}")


if __name__ == "__main__":
    if len(sys.argv) not in (1, 3):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), sys.argv[1:])
