"""Lists CrossReg's algorithms in the Processing Toolbox."""

from __future__ import annotations

import importlib
import pkgutil

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .. import algorithms
from ..algorithms.shared.base import ICON
from . import settings

# QGIS offers only the formats that it can write piece by piece, ENVI aside. Its dialog turns the others down.
MORE_FORMATS = {
    "asc": "AAIGrid",
    "bip": "ENVI",
    "bsq": "ENVI",
    "dat": "ENVI",
    "jp2": "JP2OpenJPEG",
    "jpeg": "JPEG",
    "jpg": "JPEG",
    "png": "PNG",
    "webp": "WEBP",
    "xyz": "XYZ",
}


class CrossRegProvider(QgsProcessingProvider):
    def id(self) -> str:
        return "crossreg"

    def name(self) -> str:
        return "CrossReg"

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON

    def supportsNonFileBasedOutput(self) -> bool:
        return False

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return list(dict.fromkeys([*super().supportedOutputVectorLayerExtensions(), "json"]))

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        usual = super().supportedOutputRasterLayerExtensions()
        return [*usual, *(extension for extension in MORE_FORMATS if extension not in usual)]

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        """QGIS 4 asks this, and no longer the method above."""
        usual = super().supportedOutputRasterLayerFormatAndExtensions()
        offered = {extension for _, extension in usual}
        return [*usual, *((name, extension) for extension, name in MORE_FORMATS.items() if extension not in offered)]

    def load(self) -> bool:
        settings.add(self.name(), self.icon())
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        settings.remove()

    def loadAlgorithms(self) -> None:
        """Every module in `algorithms` names its class `ALGORITHM`."""
        for module in pkgutil.iter_modules(algorithms.__path__):
            if not module.ispkg:
                self.addAlgorithm(importlib.import_module(f"{algorithms.__name__}.{module.name}").ALGORITHM())
