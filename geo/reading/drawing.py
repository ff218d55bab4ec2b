"""Draws a vector layer as a raster, which then takes the way of any other."""

from __future__ import annotations

import itertools
import math
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from osgeo import gdal, ogr

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.imaging.filters import block_sums
from ...core.progress import Progress
from ..common.gdal_errors import gdal_errors
from ..common.limits import SearchLimits
from ..placement.crs import ground_aspect, horizontal, is_geographic, unit_name
from ..placement.grid import RasterGrid
from .features import Box, Features, options_of
from .raster import Drawing
from .start_points import StartPoints
from .vector_file import simple_features

MAX_SIDE = 8192  # of the canvas, which then takes 134 MB. A drawing of half that or less is anti-aliased
BORDER = 24  # pixels around the features, so that none lies on the edge
# The least and the greatest margin of the drawing around the raster, in the raster's sides. Between them, it is as wide
# as MAX_SIDE allows.
REACH = (0.25, 1.0)
SCAN_SIDES = 3  # a drawing has so many times the side of a scan, which may show a small part of it
BATCH = 20_000  # geometries held at once
STRAY_SHARE, MIN_FOR_STRAYS = 0.02, 8  # of the features may be strays on each side, in a layer of at least so many
STRAY_DISTANCE = 1.5  # times the side of the others' extent, beyond that
MAX_SURVEYED = 500_000  # features, or a few seconds: a larger layer is taken whole
LINES, AREAS = 1, 2  # the bands


@contextmanager
def drawn(
    features: Features, rasters: Sequence[RasterGrid], limits: SearchLimits, progress: Progress
) -> Iterator[Drawing]:
    """The features on which the rasters may belong, in a temporary file with about the rasters' pixels."""
    name = f"the layer '{features.name}'"
    if limits.initial_scale is not None:
        raise InputError(f"Cannot use an initial scale with {name}: it has no pixels. Leave the scale unset.")
    if not features.extent:
        raise InputError(f"Cannot match {name}: it has no features. Choose a layer of lines or polygons.")
    crs = horizontal(features.crs or "")
    folder = tempfile.mkdtemp(prefix="crossreg-drawing-")
    try:
        path = os.path.join(folder, "drawing.tif")
        for grid in _grids(features, crs, rasters, limits, progress):
            if count := _draw(features, grid, path, progress):
                break
        else:
            where = " in the area to search" if limits.area or limits.start_points else ""
            raise InputError(f"Cannot match {name}: it has no lines or polygons{where}. Points cannot be matched.")
        progress.on_message(
            f"Drew {count:,} features of '{features.name}' on {grid.width:,} × {grid.height:,} pixels of "
            f"{np.ptp(grid.outline()[:, 1]) / grid.height:.3g} {unit_name(crs)}."
        )
        drawing = Drawing(**options_of(features), files=features.files, checksum=_checksum(path))
        yield replace(drawing, path=path, band=None, crs=None, nodata=(), open_options=())
    finally:
        shutil.rmtree(folder, ignore_errors=True)  # Windows keeps a file that an error's traceback still holds


def _checksum(path: str) -> int:
    with open(path, "rb") as file:
        return zlib.crc32(file.read())


def _grids(
    features: Features, crs: str, rasters: Sequence[RasterGrid], limits: SearchLimits, progress: Progress
) -> Iterator[RasterGrid]:
    """What to draw on: the rasters' surroundings, and if those are empty, the whole layer."""
    extent = np.reshape(features.extent, (2, 2))
    near = float(extent[:, 0].mean())
    rasters = [raster.beside(crs, extent) for raster in rasters]
    placed = [raster.in_crs(crs, near, raster.turn_towards(crs, extent))[0] for raster in rasters]
    outlines = [to_map(raster.spread(9)) for raster, to_map in zip(rasters, placed) if raster.is_georeferenced]
    if limits.start_points:
        start = StartPoints.of(limits.start_points, rasters[0], crs, near)
        if (footprint := start.footprint(rasters[0])) is not None:
            outlines = [footprint]
        elif outlines:
            outlines = [outlines[0] + np.mean(start.places - placed[0](start.positions), axis=0)]
    if len(outlines) < len(rasters) or not np.isfinite(np.concatenate(outlines)).all():
        box = np.reshape(limits.area, (2, 2)) if limits.area else _main_extent(features, progress)
        side = min(SCAN_SIDES * max(max(raster.size) for raster in rasters), MAX_SIDE / 2 - 2 * BORDER)
        shape = _pixel_shape(crs, box)
        yield _covering(box, extent, shape * (np.ptp(box, axis=0) / shape).max() / side, crs)
        return
    points = np.concatenate(outlines)
    around = np.array([points.min(axis=0), points.max(axis=0)])
    shape = _pixel_shape(crs, around)
    pixel = shape * min(map(_pixel_size, rasters, (outline / shape for outline in outlines)))
    side = float((np.ptp(around, axis=0) / pixel).max())
    reach = pixel * np.clip((MAX_SIDE - side) / 2, *np.multiply(REACH, side))
    if limits.max_shift is not None:
        reach = limits.max_shift * shape + REACH[0] * side * pixel
    if limits.area:
        yield _covering(np.reshape(limits.area, (2, 2)), extent, pixel, crs)
        return
    yield _covering(around + np.outer((-1, 1), reach), extent, pixel, crs)
    yield _covering(_main_extent(features, progress), extent, pixel, crs)


