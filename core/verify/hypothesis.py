"""A candidate refined down the pyramid, with the evidence that it gathered on the way."""

from __future__ import annotations

import math
from functools import partial

from ..arrays import Array
from ..correlation.ascent import Fit
from ..correlation.descriptors import BRIGHTNESS, TEXTURE, Descriptor
from ..correlation.windows import Overlay, Windows
from ..host.lazy import lazy
from ..imaging.pair import Pair
from ..imaging.tiles import spread_tiles
from ..models.pose import Pose
from ..progress import SILENT, Progress
from ..refine.descent import PRECISE_Z, Match, descend, last_reliable, level_resolutions, settle
from ..refine.profile import profile_of
from ..refine.selection import richest_allowed, simplest_fit, when_weak
from . import evidence
from .evidence import Support
from .focus import Focus

EVIDENCE_PIXELS = 400**2  # 280 windows
# Descriptors that the pose was not fitted to, and their weights beside the one that it was.
HELD_OUT = {BRIGHTNESS: 0.8, TEXTURE: 0.5}
SECOND_LEVEL_WEIGHT = 0.25  # a true match shows on neighbouring levels, and a lucky one seldom does
PLENTY = 2.5  # times the support needed: looking at more levels would change nothing
# From this many pixels across, poses that went on to pass had 0.97 or more of the support needed.
TELLING_SIDE, HOPELESS, GROWTH = 160, 0.75, 1.35
REGIONAL_SIDE = 90  # pixels across the overlap: enough windows for regions, each seeing a tenth of the way across


class _Correlations:
    """The wide correlation surfaces around matches, each computed once."""

    def __init__(self, pair: Pair, progress: Progress) -> None:
        self.pair, self.progress = pair, progress.quiet()
        self._known: dict[tuple[Match, Descriptor], Windows] = {}

    def around(self, match: Match, descriptor: Descriptor) -> Windows:
        if (match, descriptor) not in self._known:
            tiles = spread_tiles(self.pair, match.pose, match.resolution, EVIDENCE_PIXELS)
            overlay = Overlay(self.pair, descriptor, match.pose, match.resolution, tiles, self.progress)
            self._known[match, descriptor] = overlay.windows(profile_of(self.pair).window_side, evidence.RADIUS)
        return self._known[match, descriptor]


