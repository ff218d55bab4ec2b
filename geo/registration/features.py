"""Registration of two files by features and particle swarm."""

from __future__ import annotations

from ...core.imaging.bands import highest_entropy_band
from ...core.methods.features.matching import MOMENT_WEIGHT
from ...core.methods.features.method import FeatureMethod
from ...core.methods.features.sift import sift
from ...core.models.pose import Model
from ...core.progress import SILENT, Progress
from ...core.refine.swarm import ITERATIONS, PARTICLES
from ..reading.raster import LayerLike
from ..reading.scene import SearchLimits
from ..writing.options import OutputLike
from .extras import Extras
from .pipeline import run
from .request import Request
from .result import Registration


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
    """Like `register`, but by SIFT keypoints on each raster's band of highest entropy, then a particle swarm.

    `moment_weight` is the share, from 0 to 1, that Hu's moments have in the ranking of matches. The swarm has
    `particles` members and takes `iterations` steps on each level; with 0 steps the result is the fit to the matches.
    Without OpenCV it raises `InputError`, which says how to install it.
    """
    method = FeatureMethod(moment_weight, particles, iterations)
    sift()  # before any raster is read
    request = Request(reference, moving, output, model, limits, keep_unverified, extras)
    return run(request, method, progress, highest_entropy_band)
