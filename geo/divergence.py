"""Registration of two files by divergence search."""

from __future__ import annotations

from functools import partial

from ..core.methods.divergence import search_divergence
from ..core.methods.presets import DivergenceSettings
from ..core.pose import Model
from ..core.progress import SILENT, Progress
from .extras import Extras
from .output import OutputLike
from .pipeline import run
from .raster import LayerLike
from .registration import Registration
from .request import Request
from .scene import SearchLimits


def register_divergence(
    reference: LayerLike,
    moving: LayerLike,
    output: OutputLike | None = None,
    *,
    settings: DivergenceSettings | None = None,
    model: Model = Model.AUTOMATIC,
    limits: SearchLimits | None = None,
    keep_unverified: bool = False,
    extras: Extras | None = None,
    progress: Progress = SILENT,
) -> Registration:
    """As `register`, but the pose is the one that maximises a measure of the joint histogram.

    Also raises `InputError`, before any searching, if the settings ask for a search that is too large to finish.
    """
    request = Request(reference, moving, output, model, limits, keep_unverified, extras)
    return run(request, partial(search_divergence, settings or DivergenceSettings()), progress)
