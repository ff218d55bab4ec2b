"""The plugin object: it adds the Processing provider and removes it again."""

from __future__ import annotations

from qgis.core import QgsApplication

from .provider.provider import CrossRegProvider


class CrossRegPlugin:
    def __init__(self) -> None:
        self._provider: CrossRegProvider | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = CrossRegProvider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider("crossreg")
            self._provider = None
