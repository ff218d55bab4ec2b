"""Registration of two files by divergence search."""

from __future__ import annotations

from functools import partial

from ...core.methods.automatic import register_automatically
from ...core.methods.divergence.method import search_divergence
from ...core.methods.divergence.presets import DivergenceSettings
from ...core.models.pose import Model
from ...core.progress import SILENT, Progress
from ..common.signatures import checked
from ..reading.raster import LayerLike
from ..reading.scene import SearchLimits
from ..writing.options import OutputLike
from .extras import Extras
from .pipeline import run
from .request import Request
from .result import Registration


@checked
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
    """Register by maximising a measure of the joint histogram, as the published methods do.

    Args:
        reference: The raster that lies in the right place.
        moving: The raster to correct. Its file is not changed.
        output: Where to write the corrected raster. The extension chooses the format.
        settings: The measure, the preset and the details of the search.
        model: How the moving raster may be deformed.
        limits: Bounds on the search. Without them it widens by itself.
        keep_unverified: Keep the best candidate where it would be refused. It may be entirely wrong.
        extras: Further files to write, such as the transform and a report.
        progress: Listeners for progress, messages and cancellation.

    Raises:
        NoReliableMatch: No alignment passes the verifier. Only the report is written.
        InputError: A file or an argument cannot be used, or the search would be too large to finish.

    Example:
        >>> result = register_divergence("sample/red.tif", "sample/swir_misplaced.tif", "swir.tif")
        >>> round(result.rotation)
        5
    """
    request = Request(reference, moving, output, model, limits, keep_unverified, extras)
    method = partial(search_divergence, settings or DivergenceSettings(), other=register_automatically)
    return run(request, method, progress)
