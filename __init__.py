"""CrossReg registers one raster to another. QGIS starts at `classFactory`; scripts import `crossreg.geo`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .plugin import CrossRegPlugin

__version__ = Path(__file__).with_name("metadata.txt").read_text("utf-8").partition("\nversion=")[2].split()[0]


def classFactory(iface: object) -> CrossRegPlugin:
    from .plugin import CrossRegPlugin

    return CrossRegPlugin(iface)
