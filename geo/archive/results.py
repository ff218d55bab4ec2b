"""From matches and adjusted blocks to each sheet's files and row."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...core.block.chaining import Chains
from ...core.block.ties import GROUND, Ties, spread_over
from ...core.errors import InputError, NoReliableMatch
from ...core.geometry import rms, transform
from ...core.progress import Progress
from ...core.refine.point_fit import USUAL_CLICK
from ..reading.raster import Raster
from ..registration.accuracy import DOUBTFUL
from ..registration.points_file import points_text, source_matrix
from ..stack.entry import Outcome, StackEntry, numbers_of, with_shape
from ..stack.journal import Attempt, digest
from ..stack.tasks import Runner
from ..stack.worker import Files, Worker, failed, title
from ..transforms.file import load_transform, to_json
from ..transforms.transform import Transform
from ..writing.options import CutOutput
from . import iiif, tasks
from .flights import Flown, adjust_blocks, metres_of, orthorectified
from .placing import Placing
from .sheets import Sheet
from .store import Store, transform_path

POINTS = ".points"
ALL_OF_IT = 0.9  # of a sheet on the reference
# With a DEM, a frame takes its camera from the block even at this many times the error of its own match, since it then
# also fits its neighbours.
SEAMLESS = 1.5
# A frame is not written again if a new adjustment moves it by less than this share of its error.
UNCHANGED = 0.5
POINTS_ACROSS = 5  # for the Georeferencer: enough for any of its polynomials. A bent sheet gets twice as many
MIN_LONE_POINTS = 12  # for a camera by itself
ADJUSTING, CUTTING = 0.15, 0.3  # where they end on the progress bar


@dataclass(frozen=True, eq=False)
class Planned:
    """A sheet that has a place."""

    sheet: Sheet
    entry: StackEntry
    source: Flown | str
    """Its camera, or the digest under which its own match is kept."""
    face: Array
    is_cut: bool = False


class Results:
    def __init__(self, placing: Placing, chains: Chains, runner: Runner, store: Store) -> None:
        self._placing, self._chains, self._runner, self._store = placing, chains, runner, store
        self._notes: dict[int, list[str]] = defaultdict(list)
        self._partners: dict[int, list[int]] = defaultdict(list)
        self.faces: dict[int, Array] = {}
        """Of each sheet that has a place: its neatline if that was looked for, or the picture within its film."""

    def write(self, cut_to_face: bool, wants_faces: bool, progress: Progress) -> dict[int, StackEntry]:
        flown, entries, planned = self._adjusted(progress.part(0, ADJUSTING)), {}, {}
        for row, sheet in self._placing.sheets.items():
            if plan := self._plan(row, flown.get(row)):
                planned[row] = plan
            else:
                entries[row] = self._runner.log(self._unplaced(row), sheet.layer, sheet.record, progress)
        if cut_to_face or wants_faces:
            self._find_neatlines(planned, cut_to_face, progress.part(ADJUSTING, CUTTING))
        jobs, journal = {}, self._runner.journal
        for row, plan in planned.items():
            self.faces[row], record = plan.face, plan.sheet.record
            own = plan.source if isinstance(plan.source, str) else (self._placing.key(row), "in a block")
            made_from = digest(own, plan.is_cut and plan.face.tolist(), plan.entry.reason, self._runner.plan.output)
            if earlier := self._reusable(plan, made_from):
                entries[row] = self._runner.log(earlier, plan.sheet.layer, record, progress)
            else:
                # Someone may have gone on with a point file, and saved it under its own name.
                names = {ending: os.path.splitext(record.output)[0] + ending for ending in (POINTS, iiif.ENDING)}
                edited = [ending for ending, name in names.items() if journal.table_path(name).name != name]
                jobs[row] = write, plan, self._placing.ground, made_from, edited
        for row, outcome in self._runner.finished(jobs, progress.part(CUTTING, 1)):
            sheet, source = planned[row].sheet, planned[row].source
            if isinstance(outcome, Attempt) and outcome.made_from and isinstance(source, Flown):
                self._store.put(("footprint", sheet.record.output), outcome.made_from, source.adjusted.footprint)
            entries[row] = self._runner.log(outcome, sheet.layer, sheet.record, progress)
        return entries

    def _adjusted(self, progress: Progress) -> dict[int, Flown]:
        placing, chains, ties = self._placing, self._chains, []
        for link in placing.links():
            self._partners[link.first].append(link.second)
            self._partners[link.second].append(link.first)
            ties += [link] * (link.first in chains.frames)
        for row, other in chains.overruled.items():
            self._notes[row].append(f"It also matches the reference elsewhere, which {self._name(other)} contradicts.")
            self._notes[other].append(f"Its match with the reference contradicts that of {self._name(row)}.")
        for row, sheet in placing.sheets.items():
            own = placing.matches[row].placed
            if not (own and sheet.is_frame and len(own.positions)) or row in chains.overruled:
                continue
            is_partial = not (own.is_whole or own.is_by_points)
            if row in self._partners or (is_partial and len(own.positions) >= MIN_LONE_POINTS):
                ties.append(Ties(row, GROUND, own.positions, own.places, USUAL_CLICK * own.is_by_points))
        if not ties:
            return {}
        lenses: dict[tuple[float, ...], int] = {}
        frames = {}
        for row, frame in chains.frames.items():  # scans of one film differ a little in size
            size = tuple(np.rint(10 * np.log(np.ptp(frame.face, axis=0))))
            frames[row] = replace(frame, lens=lenses.setdefault(size, len(lenses)))
        reference = Raster(placing.ground.reference, "reference")
        flown, dropped = adjust_blocks(frames, ties, reference, placing.ground.dem, progress)
        for each, miss in dropped:
            for row, other in ((each.first, each.second), (each.second, each.first)):
                self._notes[row].append(
                    f"Its match with {self._name(other)} was dropped, {miss:.0f} pixels from the rest."
                )
        if count := len({each.group for each in flown.values()}):
            progress.on_message(f"Adjusted {len(flown)} frames in {count} {'block' if count == 1 else 'blocks'}.")
        return flown

    def _plan(self, row: int, flown: Flown | None) -> Planned | None:
        placing, notes = self._placing, self._notes[row]
        sheet, own = placing.sheets[row], None if row in self._chains.overruled else placing.matches[row].placed
        if sheet.points and row in placing.errors:  # the user's word is not passed over in silence
            return None
        entry = StackEntry(title(sheet.layer), Outcome.REGISTERED, source=sheet.record.source, pairs=int(bool(own)))
        entry = replace(entry, pairs=len(flown.partners), group=flown.group) if flown else entry
        accuracy = flown.adjusted.accuracy / flown.frame.pixel if flown else math.inf
        if own:
            lenience = SEAMLESS if placing.ground.dem else 1
            is_better = own.is_whole and lenience * (own.numbers["accuracy"] or math.inf) < accuracy
            is_overruled = flown and sheet.has_control and GROUND not in flown.partners
            if flown is None or is_overruled or (is_better and not own.is_by_points):
                if own.covered < ALL_OF_IT and (own.numbers["accuracy"] or 0) > DOUBTFUL:
                    notes.append(f"{1 - own.covered:.0%} of it lies beyond the reference. Check that part by eye.")
                entry = replace(entry, reason=" ".join(filter(None, [own.notes, *notes])), **own.numbers)
                return Planned(sheet, entry, placing.key(row), sheet.face)
        if flown is None:
            return None
        if len(flown.anchors) == 1 and flown.anchors != (row,):
            notes.append(f"Only {self._name(flown.anchors[0])} ties its block to the reference.")
        if accuracy > DOUBTFUL:
            remedy = "Add control points for it, or" if placing.ground.dem else "Give a DEM, control points for it, or"
            notes.append(f"The tie points hold it only to about {accuracy:.0f} pixels. {remedy} a wider reference.")
        metres = flown.adjusted.accuracy * metres_of(placing.reference, flown.adjusted.footprint.mean(axis=0))
        covered = 100 * own.covered if own and GROUND in flown.partners else 0.0
        entry = replace(
            entry,
            accuracy=accuracy,
            accuracy_m=metres if math.isfinite(metres) else None,
            rmse=flown.adjusted.rmse / flown.frame.pixel,
            overlap=covered,
            checked=covered * (own.numbers["checked"] or 0) / 100 if own else 0.0,
            confidence=placing.matches[self._chains.anchors[row]].confidence,
            reason=" ".join(notes),
        )
        return Planned(sheet, entry, flown, sheet.face)

    def _unplaced(self, row: int) -> Attempt:
        sheet, match = self._placing.sheets[row], self._placing.matches[row]
        if row in self._placing.errors:
            return failed(sheet.layer, sheet.record, self._placing.errors[row])
        reason = match.reason or ("the index puts it beyond the reference" if not match.tried else "no place fits it")
        if row in self._chains.overruled:
            reason = f"its match with the reference contradicts that of {self._name(self._chains.overruled[row])}"
        elif self._partners.get(row):
            reason += (
                f". It matches {self._name(self._partners[row][0])}, but no chain of frames leads to the reference"
            )
        beside = f"{os.path.basename(sheet.record.source)}.points"
        advice = (
            f"Set three or more points on it in the Georeferencer, save them beside it as '{beside}', and run again."
        )
        attempt = failed(sheet.layer, sheet.record, NoReliableMatch(reason, advice))
        is_reused = bool(match.tried) and row not in self._placing.searched
        earlier = sheet.record.attempt
        is_same = bool(earlier and earlier.entry.reason == attempt.entry.reason)
        return replace(attempt, entry=replace(attempt.entry, reused=is_reused and is_same))

    def _find_neatlines(self, planned: dict[int, Planned], cut: bool, progress: Progress) -> None:
        faces, jobs = {}, {}
        for row, plan in planned.items():
            own, subject = self._placing.matches[row].placed, ("neatline", plan.sheet.record.output)
            if known := self._store.get(subject, self._placing.key(row)):
                faces[row] = known["corners"]
            elif plan.sheet.is_frame:
                faces[row] = plan.face
            elif own:  # a few control points say little of the face's extent, so the middle is taken to be on it too
                middle = spread_over((plan.face + plan.face.mean(axis=0)) / 2, 3)
                jobs[row] = tasks.neatline, plan.sheet, np.r_[own.positions, middle]
        for row, found in self._runner.finished(jobs, progress):
            if not isinstance(found, Exception):
                faces[row], subject = found, ("neatline", planned[row].sheet.record.output)
                self._store.put(subject, self._placing.key(row), {"corners": found})
        for row, plan in planned.items():
            if (face := faces.get(row)) is not None:
                planned[row] = replace(plan, face=face, is_cut=cut)
            elif cut:
                reason = f"{plan.entry.reason} Found no neatline around its face, so nothing is cut off.".strip()
                planned[row] = replace(plan, entry=replace(plan.entry, reason=reason))

    def _reusable(self, plan: Planned, made_from: str) -> Attempt | None:
        """Every new tie point moves all frames of a block a little."""
        record, now = plan.sheet.record, plan.entry
        earlier = record.still_valid(made_from, self._runner.journal.folder) if self._runner.plan.skip_done else None
        if earlier is None:
            return None
        if isinstance(plan.source, Flown):
            adjusted, before = plan.source.adjusted, self._store.get(("footprint", record.output), made_from)
            if before is None or rms(adjusted.footprint - before) > UNCHANGED * adjusted.accuracy:
                return None
            if abs(math.log((earlier.entry.accuracy or math.inf) / (now.accuracy or 1))) > math.log(1 + UNCHANGED):
                return None
        return replace(
            earlier, entry=replace(earlier.entry, name=now.name, reused=True, pairs=now.pairs, group=now.group)
        )

    def _name(self, row: int) -> str:
        return "the reference" if row == GROUND else f"'{title(self._placing.sheets[row].layer)}'"


def write(worker: Worker, plan: Planned, ground: tasks.Ground, made_from: str, edited: Sequence[str]) -> Attempt:
    """The point files whose endings are `edited` are left as they are."""
    sheet, entry, folder, warnings = plan.sheet, plan.entry, Path(worker.plan.output.path), [plan.entry.reason]
    with worker.working(warnings) as progress:
        raster = Raster(sheet.layer, "moving")
        if isinstance(plan.source, str):
            found = load_transform(transform_path(folder, plan.source))
        else:
            found = orthorectified(sheet, plan.source, Raster(ground.reference, "reference"), ground.dem, progress)
            grid = found.reference
            entry = with_shape(entry, found, np.hypot(*(grid.to_map(grid.size / 2 + np.eye(2)) - grid.centre).T))
        output, texts = worker.plan.output, {}
        if plan.is_cut:
            output = CutOutput(**vars(output), corners=tuple(map(tuple, plan.face.tolist())))
        for ending, text in _point_files(raster, found, plan).items():
            beside = folder / (os.path.splitext(sheet.record.output)[0] + ending)
            if ending in edited:
                warnings.append(f"'{beside.name}' is not as CrossReg wrote it. It is kept, and may be out of date.")
            else:
                texts[beside] = text
        entry = replace(entry, reason=" ".join(filter(None, warnings)))
        files = Files(found, to_json(found, numbers_of(entry)), output, texts)
        return worker.publish(raster, files, sheet.record, Attempt(entry, made_from), progress)


def _point_files(raster: Raster, found: Transform, plan: Planned) -> dict[str, str]:
    """By their endings. Their points follow the result exactly, and cover all of the face."""
    count = POINTS_ACROSS * (2 if found.pose.displacement else 1)
    positions, texts = spread_over(plan.face, count), {}
    try:
        source = transform(source_matrix(raster), positions)
    except InputError:  # the Georeferencer cannot take this raster
        pass
    else:
        texts[POINTS] = points_text(found.crs, found.pixel_maps(found.moving)[0](positions), source)
    name = os.path.basename(plan.sheet.record.source)
    if text := iiif.annotation(found, positions, plan.face, plan.sheet.image, name):
        texts[iiif.ENDING] = text
    return texts
