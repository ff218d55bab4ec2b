"""How often `register` answers for two rasters that share no ground. The target is never.

usage: .venv/bin/python benchmarks/false_accepts.py DATA [--pairs 1000] [--seed 1]

DATA is the acceptance suite's: `labelled.json` and its images, `scenes` and `series` with a folder for each place, and
`frames`, `heights`, `scans` and `vectors`, whose files' names start with their place.
"""

from __future__ import annotations

import argparse
import json
import re
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache
from pathlib import Path

import checkout  # noqa: F401
import numpy as np
from osgeo import gdal
from scipy import ndimage, stats

from crossreg.core.arrays import Array
from crossreg.core.errors import InputError, NoReliableMatch
from crossreg.core.host.threads import thread_count, thread_limit
from crossreg.core.imaging.image import Placement
from crossreg.core.imaging.pair import Limits, Pair
from crossreg.core.imaging.prepare import prepare
from crossreg.core.imaging.source import ArraySource, Window
from crossreg.core.methods.automatic import register_automatically
from crossreg.core.methods.estimate import estimate
from crossreg.core.models.pose import Model
from crossreg.core.progress import SILENT
from crossreg.geo.reading.raster import Raster

SIDES = (110, 260)  # pixels; small images are the hard ones, since a true match has little more evidence than luck
SAME_GROUND = {"visayas": "philippines", "indochina": "philippines", "cape": "baviaanskloof"}
Random = np.random.Generator


class Data:
    def __init__(self, folder: Path) -> None:
        by_place = defaultdict(list)
        for path in sorted([*folder.glob("scenes/*/*.tif"), *folder.glob("series/*/*.tif")]):
            by_place[place_of(path.parent)].append(path)
        for kind in ("frames", "heights", "scans", "vectors"):
            for path in sorted((folder / kind).iterdir()):
                if path.suffix in (".tif", ".jpg", ".png"):
                    by_place[place_of(path)].append(path)
        self.sheets = [files for files in by_place.values() if files[0].parent.name == "scans"]
        self.scenes = [files for files in by_place.values() if files not in self.sheets]
        labelled = json.loads((folder / "labelled.json").read_text())
        self.towns = [[folder / c["reference"], folder / c["moving"]] for c in labelled if c["name"].startswith("sar")]
        self.places = [[folder / case["reference"], folder / case["moving"]] for case in labelled]
        self.places += list(by_place.values()) * 2


def place_of(path: Path) -> str:
    word = re.split("[-_.]", path.name)[0]
    return SAME_GROUND.get(word, word)


@lru_cache(maxsize=150)
def read(path: Path) -> Array:
    raster = Raster(path, "test")
    bands = sorted({int(index) for index in np.linspace(0, raster.band_count - 1, 4)})
    return raster.read(bands, 0, Window(0, 0, *raster.size))


def crop(planes: Array, side: int, rng: Random) -> Array:
    row, column = (rng.integers(max(length - side, 0) + 1) for length in planes.shape[1:])
    return planes[:, row : row + side, column : column + side]


def two_places(places: list[list[Path]], rng: Random) -> list[Array]:
    while (chosen := [places[index] for index in rng.choice(len(places), 2)])[0] == chosen[1]:
        pass
    side = rng.integers(*SIDES)
    images = [crop(read(files[rng.integers(len(files))]), side, rng) for files in chosen]
    height, width = np.min([image.shape[1:] for image in images], axis=0)
    return [image[:, :height, :width] for image in images]


def as_bytes(planes: Array) -> Array:
    low, high = np.nanpercentile(planes, (1, 99))
    return np.rint(1 + 253 * ((planes - low) / (high - low + 1e-9)).clip(0, 1))


def elsewhere(data: Data, rng: Random) -> list[Array]:
    return two_places(data.places, rng)


def street_grids(data: Data, rng: Random) -> list[Array]:
    """Radar and optical images of towns and fields, most of them laid out on a grid."""
    return two_places(data.towns, rng)


def map_sheets(data: Data, rng: Random) -> list[Array]:
    """Maps of two places, which share their lettering, hatching and graticules."""
    return two_places(data.sheets, rng)


def halves(data: Data, rng: Random) -> list[Array]:
    """Two parts of one raster: the same sensor, land cover and grain."""
    files = data.scenes[rng.integers(len(data.scenes))]
    planes = read(files[rng.integers(len(files))])
    side = rng.integers(*SIDES)
    return [crop(half, side, rng) for half in np.array_split(planes, 2, axis=rng.integers(1, 3))]


