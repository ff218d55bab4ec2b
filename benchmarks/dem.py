"""DEM registration on made-up terrain: memory, whether the stated intervals hold, and how often chance passes.

benchmarks/dem.py large [SIDE]        two DEMs of SIDE × SIDE pixels, 10,000 by default
benchmarks/dem.py points [COUNT]      a DEM against COUNT points in a CSV file, ten million by default
benchmarks/dem.py intervals [RUNS]    how often the true shifts lie within two standard errors
benchmarks/dem.py chance [RUNS]       DEMs against the points of other terrain
"""

from __future__ import annotations

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import checkout  # noqa: F401
import numpy as np
from osgeo import gdal, osr
from scipy import ndimage

from crossreg.geo import DemRegistration, NoReliableMatch, register_dem

SHIFT, RISE, PIXEL, CORNER = (40.3, -25.6), 7.5, 2.0, (400_000, 5_200_000)
SMALL = 200  # pixels across the DEMs of the simulations


def write_terrain(path: Path, side: int, shift: tuple[float, float], rise: float, seed: int = 0) -> None:
    """Waves of many lengths and directions, which can be evaluated exactly at any shift, and a little noise."""
    random = np.random.default_rng(seed)
    lengths = np.geomspace(6, side, 600)
    angles, phases = random.uniform(0, 2 * np.pi, (2, len(lengths)))
    across = np.outer(2 * np.pi * np.cos(angles) / lengths, np.arange(side) + shift[0]) + phases[:, None]
    down = np.outer(np.arange(side) + shift[1], 2 * np.pi * np.sin(angles) / lengths)
    heights = lengths**0.9 / 200
    left = np.hstack([np.cos(down) * heights, -np.sin(down) * heights]).astype("f4")
    right = np.vstack([np.cos(across), np.sin(across)]).astype("f4")
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), side, side, 1, gdal.GDT_Float32, ["TILED=YES"])
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(32632)
    dataset.SetSpatialRef(crs)
    dataset.SetGeoTransform((CORNER[0], PIXEL, 0, CORNER[1], 0, -PIXEL))
    noise = np.random.default_rng([seed, int(rise)])
    for row in range(0, side, 512):
        strip = left[row : row + 512] @ right
        dataset.GetRasterBand(1).WriteArray(
            strip + 1000 + rise + 0.1 * noise.standard_normal(strip.shape, "f4"), 0, row
        )
        dataset.FlushCache()


def write_points(path: Path, dem: Path, count: int, seed: int = 0) -> None:
    heights, random = gdal.Open(str(dem)).ReadAsArray(), np.random.default_rng(seed)
    with path.open("w") as file:
        print("x,y,z", file=file)
        for done in range(0, count, 10**6):
            rows, columns = random.integers(len(heights), size=(2, min(count - done, 10**6)))
            x, y = CORNER[0] + (columns + 0.5) * PIXEL, CORNER[1] - (rows + 0.5) * PIXEL
            np.savetxt(file, np.c_[x, y, heights[rows, columns]], "%.3f", ",")


def add_errors(dem: Path, length: float, seed: int) -> None:
    """Of 0.3 m, alike over about `length` pixels."""
    dataset, noise = gdal.Open(str(dem), gdal.GA_Update), np.random.default_rng(seed).normal(size=(2 * SMALL,) * 2)
    errors = ndimage.gaussian_filter(noise, length, mode="wrap")[:SMALL, :SMALL] * 0.3 * 2 * np.sqrt(np.pi) * length
    dataset.GetRasterBand(1).WriteArray(dataset.ReadAsArray() + errors)


def apart(work: Callable[..., None], *arguments: object) -> None:
    """In a process of its own, so that its memory is not counted."""
    process = multiprocessing.Process(target=work, args=arguments)
    process.start()
    process.join()


def misses(result: DemRegistration, shift: tuple[float, float] = SHIFT) -> np.ndarray:
    return np.array([result.shift_x - PIXEL * shift[0], result.shift_y + PIXEL * shift[1], result.shift_z + RISE])


def timed(label: str, reference: Path, moving: Path, **outputs: Path) -> None:
    start = time.perf_counter()
    east, north, up = misses(register_dem(reference, moving, tilt=True, **outputs))
    print(
        f"{label}: {time.perf_counter() - start:.1f} s, "
        f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB, "
        f"{np.hypot(east, north) / PIXEL:.4f} px and {abs(up):.4f} m from the truth"
    )


def large(old: Path, new: Path, side: int = 10_000) -> None:
    apart(write_terrain, old, side, (0, 0), 0)
    apart(write_terrain, new, side, SHIFT, RISE)
    timed("no output", old, new)
    timed("both outputs", old, new, output=old.with_name("out.tif"), difference=old.with_name("difference.tif"))


def points(old: Path, new: Path, count: int = 10**7) -> None:
    apart(write_terrain, old, 2000, (0, 0), 0)
    apart(write_terrain, new, 2000, SHIFT, RISE)
    for number in (count // 10, count):
        apart(write_points, old.with_suffix(".csv"), old, number)
        timed(f"{number:,} points", old.with_suffix(".csv"), new)


def intervals(old: Path, new: Path, runs: int = 60) -> None:
    print("| reference | errors alike over, px | answers | east | north | up |\n" + "| --- " * 6 + "|")
    for length in (1, 4, 16):
        held: dict[Path, list[np.ndarray]] = {old: [], old.with_suffix(".csv"): []}
        for seed in range(runs):
            shift = tuple(np.random.default_rng([seed, length]).uniform(-5, 5, 2))
            write_terrain(old, SMALL, (0, 0), 0, seed)
            write_terrain(new, SMALL, shift, RISE, seed)
            add_errors(new, length, seed)
            write_points(old.with_suffix(".csv"), old, 1000, seed)
            for reference, rows in held.items():
                with suppress(NoReliableMatch):
                    result = register_dem(reference, new)
                    errors = np.array([result.shift_x_error, result.shift_y_error, result.shift_z_error])
                    rows.append(np.abs(misses(result, shift)) <= 2 * errors)
        for label, rows in zip(("a DEM", "1,000 points"), held.values()):
            shares = " | ".join(f"{100 * share:.0f} %" for share in np.mean(rows, axis=0))
            print(f"| {label} | {length} | {len(rows)} | {shares} |", flush=True)


def chance(old: Path, new: Path, runs: int = 100) -> None:
    accepted = 0
    for seed in range(runs):
        write_terrain(old, SMALL, (0, 0), 0, seed)
        write_terrain(new, SMALL, (0, 0), RISE, runs + seed)
        write_points(old.with_suffix(".csv"), old, (100, 300, 3000)[seed % 3], seed)
        with suppress(NoReliableMatch):
            register_dem(old.with_suffix(".csv"), new)
            accepted += 1
    print(f"{accepted} of {runs} accepted")


if __name__ == "__main__":
    experiments = {each.__name__: each for each in (large, points, intervals, chance)}
    if len(sys.argv) not in (2, 3) or sys.argv[1] not in experiments:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        experiments[sys.argv[1]](Path(folder, "old.tif"), Path(folder, "new.tif"), *map(int, sys.argv[2:]))
