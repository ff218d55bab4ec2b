"""The base of the algorithms that correct many rasters into a folder."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from qgis.core import (
    QgsMapLayerStyle,
    QgsProcessingContext,
    QgsProcessingOutputMultipleLayers,
    QgsRasterLayer,
)

from ...core.errors import InputError
from ...core.progress import Progress
from . import parameters
from .base import REGISTER, Algorithm
from .styles import style_like
from .translation import tr

if TYPE_CHECKING:
    from ...geo.reading.raster import Layer
    from ...geo.stack.entry import StackEntry
    from ...geo.writing.options import Output
    from .values import Values

COUNTS = {"REGISTERED": "Rasters registered", "REFUSED": "Rasters refused", "FAILED": "Rasters that failed"}


class Results(NamedTuple):
    entries: list[StackEntry]
    paths: dict[str, str | None]
    """Of the algorithm's own outputs. None for one that is skipped."""


class ManyRasters(Algorithm):
    """Takes its rasters from MOVING and FOLDER, writes them into OUTPUT, and opens them if LOAD_LAYERS is on."""

    GROUP = REGISTER

    def register(self, values: Values, moving: list[Layer], output: Output, progress: Progress) -> Results:
        raise NotImplementedError

    def add_outputs(self) -> None:
        self.addOutput(QgsProcessingOutputMultipleLayers("LAYERS", tr("Registered rasters")))
        self.addOutput(QgsProcessingOutputMultipleLayers("TRANSFORMS", tr("Transform files")))
        parameters.add_numbers(self, COUNTS)

    def checkParameterValues(self, values: dict[str, Any], context: QgsProcessingContext) -> tuple[bool, str]:
        """QGIS would refuse the whole run for one moving layer that it cannot open."""
        return super().checkParameterValues({**values, "MOVING": None}, context)

    def compute(self, values: Values, progress: Progress) -> dict[str, Any]:
        from ...geo.reading.raster import Layer
        from ...geo.stack.journal import Journal
        from ...geo.stack.running import TABLE_NAME

        listed = _listed_layers(values, progress)
        moving = [layer for layer, _ in listed]
        if folder := values.file("FOLDER"):
            if not Path(folder).is_dir():
                raise InputError(f"Cannot read the folder '{folder}': it does not exist. Check its path.")
            moving.append(Layer(folder))
        moving, output = [replace(layer, datums=values.datums) for layer in moving], values.output()
        entries, paths = self.register(values, moving, output, progress)
        written = {entry.output: entry.source for entry in entries if entry.output}  # a cube's dates share one
        if values.switch("LOAD_LAYERS") and values.context.project() is not None:
            styles = {os.path.abspath(layer.path): style for layer, style in listed}
            for path, source in written.items():
                _load(values.context, path, styles.get(source))
        counts = Counter(entry.outcome.name for entry in entries)
        progress.on_message(", ".join(f"{count} {outcome.lower()}" for outcome, count in counts.most_common()) + ".")
        return {
            "OUTPUT": output.path,
            "SUMMARY": str(Journal(Path(output.path)).table_path(TABLE_NAME)),
            "LAYERS": list(written),
            "TRANSFORMS": [entry.transform for entry in entries if entry.transform],
            **{name: path for name, path in paths.items() if path},
            **{name: counts[name] for name in COUNTS},
        }


def _listed_layers(values: Values, progress: Progress) -> list[tuple[Layer, QgsMapLayerStyle | None]]:
    """One by one, because QGIS silently drops from a list the layers that it cannot open."""
    from ...geo.reading.raster import Layer
    from .layers import describe_layer

    given = values.parameters.get("MOVING") or []
    listed: list[tuple[Layer, QgsMapLayerStyle | None]] = []
    for item in given if isinstance(given, (list, tuple)) else [given]:
        layers = values.algorithm.parameterAsLayerList({"MOVING": [item]}, "MOVING", values.context)
        if not layers and isinstance(item, str):
            listed.append((Layer(item), None))
        for layer in layers:
            if not isinstance(layer, QgsRasterLayer):
                listed.append((Layer(layer.publicSource(), layer.name()), None))
                continue
            try:
                listed.append((describe_layer(layer), values.style(layer)))
            except InputError as error:
                progress.on_warning(str(error))
                listed.append((Layer("", layer.name()), None))
    return listed


def _load(context: QgsProcessingContext, path: str, style: QgsMapLayerStyle | None) -> None:
    from ...geo.cubes.files import layer_sources

    for name, source in layer_sources(path).items():
        details = QgsProcessingContext.LayerDetails(name, context.project(), "LAYERS")
        context.addLayerToLoadOnCompletion(source, details)
        if style is not None:
            style_like(context, source, style)
