"""Elevation change between two DEMs: register, subtract, learn the errors on stable ground, and sum over polygons."""

from __future__ import annotations

import math
import os
import tempfile
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, NoReliableMatch
from ...core.geometry import scaling
from ...core.geometry import transform as mapped
from ...core.imaging.source import Window, level_for_side, size_at
from ...core.measures.names import HeightModel
from ...core.methods.dem.change import AreaChange, Registering, StableGround
from ...core.methods.dem.match import DemSettings
from ...core.models.heights import HeightCorrection
from ...core.models.pose import PARAMETER_COUNT, Model, Pose
from ...core.progress import SILENT, Progress
from ..common.limits import SearchLimits
from ..common.signatures import checked
from ..common.target import FilePath, table_target
from ..correction.heights import SCRATCH_OPTIONS, check_holds_values, write_raised
from ..placement.crs import horizontal, is_geographic, spatial_reference
from ..placement.grid import RasterGrid, to_geotransform
from ..placement.vertical import height_unit_name, unit_called
from ..reading.dem_scene import unit_of
from ..reading.mask import PolygonMask
from ..reading.mask_raster import MaskRaster
from ..reading.neighbourhood import shared_crs
from ..reading.points import with_crs_beside
from ..reading.raster import Layer, LayerLike, Raster
from ..registration.dem import DemRegistration, register_rasters, with_band
from ..registration.height_systems import Heights, in_the_same_heights
from ..registration.reporting import ReportLike, as_report
from ..registration.request import Request
from ..transforms.transform import Transform
from ..writing.conversion import scratch_file
from ..writing.formats import driver_for
from ..writing.options import Output, OutputGrid, Resampling
from ..writing.staging import Staging
from .difference import Difference, check_stable, part_of
from .outlines import Outlines, joined
from .results import ElevationChange, change_report, summarise

SCARCE = 0.25  # of the earlier DEM: with less stable ground, that is the likely cause of a refusal
WELL_COVERED = 80.0  # per cent of a polygon
MASK_SIDE = 1024  # pixels on which the stable ground is counted beforehand


class _Placed(NamedTuple):
    transform: Transform
    registration: DemRegistration | None = None
    registering: Registering | None = None
    """For pixel positions in the whole earlier DEM, and in its unit."""
    terms: int = 1


