"""The plugin object: it adds the Processing provider and the menu entries, and removes them again."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication, QgsMessageLog

from .core.host.floor import python_shortfall


class CrossRegPlugin:
    """On a Python that is too old to read the rest, it only says so."""

    def __init__(self, iface: Any = None) -> None:
        self._iface = iface
        self._provider: Any = None
        self._menus: Any = None

    def initProcessing(self) -> None:
        if python_shortfall():
            QgsMessageLog.logMessage(python_shortfall(), "CrossReg")
        elif self._provider is None:
            from .provider.provider import CrossRegProvider

            self._provider = CrossRegProvider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        if python_shortfall():
            self._iface.messageBar().pushCritical("CrossReg", python_shortfall())
        elif self._iface is not None:
            from .provider.menus import Menus

            self._menus = Menus(self._iface)

    def unload(self) -> None:
        if self._menus is not None:
            self._menus.remove()
            self._menus = None
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider("crossreg")
            self._provider = None
