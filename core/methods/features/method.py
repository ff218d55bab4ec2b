"""Registration by features: SIFT and Hu's moments give a coarse pose, and a particle swarm refines it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Integral

from ...errors import InputError
from ...imaging.pair import Pair
from ...models.pose import Family, Pose
from ...progress import Progress
from ...refine.swarm import ITERATIONS, PARTICLES
from ...results.verdict import Verdict
from ...verify.verifier import no_candidate, verify
from .finish import Swarm, finish
from .guided import MatchedPose, match_in_windows
from .matching import MOMENT_WEIGHT
from .proposals import proposals

MAX_PARTICLES = 500  # one step of such a swarm still lets Cancel answer within a second without numba
MAX_ITERATIONS = 1000
RIVAL_SHARE = 0.7  # a candidate with less of the best one's support is not worth verifying
SAME_PLACE = 6.0  # pixels: a candidate this near to a refused one would end in the same pose


@dataclass(frozen=True)
class FeatureMethod:
    moment_weight: float = MOMENT_WEIGHT
    particles: int = PARTICLES
    iterations: int = ITERATIONS

    def __post_init__(self) -> None:
        if not 0 <= self.moment_weight <= 1:
            raise InputError(f"The weight of the moments cannot be {self.moment_weight}. Give a number from 0 to 1.")
        for name, value, low, high in (
            ("particles", self.particles, 2, MAX_PARTICLES),
            ("iterations", self.iterations, 0, MAX_ITERATIONS),
        ):
            if not (isinstance(value, Integral) and low <= value <= high):
                raise InputError(f"The number of {name} cannot be {value}. Give a whole number from {low} to {high}.")

    def __call__(self, pair: Pair, model: Family | None, progress: Progress) -> Verdict:
        refused = []
        progress.advance(0.1)
        for attempt, matched in enumerate(self.matched_poses(pair, progress.quiet())):
            # How many attempts it takes is unknown, so each fills half of what is left of the bar.
            share = progress.part(1 - 0.6 / 2**attempt, 1 - 0.3 / 2**attempt)
            progress.on_message(
                f"{matched.agreeing.sum()} of {len(matched.matches)} matched keypoints agree on a position."
            )
            pose = finish(pair, matched, model, Swarm(self.particles, self.iterations), share.part(0, 0.7))
            if pose is None:
                continue
            verdict = verify(pair, pose, share.part(0.7, 1), replace(matched, pose=pose).tie_points())
            verdict = replace(verdict, found_by="keypoints and pixel migration" if self.iterations else "keypoints")
            if verdict.refusal is None:
                return verdict
            progress.on_message(f"That position is not accepted: {verdict.refusal.reason}.")
            refused.append(verdict)
        if not refused:
            raise no_candidate("too few of the layers' keypoints agree on any position")
        return max(refused, key=lambda verdict: verdict.confidence)

    def matched_poses(self, pair: Pair, progress: Progress) -> Iterator[MatchedPose]:
        """Every distinct pose that matching in windows confirms, and last the likeliest one that it does not."""
        tried: list[Pose] = []
        doubtful = []
        for proposal in proposals(pair, self.moment_weight, progress):
            for candidate in proposal.candidates:
                is_new = all(pair.distance(candidate.pose, pose) > SAME_PLACE * candidate.resolution for pose in tried)
                if not is_new or candidate.score < RIVAL_SHARE * proposal.candidates[0].score:
                    continue
                coarse = MatchedPose(candidate.pose, proposal.matches, candidate.resolution)
                matched = match_in_windows(pair, coarse, self.moment_weight, progress)
                tried.append(matched.pose)
                if matched.is_convincing:
                    yield matched
                else:
                    doubtful.append(matched)
        yield from doubtful[:1]
