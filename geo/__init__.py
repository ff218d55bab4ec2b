"""CrossReg on files, through GDAL and without QGIS. The names in `__all__` are the public Python API.

Each is imported when it is first used, since importing all takes longer than registering a small pair.
"""

from __future__ import annotations

import ast
import importlib
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.host.floor import library_shortfall

if _shortfall := library_shortfall():  # the imports below would fail without naming the cause
    raise ImportError(_shortfall)

if TYPE_CHECKING:
    from ..core.errors import Cancelled, CrossRegError, InputError, NoReliableMatch
    from ..core.measures.names import Axis, Binning, DemMethod, Finish, HeightModel, Measure, Preset, Sampling
    from ..core.methods.dem.change import AreaChange
    from ..core.methods.divergence.presets import DivergenceSettings
    from ..core.models.pose import Model
    from ..core.progress import Progress
    from .archive.running import register_archive
    from .bands.aligning import BandCorrection, align_bands
    from .change.results import ElevationChange
    from .change.running import dem_change
    from .common.limits import SearchLimits
    from .correction.rasters import apply
    from .correction.vectors import apply_to_vector
    from .inspection.comparison import CompareMode, compare
    from .inspection.misalignment import Misalignment, measure
    from .inspection.search_space import feasible_search_space
    from .inspection.surface import SurfaceAxis, similarity_surface
    from .placement.reprojection import DatumTransformations
    from .reading.raster import Layer
    from .registration.arrays import ArrayRegistration, register_arrays
    from .registration.automatic import register
    from .registration.dem import DemRegistration, register_dem
    from .registration.divergence import register_divergence
    from .registration.extras import Extras
    from .registration.features import register_features
    from .registration.result import Registration
    from .registration.vector import register_vector
    from .stack.entry import Outcome, StackEntry
    from .stack.running import register_stack
    from .stack.xarrays import register_xarray
    from .transforms.file import load_transform
    from .transforms.transform import Transform
    from .writing.options import Output, OutputGrid, Resampling

__all__ = [
    "AreaChange",
    "ArrayRegistration",
    "Axis",
    "BandCorrection",
    "Binning",
    "Cancelled",
    "CompareMode",
    "CrossRegError",
    "DatumTransformations",
    "DemMethod",
    "DemRegistration",
    "DivergenceSettings",
    "ElevationChange",
    "Extras",
    "Finish",
    "HeightModel",
    "InputError",
    "Layer",
    "Measure",
    "Misalignment",
    "Model",
    "NoReliableMatch",
    "Outcome",
    "Output",
    "OutputGrid",
    "Preset",
    "Progress",
    "Registration",
    "Resampling",
    "Sampling",
    "SearchLimits",
    "StackEntry",
    "SurfaceAxis",
    "Transform",
    "align_bands",
    "apply",
    "apply_to_vector",
    "compare",
    "dem_change",
    "feasible_search_space",
    "load_transform",
    "measure",
    "register",
    "register_archive",
    "register_arrays",
    "register_dem",
    "register_divergence",
    "register_features",
    "register_stack",
    "register_vector",
    "register_xarray",
    "similarity_surface",
]

# Read from the imports above, so that type checkers and the running program cannot disagree.
_MODULES = {
    alias.name: "." * node.level + (node.module or "")
    for node in ast.walk(ast.parse(Path(__file__).read_text("utf-8")))
    if isinstance(node, ast.ImportFrom)
    for alias in node.names
}

if not TYPE_CHECKING:  # which would take any name for granted

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals().setdefault(name, getattr(importlib.import_module(_MODULES[name], __name__), name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
