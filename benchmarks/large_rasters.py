"""Time, memory and accuracy of whole runs on full-size rasters. Linux only: memory is read from /proc.

    .venv/bin/python benchmarks/large_rasters.py FOLDER [JOB ...] [--real FOLDER_OF_GEOTIFFS]

The rasters are generated into FOLDER and kept for the next run: 9 GB for all jobs, and 2 GB more while one runs.
Each job runs in a process of its own, in which QGIS has started and the plugin is loaded.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import checkout
import numpy as np
from large_scenes import Scene, generate
from osgeo import gdal

TILE = Scene("tile", (10_980, 10_980), (10_980, 10_980), (143.3, -87.6), 2.0)
TENFOLD = replace(TILE, name="tenfold", reference_size=(34_722, 34_722), moving_size=(34_722, 34_722))
SHOWCASE = Scene("showcase", (11_776, 12_800), (5632, 5632), (1210.4, -1733.8), -20.284, 1.0776, georeferenced=False)
DEMS = Scene("dem", (10_000, 10_000), (10_000, 10_000), (6.4, -3.7), 0.05, heights=True)
CHIP = Scene("chip", (10_980, 10_980), (500, 500), (3712.4, 2951.7), 0.0)
FAR_CHIP = Scene("far-chip", (50_000, 50_000), (500, 500), (18_712.4, 20_951.7), 0.0)
# A job's scene, and the function of `crossreg.geo` that it runs.
JOBS = {
    "tile": (TILE, "register"),
    "tenfold": (TENFOLD, "register"),
    "showcase": (SHOWCASE, "register"),
    "showcase-divergence": (SHOWCASE, "register_divergence"),
    "chip": (CHIP, "register"),
    "far-chip": (FAR_CHIP, "register"),
    "turned-chip": (replace(FAR_CHIP, name="turned-chip", ground=FAR_CHIP.name, angle=-128.0), "register"),
    "dem": (DEMS, "register_dem"),
    "local": (TILE, "apply"),
}


class Pulse:
    """The longest wait between two calls."""

    def __init__(self) -> None:
        self.last, self.longest = time.perf_counter(), 0.0

    def __call__(self, *_: object) -> bool:
        before, self.last = self.last, time.perf_counter()
        self.longest = max(self.longest, self.last - before)
        return False


def megabytes(field: str) -> float:
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def rippled(path: Path) -> object:
    """A local model of 4 px whose wavelength is a tenth of the raster."""
    from crossreg.core.models.displacement import DisplacementField
    from crossreg.core.models.pose import Family, Pose
    from crossreg.geo import Transform
    from crossreg.geo.placement.grid import RasterGrid

    grid = RasterGrid.of(gdal.Open(str(path)))
    columns, rows = np.meshgrid(*[np.arange(81) * 2 * np.pi / 8] * 2)
    offsets = 4 * grid.matrix[0, 0] * np.array([np.sin(rows), np.sin(columns)])
    bend = DisplacementField(grid.matrix @ np.diag([grid.width / 80, grid.height / 80, 1]), offsets)
    return Transform(grid.crs, Pose(np.eye(3), Family.LOCAL, bend), grid, grid)


def measure(job: str, folder: Path) -> dict[str, object]:
    from qgis.core import QgsApplication

    application = QgsApplication([], False)
    application.initQgis()
    plugin = sys.modules["crossreg"].classFactory(None)
    plugin.initProcessing()
    idle, start = megabytes("VmRSS"), time.perf_counter()
    from crossreg import geo
    from crossreg.geo.registration.dem import register_dem
    from crossreg.geo.registration.divergence import register_divergence

    functions = {"register": geo.register, "register_divergence": register_divergence, "register_dem": register_dem}
    scene, function = JOBS[job]
    (reference, moving), output, polls, bar = scene.paths(folder), folder / "registered.tif", Pulse(), Pulse()
    progress, row = geo.Progress(bar, is_cancelled=polls), {}
    if function == "apply":
        geo.apply(moving, rippled(moving), output, progress=progress)
    else:
        found = functions[function](reference, moving, output, progress=progress).transform
        positions = found.moving.spread(9)
        landed = found.reference.to_pixels(found.pixel_maps(found.moving)[0](positions))
        row["error"] = np.hypot(*(landed - np.c_[positions, np.ones(81)] @ scene.truth.T).T).max()
    row.update(seconds=time.perf_counter() - start, memory=megabytes("VmHWM") - idle)
    row.update(cancel=polls.longest, bar=bar.longest)
    if job == "chip":  # so short that loading the libraries shows
        start = time.perf_counter()
        geo.register(reference, moving, output)
        row["again"] = time.perf_counter() - start
    return row


def time_gdalwarp(scene: Scene, folder: Path, *options: str) -> float:
    """Given the true transform, on the grid and in the format of the registered raster."""
    registered, placed, warped = gdal.Open(str(folder / "registered.tif")), folder / "placed.vrt", folder / "warped.tif"
    source = gdal.Translate(str(placed), str(scene.paths(folder)[1]))
    x, pixel, _, y, _, _ = source.GetGeoTransform()
    (a, b, c), (d, e, f) = scene.truth * pixel
    source.SetGeoTransform((x + c, a, b, y - f, -d, -e))
    del source
    (left, step, _, top, _, _), size = registered.GetGeoTransform(), (registered.RasterXSize, registered.RasterYSize)
    grid = ["-te", left, top - step * size[1], left + step * size[0], top, "-ts", *size]
    style = "-q -overwrite -r cubic -co TILED=YES -co COMPRESS=DEFLATE -co ZLEVEL=1 -dstalpha"
    start = time.perf_counter()
    subprocess.run(["gdalwarp", *style.split(), *options, *map(str, grid), placed, warped], check=True)
    seconds = time.perf_counter() - start
    placed.unlink()
    warped.unlink()
    return seconds


def time_reading(path: Path) -> float:
    start, dataset = time.perf_counter(), gdal.Open(str(path))
    for row in range(0, dataset.RasterYSize, 256):
        dataset.ReadAsArray(0, row, dataset.RasterXSize, min(256, dataset.RasterYSize - row))
        dataset.FlushCache()
    return time.perf_counter() - start


def report(job: str, folder: Path) -> None:
    command = [sys.executable, __file__, str(folder), job, "--child"]
    done = subprocess.run(command, env={**os.environ, "QT_QPA_PLATFORM": "offscreen"}, capture_output=True, text=True)
    if done.returncode:
        print(f"{job:20} failed: {done.stderr.strip().splitlines()[-1]}", flush=True)
        return
    row = json.loads(done.stdout.splitlines()[-1])
    error = f"{row['error']:8.2f}" if "error" in row else f"{'-':>8}"
    print(
        f"{job:20} {row['seconds']:7.1f} {row['memory']:9.0f} {error} {row['cancel']:9.2f} {row['bar']:6.2f}",
        flush=True,
    )
    if job == "tile":
        threaded = "-multi -wo NUM_THREADS=ALL_CPUS -co NUM_THREADS=ALL_CPUS"
        for name, options in (("gdalwarp", ""), ("gdalwarp, threaded", threaded)):
            seconds = time_gdalwarp(TILE, folder, *options.split())
            print(f"  {name:18} {seconds:7.1f}   the whole run takes {row['seconds'] / seconds:.2f} times as long")
    if "chip" in job:
        seconds = time_reading(JOBS[job][0].paths(folder)[0])
        print(
            f"  {'one plain read':18} {seconds:7.1f}   the whole run takes {row['seconds'] / seconds:.2f} times as long"
        )
        if "again" in row:
            print(f"  {'a second run':18} {row['again']:7.1f}   takes {row['again'] / seconds:.2f} times as long")
    (folder / "registered.tif").unlink()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=" ".join(JOBS))
    parser.add_argument(
        "--real", type=Path, default=checkout.ROOT / "tests" / "fixtures", help="the real patches' source"
    )
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.jobs) - set(JOBS):
        parser.error(f"no such job: {', '.join(unknown)}")
    if arguments.child:
        print(json.dumps(measure(arguments.jobs[0], arguments.folder)), flush=True)
        os._exit(0)  # QGIS's own shutdown is no part of the job
    arguments.folder.mkdir(parents=True, exist_ok=True)
    print(f"{'job':20} seconds memory MB error px  cancel s  bar s")
    for job in arguments.jobs or JOBS:
        generate(JOBS[job][0], arguments.folder, arguments.real)
        report(job, arguments.folder)


if __name__ == "__main__":
    main()
