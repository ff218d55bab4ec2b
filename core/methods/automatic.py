"""The automatic method: searches that widen until one of their candidates is clearly right."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..correlation.descriptors import EDGES, Descriptor, descriptors_for
from ..errors import NoReliableMatch
from ..host.threads import parallel_map
from ..imaging.pair import Pair
from ..models.pose import Model, Pose
from ..progress import Progress
from ..refine.descent import Match, tune
from ..refine.selection import richest_allowed
from ..results.candidates import Candidate, best_distinct
from ..results.verdict import Verdict
from ..search.nearby import has_unswept_detail, nearby_shifts
from ..search.stages import SHIFT_SIDE, Stage, overview_stage, stages
from ..search.sweep import sweep, sweep_cost
from ..verify.evidence import CLEARLY_RIGHT
from ..verify.hypothesis import Hypothesis, strongest, with_fitting_descriptor, without_idle_stretch
from ..verify.rivals import DISTINCT, sharpest, shifted_rivals
from ..verify.verifier import confidence_of, judge, no_candidate
from .features.proposals import propose_by_features

# The pixels that one search may score. The second lets a chip of 500 pixels be sought at any angle and scale.
MAX_SWEEP_COST = 2e9  # about half a minute
MAX_COST_PER_PIXEL = 12  # of the larger image, where that is more
SCREENING_ZOOM = 1.5  # a true peak grows with the resolution, and a lucky one does not
BEYOND_DOUBT = 2.0  # times the support needed
NEAR_SEARCHES = 3
GLANCE_STAGES = 2
WORTH_FOLLOWING = 17.0  # a strength; half of the best matches between unrelated scenes stay under it
CLOSE_SECOND = 0.9  # of the best candidate's strength
MAX_FOLLOWED = 3
STANDS_OUT = 1.8  # times the next peak's score: the others need no screening


class _Search(NamedTuple):
    name: str
    propose: Callable[[Descriptor, Progress], list[Candidate]]
    candidates: int
    turns: bool = True
    """Whether it tries rotations and scales."""
    is_near: bool = False
    """Whether its poses lie so near the start that they need little support."""


def register_automatically(pair: Pair, model: Model, progress: Progress, stage_count: int | None = None) -> Verdict:
    """With a `stage_count`, the search stops widening after so many sweeps."""
    searches = _Searches(pair, stage_count)
    found, left_out = _find_hypotheses(pair, searches.planned(), progress.part(0, 0.9)), searches.left_out
    if not found:
        raise _naming(left_out, no_candidate())
    best = with_fitting_descriptor(pair, without_idle_stretch(strongest(found)), progress.part(0.9, 0.95))
    if best.margin >= 1:
        best = sharpest(pair, best, found) if pair.has_drawing else best
        rivals = shifted_rivals(pair, best, progress.part(0.95, 1), searches.shifts.get(best.descriptor, ()))
        found += [best, *rivals]
        best = strongest([best, *rivals])
    verdict = judge(pair, _in_model(best, model), best, found)
    return replace(verdict, refusal=verdict.refusal and _naming(left_out, verdict.refusal))


def glance_automatically(pair: Pair, model: Model, progress: Progress) -> Verdict:
    """The first stages alone. Raises `NoReliableMatch` unless their answer is clearly right."""
    verdict = register_automatically(pair, model, progress, GLANCE_STAGES)
    if verdict.confidence < confidence_of(CLEARLY_RIGHT):
        raise no_candidate("no match is clear at a glance")
    return verdict


def _naming(left_out: Sequence[str], refusal: NoReliableMatch) -> NoReliableMatch:
    """A search that was not made is no evidence against a match."""
    if not left_out or type(refusal) is not NoReliableMatch:
        return refusal
    return NoReliableMatch(
        refusal.reason,
        f"One layer is too large beside the other for these searches: {'; '.join(left_out)}. A maximum shift or an "
        f"area to search brings them back. {refusal.advice}",
    )


def _find_hypotheses(pair: Pair, searches: Sequence[_Search], progress: Progress) -> list[Hypothesis]:
    """Everything followed up until the first search that had a clear winner."""
    descriptors = descriptors_for(pair)
    found: list[Hypothesis] = []
    for index, search in enumerate(searches):
        if index:
            progress.on_message(f"Widening the search: {search.name}.")
        share = progress.part(index / len(searches), (index + 1) / len(searches))
        least = WORTH_FOLLOWING if found and not search.is_near else 0
        firsts = []
        for number, descriptor in enumerate(descriptors):
            part = share.part(0.6 * number / len(descriptors), 0.6 * (number + 1) / len(descriptors))
            peaks = best_distinct(pair, search.propose(descriptor, part.part(0, 0.7)), search.candidates, DISTINCT)
            firsts += _screened(pair, descriptor, peaks, part.part(0.7, 1))
        fresh = [one for one in firsts if one.strength >= least and not any(_repeats(pair, one, h) for h in found)]
        found += _followed(pair, fresh, share.part(0.6, 1))
        if any(_ends(pair, search, one) for one in found):
            break
    return found


def _ends(pair: Pair, search: _Search, found: Hypothesis) -> bool:
    """A pose may fit only one part if it had to turn away from what was searched, or rests on a drawing's few lines."""
    may_be_partial = pair.has_drawing or not (search.turns or found.pose.model is Model.TRANSLATION)
    return found.wary_margin >= (BEYOND_DOUBT if may_be_partial else CLEARLY_RIGHT)


