"""The automatic method: proposers are tried in turn until one hypothesis is clearly right, which is then judged."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from ..correlation.descriptors import Descriptor
from ..errors import NoReliableMatch, Status
from ..host.threads import parallel_map
from ..imaging.pair import Pair
from ..kernels.runtime import expect_long_run
from ..models.pose import Family
from ..progress import Progress
from ..refine.descent import Match, tune
from ..refine.profile import BEYOND_DOUBT, descriptors_for, profile_of
from ..refine.selection import richest_allowed
from ..results.candidates import DISTINCT, Candidate, best_distinct
from ..results.verdict import Verdict
from ..verify.choice import choose, strongest
from ..verify.hypothesis import Hypothesis
from ..verify.rivals import RIVAL_SWEEP, lead
from ..verify.verifier import judge, no_candidate
from .proposers import Reach, Until, proposers_for

SCREENING_ZOOM = 1.5  # a true peak grows with the resolution, and a lucky one does not
STANDS_OUT = 1.8  # times the next peak's score: the others need no screening
WORTH_REFINING = 17.0  # a z-score; half of the best matches between unrelated scenes stay under it
CLOSE_SECOND = 0.9  # of the best candidate's z-score
MAX_REFINED = 3
FULL_COVERAGE = 0.75  # weak matches between radar and optical images have 0.76 to 0.96


def register_automatically(
    pair: Pair, model: Family | None, progress: Progress, reach: Reach = Reach.EVERYTHING
) -> Verdict:
    proposers, descriptors = proposers_for(pair, reach), descriptors_for(pair)
    pool: list[Hypothesis] = []
    shifts: dict[Descriptor, list[Candidate]] = {}
    left_out: list[str] = []
    for number, ((entry, proposer), share) in enumerate(zip(proposers, progress.part(0, 0.9).split(len(proposers)))):
        if _is_needless(pair, entry.until, pool):
            continue
        if entry.reach > Reach.SHIFTS:
            expect_long_run()
        if number:
            progress.on_message(f"Widening the search: {entry.name}.")
        if not proposer.is_affordable():
            progress.on_message("Left out: one layer is too large beside the other.")
            left_out.append(entry.name)
            continue
        matches = []
        for descriptor, part in zip(descriptors, share.part(0, 0.6).split(len(descriptors))):
            peaks = proposer.propose(descriptor, part.part(0, 0.7))
            if not proposer.turns and _sees_all_rivals(pair, peaks):
                shifts[descriptor] = peaks
            best_peaks = best_distinct(pair, peaks, entry.candidates, DISTINCT)
            matches += _screened(pair, descriptor, best_peaks, part.part(0.7, 1))
        # Poses near the start need little support, so there even a weak candidate may pass.
        least = WORTH_REFINING if pool and entry.reach > Reach.ANY_TURN else 0
        fresh = [one for one in matches if one.z >= least and not any(known.covers(one) for known in pool)]
        pool += _refined(pair, fresh, 0 if proposer.is_narrowed else CLOSE_SECOND, share.part(0.6, 1))
    if not pool:
        raise _naming(left_out, no_candidate())
    best, rivals = choose(pair, pool, progress.part(0.9, 1), shifts)
    pose = best.pose if model is None else best.finest.ascent.climb(model, best.finest.pose).pose
    verdict = judge(pair, pose, best, rivals)
    return replace(verdict, refusal=verdict.refusal and _naming(left_out, verdict.refusal))


def _sees_all_rivals(pair: Pair, peaks: Sequence[Candidate]) -> bool:
    """Whether they come from a sweep like that for rivals, which they then save.

    One whose turns the limits forbid is also a sweep of shifts, but keeps too few peaks.
    """
    if len(peaks) < RIVAL_SWEEP.peaks:
        return False
    return math.sqrt(pair.smaller_area(peaks[0].pose)) / peaks[0].resolution <= 1.2 * RIVAL_SWEEP.side


def _screened(pair: Pair, descriptor: Descriptor, candidates: Sequence[Candidate], progress: Progress) -> list[Match]:
    """Each candidate after one round of refining, a little finer than it was found."""

    def screen(candidate: Candidate) -> Match | None:
        resolution = max(candidate.resolution / SCREENING_ZOOM, pair.finest_resolution(candidate.pose))
        richest = min(richest_allowed(pair), max(candidate.pose.family, Family.AFFINE))
        return tune(pair, descriptor, candidate.pose, resolution, richest, 1, progress)

    if len(candidates) > 1 and candidates[0].score > STANDS_OUT * candidates[1].score:
        candidates = candidates[:1]
    return [match for match in parallel_map(screen, candidates, progress) if match]


def _refined(pair: Pair, matches: list[Match], close: float, progress: Progress) -> list[Hypothesis]:
    """The strongest, and the strongest by each of the profile's descriptors, if they end within the limits."""
    ranked = sorted(matches, key=lambda match: -match.z)
    leaders = [match for match in ranked[:MAX_REFINED] if match.z >= close * ranked[0].z]
    if len(profile_of(pair).descriptors) > 1:
        leaders += [one for one in {match.descriptor: match for match in ranked[::-1]}.values() if one not in leaders]

    def refine(first: Match) -> Hypothesis | None:
        found = Hypothesis.grown(pair, first, progress if len(leaders) == 1 else progress.quiet())
        # Asking for the margin here has it computed on this thread.
        return found if found.is_within_limits and math.isfinite(found.whole_margin) else None

    return [found for found in parallel_map(refine, leaders, progress) if found]


def _is_needless(pair: Pair, until: Until, pool: Sequence[Hypothesis]) -> bool:
    clear = profile_of(pair).clear_margin
    if any(one.whole_margin >= BEYOND_DOUBT or (one.whole_margin >= clear and not _is_partial(one)) for one in pool):
        return True
    if until is Until.CLEAR or pair.limits.is_placed or not pool or (best := strongest(pool)).margin < 1:
        return False
    return all(lead(pair, best, one) >= 1 for one in pool) and (until is Until.MATCHED or not _is_partial(best))


def _is_partial(found: Hypothesis) -> bool:
    """A pose may fit one plane of an oblique view, or one side of a turned image, while another fits all of it."""
    return found.coverage < FULL_COVERAGE


def _naming(left_out: Sequence[str], refusal: NoReliableMatch) -> NoReliableMatch:
    """A search that was not made is no evidence against a match."""
    if not left_out or refusal.status is not Status.UNMATCHED:
        return refusal
    return NoReliableMatch(
        refusal.reason,
        f"One layer is too large beside the other for these searches: {'; '.join(left_out)}. A maximum shift or an "
        f"area to search brings them back. {refusal.advice}",
    )
