"""Automatic registration of two files."""

from __future__ import annotations

from ...core.methods.automatic import register_automatically
from ...core.models.pose import Model
from ...core.progress import SILENT, Progress
from ..common.signatures import checked
from ..reading.drawing import as_raster
from ..reading.raster import LayerLike, Raster
from ..reading.scene import SearchLimits
from ..writing.options import OutputLike
from .extras import Extras
from .pipeline import run
from .request import Request
from .result import Registration


@checked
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
    """Find where one raster belongs on another, whatever made them, and write it there.

    Args:
        reference: The raster that lies in the right place.
        moving: The raster to correct. Its file is not changed.
        output: Where to write the corrected raster. The extension chooses the format.
        model: How the moving raster may be deformed.
        limits: Bounds on the search. Without them it widens by itself.
        keep_unverified: Keep the best candidate where it would be refused. It may be entirely wrong.
        extras: Further files to write, such as the transform and a report.
        progress: Listeners for progress, messages and cancellation.

    Raises:
        NoReliableMatch: No alignment passes the verifier. Only the report is written.
        InputError: A file or an argument cannot be used. Nothing is written.

    Example:
        >>> result = register("sample/red.tif", "sample/nir_misplaced.tif", "nir.tif", extras=Extras(report="nir.html"))
        >>> round(result.rotation), result.accuracy < 1
        (5, True)
    """
    with as_raster(reference, (Raster(layer, "moving").grid for layer in [moving]), limits, progress) as fixed:
        request = Request(fixed, moving, output, model, limits, keep_unverified, extras)
        return run(request, register_automatically, progress)
