"""A candidate followed down the pyramid, with the evidence that it gathered on the way."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..arrays import Array
from ..correlation.ascent import Fit
from ..correlation.descriptors import BRIGHTNESS, EDGES, TEXTURE, Descriptor, descriptors_for
from ..correlation.windows import Overlay, Windows
from ..host.lazy import lazy
from ..imaging.pair import Pair
from ..imaging.tiles import spread_tiles
from ..models.pose import Model, Pose
from ..progress import SILENT, Progress
from ..refine.descent import PRECISE_STRENGTH, Match, descend, last_reliable, settle, tune
from ..refine.ransac import ransac_pose
from ..refine.selection import richest_allowed, simplest_fit, thresholds_for
from . import evidence
from .evidence import Support

EVIDENCE_PIXELS = 400**2  # 280 windows
# Evidence that no search or tuning has seen, and its weight beside the descriptor that they have.
WITNESSES = {BRIGHTNESS: 0.8, TEXTURE: 0.5}
SECOND_LEVEL_WEIGHT = 0.25  # a true match shows on neighbouring levels, and a lucky one seldom does
PLENTY = 2.5  # times the support needed: looking at more levels would change nothing
# Shading's strength over the other descriptors'. Terrain and its image give 1.1 or more over both; two images of one
# kind give at most 0.7 over edges.
OVER_EDGES = 0.85
OVER_BRIGHTNESS = 0.95
RESTARTS = 2
WEAK = 1.5  # times the support needed
STRETCH_GAIN = 1.05
SURVEY_SIDE = 90  # pixels across the overlap: enough windows for regions, each seeing a tenth of the way across


class Hypothesis:
    def __init__(
        self, pair: Pair, first: Match, progress: Progress = SILENT, richest: Model = Model.PROJECTIVE
    ) -> None:
        self._pair, self._progress, self.descriptor = pair, progress.quiet(), first.descriptor
        self._windows: dict[tuple[Match, Descriptor], Windows] = {}
        richest = min(richest, richest_allowed(pair))
        self._survey_step = pair.overlap_side(first.pose) / SURVEY_SIDE
        self._matches = descend(
            pair, [settle(pair, first, richest, progress)], richest, self._progress, self._survey_step
        )
        unrestarted = self._matches
        # Climbing can settle on a pose that fits one part of the overlap. The windows elsewhere then know better.
        for _ in range(RESTARTS):
            level = self._survey_level
            pose = ransac_pose(self._correlate(level, self.descriptor), richest)
            restart = pose and tune(pair, self.descriptor, pose, level.step, richest, progress=progress)
            if not restart or restart.strength <= level.strength:
                break
            self._matches = [settle(pair, restart, richest, progress)]
        # On a coarse level a compromise between two parts can beat a pose that fits one exactly. A finer one tells.
        lines = [self._matches]
        if self._matches is not unrestarted and unrestarted[-1].strength > PRECISE_STRENGTH:
            lines.append(unrestarted)
        self._matches = max(
            (descend(pair, line, richest, progress) for line in lines),
            key=lambda line: max(match.strength for match in line),
        )
        self.finest = last_reliable(self._matches)
        """The match whose pose is the most precise."""

    def unstretched(self) -> Hypothesis | None:
        """The same place, by a similarity."""
        first = self._matches[0]
        match = tune(self._pair, self.descriptor, first.pose, first.step, Model.SIMILARITY, progress=self._progress)
        return Hypothesis(self._pair, match, self._progress, Model.SIMILARITY) if match else None

    @lazy
    def fit(self) -> Fit:
        """Of the simplest model that the evidence supports."""
        return simplest_fit(self.finest.ascent, self.finest.fit, thresholds_for(self._pair))

    @property
    def pose(self) -> Pose:
        return self.fit.pose

    @property
    def is_within_limits(self) -> bool:
        return self._pair.broken_limit(self.pose, slack=self.finest.step / 2) is None

    @lazy
    def needed(self) -> float:
        return evidence.needed_support(self._pair, self.pose)

    @lazy
    def strangeness(self) -> float:
        return evidence.strangeness(self._pair, self.pose)

    @lazy
    def margin(self) -> float:
        """The support over the support needed."""
        return self._support(enough=PLENTY * self.needed).net / self.needed

    @property
    def wary_margin(self) -> float:
        """The margin for accepting it. Rivals keep the plain one, since doubting them would favour this pose."""
        return self.margin / self.strangeness

    @lazy
    def support(self) -> Support:
        return self._support(enough=math.inf)

    def _support(self, enough: float) -> Support:
        """Stops looking at further evidence once it has `enough`."""
        levels: list[Support] = []
        for match in self._matches:
            totals = [self._combined_score(match, self.descriptor)]
            found = evidence.support(totals)
            if found.net < enough and not self.descriptor.mixed:
                totals += [self._combined_score(match, witness) for witness in WITNESSES]
                found = evidence.support(totals, [1, *WITNESSES.values()])
            if found.net >= enough:
                return found
            levels.append(found)
        best, *others = sorted(levels, key=lambda level: -level.net)
        second = others[0] if others else Support(best.gross / 2, best.structural / 2)
        return Support(*(one + SECOND_LEVEL_WEIGHT * (other - one) for one, other in zip(best, second)))

    @lazy
    def regional_miss(self) -> float:
        return evidence.regional_miss(self._correlate(self._survey_level, self.descriptor))

    @property
    def _survey_level(self) -> Match:
        return next((match for match in self._matches if match.step <= self._survey_step), self._matches[-1])

    def _combined_score(self, match: Match, descriptor: Descriptor) -> Array:
        return evidence.combined_score(evidence.z_scores(self._correlate(match, descriptor)))

    def _correlate(self, match: Match, descriptor: Descriptor) -> Windows:
        if (match, descriptor) not in self._windows:
            tiles = spread_tiles(self._pair, match.pose, match.step, EVIDENCE_PIXELS)
            overlay = Overlay(self._pair, descriptor, match.pose, match.step, tiles, self._progress)
            side = evidence.LINE_WINDOW_SIDE if self._pair.has_drawing else evidence.WINDOW_SIDE
            self._windows[match, descriptor] = overlay.windows(side, evidence.RADIUS)
        return self._windows[match, descriptor]


def strongest(hypotheses: Sequence[Hypothesis]) -> Hypothesis:
    best = max(hypotheses, key=lambda one: one.wary_margin)
    # Margins stop counting at plenty, so among those the correlation itself decides.
    least = min(best.wary_margin, 2)
    return max((one for one in hypotheses if one.wary_margin >= least), key=lambda one: one.finest.strength)


def without_idle_stretch(found: Hypothesis) -> Hypothesis:
    """On weak evidence a stretch may only follow noise, or roofs seen from aside. So it has to add to the margin."""
    if found.pose.model <= Model.SIMILARITY or not 1 <= found.wary_margin < WEAK:
        return found
    plain = found.unstretched()
    is_as_good = plain and plain.is_within_limits and plain.margin >= max(1, found.wary_margin / STRETCH_GAIN)
    return plain if plain and is_as_good else found


def with_fitting_descriptor(pair: Pair, found: Hypothesis, progress: Progress) -> Hypothesis:
    """The same place, refined by shading if one image really is the other's terrain, and otherwise by edges.

    The wrong one of the two still finds the place, but a pixel or two aside: a slope peaks beside its height.
    """
    descriptors = descriptors_for(pair)
    if not descriptors[-1].mixed or found.margin < 1:
        return found

    def tuned(descriptor: Descriptor) -> Match:
        last = found.finest
        match = (
            last
            if descriptor is found.descriptor
            else tune(pair, descriptor, last.pose, last.step, richest_allowed(pair), 2, progress)
        )
        return match or last

    best, shading = tuned(EDGES), max(map(tuned, descriptors[1:]), key=lambda match: match.strength)
    if (
        shading.strength > OVER_EDGES * best.strength
        and shading.strength > OVER_BRIGHTNESS * tuned(BRIGHTNESS).strength
    ):
        best = shading
    if best is found.finest:
        return found
    again = Hypothesis(pair, best, progress)
    return again if again.margin >= 1 else found
