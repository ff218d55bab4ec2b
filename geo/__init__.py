"""CrossReg on files, through GDAL and without QGIS. The names in `__all__` are the public Python API."""

from ..core.floor import library_shortfall

if _shortfall := library_shortfall():  # the imports below would fail without naming the cause
    raise ImportError(_shortfall)

from ..core.errors import Cancelled, CrossRegError, InputError, NoReliableMatch
from ..core.measures.names import Axis, Binning, Finish, Measure, Preset, Sampling
from ..core.methods.presets import DivergenceSettings
from ..core.pose import Model
from ..core.progress import Progress
from .applying import apply
from .automatic import register
from .comparing import CompareMode, compare
from .dem import DemRegistration, register_dem
from .divergence import register_divergence
from .extras import Extras
from .features import register_features
from .limits import SearchLimits
from .measuring import Misalignment, measure
from .output import Output, OutputGrid, Resampling
from .raster import Layer
from .registration import Registration
from .reprojection import DatumTransformations
from .search_space import feasible_search_space
from .stack.entry import Outcome, StackEntry
from .stack.running import register_stack
from .surface import SurfaceAxis, similarity_surface
from .transform import Transform
from .transform_file import load_transform
from .vectors import apply_to_vector

__all__ = [
    "Axis",
    "Binning",
    "Cancelled",
    "CompareMode",
    "CrossRegError",
    "DatumTransformations",
    "DemRegistration",
    "DivergenceSettings",
    "Extras",
    "Finish",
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
    "apply",
    "apply_to_vector",
    "compare",
    "feasible_search_space",
    "load_transform",
    "measure",
    "register",
    "register_dem",
    "register_divergence",
    "register_features",
    "register_stack",
    "similarity_surface",
]
