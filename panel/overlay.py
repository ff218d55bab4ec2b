"""What the panel draws on a map canvas: the scan where it would lie, the error map, and the points."""

from __future__ import annotations

import itertools
import math
from contextlib import suppress
from typing import Any, Callable, List, NamedTuple

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsMapRendererParallelJob,
    QgsMapSettings,
    QgsPointXY,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
)
from qgis.gui import QgsMapCanvas, QgsMapCanvasItem
from qgis.PyQt.QtCore import QPointF, QRectF, QSize, Qt
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPainterPath, QPen, QPolygonF, QTransform

from ..geo.registration.placing import XY, ErrorPicture, Placing, Role

COLOURS = {Role.HINT: "#f5a800", Role.CONTROL: "#d5321e", Role.CHECK: "#0072b2"}
OUTLINE = "#ff2fb3"  # that no map is drawn in
MESH, BENT_MESH = 6, 20  # cells across a picture, each drawn under one perspective
OVERVIEW_SIDE = 1600
RADIUS = 6  # of a marker or a handle, in the screen's pixels
ERROR_OPACITY = 0.6
BORDER = 1.15  # around what the view zooms to
_STEPS = ((0, 0), (1, 0), (0, 1))

Mapping = Callable[[List[XY]], List[XY]]


class Picture(NamedTuple):
    image: QImage
    extent: QgsRectangle


class Marker(NamedTuple):
    at: XY
    label: str
    colour: str
    is_selected: bool = False


def image_of(colours: Any) -> QImage:
    """From (rows, columns, 4) bytes."""
    height, width = colours.shape[:2]
    data = colours.tobytes()
    return QImage(data, width, height, 4 * width, QImage.Format.Format_RGBA8888).copy()


def corners_of(box: QgsRectangle) -> list[XY]:
    west, south, east, north = box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
    return [(west, north), (east, north), (east, south), (west, south)]


def _box_around(points: list[XY]) -> QgsRectangle:
    xs, ys = zip(*points)
    return QgsRectangle(min(xs), min(ys), max(xs), max(ys))


class Sheet(QgsMapCanvasItem):
    """Covers its canvas, and draws markers in the coordinates of `crs`."""

    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__(canvas)
        self.canvas = canvas
        self.crs = QgsCoordinateReferenceSystem()
        self.markers: list[Marker] = []
        self.suggested: XY | None = None
        self._box = QRectF()
        self.updatePosition()

    def remove(self) -> None:
        self.canvas.scene().removeItem(self)

    def boundingRect(self) -> QRectF:
        return self._box

    def updatePosition(self) -> None:
        self.prepareGeometryChange()
        self._box = QRectF(0, 0, self.canvas.width(), self.canvas.height())
        self.update()

    def onto_canvas(self) -> QgsCoordinateTransform:
        return QgsCoordinateTransform(self.crs, self.canvas.mapSettings().destinationCrs(), QgsProject.instance())

    def on_screen(self, points: list[XY]) -> list[QPointF]:
        """NaN where the canvas's CRS cannot show a point."""
        onto, pixels, found = self.onto_canvas(), self.canvas.getCoordinateTransform(), []
        for point in points:
            try:
                found.append(pixels.transform(onto.transform(QgsPointXY(*point))).toQPointF())
            except QgsCsException:
                found.append(QPointF(math.nan, math.nan))
        return found

    def under(self, pixel: QPointF) -> XY | None:
        onto = self.onto_canvas()
        back = QgsCoordinateTransform(onto.destinationCrs(), self.crs, QgsProject.instance())
        # QGIS 3.22 converts only whole pixels.
        corner, right, below = (self.canvas.getCoordinateTransform().toMapCoordinates(*at) for at in _STEPS)
        try:
            point = back.transform(corner + (right - corner) * pixel.x() + (below - corner) * pixel.y())
        except QgsCsException:
            return None
        return point.x(), point.y()

    def in_view(self) -> list[XY]:
        """Points all over the view."""
        shares = itertools.product((0, 0.5, 1), repeat=2)
        found = (self.under(QPointF(x * self._box.width(), y * self._box.height())) for x, y in shares)
        return [point for point in found if point]

    def area_in_view(self, within: QgsRectangle) -> tuple[float, ...]:
        """West, south, east and north. Empty if the view shows none of it."""
        box = _box_around(points).intersect(within) if (points := self.in_view()) else QgsRectangle()
        return () if box.isEmpty() else (box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum())

    def zoom_to(self, points: list[XY]) -> None:
        with suppress(QgsCsException):
            box = self.onto_canvas().transformBoundingBox(_box_around(points))
            if box.isFinite():
                box.scale(BORDER)
                self.canvas.setExtent(box)
                self.canvas.refresh()

    def centre_on(self, point: XY) -> None:
        with suppress(QgsCsException):
            self.canvas.setCenter(self.onto_canvas().transform(QgsPointXY(*point)))
            self.canvas.refresh()

    def paint(self, painter: QPainter, *_: Any) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setBrush(Qt.BrushStyle.NoBrush)
        for at in self.on_screen([self.suggested] if self.suggested else []):
            for colour, width, style in (("white", 5, Qt.PenStyle.SolidLine), ("black", 2, Qt.PenStyle.DashLine)):
                painter.setPen(QPen(QColor(colour), width, style))
                painter.drawEllipse(at, 3.0 * RADIUS, 3.0 * RADIUS)
        for marker, at in zip(self.markers, self.on_screen([marker.at for marker in self.markers])):
            ring, label, radius = QPainterPath(), QPainterPath(), RADIUS + 3.0 * marker.is_selected
            ring.addEllipse(at, radius, radius)
            ring.addEllipse(at, 0.5, 0.5)
            label.addText(at + QPointF(radius + 3, -radius), painter.font(), marker.label)
            painter.strokePath(ring, QPen(QColor("white"), 4))
            painter.strokePath(ring, QPen(QColor(marker.colour), 2))
            painter.strokePath(label, QPen(QColor("white"), 4))
            painter.fillPath(label, QColor("black"))


