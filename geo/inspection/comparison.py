"""Two rasters in one picture, of any size."""

from __future__ import annotations

import os
from typing import Callable, Tuple

import numpy as np
from osgeo import gdal

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.geometry import Grid, invert
from ...core.host.threads import parallel_map, thread_count
from ...core.imaging.pair import Pair
from ...core.inspection import composites
from ...core.inspection.composites import CompareMode, shades
from ...core.models.pose import Pose
from ...core.progress import SILENT, Progress
from ..common.gdal_errors import quiet_gdal
from ..common.signatures import checked
from ..common.target import FilePath
from ..placement.grid import RasterGrid, to_geotransform
from ..reading.raster import LayerLike
from ..reading.scene import Scene
from ..writing.conversion import convert, scratch_file
from ..writing.formats import creation_options, driver_for, finish, writing
from ..writing.read_back import read_back_raster
from .opening import open_unregistered

__all__ = ["CompareMode", "compare"]

BLOCK = 512  # pixels along a block that is computed at once: whole tiles of a GeoTIFF, and a few megabytes
SQUARES = 8  # across the overlap
MAX_SQUARE = 256  # pixels: at full zoom a screen still shows several borders

Painter = Callable[[Grid, Tuple[int, int]], Array]
"""From a block, and its column and row in the whole, to its red, green, blue and alpha."""


@checked
def compare(
    reference: LayerLike,
    moving: LayerLike,
    output: FilePath,
    *,
    mode: CompareMode = CompareMode.CHECKERBOARD,
    square_size: int | None = None,
    progress: Progress = SILENT,
) -> None:
    """Draw two rasters in one picture, as they lie, each stretched by itself.

    Args:
        reference: The raster that lies in the right place.
        moving: The raster to compare with it, as it lies.
        output: Where to write the overlap, as red, green, blue and alpha on the coarser raster's pixels.
        mode: The kind of picture.
        square_size: The side of the checkerboard's squares, in pixels of the coarser raster.
        progress: Listeners for progress, messages and cancellation.

    Raises:
        InputError: A file or an argument cannot be used. Nothing is written.

    Example:
        >>> compare("sample/red.tif", "sample/nir_misplaced.tif", "edges.tif", mode=CompareMode.EDGES)
    """
    if square_size is not None and square_size < 1:
        raise InputError(f"The size of the squares cannot be {square_size}. Give 1 or more, or leave it unset.")
    driver = driver_for(output).ShortName
    if driver == "VRT":
        raise InputError(f"Cannot write '{os.path.basename(output)}': a VRT cannot hold computed values. Use .tif.")
    with open_unregistered(reference, moving, [output], progress.part(0, 0.2)) as (scene, staging):
        grid = scene.pair.overlap_grid(Pose(), scene.pair.finest_resolution(Pose()))
        if grid is None:
            raise InputError(
                f"Cannot compare {scene.moving.name} with {scene.reference.name}: they do not overlap as they lie. "
                "Register them first."
            )
        square = square_size or min(-(-max(grid.shape) // SQUARES), MAX_SQUARE)
        paint, path = _painter(scene.pair, CompareMode(mode), square), staging.path(output)
        if driver == "GTiff":
            _write_geotiff(path, scene, grid, paint, progress.part(0.2, 1))
        else:  # most formats cannot be written a block at a time
            with scratch_file(path) as geotiff:
                _write_geotiff(geotiff, scene, grid, paint, progress.part(0.2, 0.7))
                convert(geotiff, path, (), progress.part(0.7, 1))


def _painter(pair: Pair, mode: CompareMode, square: int) -> Painter:
    threshold = composites.edge_threshold(pair) if mode is CompareMode.EDGES else 0.0

    def paint(block: Grid, corner: tuple[int, int]) -> Array:
        reference = shades(pair.reference, block)
        if mode is CompareMode.EDGES:
            colours = composites.edge_overlay(reference, composites.edge_strength(pair.moving, block) > threshold)
        elif mode is CompareMode.FALSE_COLOUR:
            colours = composites.false_colour(reference, shades(pair.moving, block))
        else:
            colours = np.array([composites.checkerboard(reference, shades(pair.moving, block), square, corner)] * 3)
        return np.rint(255 * np.array([*np.nan_to_num(colours), np.isfinite(colours[0])])).astype(np.uint8)

    return paint


def _write_geotiff(path: str, scene: Scene, grid: Grid, paint: Painter, progress: Progress) -> None:
    def block_at(corner: tuple[int, int]) -> Array:
        column, row = corner
        return paint(grid.window(column, row, min(BLOCK, grid.width - column), min(BLOCK, grid.height - row)), corner)

    corners = [(column, row) for row in range(0, grid.height, BLOCK) for column in range(0, grid.width, BLOCK)]
    at_once, dataset = 4 * thread_count(), None
    try:
        with writing(path):
            driver = gdal.GetDriverByName("GTiff")
            options = creation_options(driver, gdal.GDT_Byte, ["PHOTOMETRIC=RGB", "ALPHA=YES"])
            dataset = driver.Create(path, grid.width, grid.height, 4, gdal.GDT_Byte, options)
            geotransform = to_geotransform(invert(scene.frame) @ grid.matrix)
            RasterGrid(grid.width, grid.height, scene.crs, geotransform).write_to(dataset)
            for first in range(0, len(corners), at_once):
                batch = corners[first : first + at_once]
                for (column, row), block in zip(batch, parallel_map(block_at, batch, progress.quiet())):
                    dataset.WriteRaster(column, row, block.shape[2], block.shape[1], block.tobytes())
                dataset.FlushCache()  # or the whole picture would gather in GDAL's cache
                progress.advance((first + len(batch)) / len(corners))
            finish(dataset)
    finally:
        with quiet_gdal():
            dataset = None  # a traceback would hold it open, and Windows deletes no open file
    read_back_raster(path, progress)
