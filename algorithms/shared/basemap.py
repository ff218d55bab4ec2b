"""Copies the part of a basemap, or of any layer that only QGIS can read, that a registration needs."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from osgeo import gdal
from qgis.core import (
    QgsPointXY,
    QgsRasterBlockFeedback,
    QgsRasterFileWriter,
    QgsRasterLayer,
    QgsRasterPipe,
    QgsRectangle,
)
from qgis.PyQt.QtCore import QTimer

from ...core.errors import InputError
from ...core.geometry import lattice
from ...core.imaging.source import Window
from ...core.progress import Progress
from ...geo.common.limits import PointPairs
from ...geo.common.secrets import without_secrets
from ...geo.placement.crs import unit_name
from ...geo.placement.grid import RasterGrid
from ...geo.reading.raster import Layer, Raster
from ...geo.reading.start_points import StartPoints
from ...geo.writing.formats import finish, writing
from .layers import wkt_of
from .tile_services import MAX_TILES, TILE, VIEW_TILES, Replies, TileGrid, is_openstreetmap, tile_grids

PROBED_ZOOMS = 5  # a server may have nothing at its finest zooms; four tiles of each show whether it has
BLOCK = 4  # tiles a side that are asked for at once, between steps of the progress bar
MIN_MARGIN = TILE // 2  # pixels around the moving layer, however small that is
COARSER = 1.25  # a zoom's pixels may be this much larger than the moving layer's
SCAN_SHARE = 0.6  # of the area's side that a layer without georeferencing is taken to span: the middle of 0.3 to 1.2
MAX_LOCAL_SIDE = 2**15  # pixels at its finest zoom, up to which a basemap is read whole if nothing says where to look
WEB_MERCATOR_CORNER = (-20037508.342789244, 20037508.342789244)
POLL_MILLISECONDS = 100
SLACK = 0.1  # pixels: more than a server's corner is rounded by, and too little to move a pixel


@dataclass(frozen=True)
class Excerpt:
    """A GeoTIFF of part of a basemap."""

    layer: Layer
    initial_scale: float | None
    """Its pixels per moving pixel, as guessed from the area, if the moving layer has no georeferencing."""


def read_basemap(
    layer: QgsRasterLayer,
    moving: Sequence[RasterGrid],
    folder: str,
    progress: Progress,
    *,
    area: QgsRectangle | None = None,
    max_shift: float | None = None,
) -> Excerpt:
    """`area` if it is given, and otherwise the surroundings of the `moving` rasters, at a zoom that suits them."""
    service = _Service(layer, folder)
    footprint, pixel = _footprint(moving, service.crs, layer.extent())
    area = None if area is None or area.isEmpty() else area
    focus: QgsRectangle = area or footprint or service.whole_if_local()
    guessed = None
    if footprint is None and moving:
        pixel = guessed = SCAN_SHARE * math.sqrt(focus.area() / (moving[0].width * moving[0].height))

    # OpenStreetMap has every zoom, so one probe will do, and that lies within the area.
    limit, probes = (VIEW_TILES, 1) if service.is_for_viewing else (MAX_TILES, PROBED_ZOOMS)
    plans = []
    for tiles in map(service.tiles, service.resolutions(pixel, focus)):
        wanted = focus.buffered(_margin(focus, tiles.resolution, max_shift)) if footprint and not area else focus
        if not wanted.intersects(service.extent):
            raise service.blank()
        window = _window(wanted.intersect(service.extent), tiles)
        if _tile_count(window, tiles) <= limit - 4 * (probes - 1):
            plans.append((tiles, window))
    if not plans:
        raise InputError(
            f"Cannot read {service.name}: the area needs more than {limit} tiles at every zoom. "
            "Set a smaller 'Basemap area'."
        )
    if service.is_for_viewing:
        progress.on_message(
            "OpenStreetMap's tile servers are for viewing, so no more is read than one view holds. For a finer zoom or "
            "many runs, use its vector data as the reference, or another provider's tiles."
        )
    for tiles, window in plans[:probes]:
        if service.shows_something(focus.center(), tiles, window, progress.quiet()):
            progress.on_message(
                f"Reading {window.width:,} × {window.height:,} pixels of {tiles.resolution:.3g} "
                f"{unit_name(service.crs)} from '{layer.name()}' (at most {limit} tiles)."
            )
            service.replies.failed.clear()  # zooms that the server lacks are no loss
            copy = service.copy(window, tiles, "basemap.tif", progress)
            if service.replies.failed:
                progress.on_warning(
                    f"The server of {service.name} answered {service.replies.in_words()} for "
                    f"{len(service.replies.failed)} of its tiles, which are left out."
                )
            return Excerpt(copy, guessed and guessed / tiles.resolution)
    raise service.blank()


def around_start_points(given: PointPairs | str, moving: RasterGrid, layer: QgsRasterLayer) -> QgsRectangle | None:
    """The area in which start points put the raster. None if they leave its size open."""
    points = StartPoints.of(given, moving, wkt_of(layer.crs()), layer.extent().center().x()).footprint(moving)
    if points is None:
        return None
    area = QgsRectangle(*points.min(axis=0), *points.max(axis=0))
    area.scale(SCAN_SHARE**-0.5)
    return area


def _footprint(grids: Sequence[RasterGrid], crs: str, extent: QgsRectangle) -> tuple[QgsRectangle | None, float]:
    """The box around the rasters that are georeferenced, and the smallest of their pixels; 0 without any."""
    corners, pixels = [], []
    ends = np.array([[extent.xMinimum(), extent.yMinimum()], [extent.xMaximum(), extent.yMaximum()]])
    covered = lattice(*np.linspace(ends[0], ends[1], 9).T).reshape(-1, 2)
    for grid in (grid.beside(crs, covered) for grid in grids if grid.is_georeferenced):
        to_map = grid.in_crs(crs, extent.center().x(), grid.turn_towards(crs, ends))[0]
        points = to_map(grid.spread(9))
        if np.isfinite(points).all():
            corners.append(points)
            here, right, below = to_map(grid.size / 2 + np.array([[0, 0], [1, 0], [0, 1]]))
            pixels.append(math.sqrt(math.dist(here, right) * math.dist(here, below)))
    if not corners:
        return None, 0.0
    return QgsRectangle(*np.vstack(corners).min(axis=0), *np.vstack(corners).max(axis=0)), min(pixels)


def _margin(footprint: QgsRectangle, resolution: float, max_shift: float | None) -> float:
    side = max(footprint.width(), footprint.height())
    return float(max(side if max_shift is None else max_shift + side / 4, MIN_MARGIN * resolution))


def _window(area: QgsRectangle, tiles: TileGrid) -> Window:
    """The whole tiles that hold an area."""
    (x, y), size = tiles.corner, tiles.side * tiles.resolution
    left, top = math.floor((area.xMinimum() - x) / size), math.floor((y - area.yMaximum()) / size)
    right, bottom = math.ceil((area.xMaximum() - x) / size), math.ceil((y - area.yMinimum()) / size)
    return Window(*(tiles.side * count for count in (left, top, max(right - left, 1), max(bottom - top, 1))))


def _tile_count(window: Window, tiles: TileGrid) -> int:
    """Large tiles count by their pixels, and a probe takes two each way. Unknown ones need not start where ours do."""
    side, more = min(tiles.side, TILE), not tiles.is_known
    return (max(window.width // side, 2) + more) * (max(window.height // side, 2) + more)


class _Service:
    """A layer's source, opened again: a provider must be used on the thread that made it, and by no other."""

    def __init__(self, layer: QgsRasterLayer, folder: str) -> None:
        self._title, self._folder = layer.name(), folder
        self.name = f"the reference layer '{layer.name()}'"
        self._layer = QgsRasterLayer(layer.source(), "", layer.providerType(), QgsRasterLayer.LayerOptions(False))
        self._errors: list[str] = []
        if not self._layer.isValid():
            raise InputError(f"Cannot read {self.name}: its server does not answer. Check the connection and address.")
        self._layer.setCrs(layer.crs())
        self.crs, self.extent, provider = wkt_of(layer.crs()), self._layer.extent(), self._layer.dataProvider()
        self._zooms = sorted(provider.nativeResolutions())
        if not self._zooms and provider.xSize() > 0:
            self._zooms = [self.extent.width() / provider.xSize() * 2**level for level in range(24)]
        self._grids = tile_grids(provider) if layer.providerType() == "wms" else []
        self._is_web_tiles = layer.crs().authid() == "EPSG:3857" and provider.xSize() <= 0
        self.is_for_viewing, self.replies = is_openstreetmap(layer.source()), Replies(layer.source(), provider)

    def tiles(self, resolution: float) -> TileGrid:
        """Windows that start on the tiles' own pixels are copied without resampling."""
        for grid in self._grids:
            if math.isclose(grid.resolution, resolution, rel_tol=1e-4):
                return grid._replace(resolution=resolution)
        if self._is_web_tiles:
            return TileGrid(resolution, WEB_MERCATOR_CORNER, is_known=bool(self._zooms))
        return TileGrid(resolution, (self.extent.xMinimum(), self.extent.yMaximum()))

    def resolutions(self, pixel: float, area: QgsRectangle) -> list[float]:
        """From the one that suits pixels of this size to the coarsest. A WMS has any."""
        if not self._zooms:
            finest = pixel or math.sqrt(area.area() / MAX_TILES) / TILE
            return [finest * 2 ** (step / 2) for step in range(48)]
        suitable = [zoom for zoom in self._zooms if zoom <= COARSER * pixel]
        return self._zooms[max(len(suitable) - 1, 0) :]

    def whole_if_local(self) -> QgsRectangle:
        if not self._zooms or max(self.extent.width(), self.extent.height()) > MAX_LOCAL_SIDE * self._zooms[0]:
            raise InputError(
                f"Cannot tell which part of {self.name} to read: the moving layer has no usable georeferencing. "
                "Zoom the map to about the ground that it shows, and set 'Basemap area' to the map's extent."
            )
        return self.extent

    def shows_something(self, point: QgsPointXY, tiles: TileGrid, within: Window, progress: Progress) -> bool:
        """Whether the four tiles nearest to a point differ. Missing, blank and "no imagery here" tiles do not."""
        middle, side = _window(QgsRectangle(point, point), tiles), tiles.side
        column = max(min(middle.column, within.column + within.width - 2 * side), within.column)
        row = max(min(middle.row, within.row + within.height - 2 * side), within.row)
        probe = Raster(self.copy(Window(column, row, 2 * side, 2 * side), tiles, "probe.tif", progress), "reference")
        four = probe.read(range(probe.band_count), 0, Window(0, 0, *probe.size)).reshape(-1, 2, side, 2, side)
        four = four[:, :, 1:-1, :, 1:-1]  # a tile's rim may show its neighbour
        first = np.broadcast_to(four[:, :1, :, :1], four.shape)
        return bool(np.nan_to_num(four).any()) and not np.array_equal(four, first, equal_nan=True)

    def copy(self, window: Window, tiles: TileGrid, file: str, progress: Progress) -> Layer:
        # A little less, or the tiles that it merely touches would be asked for too.
        with self.replies.heard():
            path = self._draw(window, tiles, -1e-4, file, progress)
        if self.replies.objection:
            raise self.blank()
        if tiles.is_known:
            self._redraw_tiles(path, window, tiles, progress.quiet())
        return Layer(path, self._title)

    def _redraw_tiles(self, path: str, window: Window, tiles: TileGrid, progress: Progress) -> None:
        """Newer QGIS rounds each tile's edges outwards, so it is a pixel too large and the last to arrive lies on top.

        Each is drawn again alone, from QGIS's cache: whole for its rim, then without the rim, where it keeps its size.
        """
        with writing(path):
            whole = gdal.Open(path, gdal.GA_Update)
            try:
                for row, column in itertools.product(*(range(0, n, tiles.side) for n in (window.height, window.width))):
                    own = Window(column, row, tiles.side, tiles.side)
                    inner = Window(column + 1, row + 1, tiles.side - 2, tiles.side - 2)
                    # A tile that failed is not in the cache, and would be asked for again.
                    if not whole.GetRasterBand(1).GetMaskBand().ReadAsArray(*inner).any():
                        continue
                    for part, margin in ((own, -SLACK), (inner, SLACK)):
                        placed = part._replace(column=window.column + part.column, row=window.row + part.row)
                        pixels = gdal.Open(self._draw(placed, tiles, margin, "tile.tif", progress)).ReadRaster()
                        whole.WriteRaster(*part, pixels)
                finish(whole)
            finally:
                del whole  # an open file could not be removed

    def _draw(self, window: Window, tiles: TileGrid, margin: float, file: str, progress: Progress) -> str:
        """Write a window, with `margin` pixels more on each side squeezed into it, and give the file's path."""
        resolution, (x, y) = tiles.resolution, tiles.corner
        left, top = x + window.column * resolution, y - window.row * resolution
        area = QgsRectangle(left, top - window.height * resolution, left + window.width * resolution, top)
        area.grow(margin * resolution)
        # The margin twice more for each further block, or the first blocks would reach into the next ones' tiles.
        across, down = (2 * ((side - 1) // (BLOCK * tiles.side)) for side in (window.width, window.height))
        area.setXMaximum(area.xMaximum() + across * margin * resolution)
        area.setYMinimum(area.yMinimum() - down * margin * resolution)
        pipe, path = QgsRasterPipe(), os.path.join(self._folder, file)
        pipe.set(self._layer.dataProvider().clone())
        writer = QgsRasterFileWriter(path)
        writer.setMaxTileWidth(BLOCK * tiles.side)
        writer.setMaxTileHeight(BLOCK * tiles.side)
        # The provider waits for the network in an event loop of this thread, in which the timer can fire.
        feedback, timer = QgsRasterBlockFeedback(), QTimer()
        feedback.progressChanged.connect(lambda percent: progress.on_fraction(percent / 100))
        timer.timeout.connect(lambda: progress.is_cancelled() and feedback.cancel())
        self.replies.stop = feedback.cancel
        timer.start(POLL_MILLISECONDS)
        try:
            failure = writer.writeRaster(
                pipe, window.width, window.height, area, self._layer.crs(), self._layer.transformContext(), feedback
            )
        finally:
            timer.stop()
        progress.check()
        self._errors += feedback.errors()
        if failure != type(failure).NoError or self.replies.objection:
            raise self.blank()
        return path

    def blank(self) -> InputError:
        if self.replies.failed or self.replies.objection:
            remedy = "Try again later" if self.replies.objection in (429, 503, 509) else "Check the address and any key"
            return InputError(
                f"Cannot read {self.name}: it gave no picture, or only a part, because its server answered "
                f"{self.replies.in_words()}. Nothing more was asked for. {remedy}, or use another reference."
            )
        cause = f" ({' '.join(without_secrets(self._errors[0]).split())[:200]})" if self._errors else ""
        return InputError(
            f"Cannot read {self.name}: it gave no picture, or only blank tiles, around the moving layer{cause}. "
            "Check the connection, and that QGIS draws it there."
        )
