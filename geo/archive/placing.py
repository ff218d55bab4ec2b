"""Places the sheets of an archive: on the reference, and frames of a flight also on each other."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ... import __version__
from ...core.arrays import Array
from ...core.block.chaining import Chains, chain, nearest, neighbours, shared_positions
from ...core.block.ties import Ties, spread_over
from ...core.models.pose import Family, fit_pose
from ...core.network.graph import edge
from ...core.network.links import Edge
from ...core.progress import Progress
from ..stack.frame import Position
from ..stack.journal import digest
from ..stack.tasks import Runner
from ..stack.worker import reason_of, title
from . import tasks
from .hints import NEIGHBOURS, SERIES, Hints, Search, Series
from .sheets import Look, Match, Placed, Sheet
from .store import Store, thumbnail_path, transform_path

# Sheets that no neighbour guides are searched in batches. This is the first batch's size, which doubles on a failure.
FIRST_WAVE = 2
NEAR_BY_HINT = 4  # frames that one without a place is tried against, besides those before and after it
LAST_RESORT = 8  # placed frames that it is then tried against
# If one match with the reference places a whole block, up to so many other frames are searched to confirm it.
SECOND_OPINIONS = 4
HOPS_AT_ONCE = 3
LOOKING = 0.1  # of the progress bar

Key = TypeVar("Key")
Value = TypeVar("Value")


class Placing:
    """Sheets go by their row in the summary."""

    def __init__(
        self, runner: Runner, store: Store, sheets: Mapping[int, Sheet], reference: Position, ground: tasks.Ground
    ) -> None:
        self._runner, self._store, self.ground = runner, store, ground
        self.sheets, self.reference = dict(sheets), reference
        self.errors: dict[int, Exception] = {}
        self.matches: dict[int, Match] = {}
        self.searched: set[int] = set()
        """In this run, as opposed to an earlier one."""
        self._links: dict[Edge, Array] = {}
        self._guided: set[Edge] = set()
        self._quadrangles = {row for row, one in sheets.items() if one.outline is not None and len(one.outline) == 4}
        """The sheets that have one in the index, and whose neatline has not been looked for."""
        self._folder = runner.journal.folder
        places = [sheet.outline.mean(axis=0) for sheet in sheets.values() if sheet.outline is not None]
        gaps = [float(np.hypot(*(places[one] - places[other]))) for one, (other, *_) in nearest(places, 1)]
        self._hints = Hints(reference, runner.plan.limits, float(np.median(gaps or 0)))

    def run(self, progress: Progress) -> Chains:
        self._look(progress.part(0, LOOKING))
        self._recall()
        size, progress, near = FIRST_WAVE, progress.part(LOOKING, 1), self._near_by_hints()
        self._match_pairs(self._first_pairs(near), progress.part(0, self._frames_share / 3))
        while True:
            chains = self._chains()
            if wave := self._next_searches(chains, size):
                if self._find_neatlines(wave, progress.quiet()):
                    continue
                wave = {row: searches[: 1 if row in self._quadrangles else None] for row, searches in wave.items()}
                self._match_sheets(wave, self._share(progress, len(wave)))
                size *= 1 if chains.frames.keys() >= wave.keys() else 2
            elif (pairs := self._overlapping_pairs(chains)) or (pairs := self._last_pairs(chains, near)):
                self._match_pairs(pairs, progress.quiet())
            else:
                return chains

    def key(self, row: int) -> str:
        """A digest of all that a sheet's match with the reference depends on."""
        sheet, plan = self.sheets[row], self._runner.plan
        points, outline = sheet.points and (sheet.points.rows, sheet.points.crs), sheet.outline
        hints = points or (outline is not None and outline.round(1).tolist())
        return digest(sheet.digest, sheet.is_frame, hints, plan.made_from or plan.run)

    def links(self) -> list[Ties]:
        return [Ties(*pair, *points) for pair, points in sorted(self._links.items()) if points.size]

    @property
    def _frames_share(self) -> float:
        return sum(sheet.is_frame for sheet in self.sheets.values()) / max(len(self.sheets), 1)

    def _share(self, progress: Progress, sheets: float) -> Progress:
        """How many steps there will be is not known, so the bar goes by the sheets that have been searched."""
        done, count = sum(bool(match.tried) for match in self.matches.values()), len(self.sheets)
        return progress.part(self._frames_share / 3, 1).part(done / count, min((done + sheets) / count, 1))

    def _look(self, progress: Progress) -> None:
        looks, keys, jobs = {}, {}, {}
        for row, sheet in self.sheets.items():
            keys[row] = digest(sheet.digest, __version__)
            known = self._store.get(("look", sheet.record.output), keys[row])
            if known and thumbnail_path(self._folder, sheet.digest).exists():
                looks[row] = Look(**known)
            else:
                jobs[row] = tasks.look, sheet
        for row, found in self._runner.finished(jobs, progress):
            if isinstance(found, Exception):
                self.errors[row] = found
            else:
                looks[row] = found
                self._store.put(("look", self.sheets[row].record.output), keys[row], found)
        sizes = {row: tuple(np.sort(self.sheets[row].grid.size) // 64) for row in looks}
        votes = Counter((sizes[row], look.is_photograph) for row, look in looks.items())
        sheets, self.sheets = self.sheets, {}
        for row, look in sorted(looks.items()):
            if votes[sizes[row], not look.is_photograph] > 2 * votes[sizes[row], look.is_photograph]:
                look = replace(look, is_photograph=not look.is_photograph)  # snow or a lake, among others of its size
            self.sheets[row] = replace(sheets[row], look=look, is_frame=look.is_photograph or bool(self.ground.dem))

    def _recall(self) -> None:
        rows = {sheet.record.output: row for row, sheet in self.sheets.items() if sheet.is_frame}
        for row, sheet in self.sheets.items():
            known = self._store.get(("match", sheet.record.output), self.key(row)) or {}
            if known.get("placed"):
                is_kept = transform_path(self._folder, self.key(row)).exists()
                known = {**known, "placed": Placed(**known["placed"])} if is_kept else {}
            self.matches[row] = Match(**known)
        for _, one, other in self._store.subjects("link"):
            if one in rows and other in rows:
                pair = rows[one], rows[other]
                if known := self._store.get(("link", one, other), self._link_key(pair)):
                    self._links[edge(*pair)] = known["points"][:: 1 if pair == edge(*pair) else -1]
                    self._guided.update([edge(*pair)] * known["guided"])

    def _link_key(self, pair: Edge) -> str:
        return digest([self.sheets[row].digest for row in pair], __version__)

    def _chains(self) -> Chains:
        placed = {row: match.placed for row, match in self.matches.items() if match.placed}
        trust = {row: np.inf if self.sheets[row].has_control else self.matches[row].confidence for row in placed}
        faces = {row: sheet.face for row, sheet in self.sheets.items()}
        return chain(faces, {row: own.matrix for row, own in placed.items()}, self.links(), trust)

    def _near_by_hints(self) -> set[Edge]:
        centres = {row: sheet.centre for row, sheet in self.sheets.items() if sheet.is_frame}
        rows = [row for row, centre in centres.items() if centre is not None]
        found = nearest(np.array([centres[row] for row in rows]), NEAR_BY_HINT)
        return {edge(rows[one], rows[other]) for one, others in found for other in others}

    def _first_pairs(self, near: set[Edge]) -> dict[Edge, Array | None]:
        """Frames are numbered as they were flown, unless their hints say otherwise."""
        rows, hinted = [row for row, sheet in self.sheets.items() if sheet.is_frame], set(itertools.chain(*near))
        rows.sort(key=lambda row: re.sub(r"\d+", lambda digits: digits[0].zfill(12), self.sheets[row].record.source))
        pairs = {pair for pair in map(edge, rows, rows[1:]) if pair in near or not hinted.issuperset(pair)}
        return dict.fromkeys(sorted(pairs - self._links.keys()))

    def _overlapping_pairs(self, chains: Chains) -> dict[Edge, Array | None]:
        frames = {row: frame for row, frame in chains.frames.items() if self.sheets[row].is_frame}
        guesses: dict[Edge, Array | None] = {}
        for pair in sorted(set(itertools.starmap(edge, neighbours(frames))) - self._guided):
            here, there = shared_positions(frames[pair[0]], frames[pair[1]])
            if len(here) >= 4 and not (pair in self._links and self._links[pair].size):
                guesses[pair] = fit_pose(Family.SIMILARITY, there, here).matrix
        return _nearest_first(guesses, {pair: max(chains.hops[row] for row in pair) for pair in guesses})

    def _last_pairs(self, chains: Chains, near: set[Edge]) -> dict[Edge, Array | None]:
        """For the frames that still have no place."""
        placed = [row for row in chains.frames if self.sheets[row].is_frame]
        hinted = set(itertools.chain(*near))
        pairs = {pair for pair in near if (pair[0] in chains.frames) != (pair[1] in chains.frames)}
        for row in (row for row, sheet in self.sheets.items() if sheet.is_frame and row not in chains.frames):
            if row not in hinted:
                pairs.update(
                    edge(row, other) for other in sorted(placed, key=lambda other: abs(other - row))[:LAST_RESORT]
                )
        return dict.fromkeys(sorted(pairs - self._links.keys()))

    def _next_searches(self, chains: Chains, size: int) -> dict[int, list[Search]]:
        """For the sheets that have a guide, or else for some that have none."""
        series = {
            kind: Series.of([frame for row, frame in chains.frames.items() if self.sheets[row].is_frame == kind])
            for kind in (False, True)
        }
        searched = Counter(
            anchor for row, anchor in chains.anchors.items() if set(self.matches[row].tried) - {NEIGHBOURS}
        )
        guided, alone = {}, {}
        for row, sheet in self.sheets.items():
            if self.matches[row].placed or row in self.errors:
                continue
            is_carried, tried = row in chains.frames, self.matches[row].tried
            near = self._hints.guided(NEIGHBOURS, sheet, chains.frames[row].matrix) if is_carried else None
            own = [search for search in self._hints.searches(sheet, series[sheet.is_frame]) if search.name not in tried]
            if sheet.points:
                guided[row] = own
            elif near and NEIGHBOURS not in tried:
                guided[row] = [near]
            elif not sheet.is_frame and series[False]:
                guided[row] = own
            elif not is_carried:
                alone[row] = own
            elif (
                near and (anchor := chains.anchors[row]) not in chains.confirmed and searched[anchor] <= SECOND_OPINIONS
            ):
                alone[row] = own
                searched[anchor] += bool(own)
        if guided := {row: searches for row, searches in guided.items() if searches}:
            return _nearest_first(guided, {row: chains.hops.get(row, 0) for row in guided})
        rows = [row for row, searches in alone.items() if searches]
        centres = {row: centre for row in rows if (centre := self.sheets[row].centre) is not None}
        rows = [row for row, centre in centres.items() if self._hints.is_on_reference(centre[None]).all()] or rows
        count = min(size, len(rows))
        spread = [rows[int((number + 0.5) / count * len(rows))] for number in range(count)]
        return {row: alone[row] for row in spread}

    def _find_neatlines(self, wave: dict[int, list[Search]], progress: Progress) -> bool:
        """For the corners' guess, and says whether it looked for any. That takes longer than the series' guess."""
        rows = [row for row in wave if row in self._quadrangles and wave[row][0].name not in (SERIES, NEIGHBOURS)]
        self._quadrangles.difference_update(rows)
        sheets = {row: one for row in rows if not ((one := self.sheets[row]).points or one.is_frame)}
        # The neatline is taken to lie outside the middle half.
        middles = {row: spread_over((one.face + one.face.mean(axis=0)) / 2, 9) for row, one in sheets.items()}
        jobs = {row: (tasks.neatline, sheets[row], middle) for row, middle in middles.items()}
        for row, found in self._runner.finished(jobs, progress):
            if not isinstance(found, Exception):  # the search will meet the same fault, and name it
                self.sheets[row] = replace(sheets[row], neatline=found)
        return bool(rows)

    def _match_sheets(self, wave: dict[int, list[Search]], progress: Progress) -> None:
        jobs = {
            row: (tasks.match, self.sheets[row], self.ground, searches, self.matches[row], self.key(row))
            for row, searches in wave.items()
        }
        for row, found in self._runner.finished(jobs, progress):
            sheet = self.sheets[row]
            self.searched.add(row)
            if isinstance(found, Exception):  # not recorded, so that the next run tries again
                self.errors[row] = found
                continue
            self.matches[row] = found
            self._store.put(("match", sheet.record.output), self.key(row), found)
            progress.on_message(
                f"'{title(sheet.layer)}' {'lies on' if found.placed else 'was not found on'} the reference."
            )

    def _match_pairs(self, guesses: dict[Edge, Array | None], progress: Progress) -> None:
        jobs = {pair: (tasks.link, *(self.sheets[row] for row in pair), guess) for pair, guess in guesses.items()}
        for pair, found in self._runner.finished(jobs, progress):
            one, other = (self.sheets[row] for row in pair)
            is_guided = guesses[pair] is not None
            self._guided.update([pair] * is_guided)
            if isinstance(found, Exception):
                reason = reason_of(found)
                progress.on_warning(f"Could not match '{title(one.layer)}' and '{title(other.layer)}': {reason}")
                found = np.empty((2, 0, 2))
            else:
                known = {"points": found.round(3), "guided": is_guided}
                self._store.put(("link", one.record.output, other.record.output), self._link_key(pair), known)
            self._links[pair] = found.round(3)
        if jobs:
            count = sum(bool(self._links[pair].size) for pair in jobs)
            progress.on_message(f"Matched {count} of {len(jobs)} pairs of neighbouring frames.")


def _nearest_first(jobs: dict[Key, Value], hops: dict[Key, int]) -> dict[Key, Value]:
    """Those within a few links of the nearest. What they find makes the guesses for the others better."""
    reach = min(hops.values(), default=0) + HOPS_AT_ONCE
    return {key: job for key, job in jobs.items() if hops[key] < reach}