def _main_extent(features: Features, progress: Progress) -> Box:
    """That of the lines and polygons, less a few far from the rest, which would leave the rest a few pixels."""
    extent = np.reshape(features.extent, (2, 2))
    shapes = (shape for shape in features.within(extent) if shape.GetDimension() and not shape.IsEmpty())
    envelopes = [shape.GetEnvelope() for shape in itertools.islice(shapes, MAX_SURVEYED)]
    if not 0 < len(envelopes) < MAX_SURVEYED:
        return extent
    lows, highs = np.reshape(envelopes, (-1, 2, 2)).transpose(2, 0, 1)
    few = math.ceil(STRAY_SHARE * len(lows)) if len(lows) >= MIN_FOR_STRAYS else 0
    low, high = np.sort(lows, axis=0)[few], np.sort(highs, axis=0)[-1 - few]
    reach = STRAY_DISTANCE * (high - low).max()
    kept = ((lows >= low - reach) & (highs <= high + reach)).all(axis=1)
    if not kept.all():
        x, y = lows[~kept][0]
        progress.on_warning(
            f"Left out {np.count_nonzero(~kept):,} of the features of '{features.name}', which lie far from the "
            f"others, as at ({x:.6g}, {y:.6g}). To search there, set the area to search."
        )
    return np.array([lows[kept].min(axis=0), highs[kept].max(axis=0)])


def _pixel_shape(crs: str, box: Box) -> Array:
    """The width and height of a pixel that is square on the ground, for a height of 1."""
    return np.array([1 / ground_aspect(crs, box.mean(axis=0)) if is_geographic(crs) else 1, 1])


def _pixel_size(raster: RasterGrid, outline: Array) -> float:
    positions = raster.spread(math.isqrt(len(outline)))
    linear = np.linalg.lstsq(positions - positions.mean(axis=0), outline - outline.mean(axis=0), rcond=None)[0]
    return math.sqrt(abs(np.linalg.det(linear)))


def _covering(box: Box, extent: Box, pixel: Array, crs: str) -> RasterGrid:
    low, high = np.clip(box, *extent)
    pixel = np.maximum(pixel * max(((high - low) / pixel).max() / (MAX_SIDE - 2 * BORDER - 1), 1), 1e-12)
    width, height = (np.ceil((high - low) / pixel).astype(int) + 2 * BORDER).tolist()
    west, north = low[0] - BORDER * pixel[0], high[1] + BORDER * pixel[1]
    return RasterGrid(width, height, crs, tuple(map(float, (west, pixel[0], 0, north, 0, -pixel[1]))))


def _draw(features: Features, grid: RasterGrid, path: str, progress: Progress) -> int:
    """Lines and outlines into one band, and the insides of polygons into another. Gives the number of features."""
    fine, count = 2 if 2 * max(grid.size) <= MAX_SIDE else 1, 0
    corners = np.sort(grid.to_map(np.array([(0, 0), grid.size])), axis=0)
    with gdal_errors(f"Cannot draw the layer '{features.name}'", "Check its geometries, and the room on the disk."):
        canvas = gdal.GetDriverByName("MEM").Create("", fine * grid.width, fine * grid.height, 2)
        canvas.SetGeoTransform(np.divide(grid.geotransform or (), (1, fine, 1, 1, 1, fine)).tolist())
        shapes = iter(features.within(corners))
        while (burnt := _burn(canvas, itertools.islice(shapes, BATCH))) is not None:
            progress.check()
            count += burnt
        options = ["TILED=YES", "COMPRESS=LZW", "INTERLEAVE=BAND"]
        file = gdal.GetDriverByName("GTiff").Create(path, grid.width, grid.height, 2, options=options)
        grid.write_to(file)
        for band in (LINES, AREAS):
            file.GetRasterBand(band).WriteArray(block_sums(canvas.GetRasterBand(band).ReadAsArray(), fine))
        file.FlushCache()
    return count


def _burn(canvas: gdal.Dataset, shapes: Iterable[ogr.Geometry]) -> int | None:
    """The number of shapes that are not points. None if there are no shapes."""
    store = (ogr.GetDriverByName("MEM") or ogr.GetDriverByName("Memory")).CreateDataSource("")
    layers, dimensions = {band: store.CreateLayer(str(band)) for band in (LINES, AREAS)}, []
    for shape in shapes:
        dimensions.append(shape.GetDimension())
        for band, part in _parts(shape):
            feature = ogr.Feature(layers[band].GetLayerDefn())
            feature.SetGeometry(part)
            layers[band].CreateFeature(feature)
    for band, layer in layers.items():
        if layer.GetFeatureCount():
            gdal.RasterizeLayer(canvas, [band], layer, burn_values=[1])
    return int(np.count_nonzero(dimensions)) if dimensions else None


def _parts(shape: ogr.Geometry) -> Iterator[tuple[int, ogr.Geometry]]:
    shape = simple_features(shape)
    kind = ogr.GT_Flatten(shape.GetGeometryType())
    if kind in (ogr.wkbPolygon, ogr.wkbMultiPolygon):
        yield from ((AREAS, shape), (LINES, ogr.ForceToMultiLineString(shape)))
    elif kind in (ogr.wkbLineString, ogr.wkbMultiLineString):
        yield LINES, shape
    elif kind == ogr.wkbGeometryCollection:
        for index in range(shape.GetGeometryCount()):
            yield from _parts(shape.GetGeometryRef(index))
