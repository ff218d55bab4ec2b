"""Matches and adjusts in turn, until no further pair would help."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from ..host.lazy import lazy
from ..models.pose import Family
from ..progress import Progress
from .adjustment import Group, ToFrame, adjust
from .graph import components, graph_of
from .links import Edge, Links, Trial, Trials
from .pairing import Node, Pairing, Request

# A further pair is matched only if it is expected to move the rasters by this many pixels, RMS. Twenty pairs just
# under the limit could together move a quarter of the rasters by a twentieth of a pixel.
LEAST_GAIN = 0.005


@dataclass(frozen=True, eq=False)
class Network:
    trials: Trials
    groups: list[Group]
    """The anchor's first, then the largest. A raster that matches no other is in none."""

    @lazy
    def links(self) -> Links:
        return {key: trial.link for key, trial in self.trials.items() if trial.link}

    @lazy
    def dropped(self) -> set[Edge]:
        return {key for group in self.groups for key in group.dropped}


@dataclass(frozen=True, eq=False)
class Problem:
    nodes: Sequence[Node]
    to_frame: ToFrame
    degree: int
    """The links that each raster is to get."""
    model: Family | None
    anchor: int | None = None
    richest: Family = Family.PROJECTIVE
    least_gain: float = LEAST_GAIN

    def solve(
        self,
        match: Callable[[list[Request], Progress], Iterable[tuple[Edge, Trial]]],
        known: Trials,
        progress: Progress,
    ) -> Network:
        """`match` tries some pairs, in any order. The `known` trials are not repeated."""
        pairing = Pairing(self.nodes, self.degree, self.least_gain, self.anchor, progress)
        trials = dict(known)
        tried = 0
        network: Network | None = None
        is_current = False
        while True:
            requests = pairing.next_pairs(trials, network.dropped if network else ())
            if requests:
                # How many pairs it will take is not known, so the bar slows down towards its end.
                counts, tried = (tried, tried + len(requests)), tried + len(requests)
                shares = (1 - math.exp(-4 * count / self.degree / len(self.nodes)) for count in counts)
                trials.update(match(requests, progress.part(*shares)))
                is_current = False
            elif network and is_current:
                return network
            else:
                network, is_current = self._adjusted(dict(sorted(trials.items())), progress), True

    def _adjusted(self, trials: Trials, progress: Progress) -> Network:
        links, groups = Network(trials, []).links, []
        graph = graph_of(links)
        linked = (members for members in components(links, len(self.nodes)) if len(members) > 1)
        for members in sorted(linked, key=lambda members: self.anchor not in members):
            own = {(one, other): links[one, other] for one in members for other in sorted(graph[one]) if one < other}
            groups.append(adjust(self.nodes, self.to_frame, own, self.model, self.anchor, self.richest, progress))
        return Network(trials, groups)
