"""The height differences that a correction leaves, against a DEM or against points."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...imaging.pair import Pair
from ...models.heights import HeightCorrection
from ...models.pose import Pose
from ...progress import Progress
from .interpolation import Interpolator
from .overlay import MIN_COUNT, HeightOverlay
from .points import PointPair
from .statistics import HeightStatistics

SAMPLE_POINTS = 50_000


def residuals(pair: Pair, pose: Pose, heights: HeightCorrection, progress: Progress) -> tuple[Array, Array]:
    """Places, and corrected moving minus reference heights there: a bounded sample of all ground, changed or not."""
    if isinstance(pair, PointPair):
        points = pair.points[pair.moving.covers(pose.backward(pair.points.positions))][:SAMPLE_POINTS]
        differences = Interpolator(pair.moving, pair.moving.pixel_size, progress).at(points.positions, pose)[0]
        differences += heights.at(points.positions) - points.heights
        return points.positions[np.isfinite(differences)], differences[np.isfinite(differences)]
    # Scattered voids can leave no pixel that can be interpolated. Block means close them.
    for reduction in (1, 2, 4):
        found = HeightOverlay(pair, pose, reduction * pair.finest_step(pose), progress).differences(pose, heights)
        if len(found[1]) >= MIN_COUNT:
            break
    return found


def height_statistics(pair: Pair, pose: Pose, heights: HeightCorrection, progress: Progress) -> HeightStatistics:
    return HeightStatistics.of(residuals(pair, pose, heights, progress)[1])
