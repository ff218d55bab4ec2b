"""DEM registration: how the template measures compare on real pairs, and the memory that a large pair takes.

benchmarks/dem.py measures DATA    DATA holds scenes.json, whose "dem_pairs" name files under scenes/
benchmarks/dem.py large [SIDE]     two synthetic DEMs of SIDE × SIDE pixels, 10,000 by default
"""

from __future__ import annotations

import json
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import checkout  # noqa: F401
import numpy as np
from osgeo import gdal, osr

from crossreg.core.measures.names import Measure
from crossreg.geo.registration.dem import register_dem

MEASURES = (Measure.GRADIENT_MUTUAL_INFORMATION, Measure.MUTUAL_INFORMATION, Measure.CROSS_CORRELATION)
TEMPLATE_PIXELS = (13, 33)  # the paper's 0.4 and 1 km on 30 m pixels
SHIFT, RISE, PIXEL = (40.3, -25.6), 7.5, 2.0


def compare_measures(data: Path) -> None:
    print("| pair | template, px | " + " | ".join(measure.label for measure in MEASURES) + " |")
    for name, *files, _ in json.loads((data / "scenes.json").read_text())["dem_pairs"]:
        pair = [str(data / "scenes" / file) for file in files]
        pixel = max(gdal.Open(path).GetGeoTransform()[1] for path in pair)
        for side in TEMPLATE_PIXELS:
            rates = [register_dem(*pair, measure=each, template_size=side * pixel).success_rate for each in MEASURES]
            print(f"| {name} | {side} | " + " | ".join(f"{rate:.0f} %" for rate in rates) + " |")


def write_terrain(path: Path, side: int, shift: tuple[float, float], rise: float) -> None:
    """Waves of many lengths and directions, which can be evaluated exactly at any shift, and a little noise."""
    random = np.random.default_rng(0)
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
    dataset.SetGeoTransform((400_000, PIXEL, 0, 5_200_000, 0, -PIXEL))
    noise = np.random.default_rng(int(rise))
    for row in range(0, side, 512):
        strip = left[row : row + 512] @ right
        dataset.GetRasterBand(1).WriteArray(
            strip + 1000 + rise + 0.1 * noise.standard_normal(strip.shape, "f4"), 0, row
        )
        dataset.FlushCache()


def measure_large(side: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        old, new, output, difference = (Path(name, f"{stem}.tif") for stem in ("old", "new", "out", "difference"))
        for arguments in ((old, side, (0, 0), 0), (new, side, SHIFT, RISE)):
            # In a process of its own, so that its memory is not counted.
            writer = multiprocessing.Process(target=write_terrain, args=arguments)
            writer.start()
            writer.join()
        for label, outputs in (("no output", {}), ("both outputs", {"output": output, "difference": difference})):
            start = time.perf_counter()
            result = register_dem(old, new, tilt=True, **outputs)
            miss = np.hypot(result.shift_x / PIXEL - SHIFT[0], result.shift_y / PIXEL + SHIFT[1])
            print(
                f"{label}: {time.perf_counter() - start:.1f} s, "
                f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB, "
                f"{miss:.4f} px and {abs(result.shift_z + RISE):.4f} m from the truth"
            )


if __name__ == "__main__":
    if sys.argv[1:2] == ["large"]:
        measure_large(int(sys.argv[2]) if len(sys.argv) > 2 else 10_000)
    elif sys.argv[1:2] == ["measures"] and len(sys.argv) == 3:
        compare_measures(Path(sys.argv[2]))
    else:
        sys.exit(__doc__)
