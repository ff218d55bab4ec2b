"""Automatic registration of two files."""

from __future__ import annotations

from ...core.methods.automatic import register_automatically
from ...core.models.pose import Model
from ...core.progress import SILENT, Progress
from ..reading.raster import LayerLike
from ..reading.scene import SearchLimits
from ..writing.options import OutputLike
from .extras import Extras
from .pipeline import run
from .request import Request
from .result import Registration


def register(
    reference: LayerLike,
    moving: LayerLike,
    output: OutputLike | None = None,
    *,
    model: Model = Model.AUTOMATIC,
    limits: SearchLimits | None = None,
    keep_unverified: bool = False,
    extras: Extras | None = None,
    progress: Progress = SILENT,
) -> Registration:
    """Find where `moving` belongs on `reference`, and write it there if `output` is given.

    Raises `NoReliableMatch` if no alignment passes the verifier, and `InputError` for input that cannot be used.
    Neither leaves any output.
    """
    request = Request(reference, moving, output, model, limits, keep_unverified, extras)
    return run(request, register_automatically, progress)
