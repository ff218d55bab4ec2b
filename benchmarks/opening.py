"""How long opening takes, against GDAL's bare reading of the same files, and how much memory it needs.

Usage: .venv/bin/python benchmarks/opening.py FOLDER   (writes about 0.7 GB there, once)
"""

from __future__ import annotations

import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

import checkout  # noqa: F401
import numpy as np
from osgeo import gdal

from crossreg.geo.reading.scene import SearchLimits, open_scene

SIDE = 10_980  # a Sentinel-2 tile
STRIP = 512
SAMPLE = Path(__file__).resolve().parent.parent / "sample"


def write_noise(path: Path, seed: int, overviews: bool) -> None:
    """Opening costs the same whatever the pixels show."""
    options = ["TILED=YES", "COMPRESS=DEFLATE", "ZLEVEL=1"]
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), SIDE, SIDE, 1, gdal.GDT_UInt16, options)
    dataset.SetGeoTransform((600_000, 10, 0, 5_000_000, 0, -10))
    dataset.GetRasterBand(1).SetNoDataValue(0)
    rng = np.random.default_rng(seed)
    for row in range(0, SIDE, STRIP):
        dataset.GetRasterBand(1).WriteArray(rng.integers(900, 1200, (min(STRIP, SIDE - row), SIDE), "u2"), 0, row)
    if overviews:
        dataset.BuildOverviews("AVERAGE", [2, 4, 8, 16])


def read_bare(*paths: Path) -> None:
    for path in paths:
        dataset = gdal.Open(str(path))
        for row in range(0, dataset.RasterYSize, STRIP):
            dataset.ReadAsArray(0, row, dataset.RasterXSize, min(STRIP, dataset.RasterYSize - row))
            dataset.FlushCache()


def best_seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def main(folder: Path) -> None:
    first, second, pyramid, chip = (folder / f"{name}.tif" for name in ("first", "second", "overviews", "chip"))
    if not chip.exists():
        folder.mkdir(parents=True, exist_ok=True)
        for seed, path in enumerate((first, second, pyramid)):
            write_noise(path, seed, path == pyramid)
        gdal.Translate(str(chip), str(second), srcWin=[5000, 6000, 400, 400])
        sys.exit("Wrote the rasters. Run again to measure.")
    small = SAMPLE / "red.tif", SAMPLE / "nir_misplaced.tif"
    print(f"the sample pair: {1000 * best_seconds(lambda: open_scene(*small), 20):.0f} ms")
    idle = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    bare = best_seconds(lambda: read_bare(first, second), 2)
    print(f"GDAL alone reads two {SIDE:,}² rasters in {bare:.2f} s")
    for name, work in {
        "two of them": lambda: open_scene(first, second),
        "two with overviews": lambda: open_scene(pyramid, pyramid),
        "a 400² chip on one, maximum shift 1 km": lambda: open_scene(first, chip, SearchLimits(max_shift=1000)),
    }.items():
        seconds = best_seconds(work, 2)
        print(f"{name}: {seconds:.2f} s, {seconds / bare:.2f} times that")
    print(f"peak memory: {(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - idle) / 1024:.0f} MB above the start")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
