"""The project's layers as the panel needs them: which to propose, how to read them, and the points kept with them."""

from __future__ import annotations

import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeatureRequest,
    QgsMapLayer,
    QgsPointXY,
    QgsProcessingContext,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
)

from ..algorithms.shared.basemap import around_start_points, read_basemap
from ..algorithms.shared.layers import datums_of, describe_features, describe_layer, file_of, is_file, wkt_of
from ..algorithms.shared.styles import style_of
from ..algorithms.shared.translation import tr
from ..core.errors import InputError
from ..core.progress import Progress
from ..geo.common.limits import PointPairs, SearchLimits
from ..geo.reading.raster import Layer
from ..geo.registration.interactive import Fetch, Session
from ..geo.registration.placing import XY, Marks, Point, Role

IS_OUTPUT = "crossreg/output"
_SCOPE, _KEY = "CrossReg", "unsaved"


def is_output(layer: QgsMapLayer) -> bool:
    """Of the panel, of a run on many layers, or of a dialog."""
    stem = os.path.splitext(os.path.basename(file_of(layer)))[0]
    is_named = stem.endswith("_registered") or layer.name() in map(tr, ("Registered", "Remaining error"))
    return bool(layer.customProperty(IS_OUTPUT)) or is_named


def proposed_reference(scan: QgsMapLayer | None, allowed: list[QgsMapLayer], canvas: Any) -> QgsMapLayer | None:
    """The topmost of those that are shown and in view, and a raster before a vector layer."""
    shown, settings = canvas.layers(), canvas.mapSettings()

    def rank(layer: QgsMapLayer) -> tuple[object, ...]:
        is_in_view = settings.layerExtentToOutputExtent(layer, layer.extent()).intersects(canvas.extent())
        order = shown.index(layer) if layer in shown else 0
        return not layer.crs().isValid(), layer not in shown, not is_in_view, isinstance(layer, QgsVectorLayer), order

    return min((layer for layer in allowed if layer is not scan and not is_output(layer)), key=rank, default=None)


def reprojected(point: XY, source: QgsCoordinateReferenceSystem, target: QgsCoordinateReferenceSystem) -> XY | None:
    try:
        moved = QgsCoordinateTransform(source, target, QgsProject.instance()).transform(QgsPointXY(*point))
    except QgsCsException:
        return None
    return moved.x(), moved.y()


class Layers:
    """A scan and its reference, as copies that outlive their removal from the project."""

    def __init__(self, scan: QgsRasterLayer, reference: QgsMapLayer) -> None:
        project, context = QgsProject.instance(), QgsProcessingContext()
        context.setProject(project)
        datums = datums_of(context)
        self.key = scan.id() if project.mapLayer(scan.id()) else scan.source()
        self.crs, self.extent, self.reference_id = reference.crs(), reference.extent(), reference.id()
        self._folder, self._has_hidden = "", False
        described = replace(describe_layer(scan), datums=datums)
        source: Layer | Fetch
        if isinstance(reference, QgsVectorLayer):
            features = describe_features(
                _Snapshot(reference), file_of(reference), file_of(reference) or reference.name()
            )
            source = replace(features, datums=datums)
        elif is_file(reference):
            source = replace(describe_layer(reference), datums=datums)
        else:
            source, self._basemap = self._fetch, reference.clone()
        self.session = Session(source, wkt_of(self.crs), described)
        self.scan = scan.clone()
        self.scan.setOpacity(1)

    def hide_original(self, is_hidden: bool) -> None:
        """A misplaced layer would cover the reference. It is switched on again only if it was switched off here."""
        node = QgsProject.instance().layerTreeRoot().findLayer(self.key)
        if node is not None and is_hidden != self._has_hidden and (self._has_hidden or node.itemVisibilityChecked()):
            self._has_hidden = is_hidden
            node.setItemVisibilityChecked(not is_hidden)

    def close(self) -> None:
        self.session.close()
        vars(self).pop("session")  # which refers back to this, and would keep its files open
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _fetch(self, limits: SearchLimits, progress: Progress) -> tuple[Layer, float | None]:
        grid, area = self.session.grid, QgsRectangle(*limits.area) if limits.area else None
        if isinstance(limits.start_points, PointPairs):
            area = around_start_points(limits.start_points, grid, self._basemap) or area
        self._folder = self._folder or tempfile.mkdtemp(prefix="crossreg-basemap-")
        excerpt = read_basemap(self._basemap, [grid], tempfile.mkdtemp(dir=self._folder), progress, area=area)
        return excerpt.layer, excerpt.initial_scale

    def store(self, marks: Marks) -> None:
        """In the project, which then asks to be saved."""
        stored = _stored()
        before = stored.pop(self.key, None)
        if marks != Marks():
            rows = {name: [[*p.position, *p.place, p.role.value] for p in getattr(marks, name)] for name in vars(marks)}
            stored[self.key] = {"crs": wkt_of(self.crs), "reference": self.reference_id, **rows}
        if stored.get(self.key) != before:
            QgsProject.instance().writeEntry(_SCOPE, _KEY, json.dumps(stored))

    def restore(self) -> Marks:
        """Also those that were set against another reference, in another CRS."""

        def points(rows: list[Any]) -> Iterator[Point]:
            for a, b, x, y, role in rows:
                if place := reprojected((float(x), float(y)), crs, self.crs):
                    yield Point((float(a), float(b)), place, Role(role))

        try:
            entry = _stored()[self.key]
            crs = QgsCoordinateReferenceSystem.fromWkt(entry["crs"])
            return Marks(tuple(points(entry["points"])), tuple(points(entry["held"])))
        except (KeyError, TypeError, ValueError):
            return Marks()

    def load_result(self, path: str) -> QgsRasterLayer:
        """Named after the scan, and drawn like it."""
        project = QgsProject.instance()
        layer = QgsRasterLayer(path, tr("{} (registered)").format(self.scan.name()))
        if not layer.isValid():
            raise InputError(tr("Saved '{}', but QGIS cannot open it.").format(path))
        own_alpha = layer.renderer().alphaBand()
        style_of(self.scan).writeToLayer(layer)
        layer.renderer().setAlphaBand(own_alpha)
        layer.setCustomProperty(IS_OUTPUT, True)
        project.removeMapLayers([key for key, old in project.mapLayers().items() if is_saved_at(old, path)])
        project.addMapLayer(layer, False)
        project.layerTreeRoot().insertLayer(0, layer)
        return layer


def is_saved_at(layer: QgsMapLayer, path: str) -> bool:
    return bool(layer.customProperty(IS_OUTPUT)) and os.path.normpath(file_of(layer)) == os.path.normpath(path)


def stored_reference(scan: QgsMapLayer) -> QgsMapLayer | None:
    entry = _stored().get(scan.id())
    return QgsProject.instance().mapLayer(str(entry.get("reference"))) if isinstance(entry, dict) else None


def _stored() -> dict[str, Any]:
    try:
        return dict(json.loads(QgsProject.instance().readEntry(_SCOPE, _KEY, "{}")[0]))
    except (TypeError, ValueError):
        return {}


class _Snapshot:
    """A vector layer's features, for any thread, in the shape that `describe_features` takes."""

    def __init__(self, layer: QgsVectorLayer) -> None:
        self._source = QgsVectorLayerFeatureSource(layer)
        self.sourceExtent, self.featureCount = layer.extent, layer.featureCount
        self.sourceCrs, self.sourceName = layer.crs, layer.name

    def getFeatures(self, request: QgsFeatureRequest, _: object) -> Any:
        return self._source.getFeatures(request)
