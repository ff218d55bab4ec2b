"""Runs a stack whose rasters are adjusted together."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date

from ... import __version__
from ...core.errors import InputError
from ...core.imaging.pyramid import HELD_PIXELS
from ...core.models.pose import Family, Model
from ...core.network.accuracy import AdjustedRaster, assess
from ...core.network.bending import Bend, bend_outward
from ...core.network.graph import edge
from ...core.network.links import Breadth, Edge, Trial, Trials
from ...core.network.pairing import Node, Request
from ...core.network.solving import Problem
from ...core.progress import Progress
from ...core.search.plans import NEAR_SCALE
from ..common.limits import SearchLimits
from ..reading.raster import Layer, Raster
from ..writing.options import OutputGrid
from . import joint_tasks
from .entry import PairEntry, StackEntry
from .frame import Position, choose_datum, parts_around_overlap
from .joint_results import Member, Results
from .journal import Attempt, Record, digest, raster_digest
from .pair_journal import PairJournal, Sketch
from .products import date_of
from .tasks import Runner
from .worker import reason_of, title

DEGREE = 4  # links for each raster: three outvote a bad one, and the pairs take about twice as long as single runs
SKETCHING, MATCHING, BENDING = 0.1, 0.75, 0.8  # where they end on the progress bar


class JointRun:
    def __init__(
        self,
        runner: Runner,
        layers: Sequence[Layer],
        records: Sequence[Record],
        notes: Sequence[str],
        progress: Progress,
    ) -> None:
        """Each of the `layers` has a row in the summary, and `notes` are warnings for those rows."""
        self._runner, self._progress = runner, progress
        self._plan, self._layers, self._records, self._notes = runner.plan, layers, records, notes
        self._entries: dict[int, StackEntry] = {}
        self._members = self._opened()
        """The reference first, if there is one, then the usable rasters in the order of time."""
        wanted = {member.digest for member in self._members} if self._plan.skip_done else ()
        self._pairs = PairJournal(runner.journal.folder, wanted)

    def run(self) -> tuple[list[StackEntry], list[PairEntry]]:
        self._members = self._sketched()
        pairs: list[PairEntry] = []
        if any(member.rows for member in self._members):
            results = self._adjusted()
            pairs = results.pairs()
            for warning in results.warnings():
                self._progress.on_warning(warning)
            self._write(results)
        self._progress.advance(1)
        return [self._entries[row] for row in range(len(self._layers))], pairs

    def _opened(self) -> list[Member]:
        plan, opened = self._plan, {}
        for row, layer in enumerate(self._layers):
            self._progress.check()
            try:
                raster = Raster(layer, "moving")
                opened[row] = raster.grid, raster.name, raster_digest(raster), os.path.realpath(raster.path)
            except InputError as error:
                self._settle(row, error)
        reference = plan.reference and Raster(plan.reference, "reference")
        if not opened:
            return []
        dates = {row: date_of(self._records[row].source, self._layers[row].name) for row in opened}
        if all(dates.values()):
            opened = dict(sorted(opened.items(), key=lambda item: dates[item[0]] or date.min))
        datum, members = reference.grid if reference else choose_datum([grid for grid, *_ in opened.values()]), []
        settings = plan.model if plan.model.is_matrix else None, plan.limits, __version__
        if reference:
            # Listed among the rasters too, it is written like them, but stays where it is.
            rows = [row for row, (*_, path) in opened.items() if path == os.path.realpath(reference.path)]
            own = raster_digest(reference)
            # Limits mean another thing against the reference than between two rasters that both may move.
            named = own and digest(own, settings, *["reference"] * (plan.limits != SearchLimits()))
            members.append(Member(reference.layer, Position.of(datum, datum, reference.name), named, tuple(rows)))
            opened = {row: facts for row, facts in opened.items() if row not in rows}
        for row, (grid, name, own, _) in opened.items():
            try:
                position = Position.of(grid, datum, name, plan.limits.initial_scale or 1.0)
                members.append(Member(self._layers[row], position, own and digest(own, settings), (row,)))
            except InputError as error:
                self._settle(row, error)
        return members

    def _sketched(self) -> list[Member]:
        """Those that can be matched at all."""
        sketches, tasks = {}, {}
        for node, member in enumerate(self._members):
            if member.digest in self._pairs.sketches:
                sketches[node] = self._pairs.sketches[member.digest]
            elif self._is_reference(node) and member.position.grid.size.prod() > HELD_PIXELS:
                sketches[node] = Sketch()  # its pairs may need only small parts of it
            else:
                tasks[node] = joint_tasks.sketch, member.layer
        for node, found in self._runner.finished(tasks, self._progress.part(0, SKETCHING)):
            if not isinstance(found, Exception):
                sketches[node] = found
                self._pairs.add_sketch(self._members[node].digest, found)
            elif self._is_reference(node):
                raise found
            else:
                for row in self._members[node].rows:
                    self._settle(row, found)
        return [replace(self._members[node], sketch=sketches[node]) for node in sorted(sketches)]

    def _adjusted(self) -> Results:
        plan, members = self._plan, self._members
        may_scale = (plan.limits.max_scale or 1) > NEAR_SCALE
        nodes = [
            Node(
                member.position.footprint(),
                member.sketch.edges,
                member.position.is_placed,
                may_scale or not member.position.grid.is_georeferenced,
                member.sketch.valid,
            )
            for member in members
        ]
        may_resample = plan.output.grid != OutputGrid.UNRESAMPLED
        placements = [member.position.placement() for member in members]
        problem = Problem(
            nodes,
            lambda node, positions: placements[node].to_frame(positions),
            DEGREE,
            plan.model.matrix_family,
            0 if plan.reference else None,
            Family.PROJECTIVE if may_resample else Family.AFFINE,
        )
        known = self._known_trials()
        network = problem.solve(self._match, known, self._progress.part(SKETCHING, MATCHING))
        self._progress.on_message(f"Tried {len(network.trials)} pairs, {len(known)} of them in earlier runs.")
        model = Model.AUTOMATIC_MATRIX if plan.model is Model.AUTOMATIC and not may_resample else plan.model
        found = {node: own for group in network.groups for node, own in assess(group, network.links).items()}
        return Results(plan, members, network, bend_outward(found, network.links, model, self._bend))

    def _known_trials(self) -> Trials:
        nodes = {member.digest: node for node, member in enumerate(self._members)}
        known: Trials = {}
        for (first, second), trial in self._pairs.trials.items():
            if first in nodes and second in nodes and first != second:
                one, other = nodes[first], nodes[second]
                known[edge(one, other)] = trial if one < other else trial.flipped()
        return known

    def _match(self, requests: list[Request], progress: Progress) -> Iterator[tuple[Edge, Trial]]:
        tasks = {}
        for (one, other), breadth in requests:
            first, second = self._members[one], self._members[other]
            near = parts_around_overlap(first.position, second.position)
            limits = self._plan.limits if self._is_reference(one) else _between_moving(self._plan.limits)
            tasks[one, other, breadth] = joint_tasks.match, (first.layer, second.layer), near, breadth, limits
        for (one, other, _), trial in self._runner.finished(tasks, progress):
            if not isinstance(trial, Exception):
                self._pairs.add_trial((self._members[one].digest, self._members[other].digest), trial)
            else:  # not recorded, so that the next run tries again
                reason = reason_of(trial)
                trial = Trial(Breadth.FULL, reason=reason.rstrip("."))
                names = " and ".join(f"'{title(self._members[node].layer)}'" for node in (one, other))
                self._progress.on_warning(f"Could not match {names}: {reason}")
            yield (one, other), trial

    def _bend(self, pairs: list[tuple[int, int]], rasters: dict[int, AdjustedRaster]) -> list[Bend | None]:
        tasks = {}
        for parent, node in pairs:
            above, own = self._members[parent], self._members[node]
            part = parts_around_overlap(above.position, own.position)[0] if self._is_reference(parent) else None
            layers, poses = (above.layer, own.layer), (rasters[parent].pose, rasters[node].pose)
            tasks[node] = joint_tasks.bend_onto, layers, (above.position, own.position), poses, part
        # A raster that cannot be bent keeps its matrix, and its row says what does not fit.
        finished = dict(self._runner.finished(tasks, self._progress.quiet()))
        self._progress.advance(BENDING)
        return [None if isinstance(finished[node], Exception) else finished[node] for node in tasks]

    def _write(self, results: Results) -> None:
        tasks, folder = {}, self._runner.journal.folder
        for node, member in enumerate(self._members):
            transform, found = results.of(node)
            for row in member.rows:
                layer, record = self._layers[row], self._records[row]
                reason = " ".join(filter(None, [found.reason, self._notes[row]]))
                entry = replace(found, name=title(layer), source=record.source, reason=reason)
                if transform is None:
                    self._settle(row, Attempt(entry))
                    continue
                entry = replace(entry, output=str(folder / record.files[0]), transform=str(folder / record.files[1]))
                target = replace(transform.reference, crs=""), self._members[0].digest
                places = transform.pixel_maps(transform.moving)[0](transform.moving.spread(9)).tolist()
                made_from = member.digest and digest(member.digest, target, places, entry, self._plan.output)
                if self._plan.skip_done and (earlier := record.still_valid(made_from, folder)):
                    self._settle(row, replace(earlier, entry=replace(earlier.entry, reused=True)))
                else:
                    tasks[row] = joint_tasks.write, layer, transform, record, Attempt(entry, made_from)
        for row, outcome in self._runner.finished(tasks, self._progress.part(BENDING, 1)):
            self._settle(row, outcome)

    def _is_reference(self, node: int) -> bool:
        return node == 0 and self._plan.reference is not None

    def _settle(self, row: int, outcome: Attempt | Exception) -> None:
        self._entries[row] = self._runner.log(outcome, self._layers[row], self._records[row], self._progress)


def _between_moving(limits: SearchLimits) -> SearchLimits:
    """Each of two rasters may be off by the limit, in opposite directions."""
    return SearchLimits(
        limits.max_shift and 2 * limits.max_shift,
        limits.max_rotation and min(2 * limits.max_rotation, 180),
        limits.max_scale and min(limits.max_scale**2, 100),
        limits.min_overlap,
    )
