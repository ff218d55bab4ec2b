"""Importing this makes the checkout importable as `crossreg`, whatever its folder is called."""

import importlib.util
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

if "crossreg" not in sys.modules:
    _spec = importlib.util.spec_from_file_location("crossreg", ROOT / "__init__.py")
    sys.modules["crossreg"] = importlib.util.module_from_spec(_spec)
    _spec.loader.exec_module(sys.modules["crossreg"])
