"""Registration of two files by divergence search."""

from __future__ import annotations

from functools import partial

from ...core.methods.divergence.method import search_divergence
from ...core.methods.divergence.presets import DivergenceSettings
from ...core.models.pose import Model
from ...core.progress import SILENT, Progress
from ..reading.raster import LayerLike
from ..reading.scene import SearchLimits
from ..writing.options import OutputLike
from .extras import Extras
from .pipeline import run
from .request import Request
from .result import Registration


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
