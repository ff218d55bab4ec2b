"""From an adjusted network to each raster's transform and row, and to what is said of its pairs and groups."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from ...core.arrays import Array
from ...core.errors import NoReliableMatch
from ...core.models.pose import Family, Model, Pose, fit_pose
from ...core.network.accuracy import AdjustedRaster
from ...core.network.graph import edge
from ...core.network.links import Breadth, Edge
from ...core.network.solving import Network
from ..placement.grid import RasterGrid
from ..reading.raster import Layer
from ..registration.accuracy import DOUBTFUL, WORTH_SAYING
from ..transforms.transform import Transform
from ..writing.options import OutputGrid
from .entry import Outcome, PairEntry, StackEntry, with_shape
from .frame import Position, grid_around
from .pair_journal import Sketch
from .worker import Plan, title

SAME_GROUND = 0.5  # of a raster's box. A group that lies so far on a larger one, and matches none of it, shows cloud
NAMES_LISTED = 3


@dataclass(frozen=True, eq=False)
class Member:
    """A raster of a joint run."""

    layer: Layer
    position: Position
    digest: str | None
    """Of the raster and of the settings that bear on its pairs. None if a change could not be told."""
    rows: tuple[int, ...]
    """Its rows in the summary. The reference has none, unless it is also listed among the rasters."""
    sketch: Sketch = field(default_factory=Sketch)


class Results:
    def __init__(self, plan: Plan, members: list[Member], network: Network, rasters: dict[int, AdjustedRaster]) -> None:
        self._plan, self._members, self._network, self._rasters = plan, members, network, rasters
        self._footprints = np.array([member.position.footprint().reshape(-1, 2) for member in members])
        self._groups = {node: number for number, group in enumerate(network.groups) for node in group.poses}
        self._partners: dict[int, list[int]] = defaultdict(list)
        for one, other in network.trials:
            self._partners[one].append(other)
            self._partners[other].append(one)
        self._placed: list[int] = []
        """The groups that have a place: the reference's, or else each that does not lie on a larger one."""
        for number, group in enumerate(network.groups):
            if 0 in group.poses if plan.reference else not self._lies_on_placed(group.poses):
                self._placed.append(number)
        self._grid = lru_cache(maxsize=None)(self._grid_of)

    def of(self, node: int) -> tuple[Transform | None, StackEntry]:
        """The row has no name and no files yet."""
        own, number = self._rasters.get(node), self._groups.get(node)
        entry = StackEntry("", Outcome.REGISTERED, pairs=own.link_count if own else 0)
        entry = replace(entry, group=None if number is None else number + 1)
        if self._plan.reference and node == 0 and own is None:
            return self._corrected(node, Pose(), 0, entry)
        refusal = self._refusal(node)
        if own and number is not None and number in self._placed:
            transform, placed = self._corrected(node, own.pose, number, entry)
            refusal = refusal or self._broken_limit(placed, own.pixel / abs(self._members[node].position.frame[1, 1]))
            if not refusal:
                return transform, self._with_accuracy(node, placed, own)
            guessed: tuple[Transform, StackEntry] | None = transform, placed
        else:
            guessed = self._guessed(node, entry) if self._plan.keep_unverified else None
        if not (guessed and refusal and self._plan.keep_unverified):
            return None, replace(entry, outcome=Outcome.REFUSED, reason=str(refusal))
        reason = f"This result is unverified and may be wrong: {refusal.reason}. Check it by eye."
        return guessed[0], replace(guessed[1], outcome=Outcome.UNVERIFIED, reason=reason)

    def pairs(self) -> list[PairEntry]:
        found = []
        for key, trial in self._network.trials.items():
            (first, second), rows = map(self._name, key), [next(iter(self._members[one].rows), None) for one in key]
            entry = PairEntry(first, second, "unmatched", reason=trial.reason, rows=(rows[0], rows[1]))
            if trial.link:
                outcome = "dropped" if key in self._network.dropped else "used"
                entry = replace(
                    entry, outcome=outcome, confidence=trial.link.confidence, misclosure=self._misclosure(key)
                )
            found.append(entry)
        return found

    def warnings(self) -> Iterator[str]:
        for key in sorted(self._network.dropped):
            yield (
                f"The pair '{self._name(key[0])}' and '{self._name(key[1])}' was dropped: "
                f"it is {self._misclosure(key):.1f} pixels from what the other pairs say."
            )
        groups = [list(group.poses) for group in self._network.groups]
        if self._plan.reference and groups and 0 not in self._groups:
            groups.append([0])
        if len(groups) > 1:
            listed = "; ".join(f"{number}: {self._listed(nodes)}" for number, nodes in enumerate(groups, 1))
            yield f"The rasters fall into {len(groups)} groups that no match connects. {listed}."

    def _refusal(self, node: int) -> NoReliableMatch | None:
        if node not in self._groups:
            return self._unmatched(node)
        number = self._groups[node]
        group = self._network.groups[number]
        if number not in self._placed:
            others = self._listed(other for other in group.poses if other != node)
            rest = "the reference" if self._plan.reference else "the larger group on the same ground"
            return NoReliableMatch(
                f"it matches {others}, but no match connects that group to {rest}",
                "Add a raster that overlaps both, or adjust the group by itself, without a reference.",
            )
        if (own := self._rasters[node]).is_ambiguous:
            return NoReliableMatch(
                f"the pairs that place it disagree by {own.ambiguity:.1f} pixels, and neither side has a majority",
                "Mask clouds and other things that moved, or add more rasters of this ground.",
            )
        return None

    def _unmatched(self, node: int) -> NoReliableMatch:
        trials = {other: self._network.trials[edge(node, other)] for other in self._partners[node]}
        if not trials:
            return NoReliableMatch("there is no other raster to match it with", "Add more rasters, or a reference.")
        widest = max(trials.values(), key=lambda trial: trial.breadth)
        advice = "It may be overcast, or show other ground."
        if widest.breadth < Breadth.FULL:
            advice += " If it is clear, 'Register raster (automatic)' searches further."
        return NoReliableMatch(f"it was tried against {self._listed(trials)}, and {widest.reason}", advice)

    def _broken_limit(self, entry: StackEntry, pixel: float) -> NoReliableMatch | None:
        """Each pair was allowed twice the limits, since both of its rasters may be off."""
        limits, scales = self._plan.limits, np.abs([entry.scale_x or 1, entry.scale_y or 1])
        for name, value, limit, slack in (
            ("shift", math.hypot(entry.shift_x or 0, entry.shift_y or 0), limits.max_shift, pixel),
            ("rotation", abs(entry.rotation or 0), limits.max_rotation, 0.1),
            ("scale", max(*scales, *1 / scales), None if limits.initial_scale else limits.max_scale, 0.002),
        ):
            if limit is not None and value > limit + slack:
                return NoReliableMatch(
                    f"its correction breaks the maximum {name}", "Widen that limit, or leave it unset."
                )
        return None

    def _guessed(self, node: int, entry: StackEntry) -> tuple[Transform, StackEntry] | None:
        """From the best refused candidate against a raster that has a place."""
        poses = {other: own.pose for other, own in self._rasters.items() if self._groups[other] in self._placed}
        poses = {0: Pose(), **poses} if self._plan.reference else poses
        trials = {other: self._network.trials[edge(node, other)] for other in self._partners[node] if other in poses}
        guesses = {other: trial.guess for other, trial in trials.items() if trial.guess}
        if not guesses:
            return None
        other = max(guesses, key=lambda other: guesses[other].confidence)
        positions = guesses[other].points[:: 1 if node < other else -1]
        here, there = (self._members[n].position.placement().to_frame(at) for n, at in zip((node, other), positions))
        model = self._plan.model.matrix_family or Family.AFFINE
        pose = fit_pose(model, here, poses[other].forward(there))
        return self._corrected(
            node, pose, self._groups.get(other, 0), replace(entry, confidence=guesses[other].confidence)
        )

    def _corrected(self, node: int, pose: Pose, number: int, entry: StackEntry) -> tuple[Transform, StackEntry]:
        position = self._members[node].position
        transform = position.corrected(pose, self._grid(number))
        return transform, with_shape(entry, transform, 1 / np.abs(np.diag(position.frame)[:2]))

    def _with_accuracy(self, node: int, entry: StackEntry, own: AdjustedRaster) -> StackEntry:
        metres = own.accuracy * own.pixel * self._members[node].position.metres_a_unit()
        return replace(
            entry,
            rmse=own.rmse,
            overlap=100 * min(own.shared / self._members[node].sketch.valid, 1),
            confidence=own.confidence,
            accuracy=None if math.isnan(own.accuracy) else own.accuracy,
            accuracy_m=None if math.isnan(metres) else metres,
            checked=100 * own.checked,
            reason=" ".join(self._cautions(node, own)),
        )

    def _cautions(self, node: int, own: AdjustedRaster) -> Iterator[str]:
        if len(self._placed) > 1:
            yield f"Group {self._groups[node] + 1} was adjusted by itself: no match connects it to the other rasters."
        for other in self._partners[node]:
            if (key := edge(node, other)) in self._network.dropped:
                apart = self._misclosure(key)
                yield f"Its pair with '{self._name(other)}' was dropped, {apart:.1f} pixels from the others."
        if own.drift > DOUBTFUL:
            yield (
                "The others hold it only where they overlap, and on uneven ground the rest may lie far off. For raw "
                "photographs, use 'Georeference scans or photographs (a folder)'."
            )
        elif own.off >= WORTH_SAYING:
            yield (
                f"{100 * own.off:.0f} % of it does not fit the other rasters, and was left as it is. If the layer is "
                "distorted there, and the ground has not moved, choose the local model."
                if self._plan.model is not Model.LOCAL
                else f"{100 * own.off:.0f} % of it does not fit the other rasters, even with the local model."
            )
        elif own.accuracy > DOUBTFUL:
            yield "It matches the others too weakly to be sure of every part. Check the result by eye."

    def _grid_of(self, number: int) -> RasterGrid:
        """The grid that a group's outputs are aligned to: the reference's, or one around the group."""
        datum = self._members[0].position.unmoved.reference
        if self._plan.reference or self._plan.output.grid == OutputGrid.LATTICE:  # which starts at the datum's corner
            return datum
        group = self._network.groups[number]
        footprints = [
            pose.forward(self._footprints[node]) if node in group.outliers else self._footprints[node]
            for node, pose in group.poses.items()
        ]
        return grid_around(datum, np.array(footprints))

    def _lies_on_placed(self, nodes: Iterable[int]) -> bool:
        low, high = self._footprints.min(axis=1), self._footprints.max(axis=1)
        others = [node for number in self._placed for node in self._network.groups[number].poses]

        def shares(node: int) -> Array:
            shared = (np.minimum(high[others], high[node]) - np.maximum(low[others], low[node])).clip(0)
            return shared.prod(axis=1) / (high[node] - low[node]).prod()

        return any((shares(node) > SAME_GROUND).any() for node in nodes)

    def _misclosure(self, key: Edge) -> float:
        group = self._network.groups[self._groups[key[0]]]
        return group.residuals[key] / group.pixels[key]

    def _name(self, node: int) -> str:
        return title(self._members[node].layer)

    def _listed(self, nodes: Iterable[int]) -> str:
        names = [f"'{self._name(node)}'" for node in nodes]
        if len(names) > NAMES_LISTED + 1:
            names[NAMES_LISTED:] = [f"{len(names) - NAMES_LISTED} more"]
        return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