def equal_collars(data: Data, rng: Random) -> list[Array]:
    """The same untagged black or white surround on both: a turned square, or a ragged outline."""
    images = elsewhere(data, rng)
    y, x = np.meshgrid(*(np.linspace(-1, 1, length) for length in images[0].shape[1:]), indexing="ij")
    angle = np.arctan2(y, x) + rng.uniform(0, 6.3)
    square = 0.8 / np.maximum(np.abs(np.cos(angle)), np.abs(np.sin(angle)))
    outline = square if rng.random() < 0.5 else 0.8 + 0.12 * np.sin(5 * angle) + 0.06 * np.sin(13 * angle)
    fill = rng.choice([0, 255])
    return [np.where(np.hypot(x, y) > outline, fill, as_bytes(image)) for image in images]


def equal_gaps(data: Data, rng: Random) -> list[Array]:
    """Landsat 7's scan-line gaps in the same places, as nodata or as untagged zeros."""
    images = elsewhere(data, rng)
    rows, columns = np.indices(images[0].shape[1:])
    gaps = (rows + columns // 7) % 32 < 2 + 6 * columns / columns.max()
    fill = rng.choice([0, np.nan])
    return [np.where(gaps, fill, as_bytes(image)) for image in images]


def regular_fields(data: Data, rng: Random) -> list[Array]:
    """Square fields of one size between tracks, each with a crop of its own, over real texture."""
    images, period = elsewhere(data, rng), rng.integers(14, 40)
    rows, columns = np.indices(images[0].shape[1:])
    tracks = (rows % period < 2) | (columns % period < 2)
    crops = [rng.uniform(0, 120, (30, 30))[rows // period, columns // period] for _ in images]
    return [np.where(tracks, 160, field) + as_bytes(image) / 4 for image, field in zip(images, crops)]


def straight_coast(data: Data, rng: Random) -> list[Array]:
    """The same straight shore on both, with dark, noisy water beyond it."""
    images = elsewhere(data, rng)
    rows, columns = np.indices(images[0].shape[1:])
    angle = rng.uniform(0, 2 * np.pi)
    offshore = (columns - columns.mean()) * np.cos(angle) + (rows - rows.mean()) * np.sin(angle) > rng.uniform(0, 30)
    land = ndimage.gaussian_filter(1.0 - offshore, 0.7)
    return [land * (60 + as_bytes(image)) + (1 - land) * rng.normal(20, 3, image.shape) for image in images]


KINDS: list[Callable[[Data, Random], list[Array]]] = [
    *[elsewhere] * 3,
    map_sheets,
    *[street_grids] * 2,
    *[halves] * 2,
    equal_collars,
    equal_gaps,
    regular_fields,
    straight_coast,
]


def build(data: Data, seed: int, index: int) -> Pair:
    """Two rasters that claim to lie exactly on each other."""
    rng = np.random.default_rng([seed, index])
    while True:
        try:
            reference, moving = (prepare(ArraySource(planes)) for planes in KINDS[index % len(KINDS)](data, rng))
            return Pair.place((reference, moving), (Placement.affine(np.eye(3)),) * 2, Limits())
        except InputError:  # a crop without data is no pair
            continue


def attempt(job: tuple[Data, int, int]) -> float:
    """The confidence, which is 0.5 or more exactly when the answer is accepted."""
    with thread_limit(1):
        try:
            return estimate(register_automatically, build(*job), Model.AUTOMATIC, SILENT).confidence
        except NoReliableMatch:
            return 0.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--pairs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, default=thread_count())
    options = parser.parse_args()
    gdal.UseExceptions()
    data, start = Data(options.data), time.perf_counter()
    tried, accepted, highest = Counter(), Counter(), Counter()
    with ProcessPoolExecutor(options.workers) as pool:
        jobs = [(data, options.seed, index) for index in range(options.pairs)]
        for index, confidence in enumerate(pool.map(attempt, jobs)):
            kind = KINDS[index % len(KINDS)].__name__.replace("_", " ")
            tried[kind] += 1
            accepted[kind] += confidence >= 0.5
            highest[kind] = max(highest[kind], confidence)
            if confidence >= 0.45:
                print(f"pair {index} ({kind}): confidence {confidence:.3f}", flush=True)
    print("| kind | pairs | accepted | highest confidence |\n| --- | --- | --- | --- |")
    for kind in tried:
        print(f"| {kind} | {tried[kind]} | {accepted[kind]} | {highest[kind]:.2f} |")
    wrong = sum(accepted.values())
    bound = stats.beta.ppf(0.95, wrong + 1, options.pairs - wrong)
    print(f"{wrong} of {options.pairs} accepted; the rate is under {bound:.2%} with 95 % confidence.")
    print(f"{time.perf_counter() - start:.0f} s")
    raise SystemExit(wrong > 0)


if __name__ == "__main__":
    main()
