"""From a QGIS raster layer to what `geo` reads."""

from __future__ import annotations

from qgis.core import QgsRasterLayer

from ...core.errors import InputError
from ...geo.raster import Layer


def describe_layer(layer: QgsRasterLayer, band: int | None = None) -> Layer:
    if layer.providerType() != "gdal":
        raise InputError(f"Cannot read the layer '{layer.name()}': it is not a file. Export it as a GeoTIFF first.")
    return Layer(layer.source(), layer.name(), band)
