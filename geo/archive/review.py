"""What a user goes through afterwards: the order of review, the footprints and the contact sheet."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...core.block.ties import depth_within
from ...core.errors import InputError
from ...core.geometry import Grid, invert, transform
from ...core.imaging.filters import smooth
from ...core.imaging.source import Window, size_at
from ...core.progress import Progress
from ...report.archive import Card, archive_page
from ...report.pictures import png_address
from ..common.target import Target
from ..reading.raster import Drawing, Raster
from ..registration.accuracy import DOUBTFUL
from ..stack.entry import Outcome, StackEntry
from ..stack.frame import Position
from ..stack.table import summary_table
from ..transforms.file import load_transform
from ..writing.tables import write_records
from .sheets import Match, Sheet
from .tasks import polygon
from .thumbnails import outline_of, positions_under, sampled, thumbnail

VIEW_SIDE = 256  # pixels: each picture adds about 40 kB to the page
SQUARES = 6  # across a picture


def tone_of(entry: StackEntry) -> str:
    if not entry.output:
        return "bad"
    return "doubtful" if entry.reason or entry.accuracy is None or entry.accuracy > DOUBTFUL else "good"


def review_order(entries: Sequence[StackEntry]) -> list[int]:
    """The rows, from the one that most needs a look: refused, failed, with a warning, and then by error."""

    def need(row: int) -> tuple[int, bool, float]:
        entry = entries[row]
        error = math.inf if entry.accuracy is None else entry.accuracy_m or entry.accuracy
        return ("bad", "doubtful", "good").index(tone_of(entry)), entry.outcome is Outcome.FAILED, -error

    return sorted(range(len(entries)), key=need)


def write_footprints(entries: Sequence[StackEntry], faces: Mapping[int, Array], crs: str, path: Target) -> None:
    order = review_order(entries)
    records, columns = summary_table([entries[row] for row in order], True)
    stored = ((row, entries[row].transform) for row in order)
    shapes = (polygon(outline_of(load_transform(file), faces[row])) if file else None for row, file in stored)
    ranked = ({**record, "review": rank} for rank, record in enumerate(records, 1))
    write_records(ranked, {"review": int, **columns}, path, (crs, shapes))


@dataclass(frozen=True, eq=False)
class ContactSheet:
    reference: Raster
    position: Position
    folder: Path
    sheets: Mapping[int, Sheet]
    matches: Mapping[int, Match]
    faces: Mapping[int, Array]

    def page(self, entries: Sequence[StackEntry], progress: Progress) -> str:
        cards = []
        for done, row in enumerate(review_order(entries)):
            progress.advance(done / len(entries))
            entry = entries[row]
            pictures = self._pictures(row, entry) if row in self.sheets else []
            numbers = entry.accuracy, entry.accuracy_m
            held = self._held_by(row, entry) if entry.output else ""
            cards.append(Card(entry.name, str(entry.outcome), tone_of(entry), *numbers, held, entry.reason, pictures))
        return archive_page(cards, self.reference.title)

    def _held_by(self, row: int, entry: StackEntry) -> str:
        if self.sheets[row].has_control:
            return "by its control points"
        is_matched = bool(entry.overlap)
        others = (entry.pairs or 0) - is_matched
        holds = ["the reference"] * is_matched + [f"{others} {'neighbour' if others == 1 else 'neighbours'}"] * (
            others > 0
        )
        return f"by {' and '.join(holds)}"

    def _pictures(self, row: int, entry: StackEntry) -> list[tuple[str, str]]:
        sheet, frame = self.sheets[row], self.position.frame
        plane = _shades(thumbnail(self.folder, sheet)[:3].mean(axis=0))
        if entry.transform:
            found, face = load_transform(entry.transform), self.faces[row]
            view = _view(transform(frame, outline_of(found, face)))
            return [(self._over_reference(sheet, plane, face, view, positions_under(found, frame, view)), "")]
        pictures = [(png_address(plane), "as it is")]
        for number, matrix in enumerate(self.matches[row].candidates, 1):
            view = _view(transform(matrix, sheet.face))
            positions = transform(invert(matrix), view.centres())
            pictures.append((self._over_reference(sheet, plane, sheet.face, view, positions), f"candidate {number}"))
        return pictures

    def _over_reference(self, sheet: Sheet, plane: Array, face: Array, view: Grid, positions: Array) -> str:
        own, under = sampled(plane[None], sheet.grid.size, positions)[0], self._reference_in(view)
        rows, columns = np.indices(view.shape) * SQUARES // VIEW_SIDE
        inside = (depth_within(face, positions) > 0) & np.isfinite(own)
        shown = inside & (((rows + columns) % 2 == 0) | np.isnan(under))
        return png_address(np.where(shown, own, np.where(inside, under, 0.55 + under / 3)))

    def _reference_in(self, view: Grid) -> Array:
        """Only the part in view is read, at about twice the picture's resolution."""
        reference, level = self.reference, max(int(math.log2(view.resolution)) - 1, 0)
        positions = (
            self.position.placement().to_pixels(view.centres().reshape(-1, 2)).reshape(*view.shape, 2) / 2**level
        )
        ends = (np.nanmin(positions, axis=(0, 1)) - 1, np.nanmax(positions, axis=(0, 1)) + 2)
        low, high = (np.clip(end, 0, size_at(reference.size, level)).astype(int) for end in ends)
        if (high > low).all():
            with suppress(InputError):  # a damaged part of the reference must not cost the report
                is_drawn, window = isinstance(reference.layer, Drawing), Window.between(low, high)
                planes = reference.read(range(1 if is_drawn else min(reference.band_count, 3)), level, window)
                planes = smooth(planes.mean(axis=0, keepdims=True), 0.7, 0.7)
                return _shades(sampled(-planes if is_drawn else planes, high - low, positions - low)[0])
        return np.full(view.shape, np.nan)


def _view(ring: Array) -> Grid:
    low, high = np.nanmin(ring, axis=0), np.nanmax(ring, axis=0)
    side = 1.1 * float((high - low).max())
    x, y = (low + high - side) / 2
    return Grid(x, y, side / VIEW_SIDE, VIEW_SIDE, VIEW_SIDE)


def _shades(plane: Array) -> Array:
    known = plane[np.isfinite(plane)]
    low, high = np.percentile(known, [1, 99]) if known.size else (0, 1)
    return ((plane - low) / (high - low) if high > low else plane * 0 + 0.8).clip(0, 1)
