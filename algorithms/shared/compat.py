"""What differs between the QGIS versions from 3.22 to 4. No other file asks which one is running."""

from __future__ import annotations

from typing import Any

from qgis.core import Qgis, QgsField, QgsMapLayer, QgsProcessingAlgorithm, QgsProcessingContext
from qgis.PyQt import QtCore

_FIELD_TYPES = {int: ("Int", "Int"), float: ("Double", "Double"), str: ("String", "QString"), bool: ("Bool", "Bool")}


def field(name: str, kind: type) -> QgsField:
    """An attribute that holds int, float, str or bool. Its type is a QVariant's before 3.38, a QMetaType's since."""
    old, new = _FIELD_TYPES[kind]
    if Qgis.QGIS_VERSION_INT < 33800:
        return QgsField(name, getattr(QtCore.QVariant.Type, old))
    return QgsField(name, getattr(QtCore.QMetaType.Type, new))


def raster_layer_type() -> Any:
    return QgsMapLayer.RasterLayer if Qgis.QGIS_VERSION_INT < 33000 else Qgis.LayerType.Raster


def is_cog_chosen(
    algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], name: str, context: QgsProcessingContext
) -> bool:
    """QGIS 4 lets a raster output name its format, to tell a Cloud Optimized GeoTIFF from a plain one."""
    chosen = getattr(algorithm, "parameterAsOutputRasterFormat", None)
    return chosen is not None and chosen(parameters, name, context) == "COG"
