"""The entries in the Raster menu and in a raster layer's context menu, which open 'Register raster' filled in."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsMapLayer, QgsRasterLayer, QgsReferencedRectangle
from qgis.PyQt.QtGui import QIcon

from ..algorithms.shared.base import ICON
from ..algorithms.shared.compat import raster_layer_type
from ..algorithms.shared.translation import tr

try:
    from qgis.PyQt.QtGui import QAction
except ImportError:  # Qt 5
    from qgis.PyQt.QtWidgets import QAction


class Menus:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._in_menu, self._on_layer = (self._action(name) for name in ("crossregRegister", "crossregRegisterLayer"))
        iface.rasterMenu().addAction(self._in_menu)
        iface.addCustomActionForLayerType(self._on_layer, "", raster_layer_type(), True)

    def remove(self) -> None:
        self._iface.rasterMenu().removeAction(self._in_menu)
        self._iface.removeCustomActionForLayerType(self._on_layer)
        for action in (self._in_menu, self._on_layer):
            action.deleteLater()

    def _action(self, name: str) -> QAction:
        action = QAction(QIcon(ICON), tr("Georeference Automatically…"), self._iface.mainWindow())
        action.setObjectName(name)
        action.triggered.connect(self._open_dialog)
        return action

    def _open_dialog(self) -> None:
        import processing

        values = start_values(self._iface.activeLayer(), self._iface.mapCanvas())
        self._dialog = processing.createAlgorithmDialog("crossreg:register", values)  # Python would free it at once
        self._dialog.show()


def start_values(layer: QgsMapLayer | None, canvas: Any) -> dict[str, Any]:
    """The layer to move, the topmost other layer in view as the reference, and the view as the area to search."""
    moving = layer if isinstance(layer, QgsRasterLayer) else None
    values: dict[str, Any] = {"MOVING": moving} if moving else {}
    view, settings = canvas.extent(), canvas.mapSettings()
    others = [
        other
        for other in canvas.layers()
        if other is not moving and settings.layerExtentToOutputExtent(other, other.extent()).intersects(view)
    ]
    # A view that shows no other layer, such as one of the unplaced scan itself, says nothing of where it belongs.
    if others:
        values["REFERENCE"] = next((other for other in others if isinstance(other, QgsRasterLayer)), others[0])
        values["SEARCH_EXTENT"] = QgsReferencedRectangle(view, settings.destinationCrs())
    return values
