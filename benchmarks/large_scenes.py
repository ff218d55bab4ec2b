"""Pairs of rasters of any size with a known answer, made tile by tile. Needs OpenCV.

No real scene at hand is large enough, and tiling one would repeat. So the ground is seeded noise of many octaves,
blended with real patches turned at random. The second raster sees it through a non-monotonic mapping, with speckle.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Callable

import cv2
import numpy as np
from osgeo import gdal, osr

TILE = 1024
COARSE = 8  # octaves from twice this many pixels up are made once for the whole scene, at this spacing
PATCH = 256
LEVEL, CONTRAST = 4000, 700  # the reference's mean, and its counts per unit of ground
GEOTRANSFORM = (300_000, 10, 0, 5_000_000, 0, -10)
HEIGHT_BIAS = 3.5  # metres by which the moving DEM lies too high


@dataclass(frozen=True)
class Scene:
    name: str
    reference_size: tuple[int, int]
    moving_size: tuple[int, int]
    shift: tuple[float, float]
    """Of the moving raster's centre from the reference's, in pixels."""
    angle: float
    scale: float = 1.0
    georeferenced: bool = True
    """If so, the moving raster claims the reference's geotransform."""
    heights: bool = False
    ground: str = ""
    """The name of another scene, whose reference it shares, and from which it differs only by its angle."""

    @property
    def truth(self) -> np.ndarray:
        """The 2 × 3 matrix from the moving raster's pixel positions to the reference's."""
        cos, sin = self.scale * np.cos(np.radians(self.angle)), self.scale * np.sin(np.radians(self.angle))
        linear = np.array([[cos, sin], [-sin, cos]])
        return np.c_[linear, np.divide(self.reference_size, 2) + self.shift - linear @ np.divide(self.moving_size, 2)]

    def paths(self, folder: Path) -> tuple[Path, Path]:
        return folder / f"{self.ground or self.name}_reference.tif", folder / f"{self.name}_moving.tif"


def generate(scene: Scene, folder: Path, real_rasters: Path, seed: int = 1) -> None:
    """Write the pair, unless it is there already."""
    reference, moving = scene.paths(folder)
    if moving.exists():
        return
    rng = np.random.default_rng(seed)
    if scene.ground:
        generate(replace(scene, name=scene.ground, ground="", angle=0.0), folder, real_rasters, seed)
    else:
        ground = _terrain(scene, rng) if scene.heights else _land(scene, _real_planes(real_rasters), rng)
        _write(reference, scene, scene.reference_size, ground)
    partial = moving.with_suffix(".partial")
    _write(partial, scene, scene.moving_size, _second_view(scene, gdal.Open(str(reference)), rng))
    partial.rename(moving)


Tiles = Callable[[int, int], np.ndarray]
"""The tile whose top-left corner is at a column and a row."""


