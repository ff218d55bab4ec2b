"""CrossReg on files, through GDAL and without QGIS. The names in `__all__` are the public Python API."""

from ..core.errors import Cancelled, CrossRegError, InputError, NoReliableMatch
from ..core.pose import Model
from ..core.progress import Progress
from .applying import apply
from .automatic import register
from .extras import Extras
from .output import Output, OutputGrid, Resampling
from .raster import Layer
from .registration import Registration
from .scene import SearchLimits
from .transform import Transform
from .transform_file import load_transform

__all__ = [
    "Cancelled",
    "CrossRegError",
    "Extras",
    "InputError",
    "Layer",
    "Model",
    "NoReliableMatch",
    "Output",
    "OutputGrid",
    "Progress",
    "Registration",
    "Resampling",
    "SearchLimits",
    "Transform",
    "apply",
    "load_transform",
    "register",
]