class Overlay(Sheet):
    """Also draws the scan under a pose, from pictures that QGIS renders in its own style: all of it, and the view."""

    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__(canvas)
        self.placing: Placing | None = None
        self.errors: ErrorPicture | None = None
        self.opacity_of_scan, self.swipe = 0.7, 1.0
        self.nudge = QTransform()
        """On the screen, while the scan is being dragged."""
        self.has_handles = self.is_lifted = False
        self._scan: QgsRasterLayer | None = None
        self._pictures: dict[str, Picture] = {}
        self._jobs: dict[str, QgsMapRendererParallelJob] = {}
        canvas.extentsChanged.connect(self.sharpen)

    def remove(self) -> None:
        self.canvas.extentsChanged.disconnect(self.sharpen)
        self.set_scan(None)
        super().remove()

    def set_scan(self, scan: QgsRasterLayer | None) -> None:
        for name in list(self._jobs):
            self._stop(name)
        self._scan, self._pictures, self.placing, self.errors = scan, {}, None, None
        if scan is not None:
            self._render("overview", scan, scan.extent(), OVERVIEW_SIDE)
        self.update()

    @property
    def is_rendering(self) -> bool:
        return any(job.isActive() for job in self._jobs.values())

    def corners(self) -> list[QPointF]:
        if self.placing is None or self._scan is None:
            return []
        return [self.nudge.map(at) for at in self.on_screen(self.placing.places(corners_of(self._scan.extent())))]

    def bring_into_view(self) -> None:
        """Zooms to the scan, unless it is well in view."""
        corners, view = self.corners(), self._box
        if self.placing is None or self._scan is None:
            return
        size = max(abs((corners[0] - corner).manhattanLength()) for corner in corners)
        if not (size > min(view.width(), view.height()) / 3 and all(map(view.contains, corners))):
            self.zoom_to(self.placing.places(corners_of(self._scan.extent())))

    def sharpen(self) -> None:
        """Renders the part in view, if the overview is too coarse for it."""
        if self.placing is None or self._scan is None:
            return
        positions = [at for at in map(self.placing.position, self.in_view()) if math.isfinite(sum(at))]
        if not positions:
            return
        seen, whole = _box_around(positions), self._scan.extent()
        across = max(self._box.width(), self._box.height()) * self.canvas.devicePixelRatioF() * 1.4
        resolution, part = max(seen.width(), seen.height()) / across, seen.intersect(whole)
        if part.isEmpty() or resolution >= max(whole.width(), whole.height()) / OVERVIEW_SIDE:
            self._stop("detail")
            self._pictures.pop("detail", None)
        else:
            self._render("detail", self._scan, part, max(part.width(), part.height()) / resolution)

    def _render(self, name: str, scan: QgsRasterLayer, extent: QgsRectangle, side: float) -> None:
        self._stop(name)
        settings, resolution = QgsMapSettings(), max(extent.width(), extent.height()) / side
        settings.setLayers([scan])
        settings.setDestinationCrs(scan.crs())
        settings.setBackgroundColor(QColor(0, 0, 0, 0))
        settings.setOutputSize(QSize(math.ceil(extent.width() / resolution), math.ceil(extent.height() / resolution)))
        settings.setExtent(extent)
        job = self._jobs[name] = QgsMapRendererParallelJob(settings)

        def keep() -> None:
            self._pictures[name] = Picture(self._jobs[name].renderedImage(), settings.visibleExtent())
            self.update()

        job.finished.connect(keep)
        job.start()

    def _stop(self, name: str) -> None:
        if job := self._jobs.pop(name, None):
            job.finished.disconnect()
            job.cancel()

    def paint(self, painter: QPainter, *_: Any) -> None:
        if self.placing and not self.is_lifted:
            edge = self.swipe * self._box.width()
            painter.save()
            painter.setClipRect(QRectF(0, 0, edge, self._box.height()))
            self._paint_scan(painter, self.placing)
            painter.restore()
            if self.errors and self.nudge.isIdentity():
                painter.setOpacity(ERROR_OPACITY)
                self._drape(
                    painter, Picture(image_of(self.errors.colours), QgsRectangle(*self.errors.extent)), list, MESH
                )
                painter.setOpacity(1)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(QColor(OUTLINE), 1.5))
            if self.swipe < 1:
                painter.drawLine(QPointF(edge, 0), QPointF(edge, self._box.height()))
            painter.drawPolygon(QPolygonF(self.corners()))
            if self.has_handles:
                painter.setBrush(QColor("white"))
                for corner in self.corners():
                    painter.drawEllipse(corner, float(RADIUS), float(RADIUS))
        super().paint(painter)

    def _paint_scan(self, painter: QPainter, placing: Placing) -> None:
        """Opaque on a layer of its own, so that the sharp part replaces the overview and does not add to it."""
        ratio = self.canvas.devicePixelRatioF()
        layer = QImage(self._box.size().toSize() * ratio, QImage.Format.Format_ARGB32_Premultiplied)
        layer.setDevicePixelRatio(ratio)
        layer.fill(0)
        onto = QPainter(layer)
        for picture in filter(None, map(self._pictures.get, ("overview", "detail"))):
            self._drape(onto, picture, placing.places, BENT_MESH if placing.transform.pose.displacement else MESH)
        onto.end()
        painter.setOpacity(self.opacity_of_scan)
        painter.drawImage(0, 0, layer)

    def _drape(self, painter: QPainter, picture: Picture, to_map: Mapping, cells: int) -> None:
        (image, box), nodes = picture, list(itertools.product(range(cells + 1), repeat=2))
        spots = [
            (box.xMinimum() + box.width() * i / cells, box.yMaximum() - box.height() * j / cells) for i, j in nodes
        ]
        landed = dict(zip(nodes, self.on_screen(to_map(spots))))
        width, height = image.width() / cells, image.height() / cells
        painter.save()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)  # which would show the seams
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        base = self.nudge * painter.transform()
        for i, j in itertools.product(range(cells), repeat=2):
            ring, warp = ((i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1)), QTransform()
            source, target = [QPointF(a * width, b * height) for a, b in ring], [landed[node] for node in ring]
            is_shown = all(math.isfinite(at.x() + at.y()) for at in target)
            if is_shown and QTransform.quadToQuad(QPolygonF(source), QPolygonF(target), warp):
                painter.setTransform(warp * base)
                cell = QRectF(source[0], source[2])
                painter.drawImage(cell, image, cell)
        painter.restore()