def _octaves(shape: tuple[int, int], cells: list[int], power: float, rng: np.random.Generator) -> np.ndarray:
    """Smooth noise for each cell size, with an amplitude of that size to `power`."""
    total = np.zeros(shape, "f4")
    for cell in cells:
        nodes = rng.standard_normal((shape[0] // cell + 2, shape[1] // cell + 2), "f4") * np.float32(cell**power)
        total += cv2.resize(nodes, None, fx=cell, fy=cell, interpolation=cv2.INTER_CUBIC)[: shape[0], : shape[1]]
    return total


def _broad_noise(size: tuple[int, int], power: float, rng: np.random.Generator) -> Tiles:
    shape = ((size[1] + TILE) // COARSE + 4, (size[0] + TILE) // COARSE + 4)
    field = _octaves(shape, [2**octave for octave in range(1, 9)], power, rng)
    field /= field.std()

    def tile(column: int, row: int) -> np.ndarray:
        nodes = field[row // COARSE :, column // COARSE :][: TILE // COARSE + 4, : TILE // COARSE + 4]
        enlarged = cv2.resize(nodes, None, fx=COARSE, fy=COARSE, interpolation=cv2.INTER_CUBIC)
        return enlarged[2 * COARSE : -2 * COARSE, 2 * COARSE : -2 * COARSE]

    return tile


def _real_planes(folder: Path) -> list[np.ndarray]:
    """The first band of every GeoTIFF that is large enough, standardised."""
    planes = []
    for path in sorted(folder.rglob("*.tif")):
        dataset = gdal.Open(str(path))
        plane = np.nan_to_num(dataset.GetRasterBand(1).ReadAsArray().astype("f4"))
        if min(plane.shape) >= PATCH:
            planes.append(np.clip((plane - plane.mean()) / plane.std(), -3, 3))
    return planes


def _land(scene: Scene, real: list[np.ndarray], rng: np.random.Generator) -> Tiles:
    broad, fade = _broad_noise(scene.reference_size, 0.25, rng), np.outer(*[np.hanning(PATCH) ** 0.5] * 2).astype("f4")

    def tile(column: int, row: int) -> np.ndarray:
        ground = broad(column, row) + 0.1 * _octaves((TILE, TILE), [2, 4, 8], 0.25, rng)
        for left, top in rng.integers(0, TILE - PATCH, (12, 2)):
            plane = real[rng.integers(len(real))]
            turn = cv2.getRotationMatrix2D((PATCH / 2, PATCH / 2), rng.uniform(0, 360), rng.uniform(0.6, 1.2))
            turn[:, 2] += rng.random(2) * (np.array(plane.shape[::-1]) - PATCH)
            patch = cv2.warpAffine(plane, turn, (PATCH, PATCH), None, cv2.WARP_INVERSE_MAP | 1, cv2.BORDER_REFLECT)
            ground[top : top + PATCH, left : left + PATCH] += 0.5 * fade * patch
        return np.clip(LEVEL + CONTRAST * ground, 1, 65535)

    return tile


def _terrain(scene: Scene, rng: np.random.Generator) -> Tiles:
    broad = _broad_noise(scene.reference_size, 0.9, rng)
    return lambda column, row: 1500 + 400 * broad(column, row) + 0.4 * _octaves((TILE, TILE), [4, 8], 0.9, rng)


def _second_view(scene: Scene, reference: gdal.Dataset, rng: np.random.Generator) -> Tiles:
    # Drawing fresh speckle for every tile would take longer than all the rest.
    speckle = rng.gamma(16, 1 / 16, (3 * TILE, 3 * TILE)).astype("f4")
    counts = np.arange(65536, dtype="f4")
    tones = 1500 + 900 * np.sin((counts - LEVEL) / CONTRAST * 1.2 + 0.7)

    def tile(column: int, row: int) -> np.ndarray:
        seen = _ground_under(scene, reference, column, row)
        left, top = rng.integers(0, 2 * TILE, 2)
        grain = speckle[top : top + TILE, left : left + TILE]
        return seen + HEIGHT_BIAS + (grain - 1) if scene.heights else tones[seen] * grain

    return tile


def _ground_under(scene: Scene, reference: gdal.Dataset, column: int, row: int) -> np.ndarray:
    """The reference's values under a tile of the moving raster. Beyond its edge the ground is mirrored."""
    corners = np.array([[column + x, row + y, 1] for x in (0, TILE) for y in (0, TILE)]) @ scene.truth.T
    low = np.clip(corners.min(axis=0) - 4, 0, np.subtract(scene.reference_size, TILE)).astype(int)
    high = np.clip(corners.max(axis=0) + 4, low + TILE, scene.reference_size).astype(int)
    ground = reference.ReadAsArray(*low.tolist(), *(high - low).tolist())
    # OpenCV counts from the centre of the first pixel.
    matrix = np.c_[scene.truth[:, :2], scene.truth @ (column + 0.5, row + 0.5, 1) - 0.5 - low]
    flags = cv2.WARP_INVERSE_MAP | cv2.INTER_LINEAR
    return cv2.warpAffine(ground, matrix, (TILE, TILE), None, flags, cv2.BORDER_REFLECT)


def _corners(size: tuple[int, int]) -> Iterator[tuple[int, int]]:
    return itertools.product(range(0, size[1], TILE), range(0, size[0], TILE))


def _write(path: Path, scene: Scene, size: tuple[int, int], tile: Tiles) -> None:
    """Tiled and compressed, without overviews."""
    options = ["TILED=YES", "COMPRESS=DEFLATE", "ZLEVEL=1", "BIGTIFF=IF_SAFER", "NUM_THREADS=ALL_CPUS"]
    kind = gdal.GDT_Float32 if scene.heights else gdal.GDT_UInt16
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), *size, 1, kind, options)
    if scene.georeferenced:
        crs = osr.SpatialReference()
        crs.ImportFromEPSG(32633)
        dataset.SetGeoTransform(GEOTRANSFORM)
        dataset.SetSpatialRef(crs)
    for row, column in _corners(size):
        dataset.GetRasterBand(1).WriteArray(tile(column, row)[: size[1] - row, : size[0] - column], column, row)
    dataset.FlushCache()
