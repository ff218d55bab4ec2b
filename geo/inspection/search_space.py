"""The feasible search space of measures on two files, as a table and a page."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...core.errors import InputError
from ...core.measures.criterion import Criterion, check_binning
from ...core.measures.feasible import SearchSpace, profiles
from ...core.measures.names import SEARCH_SPACE_BINS, Axis, Binning, Measure
from ...core.progress import SILENT, Progress
from ...report.search_space import search_space_page
from ..common.signatures import checked
from ..common.target import FilePath, Target, table_target
from ..reading.raster import LayerLike
from ..writing.formats import driver_for
from ..writing.tables import write_table
from .landscapes import TransformLike, axis_unit, opened, per_frame_unit

COLUMNS: dict[str, type] = {
    **dict.fromkeys(("measure", "parameter", "unit"), str),
    **dict.fromkeys(("low", "high", "length", "ratio", "gain_pct"), float),
}


@checked
def feasible_search_space(
    reference: LayerLike,
    moving: LayerLike,
    output: FilePath | None = None,
    *,
    measures: Sequence[Measure] = (Measure.JEFFREYS,),
    baseline: Measure = Measure.MUTUAL_INFORMATION,
    transform: TransformLike | None = None,
    bins: int = SEARCH_SPACE_BINS,
    binning: Binning = Binning.LINEAR,
    zero_padding: bool = False,
    report: FilePath | None = None,
    progress: Progress = SILENT,
) -> SearchSpace:
    """Compare measures by how far a search may roam before a wrong pose scores above the right one.

    Args:
        reference: The raster that lies in the right place.
        moving: The raster to compare with it, as it lies.
        output: Where to write a table of the intervals, for each measure and parameter.
        measures: What to evaluate.
        baseline: The measure that the others are compared with.
        transform: The right pose. Without one, the rasters are taken to lie right.
        bins: Along each side of the joint histogram.
        binning: How values are divided among the bins.
        zero_padding: Count pixels outside the overlap as the darkest value, as the paper does.
        report: Where to write an HTML page of the curves.
        progress: Listeners for progress, messages and cancellation.

    Raises:
        InputError: A file or an argument cannot be used. Nothing is written.

    Example:
        >>> _ = register("sample/red.tif", "sample/nir_misplaced.tif", extras=Extras(transform="nir.json"))
        >>> _ = feasible_search_space("sample/red.tif", "sample/nir_misplaced.tif", "space.csv", transform="nir.json")
    """
    check_binning(bins, 0)
    baseline = Measure(baseline)
    compared = [measure for measure in dict.fromkeys(map(Measure, measures)) if measure is not baseline]
    if not compared:
        raise InputError(f"There is nothing to compare with the baseline, {baseline.label}. Choose another measure.")
    if output:
        driver_for(output, vector=True)
    targets = [table_target(output, "search_space"), report]
    with opened(reference, moving, transform, targets, progress.part(0, 0.2)) as (scene, pose, staging):
        if not scene.pair.overlap(pose):
            raise InputError(
                f"Cannot compare {scene.moving.name} with {scene.reference.name}: they do not overlap. "
                "Register them first, and give the transform file."
            )
        criterion = Criterion(bins=bins, binning=binning, skip_empty=True)
        found = profiles(scene.pair, pose, criterion, [*compared, baseline], zero_padding, progress.part(0.2, 0.98))
        scaled = [replace(each, positions=each.positions * per_frame_unit(scene, each.axis)) for each in found]
        space = SearchSpace({(each.measure, each.axis): each for each in scaled}, tuple(compared), baseline)
        if space.doubt:
            progress.on_warning(space.doubt)
        units = {axis: axis_unit(scene, axis) for axis in Axis}
        if output:
            _write_table(staging.path(output), space, units)
        if report:
            staging.write_text(report, search_space_page(space, units, scene.reference.name, scene.moving.name))
    progress.advance(1)
    return space


def _write_table(path: Target, space: SearchSpace, units: Mapping[Axis, str]) -> None:
    rows: list[tuple[str | float, ...]] = []
    for measure in (*space.measures, space.baseline):
        for axis in Axis:
            profile, ratio = space.profiles[measure, axis], space.ratio(measure, axis)
            rows.append(
                (measure.label, axis.name, units[axis], *profile.interval, profile.length, ratio, 100 * (ratio - 1))
            )
        gain = space.improvement(measure)
        rows.append((measure.label, "OVERALL", "", math.nan, math.nan, math.nan, 1 + gain / 100, gain))
    write_table(path, COLUMNS, rows)
