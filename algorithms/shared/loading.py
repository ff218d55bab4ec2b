"""QGIS's list of the layers to load when a run ends."""

from __future__ import annotations

from qgis.core import QgsProcessingContext


def do_not_load(context: QgsProcessingContext, destination: str) -> None:
    """Merely reading a destination lists it, and QGIS reports an error for each listed layer that it cannot open."""
    listed = context.layersToLoadOnCompletion()
    if destination in listed:
        context.setLayersToLoadOnCompletion({key: listed[key] for key in listed if key != destination})


def load_instead(context: QgsProcessingContext, destination: str, written: str) -> None:
    """If `destination` is listed, list the layer that it became."""
    listed = context.layersToLoadOnCompletion()
    context.setLayersToLoadOnCompletion({written if key == destination else key: listed[key] for key in listed})
