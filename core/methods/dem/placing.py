"""What heights at points say of a DEM's place: that it is found, that only the surface is the same, or neither."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...errors import NoReliableMatch, told_apart
from ...imaging.pair import Pair
from ...models.pose import Model
from ...refine.selection import Gain
from ...verify.verifier import confidence_of
from .diagnosis import TO_LEVEL
from .point_fit import PointFit
from .point_search import NEEDED, Places

TOLERANCE = 0.02  # of the overlap's side: a place must fit clearly better than those so far from it
MIN_TOLERANCE = 3.0  # pixels
FIRM = Gain(0.05, 2.5)
CLEARLY_BETTER = Gain(0.2, 3.0)
RIVAL_SPREAD = 1.3  # times the best place's: a well-supported place that fits as closely is a rival
ALIKE = 4.0  # standard errors of the relief's correlation: unrelated ground gives that once in 30,000


class Judgement(NamedTuple):
    margin: float
    """The evidence over what is needed."""
    refusal: NoReliableMatch | None = None

    @property
    def confidence(self) -> float:
        return confidence_of(self.margin, self.refusal)


def judge_place(pair: Pair, places: Places, best: PointFit, side: float) -> Judgement:
    """`best` grew from the first of the places."""
    margin, tolerance = best.support / places.needed, max(TOLERANCE * side, MIN_TOLERANCE * best.dem.step)
    if margin < 1:
        support, needed = told_apart(max(best.support, 0), places.needed)
        return Judgement(margin, could_be_chance(f" (its support is {support}, and {needed} is needed)"))
    for rival in places.fits[1:]:
        is_as_good = rival.support >= places.needed and rival.spread < RIVAL_SPREAD * places.fits[0].spread
        if is_as_good and pair.distance(places.fits[0].pose, rival.pose) > 2 * tolerance:
            advice = "If the ground repeats, set a maximum shift under half of its period."
            return Judgement(
                margin, NoReliableMatch("the heights fit about equally well in more than one place", advice)
            )
    firmest, weakest = np.linalg.eigh(best.covariance[:2, :2])[1].T
    beside = (best.shifted(times * tolerance * weakest) for times in (1, -1, 2, -2))
    if not all(best.lead_over(other, firmest).exceeds(FIRM) for other in beside):
        reason = "the heights do not fix the position: the ground under the points is too even, at least one way"
        return Judgement(margin, NoReliableMatch(reason, f"Use points on slopes that face several ways. {TO_LEVEL}"))
    if limit := pair.broken_limit(best.pose, slack=best.dem.step / 2):
        return Judgement(margin, NoReliableMatch(f"the best match breaks {limit}", "Widen that limit, or unset it."))
    return Judgement(margin)


def could_be_chance(figures: str = "") -> NoReliableMatch:
    return NoReliableMatch(
        f"the points' heights fit the DEM nowhere better than they could by chance{figures}",
        "Check the points' CRS and height field, and that they lie on the DEM's ground. More points on slopes help, "
        f"and so does a maximum shift. {TO_LEVEL}",
    )


def same_surface(lying: PointFit) -> float:
    """The evidence that a DEM, where it lies, shows the points' relief, over what is needed."""
    if not lying.is_usable:
        return 0.0
    contrasts, *heights = lying.relief
    return max(contrasts.likeness(*heights) / ALIKE, lying.support / NEEDED)


def fits_better_elsewhere(lying: PointFit, places: Places) -> bool:
    """Whether the DEM is seen to be misplaced, though perhaps not where it belongs."""
    others = [lying.settled(Model.SIMILARITY, 12, 0.05), *places.fits]
    return places.margin >= 1 > lying.support / NEEDED or any(
        other.is_usable and other.lead_over(lying).exceeds(CLEARLY_BETTER) for other in others
    )
