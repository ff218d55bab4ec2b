"""Lazy import of the packages that a stock QGIS often lacks."""

from __future__ import annotations

import importlib
import sys
from functools import cache
from types import ModuleType

from .errors import InputError

# Module name: (name on PyPI, Debian package). The Qt inside plain opencv-python crashes QGIS.
_PACKAGES = {
    "scipy": ("scipy", "python3-scipy"),
    "numba": ("numba", "python3-numba"),
    "cv2": ("opencv-python-headless", "python3-opencv"),
    "pywt": ("PyWavelets", "python3-pywt"),
}


@cache
def _attempt(name: str) -> ModuleType | str:
    try:
        module = importlib.import_module(name)
    except (Exception, SystemExit) as failure:  # a broken install raises far more than ImportError
        return f"{type(failure).__name__}: {' '.join(str(failure).split())}"
    # The folder that an uninstall leaves behind imports as an empty package.
    return module if getattr(module, "__file__", None) else "only an empty folder is left of it"


def load(name: str) -> ModuleType | None:
    """The module, or None if it is missing or broken."""
    found = _attempt(name)
    return None if isinstance(found, str) else found


def require(name: str, purpose: str) -> ModuleType:
    """The module, or an error that says how to install it."""
    found = _attempt(name)
    if isinstance(found, str):
        raise InputError(f"{purpose} needs {_PACKAGES[name][0]}, which did not load ({found}). {install_hint(name)}")
    return found


def install_hint(name: str) -> str:
    """How to install a package on this platform without replacing QGIS's numpy."""
    import numpy

    on_pypi, on_debian = _PACKAGES[name]
    pip = f"-m pip install --user {on_pypi} numpy=={numpy.__version__}"
    if sys.platform == "win32":
        return f"To install it, run this in the OSGeo4W Shell and restart QGIS: python {pip}"
    if sys.platform == "darwin":
        return f"To install it, run this and restart QGIS: /Applications/QGIS.app/Contents/MacOS/bin/python3 {pip}"
    return f"To install it, run this and restart QGIS: sudo apt install {on_debian} (without apt: python3 {pip})"
