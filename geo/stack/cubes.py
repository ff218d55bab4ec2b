"""Cubes in a stack: each date is matched as a raster, and the cube is then written from the dates' transforms."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ... import __version__
from ...core.errors import InputError
from ...core.progress import Progress
from ..cubes.conventions import missing_values
from ..cubes.cube import Cube, date_count
from ..cubes.files import cube_file, has_bands, is_zarr, open_store, write_cube
from ..cubes.resampling import share_kept
from ..placement.crs import as_wkt, spatial_reference
from ..reading.raster import Layer
from ..transforms.file import load_transform
from ..transforms.transform import Transform
from ..writing.options import Output, OutputGrid
from ..writing.staging import Staging
from ..writing.work_folders import new_work_folder
from .cube_dates import CubeDate, date_layers, find_mask, matched_bands
from .digests import checksum, digest, stamp
from .entry import Outcome, StackEntry
from .journal import Attempt, Journal, outputs_digest
from .scenes import Match, Row

READING, MATCHING = 0.1, 0.75  # where they end on the progress bar
LEAST_KEPT = 0.5  # of a date, that must stay on the grid: beyond that the coordinates are at fault, not the date


@dataclass(frozen=True)
class _Opened:
    path: str
    cube: Cube
    dates: list[CubeDate]
    first_row: int


class CubeRun(ExitStack):
    """Stands around the run of a stack, which need not know of cubes. Leaving it removes the dates' rasters."""

    def __init__(self, output: Output, progress: Progress) -> None:
        """`output.path` is the stack's folder."""
        super().__init__()
        self.progress = progress
        """Of the stack's own work."""
        self._output, self._whole = output, progress
        self._cubes: list[_Opened] = []

    def expanded(self, rows: Sequence[Row], mask_name: str) -> list[Row]:
        """With a row for each date in place of each cube's. `mask_name` is a pattern for a variable's name."""
        result: list[Row] = []
        seen = set()
        for number, row in enumerate(rows):
            self._whole.check()
            path, variable = cube_file(os.fspath(row.layer.path)) or ("", "")
            if row.scene or not (row.match and path and _holds_cube(path, variable)):
                result.append(row)
            elif os.path.realpath(path) not in seen:  # QGIS shows each variable as a layer
                seen.add(os.path.realpath(path))
                share = self._whole.part(0, READING).part(number / len(rows), (number + 1) / len(rows))
                try:
                    cube, dates = self._opened(replace(row.layer, path=path), variable, mask_name, share)
                except InputError as error:
                    result.append(Row(Layer(path), fault=str(error)))
                    continue
                self._cubes.append(_Opened(path, cube, dates, len(result)))
                self.progress = self._whole.part(READING, MATCHING)
                note = "" if dates[0].mask_raster else row.match.note
                result += [Row(date, Match(date, f"{path}/{os.path.basename(date.path)}", note)) for date in dates]
        return result

    def written(self, entries: Sequence[StackEntry], journal: Journal) -> list[StackEntry]:
        """Writes the cubes, given the entries of the `expanded` rows."""
        entries = list(entries)
        for number, opened in enumerate(self._cubes):
            rows = slice(opened.first_row, opened.first_row + len(opened.dates))
            share = self._whole.part(MATCHING, 1).part(number / len(self._cubes), (number + 1) / len(self._cubes))
            own = [replace(entry, source=opened.path) for entry in entries[rows]]
            try:
                own, transforms = settled(opened.dates, own, share)
                path = self._write(opened, own, transforms, journal, share)
                entries[rows] = [replace(entry, output=entry.output and path) for entry in own]
            except InputError as error:
                share.on_warning(str(error))
                entries[rows] = [
                    replace(entry, outcome=Outcome.FAILED, reason=str(error), output=None) if entry.output else entry
                    for entry in own
                ]
        return entries

    def _opened(self, layer: Layer, variable: str, mask_name: str, progress: Progress) -> tuple[Cube, list[CubeDate]]:
        cube = Cube.of(open_store(os.fspath(layer.path)), progress)
        if layer.crs is not None:
            cube = cube.in_crs(layer.crs and as_wkt(spatial_reference(layer.crs, f"the cube '{cube.store.title}'")))
        _check_output(self._output, cube.store.title, progress)
        mask = None if layer.mask_raster else find_mask(cube, mask_name.strip()) or find_mask(cube)
        bands = matched_bands(cube, mask, variable, layer.band)
        folder = self.enter_context(_work_folder(Path(self._output.path)))
        dates = date_layers(cube, bands, mask and (cube, mask), layer, folder, progress)
        classes = [one.labels[band] for one in cube.series for band in one.classes]
        progress.on_message(
            f"The cube '{cube.store.title}' has {len(dates)} dates. "
            f"Matching on {', '.join(band.label for band in bands)}{f', with the mask {mask.label}' if mask else ''}."
            + (f" Using nearest neighbour for classes or flags: {', '.join(classes)}." if classes else "")
        )
        return cube, dates

    def _write(
        self,
        opened: _Opened,
        entries: list[StackEntry],
        transforms: dict[int, Transform],
        journal: Journal,
        progress: Progress,
    ) -> str | None:
        cube, resampling = opened.cube, self._output.resampling
        (record,) = journal.claim([opened.path], ".zarr" if is_zarr(opened.path) else ".nc", progress)
        target = record.targets(journal.folder)[0]
        if not transforms:
            left = f" '{record.output}' is left from an earlier run." if os.path.exists(target) else ""
            progress.on_warning(f"No date of '{cube.store.title}' was registered, so no cube is written.{left}")
            return None
        files = [entry.transform and checksum(Path(entry.transform)) for entry in entries]
        made_from = digest(stamp(opened.path), files, resampling, __version__)
        is_done = record.still_valid(made_from, journal.folder)
        if not (is_done and all(entry.reused for entry in entries if entry.transform)):
            with Staging([target]) as staging:
                write_cube(cube, opened.path, staging.path(target), transforms, resampling, progress)
                record.sign(journal.folder, staging)
            entry = StackEntry(cube.store.title, Outcome.REGISTERED, source=opened.path, output=str(target))
            journal.add([replace(record, attempt=Attempt(entry, made_from, outputs_digest(journal.folder, record)))])
        if kept := len(entries) - len(transforms):
            progress.on_warning(f"In '{record.output}', {kept} of the {len(entries)} dates are left as they were.")
        measured = (one.variable for one in cube.series if len(one.classes) < len(one.labels))
        if unmarked := [each.name for each in measured if each.dtype.kind in "iu" and not missing_values(each)]:
            progress.on_warning(f"No fill value is set for {', '.join(unmarked)}, so the emptied edges hold zeros.")
        return str(target)


