"""The oldest Python and libraries that CrossReg runs on: those of QGIS 3.22's installer for macOS.

This module must itself run on the oldest Python of any QGIS 3.22, which is 3.7.
"""

from __future__ import annotations

import importlib
import re
import sys

PYTHON = (3, 8)
LIBRARIES = {"numpy": ("numpy", (1, 20)), "scipy": ("scipy", (1, 5)), "osgeo": ("GDAL", (3, 2))}
"""By module: the name that users know, and the version."""


def python_shortfall() -> str:
    """A message if Python is too old."""
    return _shortfall([("Python", PYTHON, ".".join(map(str, sys.version_info[:3])))])


def library_shortfall() -> str:
    """A message that names every library that is too old. It imports them."""
    return _shortfall(
        [(name, least, importlib.import_module(module).__version__) for module, (name, least) in LIBRARIES.items()]
    )


def _shortfall(versions: list[tuple[str, tuple[int, int], str]]) -> str:
    faults = [
        f"{name} {least[0]}.{least[1]} or later (this is {found})"
        for name, least, found in versions
        if tuple(map(int, re.findall(r"\d+", found)[:2])) < least
    ]
    remedy = "Install a newer QGIS, or on Linux a newer release of the system or conda's QGIS."
    return f"CrossReg needs {' and '.join(faults)}. {remedy}" if faults else ""
