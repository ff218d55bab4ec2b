"""Registration of two files by features and particle swarm."""

from __future__ import annotations

from ...core.imaging.bands import highest_entropy_band
from ...core.methods.features.matching import MOMENT_WEIGHT
from ...core.methods.features.method import FeatureMethod
from ...core.methods.features.sift import sift
from ...core.models.pose import Model
from ...core.progress import SILENT, Progress
from ...core.refine.swarm import ITERATIONS, PARTICLES
from ..common.signatures import checked
from ..reading.raster import LayerLike
from ..reading.scene import SearchLimits
from ..writing.options import OutputLike
from .extras import Extras
from .pipeline import run
from .request import Request
from .result import Registration


@checked
def register_features(
    reference: LayerLike,
    moving: LayerLike,
    output: OutputLike | None = None,
    *,
    model: Model = Model.AUTOMATIC,
    moment_weight: float = MOMENT_WEIGHT,
    particles: int = PARTICLES,
    iterations: int = ITERATIONS,
    limits: SearchLimits | None = None,
    keep_unverified: bool = False,
    extras: Extras | None = None,
    progress: Progress = SILENT,
) -> Registration:
    """Register by SIFT keypoints and a particle swarm, as published. It needs OpenCV.

    Args:
        reference: The raster that lies in the right place.
        moving: The raster to correct. Its file is not changed.
        output: Where to write the corrected raster. The extension chooses the format.
        model: How the moving raster may be deformed.
        moment_weight: The share, from 0 to 1, that Hu's moments have in the ranking of matches.
        particles: The size of the swarm.
        iterations: The swarm's steps on each level. With 0 the result is the fit to the matches.
        limits: Bounds on the search. Without them it widens by itself.
        keep_unverified: Keep the best candidate where it would be refused. It may be entirely wrong.
        extras: Further files to write, such as the transform and a report.
        progress: Listeners for progress, messages and cancellation.

    Raises:
        NoReliableMatch: No alignment passes the verifier. Only the report is written.
        InputError: A file or an argument cannot be used. Nothing is written.

    Example:
        >>> result = register_features("sample/red.tif", "sample/swir_misplaced.tif", "swir.tif", particles=16)
        >>> round(result.rotation)
        5
    """
    method = FeatureMethod(moment_weight, particles, iterations)
    sift()  # before any raster is read
    request = Request(reference, moving, output, model, limits, keep_unverified, extras)
    return run(request, method, progress, highest_entropy_band)