@checked
def dem_change(
    before: LayerLike,
    after: LayerLike,
    output: FilePath | None = None,
    *,
    areas: FilePath | None = None,
    changes: FilePath | None = None,
    error: FilePath | None = None,
    significant: FilePath | None = None,
    report: ReportLike | None = None,
    register: bool = True,
    tilt: bool = False,
    height_model: HeightModel = HeightModel.PLAIN,
    max_shift: float | None = None,
    height_unit: str = "",
    progress: Progress = SILENT,
) -> ElevationChange:
    """Measure the elevation change between two DEMs, with its mean and volume in polygons, and their errors.

    The later DEM is registered on the ground outside the polygons, and the errors are learnt there. A layer's mask
    marks further ground that has changed. All results are in metres, and the rasters lie on the earlier DEM's pixels.

    Args:
        before: The earlier DEM, which stays in its place.
        after: The later DEM. Its file is not changed.
        output: Where to write the later minus the earlier heights. The extension chooses the format.
        areas: A file of polygons, in any CRS, in which the ground may have changed.
        changes: Where to write those polygons with their figures.
        error: Where to write the standard error of each pixel's change.
        significant: Where to write the change that exceeds 1.96 standard errors.
        report: Where to write an HTML page with a map, the table and the errors' model.
        register: Align the later DEM first. Otherwise the two are subtracted as they lie.
        tilt: Correct its heights by a sloping plane, and not by a constant.
        height_model: Whether a dome or stripes are removed too.
        max_shift: How far it may lie from its place, in the earlier DEM's map units. 0 corrects only its heights.
        height_unit: That of the heights, such as "m", "ft" or "US survey foot", if neither DEM declares one.
        progress: Listeners for progress, messages and cancellation.

    Raises:
        NoReliableMatch: The stable ground is flat, or the DEMs are unrelated. Nothing is written.
        InputError: There is too little stable ground, or a file or an argument cannot be used. Nothing is written.

    Example:
        >>> found = dem_change("sample/dem.tif", "sample/dem_misplaced.tif", "dh.tif", areas="sample/hollow.geojson")
        >>> round(found.areas[0].mean, 1), round(found.areas[0].coverage)
        (-3.5, 100)
    """
    if changes and areas is None:
        raise InputError("The changes are written for polygons, and none are given. Give the areas too.")
    if height_unit and not unit_called(height_unit):
        raise InputError(f"The height unit '{height_unit}' is unknown. Give one such as m, ft or US survey foot.")
    for path in filter(None, (output, error, significant)):
        check_holds_values(path)
    if changes:
        driver_for(changes, vector=True)
    earlier, later = (
        Raster(with_crs_beside(with_band(layer)), role) for layer, role in ((before, "earlier"), (after, "later"))
    )
    grid, outlines = _grid_of(earlier, later), None
    if areas is not None:
        outlines = Outlines(areas, grid)
        earlier = Raster(replace(earlier.layer, mask=joined(outlines, earlier.layer.mask, grid)), "earlier")
    table, page = table_target(changes, "changes"), as_report(report) if report else None

    warnings: list[str] = []
    progress = _keeping(warnings, progress)
    with Staging([output, error, significant, table, page.path if page else None]) as staging:
        if register:
            settings = DemSettings(tilt=tilt, height_model=HeightModel(height_model))
            placed = _registered(earlier, later, grid, settings, max_shift, staging, progress.part(0, 0.35))
        else:
            placed = _as_they_lie(earlier, later, grid, progress)
        metres = _unit(earlier, later, placed.transform, height_unit, progress)
        part = _reach(placed.transform, grid)
        paths = [staging.path(path) if path else None for path in (output, error, significant)]
        folder = os.path.dirname(next(filter(None, paths), os.path.join(tempfile.gettempdir(), "")))
        with scratch_file(os.path.join(folder, "corrected.tif")) as scratch:
            corrected = _corrected(later, placed.transform, part_of(grid, part), scratch, progress.part(0.35, 0.6))
            try:
                difference = Difference(earlier, part, corrected, metres, _masks((earlier, later), corrected.grid))
                overview = difference.overview(progress.part(0.6, 0.7))
                stable = difference.stable_ground(overview)
                difference.write(paths, stable, progress.part(0.7, 0.9))
                stable.finish(placed.terms)
                found = _sums(
                    difference, outlines, stable, _on_part(placed.registering, part, metres), progress.part(0.9, 1)
                )
            finally:
                corrected.close()
        result = summarise(found, placed.registration, overview, stable, progress)
        if outlines and table:
            outlines.write(staging.path(table), found)
        if page:
            text = change_report(page, (earlier, later), difference, overview, stable, outlines, result, warnings)
            staging.write_text(page.path, text)
        progress.advance(1)
        return result


def _keeping(warnings: list[str], progress: Progress) -> Progress:
    def warn(text: str) -> None:
        warnings.append(text)
        progress.on_warning(text)

    return replace(progress, on_warning=warn)


def _grid_of(earlier: Raster, later: Raster) -> RasterGrid:
    for dem in (earlier, later):
        if not dem.grid.geotransform:
            raise InputError(f"Cannot measure change with {dem.name}: it has no map grid. Georeference it first.")
    return replace(earlier.grid, crs=horizontal(shared_crs(earlier, later)[0]))


def _masks(rasters: tuple[Raster, ...], grid: RasterGrid) -> list[PolygonMask | MaskRaster]:
    """Those of the later DEM are taken where they lie."""
    masks: list[PolygonMask | MaskRaster] = []
    for raster in rasters:
        if raster.layer.mask is not None:
            masks.append(PolygonMask(raster.layer.mask, grid, grid.crs, raster.name))
        if (mask := raster.mask_raster) is not None:
            if not mask.grid.is_georeferenced:  # it covers its own DEM
                stretched = raster.grid.matrix @ scaling(*raster.grid.size / mask.size)
                mask.grid = RasterGrid(*mask.size, raster.grid.crs, to_geotransform(stretched))
            masks.append(MaskRaster(mask, grid, grid.crs, raster.layer.mask_values))
    return [mask for mask in masks if not mask.is_empty]


def _registered(
    earlier: Raster,
    later: Raster,
    grid: RasterGrid,
    settings: DemSettings,
    max_shift: float | None,
    staging: Staging,
    progress: Progress,
) -> _Placed:
    level, share = level_for_side(earlier.size, MASK_SIDE), 1.0
    if earlier.layer.mask is not None:
        covered = PolygonMask(earlier.layer.mask, grid, grid.crs, earlier.name).covered
        share = 1 - float(covered(level, Window(0, 0, *size_at(earlier.size, level))).mean())
    check_stable(share * math.prod(earlier.size), math.prod(earlier.size))
    request = Request(earlier.layer, later.layer, None, Model.AUTOMATIC_MATRIX, SearchLimits(max_shift), False, None)
    try:
        result, match, frame = register_rasters(request, settings, None, staging, progress)
    except NoReliableMatch as refusal:
        scarce = f"There may be too little stable ground: {share:.0%} lies outside the polygons. " * (share < SCARCE)
        advice = f"{scarce}{refusal.advice} If the DEMs are aligned already, turn the registration off."
        raise NoReliableMatch(refusal.reason, advice) from None
    to_frame, errors = frame @ grid.matrix, match.error
    freedom = PARAMETER_COUNT[match.verdict.pose.family]

    def registering(positions: Array, weights: Array, gradient: Array) -> float:
        slope = gradient @ np.linalg.inv(to_frame[:2, :2])
        return errors.variance_of_mean(mapped(to_frame, positions), weights, slope, freedom) if errors else 0.0

    return _Placed(result.transform, result, registering, match.level.shape.term_count)


