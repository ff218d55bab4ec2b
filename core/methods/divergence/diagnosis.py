"""Why a published recipe missed a match that another method finds."""

from __future__ import annotations

from dataclasses import replace

from ...errors import NoReliableMatch, told_apart
from ...geometry import decompose, linearised
from ...imaging.pair import Pair
from ...models.pose import Pose
from .grids import Search
from .pyramid_search import LevelFit, PyramidSearch

SAME_PEAK = 2.0  # pixels
ADVICE = "'Register raster (automatic)' finds that match. The published presets are for comparing methods."


def explained(
    refusal: NoReliableMatch, descent: PyramidSearch, search: Search, best: LevelFit, match: Pose
) -> NoReliableMatch:
    """The same kind of refusal, with the recipe's reason. `search` is the published one, and `best` the pose found."""
    reason = _outside(descent.pair, search, match) or _outscored(descent, search, best, match)
    return type(refusal)(reason, ADVICE) if reason else refusal


def _outside(pair: Pair, search: Search, match: Pose) -> str:
    (low, high), least = search.stage.scales, search.stage.min_overlap
    slack = search.stage.scale_step / 2
    for scale in decompose(linearised(match.matrix, pair.moving.centre))[:2]:
        if not low - slack <= scale <= high + slack:
            return f"the layers match at a scale of {scale:.2f}, outside this preset's range of {low:g} to {high:g}"
    if (overlap := pair.overlap(match)) < least:
        found, needed = told_apart(100 * overlap, 100 * least)
        return f"the layers match with {found} % overlap, and this preset asks for {needed} %"
    return ""


def _outscored(descent: PyramidSearch, search: Search, best: LevelFit, match: Pose) -> str:
    """Compares values at full resolution: at the pose found, at the match, and at the peak nearest to the match."""
    pair, criterion, pixel = descent.pair, best.comparison.criterion, descent.pair.finest_resolution(match)
    peak, name = replace(descent, strides=None).level(criterion, match, pixel), criterion.measure.words
    highest = max(best, peak, key=lambda fit: fit.value)
    if (apart := pair.distance(match, highest.pose) / pixel) > SAME_PEAK:
        wrong, right = told_apart(highest.value, peak.comparison.score(match), 3)
        return f"{name} is higher {apart:.0f} pixels from where the layers match ({wrong}) than at the match ({right})"
    if pair.distance(match, best.pose) <= SAME_PEAK * pixel:
        return ""
    right, wrong = told_apart(peak.value, best.value, 3)
    return (
        f"{name} is higher where the layers match ({right}) than at the best pose found ({wrong}), but the search "
        f"on {search.grid.side:.0f} pixels does not lead there"
    )
