"""Chooses the pairs to match: a few for each raster, ranked by thumbnails, so that their number grows linearly."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Tuple

import numpy as np
from scipy import fft

from ..arrays import Array
from ..correlation.fields import orientation
from ..geometry import Grid, scaling
from ..imaging.image import Image, Placement
from ..imaging.pair import DEFAULT_MIN_OVERLAP
from ..imaging.prepare import Pixels
from ..progress import Progress
from .graph import Graph, components, edge, graph_of, hops_from, most_informative
from .links import Breadth, Edge, Trials

# Of the rasters that overlap one, these many are compared with it: the nearest in order, those that overlap it
# most, and some from all over the series.
NEAREST, MOST_OVERLAPPING, SPREAD = 12, 8, 12
MARGIN = 0.05  # of a raster's size: rasters that only just miss each other may be misplaced by that much
MIN_OVERLAP = 0.02  # of the smaller raster. With less, a pair is tried only to join two groups
SAME_VIEW = 0.05  # of a raster's size: thumbnails compare if the footprints differ by less in size and direction
USUAL_LIKENESS = 0.25  # assumed where they do not
THUMBNAIL_SIDE = 64
CHANCE = 0.1  # the highest correlation that unrelated thumbnails reach at any shift
LEAST_LIKENESS = 0.02
PROMISING = 0.2  # of a raster's best score
FAR_HOPS = 4  # a pair closes a loop, and ties more together the longer that is, up to this length
MOST_PAIRS = 1.5  # times the degree, for each raster of a group: no more are tried to strengthen it
ROUND_SHARE = 8  # rasters for each such pair in one round, after which the choice is made anew
PICKS_A_ROUND = 2
FAILURES = (2, 4)  # after so many, a raster without any link stops choosing partners, and one with some
JOINING_TRIES = {Breadth.NEAR: (2, 8), Breadth.WIDE: (1, 3), Breadth.FULL: (1, 1)}  # for one raster, and at most

Request = Tuple[Edge, Breadth]


@dataclass(frozen=True, eq=False)
class Node:
    """A raster as it lies, in the frame that all share. A unit of that frame is about one pixel."""

    footprint: Array
    """(5, 5, 2): a lattice from corner to corner."""
    thumbnail: Array | None = None
    is_placed: bool = True
    """Whether where it lies says where it belongs."""
    is_worth_full_search: bool = False
    valid: float = 1.0
    """The share of it that holds data."""


class Pairing:
    """The nodes come in the order of time, or of wavelength. `anchor` is the one that all must be connected to."""

    def __init__(
        self, nodes: Sequence[Node], degree: int, least_gain: float, anchor: int | None, progress: Progress
    ) -> None:
        """Each raster is to get `degree` links, and more while one may move the rasters by `least_gain` pixels RMS."""
        self._nodes, self._degree, self._least_gain, self._anchor = nodes, degree, least_gain, anchor
        self._boxes = np.array([[node.footprint.min(axis=(0, 1)), node.footprint.max(axis=(0, 1))] for node in nodes])
        self._are_placed = np.array([node.is_placed for node in nodes])
        self._scores: list[dict[int, float]] = [{} for _ in nodes]
        """For each raster, the others that are worth trying, each with a score of likeness, overlap and nearness."""
        self._likenesses = np.zeros(len(nodes))
        """Summed over those."""
        self._is_in_series = np.zeros(len(nodes), bool)
        """Whether another raster shows the same view."""
        spectra = lru_cache(maxsize=4 * NEAREST)(lambda number: spectrum(np.asarray(nodes[number].thumbnail)))
        for one in range(len(nodes)):
            progress.check()
            overlaps = self._overlaps(one)
            for other in self._shortlist(one, overlaps):
                if other not in self._scores[one]:
                    is_comparable = overlaps[other] > 0.5 and _show_same_view(nodes[one], nodes[other])
                    alike = likeness(spectra(one), spectra(other)) if is_comparable else USUAL_LIKENESS
                    share = overlaps[other] if overlaps[other] >= MIN_OVERLAP else overlaps[other] * 1e-3
                    score = alike * math.sqrt(share) * (1 + 0.5 / abs(one - other))
                    self._scores[one][other] = self._scores[other][one] = score
                    self._likenesses[[one, other]] += alike
                    self._is_in_series[[one, other]] |= is_comparable

    def next_pairs(self, trials: Trials, dropped: Collection[Edge] = ()) -> list[Request]:
        """What to match now, given all that has been tried. Nothing once there is no more to gain."""
        linked = [key for key, trial in trials.items() if trial.link and key not in dropped]
        graph, groups = graph_of(linked), components(linked, len(self._nodes))
        return sorted(
            self._up_to_degree(trials, graph)
            or self._joining(trials, groups)
            or self._anchoring(trials)
            or self._strengthening(trials, graph, groups)
        )

    def _up_to_degree(self, trials: Trials, graph: Graph) -> list[Request]:
        """Pairs for the rasters that have too few links."""
        # A raster that took a wider search to find, such as a turned one, will take it again.
        breadths = [
            min(max((trials[edge(one, other)].breadth for other in graph[one]), default=Breadth.NEAR), Breadth.WIDE)
            for one in range(len(self._nodes))
        ]
        failures = Counter(
            one for key, trial in trials.items() for one in key if not trial.link and trial.breadth >= breadths[one]
        )
        planned, requests = graph_of((one, other) for one in graph for other in graph[one]), []
        for one in [*range(len(self._nodes))] * PICKS_A_ROUND:
            if len(planned[one]) >= self._degree or failures[one] >= FAILURES[bool(graph[one])]:
                continue
            hops, least = hops_from(planned, one, FAR_HOPS - 1), PROMISING * max(self._scores[one].values(), default=0)
            # For a raster beyond those hops, the distance in time stands in for them, but only once this one has its
            # first partners.
            reach = float(len(planned[one]) >= PICKS_A_ROUND)
            gains = {
                other: score
                * math.sqrt(hops.get(other, FAR_HOPS + reach * math.log2(abs(one - other))))
                * self._chance_to_match(other, graph, failures)
                for other, score in self._scores[one].items()
                if other not in planned[one] and _is_open(trials, one, other, max(breadths[one], breadths[other]))
            }
            if gains and max(gains.values()) >= least:
                other = max(gains, key=gains.__getitem__)
                requests.append((edge(one, other), max(breadths[one], breadths[other])))
                planned[one].add(other)
                planned[other].add(one)
        return requests

    def _chance_to_match(self, node: int, graph: Graph, failures: Counter[int]) -> float:
        """A raster that has matched nothing is less likely to with each try."""
        return 1.0 if graph[node] or node == self._anchor else 0.3 ** failures[node]

    def _joining(self, trials: Trials, groups: list[list[int]]) -> list[Request]:
        """Pairs between groups, searched further only when the nearer searches have nothing left to try."""
        sizes = np.zeros(len(self._nodes))
        for group in groups:
            sizes[group] = math.inf if self._anchor in group else len(group)
        bridges = [(group, self._bridges(group, sizes)) for group in groups]
        for breadth, (least, most) in JOINING_TRIES.items():
            requests: dict[Edge, Breadth] = {}
            for group, pairs in bridges:
                if breadth < Breadth.FULL or self._is_worth_full_search(group, groups):
                    untried = [key for key in pairs if _is_open(trials, *key, breadth)]
                    tries = min(least + len(group) - 1, most) - (len(pairs) - len(untried))
                    requests.update(dict.fromkeys(untried[: min(max(tries, 0), 1)], breadth))
            if requests:
                return list(requests.items())
        return []

    def _anchoring(self, trials: Trials) -> list[Request]:
        """The search that a raster would get by itself, if it may lie on the anchor and has not matched it.

        A neighbour holds it only where they overlap. Dates of a series hold all of each other, and need none.
        """
        if (anchor := self._anchor) is None:
            return []
        is_lost = self._are_placed != self._are_placed[anchor]
        wanted = np.flatnonzero(is_lost | (~self._is_in_series & (self._overlaps(anchor) >= DEFAULT_MIN_OVERLAP)))
        others = (one for one in wanted.tolist() if one != anchor and _is_open(trials, anchor, one, Breadth.FULL))
        return [(edge(anchor, one), Breadth.FULL) for one in others]

    def _strengthening(self, trials: Trials, graph: Graph, groups: list[list[int]]) -> list[Request]:
        """More pairs where few decide: between two seasons, or where a part hangs on one weak link.

        Unlike dates each match with an error of their own, such as that of their shadows, which only many average out.
        """
        requests = []
        for group in (group for group in groups if len(group) > 2):
            pairs = {edge(one, other): self._scores[one][other] for one in group for other in self._scores[one]}
            links = {(one, other): trials[one, other].link for one in group for other in graph[one] if one < other}
            weights = {key: link.sigma**-2 for key, link in links.items() if link}
            members, rates = set(group), [weights[key] / pairs[key] for key in weights if key in pairs]
            untried = [key for key in pairs if members.issuperset(key) and key not in trials]
            spare = int(MOST_PAIRS * self._degree * len(group)) - sum(map(members.issuperset, trials))
            if rates and untried and spare > 0:
                # A pair is expected to be as precise, for its score, as the links have turned out.
                rate = float(np.median(rates))
                ranked = most_informative(weights, {key: rate * pairs[key] for key in untried})
                chosen = islice(ranked, min(max(len(group) // ROUND_SHARE, 1), spare))
                requests += [(key, Breadth.NEAR) for key, gain in chosen if gain > self._least_gain**2]
        return requests

    def _bridges(self, group: list[int], sizes: Array) -> list[Edge]:
        """From a group to larger ones, or failing that to its equals, the most promising first."""
        members, size = set(group), sizes[group[0]]
        outward = [(one, other) for one in group for other in self._scores[one] if other not in members]
        for pairs in ([key for key in outward if sizes[key[1]] > size], [k for k in outward if sizes[k[1]] == size]):
            if pairs:
                pairs.sort(key=lambda key: -self._scores[key[0]][key[1]] * self._mean_likeness(key[1]))
                return [edge(*key) for key in pairs]
        # It overlaps none of them. But georeferencing is only a hint, so the nearest gets a try.
        others = [other for other in np.flatnonzero(sizes >= size).tolist() if other not in members]
        if not others:
            return []
        centres = self._boxes.mean(axis=1)
        other = others[int(np.hypot(*(centres[others] - centres[group].mean(axis=0)).T).argmin())]
        return [edge(group[int(np.hypot(*(centres[group] - centres[other]).T).argmin())], other)]

    def _mean_likeness(self, node: int) -> float:
        return float(self._likenesses[node] / len(self._scores[node]))

    def _is_worth_full_search(self, group: list[int], groups: list[list[int]]) -> bool:
        """A date that fails in a series whose others match is most often overcast, and a full search takes seconds."""
        return len(group) >= len(groups[0]) or any(
            self._nodes[one].is_worth_full_search or not self._is_in_series[one] for one in group
        )

    def _overlaps(self, one: int) -> Array:
        """With every raster, as a share of the smaller one's box. Tiny where they only nearly touch."""
        low, high = self._boxes[:, 0], self._boxes[:, 1]
        shared, extents = np.minimum(high, high[one]) - np.maximum(low, low[one]), high - low
        shares = shared.clip(0).prod(axis=1) / np.minimum(extents.prod(axis=1), extents[one].prod())
        are_near = (shared > -MARGIN * np.minimum(extents, extents[one])).all(axis=1)
        # One without georeferencing may lie anywhere.
        are_near |= self._are_placed != self._are_placed[one]
        return np.maximum(shares, are_near * 1e-3)

    def _shortlist(self, one: int, overlaps: Array) -> Iterator[int]:
        others = np.flatnonzero(overlaps)
        others = others[others != one]
        others = others[np.argsort(np.abs(others - one), kind="stable")]
        if len(others) > NEAREST + MOST_OVERLAPPING + SPREAD:
            rest = others[NEAREST:]
            spread = np.geomspace(1, len(rest), SPREAD).astype(int) - 1
            most = np.argsort(-overlaps[rest], kind="stable")[:MOST_OVERLAPPING]
            others = np.r_[others[:NEAREST], rest[spread], rest[most], rest[rest == self._anchor]]
        yield from others.tolist()