def _as_they_lie(earlier: Raster, later: Raster, grid: RasterGrid, progress: Progress) -> _Placed:
    """But for the unit and the vertical datum."""
    converted = Raster(in_the_same_heights(Heights.of(earlier), later, lambda layer, _: layer, progress), "later")
    units, datum = converted.height_units, converted.height_datum
    return _Placed(
        Transform(grid.crs, Pose(), earlier.grid, later.grid, HeightCorrection(0), units, height_datum=datum)
    )


def _unit(earlier: Raster, later: Raster, transform: Transform, given: str, progress: Progress) -> float:
    """That of the earlier DEM's heights, in metres upwards."""
    units, crs = transform.height_units, transform.crs
    if known := (units.reference if units else unit_of(earlier) or unit_of(later)) or unit_called(given):
        return known
    metres = float(spatial_reference(crs).GetLinearUnits()) if crs and not is_geographic(crs) else 1.0
    if not crs:
        progress.on_warning("Neither DEM has a CRS. Their coordinates and heights are taken to be in metres.")
    elif metres != 1:
        progress.on_warning(
            f"Neither DEM declares the unit of its heights. It is taken to be the {height_unit_name(metres)}, as that "
            "of the coordinates is. If that is wrong, set the height unit."
        )
    return metres


def _reach(transform: Transform, grid: RasterGrid) -> Window:
    """The part of the earlier DEM that the later one covers."""
    positions = grid.to_pixels(transform.pixel_maps(transform.moving)[0](transform.moving.spread(33)))
    if not np.isfinite(positions).all():
        return Window(0, 0, grid.width, grid.height)
    low, high = (np.rint(end(positions, axis=0)).clip(0, grid.size).astype(int) for end in (np.min, np.max))
    if (high <= low).any():
        raise InputError("The DEMs do not overlap where they lie. Check their CRS, or turn the registration on.")
    return Window.between(low, high)


def _corrected(later: Raster, transform: Transform, grid: RasterGrid, path: str, progress: Progress) -> Raster:
    onto = replace(transform, reference=grid, stored_turn=transform.turn)
    write_raised(later, onto, Output(path, OutputGrid.REFERENCE, Resampling.CUBIC, SCRATCH_OPTIONS), path, progress)
    corrected = Raster(Layer(path, later.title, later.layer.band), "later")
    corrected.grid = grid
    return corrected


def _on_part(registering: Registering | None, part: Window, metres: float) -> Registering | None:
    if registering is None:
        return None
    return lambda positions, weights, gradient: metres**2 * registering(positions + part[:2], weights, gradient)


def _sums(
    difference: Difference,
    outlines: Outlines | None,
    stable: StableGround,
    registering: Registering | None,
    progress: Progress,
) -> tuple[AreaChange, ...]:
    if outlines is None:
        return ()
    found: dict[int, AreaChange] = {}
    # From north to south, so that a compressed DEM is decoded once.
    for index, outline in sorted(enumerate(outlines.each), key=lambda item: -item[1].shape.GetEnvelope()[3]):
        progress.advance(len(found) / len(outlines.each))
        found[index] = difference.within(outline, stable, registering, progress.quiet())
    coverages = np.array([change.coverage for change in found.values()])
    if not coverages.any():
        raise InputError(f"Cannot use {outlines.name}: none lies where both DEMs have heights. Check its CRS.")
    if missing := np.count_nonzero(coverages == 0):
        progress.on_warning(f"Polygons without any height in one of the DEMs get no figures: {missing:,}.")
    if patchy := np.count_nonzero((coverages > 0) & (coverages < WELL_COVERED)):
        progress.on_warning(
            f"Polygons that the DEMs cover by less than {WELL_COVERED:g} %: {patchy:,}. Their voids were given the "
            "mean of the rest, which is wrong if the voids lie where the change differs, as on a glacier's upper part."
        )
    return tuple(found[index] for index in range(len(found)))