def settled(
    dates: Sequence[CubeDate], entries: Sequence[StackEntry], progress: Progress
) -> tuple[list[StackEntry], dict[int, Transform]]:
    """The rows of a cube's dates, and the transforms of those that move, by their numbers."""
    blank = "No reliable match: this date shows nothing. Its clouds may have been cut out."
    rows = [
        replace(entry, outcome=Outcome.REFUSED, reason=blank) if date.is_blank else entry
        for date, entry in zip(dates, entries)
    ]
    transforms = {number: load_transform(entry.transform) for number, entry in enumerate(rows) if entry.transform}
    if any(one.reference.is_georeferenced != one.moving.is_georeferenced for one in transforms.values()):
        raise InputError(
            "Cannot align a cube on its own grid if only one of it and its reference has map coordinates. "
            "Give both coordinates along x and y, or align the cube by itself."
        )
    for number in [number for number, transform in transforms.items() if share_kept(transform) < LEAST_KEPT]:
        reason = "Its correction would move most of it off the cube's grid. Check the cube's CRS and coordinates."
        progress.on_warning(f"'{rows[number].name}': {reason}")
        rows[number] = replace(rows[number], outcome=Outcome.FAILED, reason=reason, output=None)
        del transforms[number]
    return rows, transforms


def _holds_cube(path: str, variable: str) -> bool:
    """A single date is a raster like any other, unless only a cube would keep its variables together."""
    try:
        count = date_count(open_store(path))
    except InputError:
        return is_zarr(path)  # whose row then says which GDAL it needs
    return count > 1 or (count == 1 and not variable and not has_bands(path))


def _check_output(output: Output, title: str, progress: Progress) -> None:
    if output.target_crs or output.grid == OutputGrid.UNRESAMPLED:
        wish = "into another CRS" if output.target_crs else "without resampling"
        raise InputError(
            f"Cannot write the cube '{title}' {wish}: all its dates are resampled onto its own axes. "
            "Leave the output grid and the target CRS at their defaults."
        )
    if output.grid != OutputGrid.OWN:
        progress.on_warning(f"The cube '{title}' keeps its own grid, whichever output grid is chosen.")


@contextmanager
def _work_folder(parent: Path) -> Iterator[Path]:
    """In the output folder, which has room for the cube, and which an executor's workers can see."""
    is_new = not parent.exists()
    try:
        folder = new_work_folder(parent)
    except OSError as error:
        raise InputError(f"Cannot write to '{parent}' ({error.strerror}). Choose a writable folder.") from None
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):  # it holds the results
            if is_new:
                parent.rmdir()
