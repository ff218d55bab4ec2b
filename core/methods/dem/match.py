"""What every way of registering a DEM is asked, and what it answers."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ...arrays import Array
from ...imaging.pair import Pair
from ...measures.names import DemMethod, HeightModel, Measure
from ...progress import Progress
from ...results.verdict import Verdict
from .bias import remaining_shape
from .levelling import Level
from .statistics import HeightSample
from .templates import Templates
from .uncertainty import height_error

MOSTLY_STABLE = 0.5  # with less, the changed ground could be the part that was taken for stable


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
    templates: Templates | None = None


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
    if settings.height_model is HeightModel.PLAIN and (shape := remaining_shape(sample, level)):
        if shape.wavenumbers or shape.degree > 1:
            what = "Stripes remain" if shape.wavenumbers else "A dome remains"
            advice = "Set the height model (HEIGHT_MODEL) to automatic to remove that."
            progress.on_warning(f"{what} in the height differences. {advice}")
        else:
            progress.on_warning("One layer seems tilted against the other. Turn on the tilt correction to remove that.")
    return DemMatch(
        verdict, level, covariance, height_error(sample, level, pair.overlap_centre(verdict.pose), covariance)
    )
