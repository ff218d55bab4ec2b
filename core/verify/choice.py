"""Chooses the best of a pool of hypotheses, and finds its rivals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import MappingProxyType

from ..correlation.descriptors import BRIGHTNESS, EDGES, Descriptor
from ..imaging.pair import Pair
from ..progress import Progress
from ..refine.descent import Match, tune
from ..refine.profile import BEYOND_DOUBT, descriptors_for, profile_of
from ..refine.selection import richest_allowed
from ..results.candidates import Candidate
from .hypothesis import Hypothesis
from .rivals import is_distinct, shifted_rivals

# Shading's z-score over the other descriptors'. Terrain and its image give 1.1 or more over both; two images of one
# kind give at most 0.7 over edges.
OVER_EDGES = 0.85
OVER_BRIGHTNESS = 0.95


def choose(
    pair: Pair,
    pool: Sequence[Hypothesis],
    progress: Progress,
    swept: Mapping[Descriptor, Sequence[Candidate]] = MappingProxyType({}),
) -> tuple[Hypothesis, list[Hypothesis]]:
    """The best, and all that it has to lead. `swept` are the peaks of a search for shifts alone, if one was made."""
    best = with_fitting_descriptor(pair, strongest(pool), progress.part(0, 0.5))
    if best.rival_margin < 1:
        return best, list(pool)
    if len(profile_of(pair).descriptors) > 1:
        best = sharpest(pair, best, pool)
    rivals = shifted_rivals(pair, best, progress.part(0.5, 1), swept.get(best.descriptor, ()))
    return strongest([best, *rivals]), [*pool, best, *rivals]


def strongest(hypotheses: Sequence[Hypothesis]) -> Hypothesis:
    """By the margin of the whole overlap. Among those that are beyond doubt, the correlation decides."""
    return max(hypotheses, key=lambda one: (min(one.whole_margin, BEYOND_DOUBT), one.finest.z))


def sharpest(pair: Pair, best: Hypothesis, pool: Sequence[Hypothesis]) -> Hypothesis:
    """A drawn line may fit both an edge and the ridge beside it. It stands for the one that it fits in more detail."""
    same = [one for one in pool if not is_distinct(pair, best.pose, one.pose) and one.margin >= 1]
    return max(same, key=lambda one: one.finest.z, default=best)


def with_fitting_descriptor(pair: Pair, found: Hypothesis, progress: Progress) -> Hypothesis:
    """The same place, refined by shading if one image really is the other's terrain, and otherwise by edges.

    The wrong one of the two still finds the place, but a pixel or two aside: a slope peaks beside its height.
    """
    shadings = [descriptor for descriptor in descriptors_for(pair) if descriptor.mixed]
    if not shadings or found.rival_margin < 1:
        return found
    last = found.finest

    def tuned(descriptor: Descriptor) -> Match:
        if descriptor is found.descriptor:
            return last
        return tune(pair, descriptor, last.pose, last.resolution, richest_allowed(pair), 2, progress) or last

    best, shading = tuned(EDGES), max(map(tuned, shadings), key=lambda match: match.z)
    if shading.z > OVER_EDGES * best.z and shading.z > OVER_BRIGHTNESS * tuned(BRIGHTNESS).z:
        best = shading
    if best is last:
        return found
    again = Hypothesis.grown(pair, best, progress)
    return again if again.rival_margin >= 1 else found
