"""CrossReg registers one raster to another. QGIS starts at `classFactory`; scripts import `crossreg.geo`."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .plugin import CrossRegPlugin


def classFactory(iface: object) -> CrossRegPlugin:
    from .plugin import CrossRegPlugin

    return CrossRegPlugin(iface)
