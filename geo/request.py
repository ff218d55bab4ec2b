"""What a caller asks of any registration method."""

from __future__ import annotations

from dataclasses import dataclass

from ..core.pose import Model
from .extras import Extras
from .output import OutputLike
from .raster import LayerLike
from .scene import SearchLimits


@dataclass(frozen=True)
class Request:
    """What all methods are asked alike."""

    reference: LayerLike
    moving: LayerLike
    output: OutputLike | None = None
    model: Model = Model.AUTOMATIC
    limits: SearchLimits | None = None
    keep_unverified: bool = False
    extras: Extras | None = None