def _is_open(trials: Trials, one: int, other: int, breadth: Breadth) -> bool:
    """Whether searching this far could give a link that there is not yet."""
    trial = trials.get(edge(one, other))
    return trial is None or (trial.link is None and trial.breadth < breadth)


def _show_same_view(one: Node, other: Node) -> bool:
    shapes = [node.footprint - node.footprint[0, 0] for node in (one, other)]
    is_same_shape = np.abs(shapes[0] - shapes[1]).max() <= SAME_VIEW * np.abs(shapes[0]).max()
    return one.thumbnail is not None and other.thumbnail is not None and bool(is_same_shape)


def thumbnail(pixels: Pixels) -> Array:
    """The edge directions of a raster squeezed into a square: (2, THUMBNAIL_SIDE, THUMBNAIL_SIDE) of int8."""
    image = Image(pixels, Placement.affine(scaling(*THUMBNAIL_SIDE / np.array(pixels.pyramid.size))))
    planes = orientation(image, Grid(0, 0, 1, THUMBNAIL_SIDE, THUMBNAIL_SIDE)).planes
    return np.rint(planes * (127 / (np.abs(planes).max() + 1e-12))).astype(np.int8)


def spectrum(edges: Array) -> Array:
    """Of a thumbnail, scaled so that its correlation with itself is 1."""
    planes = edges.astype(np.float32)
    return fft.rfft2(planes / (math.sqrt(np.sum(planes**2)) + 1e-6))


def likeness(one: Array, other: Array) -> float:
    """Of two spectra: the correlation at the best shift, less what chance gives. Near zero under cloud."""
    return max(float(fft.irfft2((one * other.conj()).sum(axis=0)).max()) - CHANCE, LEAST_LIKENESS)
