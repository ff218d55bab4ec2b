"""`align_bands` against registering each band by itself, on cameras that are simulated from one real scene.

usage: .venv/bin/python benchmarks/bands.py [--seed N] [--scene RASTER] [CAMERA ...]
       .venv/bin/python benchmarks/bands.py --files RASTER ...

The bands pass gradually from the scene's first band to its last. Each has noise, and a known distortion against band 1.
Of real files, whose truth is not known, it gives only the times.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import checkout
import numpy as np
from osgeo import gdal, gdal_array
from scipy import ndimage

from crossreg.core.geometry import about, lattice, rms, rotation, scaling, transform, translation
from crossreg.geo import BandCorrection, NoReliableMatch, Output, OutputGrid, align_bands, register
from crossreg.geo.transforms.file import load_stored

Mapping = Callable[[np.ndarray], np.ndarray]
CAMERAS = {"drone": 5, "barrel": 5, "thermal": 6, "cube": 224}  # and their bands
ABSORBED = range(105, 112)  # bands of the cube that hold only noise
BORDER = 30


def distortion(camera: str, band: int, size: np.ndarray, rng: np.random.Generator) -> Mapping:
    """From a band's pixel positions to those of band 1."""
    if camera == "cube":  # a keystone, and a second spectrometer
        matrix = translation(1.4 * (band >= 70), -0.8 * (band >= 70)) @ about(size / 2, scaling(1 + band * 1e-5, 1))
        return lambda positions: transform(matrix, positions)
    lens = rotation(rng.uniform(-1, 1)) @ scaling(*1 + rng.uniform(-0.01, 0.01, 2))
    lens[2, :2] = rng.uniform(-0.01, 0.01, 2) / size
    matrix = translation(*rng.uniform(-25, 25, 2)) @ about(size / 2, lens)
    swell = rng.uniform(-8, 8) * (camera == "barrel") / np.hypot(*size / 2) ** 3

    def mapping(positions: np.ndarray) -> np.ndarray:
        radial = positions - size / 2
        return transform(matrix, positions + swell * radial * np.sum(radial**2, axis=-1, keepdims=True))

    return mapping


def clocks() -> np.ndarray:
    return np.array([time.perf_counter(), time.process_time()])


def timed(cube: str, folder: Path) -> tuple[list[BandCorrection], str]:
    singles = [str(folder / f"{band}.tif") for band in range(gdal.Open(cube).RasterCount)]
    for number, path in enumerate(singles, 1):
        gdal.Translate(path, cube, bandList=[number], creationOptions=["COMPRESS=DEFLATE"])
    register(singles[0], singles[1])  # compiles
    start = clocks()
    rows = align_bands(cube, folder / "aligned.tif", reference_band=1, transform=folder / "camera.json")
    middle = clocks()
    for path in singles[1:]:
        with suppress(NoReliableMatch):
            register(singles[0], path, Output(folder / "single.tif", OutputGrid.REFERENCE))
    together, singly = middle - start, clocks() - middle
    clock, used = together / singly
    return rows, f"{together[0]:.2f} s against {singly[0]:.2f} s: {clock:.2f}, in processor time {used:.2f}"


def run(camera: str, scene: np.ndarray, rng: np.random.Generator, folder: Path) -> None:
    count, size = CAMERAS[camera], np.array(scene.shape[:0:-1]) - 2 * BORDER
    mappings = [np.asarray, *(distortion(camera, band, size, rng) for band in range(1, count))]
    planes = np.empty((count, *size[::-1]), "u2")
    for band, mapping in enumerate(mappings):
        shares = (1 - np.abs(np.arange(len(scene)) - band / (count - 1) * (len(scene) - 1))).clip(0)
        plane = np.tensordot(shares, scene, 1) * (camera != "cube" or band not in ABSORBED)
        plane = -ndimage.gaussian_filter(plane, 3) if (camera, band) == ("thermal", count - 1) else plane
        x, y = np.moveaxis(BORDER + mapping(lattice(*map(np.arange, size)) + 0.5) - 0.5, -1, 0)
        plane = ndimage.map_coordinates(plane, [y, x], mode="mirror") + rng.normal(0, 0.05, x.shape)
        planes[band] = (20_000 + 2000 * plane).clip(1, 65_000)
    gdal.Translate(str(folder / "cube.tif"), gdal_array.OpenArray(planes), creationOptions=["COMPRESS=DEFLATE"])
    rows, times = timed(str(folder / "cube.tif"), folder)
    spots = lattice(*np.linspace(0.1, 0.9, 12) * size[:, None]).reshape(-1, 2)
    found = [
        (rms((pose.forward(spots * (1, -1)) * (1, -1) if pose else spots) - mapping(spots)), row.accuracy)
        for row, pose, mapping in zip(rows, load_stored(folder / "camera.json").poses, mappings)
        if row.accuracy
    ]
    errors, claims = np.array(found).T
    print(
        f"{camera:8}{len(found):4} of {count - 1:3}  error {np.median(errors):.2f}, at most {errors.max():.2f}  "
        f"error over claim at most {(errors / claims).max():.2f}  "
        f"{times}  {' '.join(sorted({row.model for row in rows}))}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cameras", nargs="*", metavar="CAMERA", help=" ".join(CAMERAS))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--scene", default=str(checkout.ROOT / "tests" / "fixtures" / "landsat.tif"))
    parser.add_argument("--files", nargs="+", default=[], metavar="RASTER")
    given = parser.parse_args()
    gdal.UseExceptions()
    bands = gdal.Open(given.scene).ReadAsArray()[:, :1000, :1000].astype(float)
    bands = (bands - bands.mean(axis=(1, 2), keepdims=True)) / bands.std(axis=(1, 2), keepdims=True)
    for file in given.files:
        with tempfile.TemporaryDirectory() as scratch:
            print(f"{file}: {timed(file, Path(scratch))[1]}", flush=True)
    for name in given.cameras or (() if given.files else CAMERAS):
        with tempfile.TemporaryDirectory() as scratch:
            run(name, bands, np.random.default_rng([given.seed, list(CAMERAS).index(name)]), Path(scratch))
