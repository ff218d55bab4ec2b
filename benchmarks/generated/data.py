"""The rasters to draw from, by source: one place, or one published set of pairs."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Callable, NamedTuple, Optional

import numpy as np
from osgeo import gdal

from crossreg.core.arrays import Array
from crossreg.core.geometry import lattice
from crossreg.core.imaging.pair import Pair
from crossreg.core.imaging.source import Window
from crossreg.core.models.pose import Family, fit_pose
from crossreg.geo.reading.raster import Raster

SAME_GROUND = {"visayas": "philippines", "indochina": "philippines", "cape": "baviaanskloof"}
MAX_CLOUD = 0.6
Random = np.random.Generator


class Case(NamedTuple):
    pair: Pair
    source: str
    kind: str
    truth: Optional[Callable[[Array], Array]] = None  # noqa: UP045
    """From the moving image to the reference, in the frame. None if they share no ground."""
    noise: float = 0.0
    """How far the truth itself may be off, in pixels."""


@dataclass(frozen=True, eq=False)
class Twins:
    """Two rasters of one ground."""

    reference: Path
    moving: Path
    matrix: Array
    """From the moving raster's pixel positions to the reference's."""
    noise: float
    bands: tuple[int, ...] = ()
    """One of each, from 1, if both are in one file."""


class Data:
    def __init__(self, folder: Path) -> None:
        self.files: dict[str, list[Path]] = defaultdict(list)
        self.twins: dict[str, list[Twins]] = defaultdict(list)
        for path in sorted([*folder.glob("scenes/*/*.tif"), *folder.glob("series/*/*.tif")]):
            self.files[source_of(path.parent.name)].append(path)
        self.scenes, self.sheets = list(self.files), []
        for kind in ("frames", "heights", "vectors", "scans"):
            for path in sorted((folder / kind).iterdir()):
                if path.suffix in (".tif", ".jpg", ".png"):
                    self.files[source_of(path.name)].append(path)
                    (self.sheets if kind == "scans" else self.scenes).append(source_of(path.name))
        for source, twins in [*_georeferenced(folder), *_labelled(folder)]:
            self.twins[source].append(twins)
            if source not in self.scenes:
                self.files[source] += [twins.reference, twins.moving]
        self.scenes = sorted(set(self.scenes))
        self.sheets = sorted({*self.sheets, "lawrence", "cluj", "ituzaingo"})


def source_of(name: str) -> str:
    word = re.split(r"[-_.\d]", name)[0]
    return "landmarks" if word.isupper() else SAME_GROUND.get(word, word)


def _georeferenced(folder: Path) -> Iterator[tuple[str, Twins]]:
    listed = json.loads((folder / "scenes.json").read_text())
    for _, first, second, tolerance in listed["pairs"]:
        files = folder / "scenes" / first, folder / "scenes" / second
        reference, moving = (gdal.Open(str(file)) for file in files)
        points = lattice(*(np.linspace(0, side, 3) for side in (moving.RasterXSize, moving.RasterYSize))).reshape(-1, 2)
        places = np.array(gdal.Transformer(moving, reference, []).TransformPoints(0, points.tolist())[0])[:, :2]
        yield (
            source_of(first.split("/")[0]),
            Twins(*files, fit_pose(Family.AFFINE, points, places).matrix, tolerance / 3),
        )
    for file, *bands in listed["bands"]:
        yield source_of(file.split("/")[0]), Twins(*[folder / "scenes" / file] * 2, np.eye(3), 0.1, tuple(bands))
    for series in json.loads((folder / "layers.json").read_text())["series"]:
        clouds = {folder / date["file"]: date.get("cloud") or 0 for date in series["dates"]}
        dates = [file for file, cloud in clouds.items() if cloud < MAX_CLOUD]
        for files in zip(dates, dates[1:]):
            if min(clouds[file] for file in files) < 0.1:
                yield series["name"], Twins(*files, np.eye(3), 0.5)


def _labelled(folder: Path) -> Iterator[tuple[str, Twins]]:
    for index in ("labelled.json", "wild.json"):
        for case in json.loads((folder / index).read_text()):
            if case.get("reference_kind") != "vector":
                points, files = np.array(case["points"]), (folder / case["reference"], folder / case["moving"])
                matrix = fit_pose(Family.PROJECTIVE, points[:, 2:], points[:, :2]).matrix
                yield source_of(case["name"]), Twins(*files, matrix, max(case["tolerance"] - 1.5, 1))


@lru_cache(maxsize=150)
def read(path: Path, band: int | None = None) -> Array:
    raster = Raster(path, "test")
    bands = [band - 1] if band else sorted({int(index) for index in np.linspace(0, raster.band_count - 1, 4)})
    return raster.read(bands, 0, Window(0, 0, *raster.size))


def as_bytes(planes: Array) -> Array:
    low, high = np.nanpercentile(planes, (1, 99))
    return np.rint(1 + 253 * ((planes - low) / (high - low + 1e-9)).clip(0, 1))
