"""Runs a stack."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from ... import __version__
from ...core.errors import InputError
from ...core.kernels.runtime import describe_path
from ...core.models.pose import Model
from ...core.progress import SILENT, Progress
from ..common.inputs import note_input
from ..common.limits import PointPairs, SearchLimits
from ..common.secrets import shown_path
from ..common.signatures import checked
from ..common.target import FilePath, table_target
from ..reading.features import Features, as_features
from ..reading.raster import Layer, LayerLike, Raster
from ..reading.start_points import read_points_file
from ..writing.formats import check_options, driver_for, writable_formats
from ..writing.options import OutputLike
from ..writing.staging import Staging
from .cubes import CubeRun
from .entry import Outcome, PairEntry, StackEntry
from .finding import find_layers
from .following import follow
from .joint import JointRun
from .journal import Journal, Record, digest, note_written, raster_digest
from .masks import MaskFinder
from .reporting import stack_report
from .scenes import Row, matches_of, name_prefixes, plan_rows, with_scene_mask
from .table import write_pairs, write_table
from .tasks import Runner, for_workers, into_folder, open_each, running, shared_reference
from .worker import Plan, Worker, title

TABLE_NAME = "crossreg_summary.csv"
PAIRS_NAME = "crossreg_pairs.csv"
REPORTING = 0.05  # of the progress bar
FOLLOWING = 0.5  # the time that writing a file of a scene takes, as a share of matching the scene


@checked
def register_stack(
    reference: LayerLike | None = None,
    moving: LayerLike | Iterable[LayerLike] = (),
    output: OutputLike = "",
    *,
    joint: bool = False,
    pattern: str = "*",
    mask_pattern: str = "",
    mask_values: str = "",
    extension: str = ".tif",
    model: Model = Model.AUTOMATIC,
    limits: SearchLimits | None = None,
    keep_unverified: bool = False,
    skip_done: bool = True,
    summary: FilePath | None = None,
    report: FilePath | None = None,
    executor: Executor | None = None,
    progress: Progress = SILENT,
) -> list[StackEntry]:
    """Register many rasters, to one reference or to each other, and say what became of each, in their order.

    A refusal or a bad file is a row of the table, and does not raise. The files of a Sentinel-2, Landsat, HLS or
    PlanetScope scene share one correction, found without the scene's clouds.

    Args:
        reference: The raster, or the vector file, that lies in the right place. With none, the rasters are adjusted
            together, and stay where they lie on average.
        moving: The rasters or cubes to correct, or folders or archives of them.
        output: The folder for each registered raster, its transform file, and the table crossreg_summary.csv.
        joint: Adjust the rasters together also when there is a reference, which then stays put.
        pattern: Which files to take from a folder, such as *_B4.tif.
        mask_pattern: How to find each raster's own mask from its folder, such as *_QA_PIXEL.TIF or {name}_clouds.tif.
        mask_values: The values of those masks to leave out, such as "3, 8-10" or "bits 0-4". By default all but zero,
            or the clouds and shadows of a file that is named as Sentinel-2's SCL or Landsat's QA_PIXEL.
        extension: That of the registered rasters, which chooses their format.
        model: How each raster may be deformed.
        limits: Bounds on the search. Without them it widens by itself.
        keep_unverified: Keep the best candidate where it would be refused. It may be entirely wrong.
        skip_done: Reuse the results and the matched pairs of earlier runs into the folder, where nothing has changed.
        summary: Where to write a further copy of the table, in any vector format.
        report: Where to write an HTML page on the whole stack.
        executor: What runs the pairs; by default, threads. Its workers must see the same paths.
        progress: Listeners for progress, messages and cancellation.

    Raises:
        InputError: The reference, the folder or an argument cannot be used.

    Example:
        >>> entries = register_stack("sample/red.tif", "sample", "registered", pattern="*ir_misplaced.tif")
        >>> [str(entry.outcome) for entry in entries]
        ['registered', 'registered']
        >>> entries = register_stack(None, ["sample/red.tif", "sample/nir_misplaced.tif"], "together")
        >>> [entry.pairs for entry in entries]
        [1, 1]
    """
    output, extension, masks = into_folder(output), f".{extension.lstrip('.')}", MaskFinder(mask_pattern, mask_values)
    reference, inputs = _with_files(reference, masks)
    folder, joint = Path(output.path), joint or not reference
    journal = Journal(folder)
    tables = [journal.table_path(TABLE_NAME, progress)]
    if summary and Path(os.path.abspath(summary)) not in tables:
        driver_for(summary, vector=True)
        tables.append(Path(summary))
    if extension[1:].lower() not in writable_formats():
        raise InputError(f"Cannot write '{extension}' files: that extension names no known format. Use .tif.")
    check_options(f"*{extension}", output.creation_options)
    given = [moving] if isinstance(moving, (str, os.PathLike, Layer)) else moving
    found = find_layers(given, pattern, inputs, folder, masks, progress)
    open_each(found, progress)
    if reference and not isinstance(reference, Features):
        reference = with_scene_mask(reference, masks.values)
    rows = plan_rows(found, None if isinstance(reference, Features) else reference, masks, progress)
    with CubeRun(output, progress) as cubes:
        rows, progress = cubes.expanded(rows, mask_pattern), cubes.progress
        layers = [match.layer for match in matches_of(rows)]
        open_each([layer for layer in layers if layer.mask_raster], progress)
        if not reference and len(layers) < 2:
            faults = "".join(f" {fault}" for fault in list(dict.fromkeys(row.fault for row in rows if row.fault))[:3])
            raise InputError(
                f"One raster or scene cannot be adjusted by itself. Give a reference, or more rasters.{faults}"
            )

        limits = limits or SearchLimits()
        note_input(*limits.files)
        if limits.start_points and not isinstance(limits.start_points, PointPairs):
            points = read_points_file(limits.start_points)  # here, so that a rerun compares them
            limits = replace(limits, start_points=points)
        settings = output, Model(model), limits, keep_unverified
        if executor is None:
            progress.on_message(describe_path())
        pair_table = table_target(journal.table_path(PAIRS_NAME, progress), "pairs") if joint else None
        targets = [*(table_target(table, "summary") for table in tables), pair_table, report]
        used = reference if layers else None
        sharing = shared_reference(used, layers, output, limits, executor, progress) if used else nullcontext()
        with Staging(targets) as staging, sharing as opened:
            unchanged = opened and raster_digest(opened)
            made_from = digest(unchanged, settings, __version__) if unchanged else None  # a later release may find more
            plan = Plan(for_workers(opened) if opened else None, *settings, made_from, skip_done)
            with running(plan, journal, executor, len(layers)) as runner:
                work = progress.part(0, 1 - REPORTING) if report else progress
                entries, matched, pairs = _run(runner, rows, extension, joint, work)
                if report:
                    page = stack_report(plan.reference, layers, matched, pairs, progress.part(1 - REPORTING, 1))
                    staging.write_text(report, page)
            entries = cubes.written(entries, journal)
            for table in tables:
                write_table(entries, staging.path(table), joint)
            if pair_table:
                write_pairs(pairs or [], matched, staging.path(pair_table))
            note_written(folder, [staging.path(table) for table in (tables[0], pair_table) if table])
    return entries


def _with_files(reference: LayerLike | None, masks: MaskFinder) -> tuple[Layer | None, list[str]]:
    """The reference with its mask, and the files that it is made of."""
    if reference is None:
        return None, []
    if features := as_features(reference):
        return features, list(features.files)
    layer = masks.masked(reference if isinstance(reference, Layer) else Layer(reference))
    return layer, Raster(layer, "reference").files


def _run(
    runner: Runner, rows: Sequence[Row], extension: str, joint: bool, progress: Progress
) -> tuple[list[StackEntry], list[StackEntry], list[PairEntry] | None]:
    """Matches each raster or scene, then writes the scenes' files. Gives the entries of rows, matches and pairs."""
    reference, journal = runner.plan.reference, runner.journal
    matches, files = matches_of(rows), [(row, row.match) for row in rows if row.scene and row.match]
    layers, notes = [match.layer for match in matches], [match.note for match in matches]
    records = journal.claim([match.source for match in matches], extension, progress)
    sources, prefixes = [shown_path(row.layer.path) for row, _ in files], name_prefixes([row for row, _ in files])
    file_records = journal.claim(sources, extension, progress, prefixes)
    share, pairs = len(matches) / max(len(matches) + FOLLOWING * len(files), 1), None
    if reference and not joint:
        matched = _run_singly(runner, reference, list(zip(layers, records, notes)), progress.part(0, share))
    else:
        matched, pairs = JointRun(runner, layers, records, notes, progress.part(0, share)).run()
    found = dict(zip(matches, matched))
    following = [(row, record, found[match]) for (row, match), record in zip(files, file_records)]
    written = iter(follow(runner, following, progress.part(share, 1)))
    entries = (
        _unusable(row, progress) if not row.match else next(written) if row.scene else found[row.match] for row in rows
    )
    return [replace(entry, scene=row.scene) for entry, row in zip(entries, rows)], matched, pairs


def _run_singly(
    runner: Runner, reference: Layer, rasters: Sequence[tuple[Layer, Record, str]], progress: Progress
) -> list[StackEntry]:
    tasks, entries = {row: (Worker.register, reference, *raster) for row, raster in enumerate(rasters)}, {}
    for row, outcome in runner.finished(tasks, progress):
        layer, record, _ = rasters[row]
        entries[row] = runner.log(outcome, layer, record, progress)
    return [entries[row] for row in tasks]


def _unusable(row: Row, progress: Progress) -> StackEntry:
    progress.on_warning(f"'{title(row.layer)}': {row.fault}")
    return StackEntry(title(row.layer), Outcome.FAILED, reason=row.fault, source=shown_path(row.layer.path))