class Hypothesis:
    def __init__(self, matches: list[Match], correlations: _Correlations) -> None:
        """`matches` are those of one place, from coarse to fine."""
        self._matches, self._correlations, self._pair = matches, correlations, correlations.pair
        self.descriptor = matches[0].descriptor
        self.finest = last_reliable(matches)
        """The match whose pose is the most precise."""

    @classmethod
    def grown(cls, pair: Pair, first: Match, progress: Progress = SILENT) -> Hypothesis:
        richest, seen = richest_allowed(pair), _Correlations(pair, progress)
        settled = settle(pair, first, richest, progress)
        return cls(descend(pair, settled, richest, progress, partial(_is_hopeless, seen)), seen)

    def covers(self, match: Match) -> bool:
        """Whether refining that match would only lead here again."""
        is_near = self._pair.distance(match.pose, self.finest.pose) < match.resolution / 2
        return is_near and match.descriptor is self.descriptor and match.resolution >= self.finest.resolution

    @lazy
    def fit(self) -> Fit:
        """Of the simplest model that the evidence supports."""
        finest, gains = self.finest, profile_of(self._pair).model_gains
        return simplest_fit(finest.ascent, finest.fit, gains if finest.z > PRECISE_Z else when_weak(gains))

    @property
    def pose(self) -> Pose:
        return self.fit.pose

    @property
    def is_within_limits(self) -> bool:
        return self._pair.broken_limit(self.pose, slack=self.finest.resolution / 2) is None

    @lazy
    def needed(self) -> float:
        """The support at which it is accepted."""
        return self._chance * evidence.stretch_penalty(self._pair, self.finest.pose)

    @property
    def margin(self) -> float:
        """The support over the support needed."""
        return self.rival_margin * self._chance / self.needed

    @lazy
    def rival_margin(self) -> float:
        """The same without the penalty for stretch: doubting a rival would favour the pose that it competes with."""
        whole, enough = self.whole_margin * self.needed, PLENTY * self._chance
        # Georeferenced neighbours share a part wherever one's grid lines or margin lie on the other's.
        if whole >= enough or self._pair.limits.is_placed:
            return whole / self._chance
        return max(whole, self._support(enough, focused=True).net) / self._chance

    @lazy
    def whole_margin(self) -> float:
        """As `margin`, but never of the best part alone, which would favour a pose that fits only that."""
        return self._support(PLENTY * self._chance).net / self.needed

    @lazy
    def support(self) -> Support:
        """Of all the overlap, by which rivals are compared."""
        return self._support(enough=math.inf)

    @property
    def peak(self) -> float:
        """The highest z-score of any level."""
        return max(match.z for match in self._matches)

    @lazy
    def regional_miss(self) -> float:
        coarsest = self._pair.overlap_side(self._matches[0].pose) / REGIONAL_SIDE
        level = next((match for match in self._matches if match.resolution <= coarsest), self._matches[-1])
        return evidence.regional_miss(self._correlations.around(level, self.descriptor))

    @lazy
    def coverage(self) -> float:
        return evidence.coverage(self._correlations.around(self.finest, self.descriptor))

    @lazy
    def _chance(self) -> float:
        return evidence.needed_support(self._pair, self.pose)

    def _support(self, enough: float, focused: bool = False) -> Support:
        """Stops looking at further evidence once it has `enough`."""
        levels: list[Support] = []
        for match in self._matches:
            own = self._correlations.around(match, self.descriptor)
            focus = Focus.on_best_part(own, profile_of(self._pair).window_side) if focused else None
            totals = [_combined_score(own, focus)]
            found = evidence.support(totals)
            if found.net < enough and not self.descriptor.mixed:
                totals += [_combined_score(self._correlations.around(match, other), focus) for other in HELD_OUT]
                found = evidence.support(totals, [1, *HELD_OUT.values()])
            if found.net >= enough:
                return found
            levels.append(found)
        best, *others = sorted(levels, key=lambda level: -level.net)
        second = others[0] if others else Support(best.gross / 2, best.structural / 2)
        return Support(*(one + SECOND_LEVEL_WEIGHT * (other - one) for one, other in zip(best, second)))


def held_out_support(pair: Pair, pose: Pose, progress: Progress) -> float:
    """On the best level, by the held-out descriptors alone. Those judge fairly a pose with any number of parameters."""
    supports, side = [0.0], profile_of(pair).window_side
    for resolution in level_resolutions(pair, pose, pair.overlap_side(pose) / evidence.SEARCH_SIDE):
        overlays = (Overlay(pair, descriptor, pose, resolution, progress=progress) for descriptor in HELD_OUT)
        totals = [_combined_score(overlay.windows(side, evidence.RADIUS), None) for overlay in overlays]
        supports.append(evidence.support(totals, list(HELD_OUT.values())).net)
    return max(supports)


def _is_hopeless(seen: _Correlations, matches: list[Match]) -> bool:
    """Four times the pixels give a true match more support. A lucky one stays where chance left it."""
    last = matches[-1]
    if len(matches) < 2 or seen.pair.overlap_side(last.pose) < TELLING_SIDE * last.resolution or last.z > PRECISE_Z:
        return False
    margin = Hypothesis(matches, seen).rival_margin
    return margin < HOPELESS and margin < GROWTH * max(Hypothesis(matches[:-1], seen).rival_margin, 0.1)


def _combined_score(windows: Windows, focus: Focus | None) -> Array:
    return evidence.combined_score(evidence.z_scores(windows), focus.weights(windows) if focus else None)