class _Searches:
    """The ways to propose candidates for a pair, and what running them has shown."""

    def __init__(self, pair: Pair, stage_count: int | None) -> None:
        self._pair, self._stage_count = pair, stage_count
        self.left_out: list[str] = []
        """The stages that turned out too costly."""
        self.shifts: dict[Descriptor, list[Candidate]] = {}
        """The peaks of the last sweep for shifts alone."""

    def planned(self) -> list[_Search]:
        pair = self._pair
        searches = [self._sweeping(stage) for stage in stages(pair)[: self._stage_count]]
        if has_unswept_detail(pair):
            searches.insert(1, _Search("full detail near the present position", partial(nearby_shifts, pair), 3, False))
        searches[:NEAR_SEARCHES] = [search._replace(is_near=True) for search in searches[:NEAR_SEARCHES]]
        if overview := overview_stage(pair):
            searches.insert(0, self._sweeping(overview))
        if not self._stage_count:
            searches.append(_Search("keypoints, at any scale and perspective", self._by_keypoints, 3))
        return searches

    def _sweeping(self, stage: Stage) -> _Search:
        return _Search(stage.name, partial(self._sweep, stage), stage.candidates, stage.sweeps[0].is_turned)

    def _sweep(self, stage: Stage, descriptor: Descriptor, progress: Progress) -> list[Candidate]:
        pair, plans = self._pair, stage.sweeps
        pixels = max(pair.reference.area, pair.moving.area) / pair.finest_step(Pose()) ** 2
        if sum(sweep_cost(pair, plan) for plan in plans) > max(MAX_SWEEP_COST, MAX_COST_PER_PIXEL * pixels):
            if stage.name not in self.left_out:
                self.left_out.append(stage.name)
                progress.on_message("Left out: one layer is too large beside the other.")
            return []
        parts = (progress.part(index / len(plans), (index + 1) / len(plans)) for index in range(len(plans)))
        peaks = [peak for plan, part in zip(plans, parts) for peak in sweep(pair, descriptor, plan, part)]
        if peaks and peaks[0].pose.model is Model.TRANSLATION and plans[0].side <= SHIFT_SIDE:
            self.shifts[descriptor] = peaks
        return peaks

    def _by_keypoints(self, descriptor: Descriptor, progress: Progress) -> list[Candidate]:
        return propose_by_features(self._pair, progress) if descriptor is EDGES and not self._pair.has_drawing else []


def _screened(pair: Pair, descriptor: Descriptor, candidates: Sequence[Candidate], progress: Progress) -> list[Match]:
    def screen(candidate: Candidate) -> Match | None:
        step = max(candidate.step / SCREENING_ZOOM, pair.finest_step(candidate.pose))
        return tune(
            pair,
            descriptor,
            candidate.pose,
            step,
            min(richest_allowed(pair), max(candidate.pose.model, Model.AFFINE)),
            1,
            progress,
        )

    if len(candidates) > 1 and candidates[0].score > STANDS_OUT * candidates[1].score:
        candidates = candidates[:1]
    return [match for match in parallel_map(screen, candidates, progress) if match]


def _repeats(pair: Pair, match: Match, earlier: Hypothesis) -> bool:
    """Whether it would only climb to the same pose again."""
    is_near = pair.distance(match.pose, earlier.finest.pose) < match.step / 2
    return is_near and match.descriptor is earlier.descriptor and match.step >= earlier.finest.step


def _followed(pair: Pair, matches: list[Match], progress: Progress) -> list[Hypothesis]:
    """Those of the strongest that end within the limits."""
    ranked = sorted(matches, key=lambda match: -match.strength)[:MAX_FOLLOWED]
    leaders = [match for match in ranked if match.strength >= CLOSE_SECOND * ranked[0].strength]
    if pair.has_drawing:  # whether its lines stand for edges or for ridges shows only in detail
        weakest_first = sorted(matches, key=lambda match: match.strength)
        leaders += [one for one in {match.descriptor: match for match in weakest_first}.values() if one not in leaders]

    def follow(first: Match) -> Hypothesis | None:
        found = Hypothesis(pair, first, progress if len(leaders) == 1 else progress.quiet())
        # Asking for the margin here has it computed on this thread.
        return found if found.is_within_limits and math.isfinite(found.margin) else None

    return [found for found in parallel_map(follow, leaders, progress) if found]


def _in_model(best: Hypothesis, model: Model) -> Pose:
    if model is Model.AUTOMATIC:
        return best.pose
    return best.finest.ascent.climb(model, best.finest.pose).pose
