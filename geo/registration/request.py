"""What a caller asks of any registration method."""

from __future__ import annotations

from dataclasses import dataclass

from ...core.models.pose import Model
from ..reading.raster import LayerLike
from ..reading.scene import SearchLimits
from ..writing.options import OutputLike
from .extras import Extras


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
