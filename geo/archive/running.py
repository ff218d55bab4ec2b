"""Runs an archive, on the stack's journal and executors."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace

from ... import __version__
from ...core.models.pose import Model
from ...core.progress import SILENT, Progress
from ..common.limits import SearchLimits
from ..common.secrets import shown_path
from ..common.signatures import checked
from ..common.target import FilePath, Target, table_target
from ..reading.features import as_features
from ..reading.raster import Layer, LayerLike, Raster, as_layer
from ..reading.terrain import DemTerrain
from ..registration.request import Request
from ..stack.entry import StackEntry
from ..stack.finding import find_layers
from ..stack.frame import Position
from ..stack.journal import Journal, digest, note_written, raster_digest
from ..stack.masks import MaskFinder
from ..stack.running import TABLE_NAME
from ..stack.table import write_table
from ..stack.tasks import Runner, for_workers, into_folder, open_each, running, shared_reference
from ..stack.worker import Plan
from ..writing.formats import check_options, driver_for
from ..writing.options import OutputGrid, OutputLike
from ..writing.staging import Staging
from .index import IndexFeatures, narrowed, outlines, read_index
from .job import Job
from .mosaic import Piece, check_format, write_mosaic
from .placing import Placing
from .results import Results
from .review import ContactSheet, write_footprints
from .sheets import open_sheet
from .store import Store
from .tasks import Ground

EXTENSION = ".tif"
WRITING = 0.85  # of the progress bar, with all that goes before
PLACING, REPORTING = 0.8, 0.2  # of that part, and of the rest


@checked
def register_archive(
    reference: LayerLike,
    moving: LayerLike | Iterable[LayerLike],
    output: OutputLike,
    *,
    pattern: str = "*",
    index: FilePath | IndexFeatures | None = None,
    index_field: str = "",
    area: tuple[float, ...] = (),
    dem: LayerLike | None = None,
    cut_to_face: bool = False,
    skip_done: bool = True,
    footprints: FilePath | None = None,
    mosaic: FilePath | None = None,
    report: FilePath | None = None,
    executor: Executor | None = None,
    progress: Progress = SILENT,
) -> list[StackEntry]:
    """Georeference scanned maps or aerial photographs, and say what became of each, in their order.

    Photographs that overlap are adjusted together. A file NAME.EXT.points or NAME.points beside a scan, or an IIIF
    annotation NAME.annotation.json, gives its control points. A refusal or a bad file is a row, and does not raise.

    Args:
        reference: The raster, or the vector file, that lies in the right place.
        moving: The scans or photographs, or folders of them.
        output: The folder for each registered raster, its transform and point files, and crossreg_summary.csv.
        pattern: Which files to take from a folder, such as *.jpg.
        index: A vector file of polygons or points that say roughly where each file lies.
        index_field: Its field that holds each file's name. By default, the one that names the most.
        area: The part of the reference to search: west, south, east and north, in its map units.
        dem: Heights of the ground, in any CRS and unit. Every file is then orthorectified as a photograph.
        cut_to_face: Leave a map's margins and a film's border out of each registered raster.
        skip_done: Reuse what earlier runs into the folder have found and written, where nothing has changed.
        footprints: Where to write each file's outline with its row, in the order of review.
        mosaic: Where to write one raster of all that were placed.
        report: Where to write an HTML page that shows every file, the worst first.
        executor: What runs the searches; by default, threads. Its workers must see the same paths.
        progress: Listeners for progress, messages and cancellation.

    Raises:
        InputError: The reference, the folder, the index or an argument cannot be used.

    Example:
        >>> entries = register_archive("sample/red.tif", "sample", "placed", pattern="nir_m*", footprints="placed.gpkg")
        >>> [str(entry.outcome) for entry in entries]
        ['registered']
    """
    output = into_folder(output)
    check_options(f"*{EXTENSION}", output.creation_options)
    Request(reference, "", output, dem=dem, cut_to_face=cut_to_face)  # which checks that they go together
    if footprints:
        driver_for(footprints, vector=True)
    if mosaic:
        check_format(mosaic)
    job = Job(
        _absolute(reference),
        tuple(map(_absolute, [moving] if isinstance(moving, (str, os.PathLike, Layer)) else moving)),
        output,
        pattern,
        index if index is None or isinstance(index, IndexFeatures) else read_index(index),
        index_field,
        area,
        None if dem is None else _absolute(dem),
        cut_to_face,
        *(Target.of(os.path.abspath(path), like=path) if path else None for path in (footprints, mosaic, report)),
    )
    return run_archive(job, skip_done, executor, progress)


def run_archive(job: Job, skip_done: bool, executor: Executor | None, progress: Progress) -> list[StackEntry]:
    features, limits = as_features(job.reference), SearchLimits(area=job.area)
    others = [
        *(features or Raster(job.reference, "reference")).files,
        *(Raster(job.dem, "DEM").files if job.dem else ()),
    ]
    layers = find_layers(job.moving, job.pattern, [*others, job.mosaic or ""], job.folder, MaskFinder("", ""), progress)
    open_each(layers, progress)
    if job.index:
        index = narrowed(job.index, job.index_field, [shown_path(layer.path) for layer in layers])
        job = replace(job, index=index, index_field=index.fields[0])
    journal = Journal(job.folder)
    summary = journal.table_path(TABLE_NAME, progress)
    tables = table_target(summary, "summary"), table_target(job.footprints, "footprints")
    staging = Staging([*tables, job.mosaic, job.report])
    with staging, shared_reference(features or job.reference, layers, job.output, limits, executor, progress) as shared:
        run = _Run(job, shared, Store(job.folder, skip_done))
        with running(run.plan(skip_done), journal, executor, len(layers)) as runner:
            entries, review = run.place(layers, runner, progress.part(0, WRITING))
            write_table(entries, staging.path(summary), True)
            run.write_overviews(entries, review, staging, progress.part(WRITING, 1))
        note_written(job.folder, [staging.path(summary)])
    progress.advance(1)
    return entries


class _Run:
    def __init__(self, job: Job, reference: Raster, store: Store) -> None:
        self._job, self._reference, self._store = job, reference, store
        self._position = position = Position.of(reference.grid, reference.grid, reference.name)
        self._dem = dem = Raster(job.dem, "DEM") if job.dem else None
        if dem:
            DemTerrain(dem, reference, position.unmoved.crs, position.frame)  # fails now, and not for each file

    def plan(self, skip_done: bool) -> Plan:
        job, limits = self._job, SearchLimits(area=self._job.area)
        unchanged = [raster_digest(raster) for raster in (self._reference, self._dem) if raster]
        may_bend = job.output.grid != OutputGrid.UNRESAMPLED
        made_from = digest(unchanged, limits, may_bend, __version__) if all(unchanged) else None
        return Plan(for_workers(self._reference), job.output, Model.AUTOMATIC, limits, False, made_from, skip_done)

    def place(
        self, layers: Sequence[Layer], runner: Runner, progress: Progress
    ) -> tuple[list[StackEntry], ContactSheet]:
        job, position, sources = self._job, self._position, [shown_path(layer.path) for layer in layers]
        rings = outlines(job.index, sources, position.grid, layers[0].datums, progress) if job.index else {}
        records, sheets, errors = runner.journal.claim(sources, EXTENSION, progress), {}, {}
        job.save(sources)
        for row, (layer, record) in enumerate(zip(layers, records)):
            progress.check()
            try:
                sheets[row] = open_sheet(layer, record, job.folder, position, rings.get(row))
            except Exception as error:  # also a fault of our own: it must not cost the other files their turn
                errors[row] = error
        ground = Ground(for_workers(self._reference), position.frame, for_workers(self._dem) if self._dem else None)
        placing = Placing(runner, self._store, sheets, position, ground)
        results = Results(placing, placing.run(progress.part(0, PLACING)), runner, self._store)
        entries = results.write(job.cut_to_face, bool(job.mosaic), progress.part(PLACING, 1))
        for row, cause in sorted({**placing.errors, **errors}.items()):
            if row not in entries:
                entries[row] = runner.log(cause, layers[row], records[row], progress)
        self._store.prune([sheet.digest for sheet in sheets.values()])
        review = ContactSheet(self._reference, position, job.folder, placing.sheets, placing.matches, results.faces)
        return [entries[row] for row in range(len(layers))], review

    def write_overviews(
        self, entries: Sequence[StackEntry], review: ContactSheet, staging: Staging, progress: Progress
    ) -> None:
        job, faces = self._job, review.faces
        if job.footprints:
            write_footprints(entries, faces, self._position.unmoved.crs, staging.path(job.footprints))
        if job.report:
            staging.write_text(job.report, review.page(entries, progress.part(0, REPORTING)))
        pieces = [
            Piece(review.sheets[row], one.transform, faces[row]) for row, one in enumerate(entries) if one.transform
        ]
        if job.mosaic and pieces:
            write_mosaic(pieces, self._position, job.output, staging.path(job.mosaic), progress.part(REPORTING, 1))
        elif job.mosaic:
            progress.on_warning("No file was placed, so no mosaic is written.")


def _absolute(given: LayerLike) -> Layer:
    layer = as_layer(given)
    is_file = os.path.exists(os.fspath(layer.path).partition("|")[0])
    return replace(layer, path=os.path.abspath(layer.path)) if is_file else layer
