"""The values of one run's parameters, as the types that `geo` takes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingContext, QgsProcessingException, QgsRasterLayer

from ...geo.mask import Polygons
from ...geo.output import Output, OutputGrid, Resampling
from ...geo.raster import Layer
from ...geo.scene import SearchLimits
from .layers import describe_layer, describe_mask


@dataclass(frozen=True)
class Values:
    algorithm: QgsProcessingAlgorithm
    parameters: dict[str, Any]
    context: QgsProcessingContext

    def is_set(self, name: str) -> bool:
        return self.algorithm.parameterDefinition(name) is not None and bool(self.text(name))

    def text(self, name: str) -> str:
        return str(self.algorithm.parameterAsString(self.parameters, name, self.context))

    def number(self, name: str) -> float | None:
        return self.algorithm.parameterAsDouble(self.parameters, name, self.context) if self.is_set(name) else None

    def whole_number(self, name: str) -> int | None:
        return self.algorithm.parameterAsInt(self.parameters, name, self.context) if self.is_set(name) else None

    def choice(self, name: str) -> int:
        return int(self.algorithm.parameterAsEnum(self.parameters, name, self.context))

    def switch(self, name: str) -> bool:
        return bool(self.algorithm.parameterAsBoolean(self.parameters, name, self.context))

    def file(self, name: str) -> str:
        return str(self.algorithm.parameterAsFile(self.parameters, name, self.context))

    def destination(self, name: str) -> str | None:
        """The path of an output layer or file; None if it is skipped."""
        is_file = self.algorithm.parameterDefinition(name).type() in ("fileDestination", "folderDestination")
        read = self.algorithm.parameterAsFileOutput if is_file else self.algorithm.parameterAsOutputLayer
        return read(self.parameters, name, self.context) or None

    def raster_layer(self, name: str) -> QgsRasterLayer:
        layer = self.algorithm.parameterAsRasterLayer(self.parameters, name, self.context)
        if layer is None:
            raise QgsProcessingException(self.algorithm.invalidRasterError(self.parameters, name))
        return layer

    def layer(self, name: str) -> Layer:
        band = self.whole_number(f"{name}_BAND")
        layer = self.raster_layer(name)
        described = describe_layer(layer, band if band and band > 0 else None)
        return replace(described, mask=self._mask(f"{name}_MASK", layer))

    def output(self) -> Output:
        path = self.destination("OUTPUT")
        if path is None:
            raise QgsProcessingException(self.algorithm.invalidSinkError(self.parameters, "OUTPUT"))
        options = tuple(self.text("CREATION_OPTIONS").replace("|", " ").split())
        return Output(path, OutputGrid(self.choice("GRID")), Resampling(self.choice("RESAMPLING")), options)

    def limits(self) -> SearchLimits:
        return SearchLimits(
            *map(self.number, ("MAX_SHIFT", "MAX_ROTATION", "MAX_SCALE", "MIN_OVERLAP", "INITIAL_SCALE"))
        )

    def _mask(self, name: str, raster: QgsRasterLayer) -> Polygons | None:
        if self.algorithm.parameterDefinition(name) is None:
            return None
        source = self.algorithm.parameterAsSource(self.parameters, name, self.context)
        if source is None and self.is_set(name):
            raise QgsProcessingException(self.algorithm.invalidSourceError(self.parameters, name))
        return None if source is None else describe_mask(source, raster, self.context)
