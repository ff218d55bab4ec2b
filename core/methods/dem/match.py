"""What every way of registering a DEM is asked, and what it answers."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...imaging.pair import Pair
from ...measures.names import DemMethod, HeightModel, Measure
from ...models.heights import HeightCorrection
from ...models.pose import Pose
from ...progress import Progress
from ...results.verdict import Verdict
from .bias import remaining_shape
from .interpolation import Interpolator
from .levelling import Level
from .overlay import MIN_COUNT, HeightOverlay
from .point_fit import PointPair
from .statistics import HeightSample, HeightStatistics, nmad
from .templates import Templates
from .uncertainty import CorrectionError

# If this share of the ground changed by one amount, it might be the stable part instead.
SECOND_LEVEL = 0.2
MOSTLY_STABLE = 0.5  # with less, the changed ground could be the part that was taken for stable
SAMPLE_POINTS = 50_000


@dataclass(frozen=True)
class DemSettings:
    measure: Measure = Measure.GRADIENT_MUTUAL_INFORMATION
    template_size: float | None = None
    """Frame units. None suits it to the overlap."""
    tilt: bool = False
    method: DemMethod = DemMethod.AUTOMATIC
    height_model: HeightModel = HeightModel.PLAIN


@dataclass(frozen=True, eq=False)
class DemMatch:
    verdict: Verdict
    level: Level
    covariance: Array | None
    """Of the shift at the centre of the overlap, in frame units. None if the heights alone were corrected."""
    height_error: float = math.nan
    """The standard error of the height correction there."""
    error: CorrectionError | None = None
    templates: Templates | None = None
    open_ground: Pair | None = None
    """The pair without its trees and buildings, if only that matched."""


def conclude(
    pair: Pair,
    verdict: Verdict,
    level: Level,
    sample: HeightSample,
    covariance: Array | None,
    settings: DemSettings,
    progress: Progress,
) -> DemMatch:
    """Adds the heights to a verdict on the position, and warns of what they leave."""
    verdict = replace(verdict, heights=level.correction)
    if verdict.refusal:
        return DemMatch(verdict, level, covariance)
    if level.stable_share < MOSTLY_STABLE:
        progress.on_warning(
            f"Only {level.stable_share:.0%} of the shared ground seems unchanged, and the height correction rests on "
            "that part. Check it in the height differences, or mask the ground that has changed."
        )
    elif (other := _second_level(sample, level)) is not None:
        progress.on_warning(
            f"On a smaller part of the ground the layers agree as closely, but with the moving DEM {other:+.3g} off. "
            "If the larger part is forest or snow, the height correction is wrong by that much: mask it."
        )
    if settings.height_model is HeightModel.PLAIN and (shape := remaining_shape(sample, level)):
        if shape.wavenumbers or shape.degree > 1:
            what = "Stripes remain" if shape.wavenumbers else "A dome remains"
            advice = "Set the height model (HEIGHT_MODEL) to automatic to remove that."
            progress.on_warning(f"{what} in the height differences. {advice}")
        else:
            progress.on_warning("One layer seems tilted against the other. Turn on the tilt correction to remove that.")
    error = CorrectionError(sample, level, covariance)
    return DemMatch(verdict, level, covariance, error.of_bias(pair.overlap_centre(verdict.pose)), error)


def _second_level(sample: HeightSample, level: Level) -> float | None:
    """The residual of the changed ground, if that is much of it and as even as the stable ground."""
    residuals = sample.differences + level.correction.at(sample.points)
    changed = residuals[np.abs(residuals) > level.tolerance]
    is_level = len(changed) >= max(SECOND_LEVEL * len(residuals), MIN_COUNT) and nmad(changed) <= 1.5 * level.spread
    return float(np.median(changed)) if is_level else None


def residuals(pair: Pair, pose: Pose, heights: HeightCorrection, progress: Progress) -> tuple[Array, Array]:
    """Places, and corrected moving minus reference heights there: a bounded sample of all ground, changed or not."""
    if isinstance(pair, PointPair):
        points = pair.points[pair.moving.covers(pose.backward(pair.points.positions))][:SAMPLE_POINTS]
        differences = Interpolator(pair.moving, pair.moving.pixel_size, progress).at(points.positions, pose)[0]
        differences += heights.at(points.positions) - points.heights
        return points.positions[np.isfinite(differences)], differences[np.isfinite(differences)]
    # Scattered voids can leave no pixel that can be interpolated. Block means close them.
    for reduction in (1, 2, 4):
        found = HeightOverlay(pair, pose, reduction * pair.finest_resolution(pose), progress).differences(pose, heights)
        if len(found[1]) >= MIN_COUNT:
            break
    return found


def height_statistics(pair: Pair, pose: Pose, heights: HeightCorrection, progress: Progress) -> HeightStatistics:
    return HeightStatistics.of(residuals(pair, pose, heights, progress)[1])
