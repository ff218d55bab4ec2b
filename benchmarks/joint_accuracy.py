"""The true error of joint runs against the accuracy that they claim, on series and tiles cut from one real scene.

usage: .venv/bin/python benchmarks/joint_accuracy.py [--seed N] [--scene RASTER] [CASE ...]

Each raster mixes the scene's bands in its own way, gets noise, and shows the ground through a known distortion.
The first raster of each case is the reference. The scene is that of the tests unless another is given.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import checkout
import numpy as np
from osgeo import gdal, osr
from scipy import ndimage

from crossreg.core.geometry import about, lattice, rms, rotation, scaling, transform, translation
from crossreg.geo import load_transform, register_stack

Mapping = Callable[[np.ndarray], np.ndarray]
GROUND = translation(700_000, 3_960_000) @ scaling(30, -30)


def misplaced(rng: np.random.Generator, size: np.ndarray, degrees: float = 0.0, stretch: float = 0.0) -> Mapping:
    linear = rotation(rng.uniform(-degrees, degrees)) @ scaling(*1 + rng.uniform(-stretch, stretch, 2))
    matrix = translation(*rng.uniform(-6, 6, 2)) @ about(size / 2, linear)
    return lambda positions: transform(matrix, positions)


def wobbling(positions: np.ndarray) -> np.ndarray:
    return positions + np.stack([3 * np.sin(positions[..., 1] / 25), 0 * positions[..., 0]], axis=-1)


def layout(case: str, extent: np.ndarray, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, np.ndarray, Mapping]]:
    """Each raster's corner on the scene, its size, and where its pixel positions truly lie from that corner."""
    kind, _, fault = case.partition("-")
    columns, rows = {"series": (1, 1), "tiles": (3, 3), "strip": (4, 1)}[kind]
    size = ((extent - 40) / (0.7 * np.array([columns, rows]) + 0.3)).clip(max=400).astype(int)
    for index in range(12 if kind == "series" else columns * rows):
        corner = 20 + np.rint(0.7 * size * (index % columns, index // columns % rows))
        degrees = {"turned": 4, "slightly": 0.08, "odd": 25 * (index == 5)}.get(fault, 0)
        mapping = misplaced(rng, size, degrees, 0.01 * (fault == "stretched"))
        yield corner, size, np.asarray if index == 0 else wobbling if (fault, index) == ("wobbly", 5) else mapping


CASES = [
    *(f"series-{fault}" for fault in ("shifted", "cloudy", "odd", "wobbly", "turned")),
    *(f"{kind}-{fault}" for kind in ("tiles", "strip") for fault in ("shifted", "slightly", "turned", "stretched")),
]


def write(path: Path, plane: np.ndarray, corner: np.ndarray) -> None:
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), *plane.shape[::-1], 1, gdal.GDT_Float32)
    dataset.SetGeoTransform((GROUND @ translation(*corner))[:2, [2, 0, 1]].ravel().tolist())
    dataset.SetProjection(osr.GetUserInputAsWKT("EPSG:32617"))
    dataset.GetRasterBand(1).WriteArray(plane)
    dataset.FlushCache()


def run(case: str, bands: np.ndarray, rng: np.random.Generator, folder: Path) -> None:
    rasters, paths = list(layout(case, np.array(bands.shape[:0:-1]), rng)), []
    for corner, size, mapping in rasters:
        x, y = np.moveaxis(corner + mapping(lattice(*map(np.arange, size)) + 0.5) - 0.5, -1, 0)
        plane = ndimage.map_coordinates(
            np.tensordot(rng.dirichlet([0.5] * len(bands)), bands, 1), [y, x], mode="mirror"
        )
        plane += rng.normal(0, 0.15, plane.shape)
        if case.endswith("cloudy") and paths:
            cloud = ndimage.gaussian_filter(rng.normal(size=plane.shape), 15)
            cover = ((cloud - np.quantile(cloud, rng.uniform(0.3, 1))) / cloud.std() * 4).clip(0, 1)
            plane += cover * (5 + ndimage.gaussian_filter(rng.normal(0, 4, plane.shape), 2) - plane)
        paths.append(folder / f"{case}-{len(paths)}.tif")
        write(paths[-1], plane, corner)
    start = time.process_time()
    entries = register_stack(paths[0], paths[1:], folder / case, joint=True)
    seconds, found, models = time.process_time() - start, [], Counter()
    for entry, (corner, size, mapping) in zip(entries, rasters[1:]):
        if entry.transform:
            result, spots = load_transform(entry.transform), lattice(*np.linspace(0.05, 0.95, 12) * size[:, None])
            lying, true = (transform(GROUND, corner + each).reshape(-1, 2) for each in (spots, mapping(spots)))
            found.append((rms(result.forward(lying) - true) / 30, entry.accuracy))
            models[result.model.name.lower()] += 1
    errors, claims = np.array(found, float).reshape(-1, 2).T
    print(
        f"{case:17}{len(found):3} of {len(entries):2}  "
        f"error {np.median(errors):.2f}, at most {errors.max(initial=0):.2f}  "
        f"claimed {np.median(claims):.2f}  error over claim at most {(errors / claims).max(initial=0):.2f}  "
        f"{seconds:4.1f} s  {dict(models)}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=" ".join(CASES))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--scene", default=str(checkout.ROOT / "tests" / "fixtures" / "landsat.tif"))
    given = parser.parse_args()
    gdal.UseExceptions()
    scene = gdal.Open(given.scene).ReadAsArray()[:, :1000, :1000].astype(float)
    scene = (scene - scene.mean(axis=(1, 2), keepdims=True)) / scene.std(axis=(1, 2), keepdims=True)
    with tempfile.TemporaryDirectory() as scratch:
        for name in given.cases or CASES:
            run(name, scene, np.random.default_rng([given.seed, CASES.index(name)]), Path(scratch))
