"""The steps of an archive's run that read pixels. Each runs wherever the executor puts the stack's `Worker`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import ogr

from ...core.arrays import Array
from ...core.block.film import is_photograph, picture_box
from ...core.block.ties import area, depth_within, spread_over
from ...core.errors import InputError, NoReliableMatch
from ...core.geometry import rms, transform
from ...core.imaging.bands import complementary_bands
from ...core.imaging.image import Image, Placement
from ...core.imaging.pair import Limits, Pair
from ...core.imaging.prepare import prepare
from ...core.imaging.pyramid import Pyramid
from ...core.imaging.source import ArraySource
from ...core.inspection.neatline import face
from ...core.inspection.statistics import spread_evenly
from ...core.methods.automatic import register_automatically
from ...core.methods.control import BY_POINTS
from ...core.methods.estimate import estimate
from ...core.models.anchors import Anchors
from ...core.models.pose import Family, Model, Pose, fit_pose
from ...core.network.accuracy import extrapolated
from ...core.network.links import Breadth
from ...core.progress import Progress
from ...core.results.verdict import Verdict
from ..common.limits import SearchLimits
from ..reading.mask import Polygons
from ..reading.neighbourhood import WHOLE, parts_to_search
from ..reading.raster import Layer, Raster
from ..reading.scene import OpenedRaster, Scene, place_scene
from ..registration.pipeline import accept
from ..registration.request import Request
from ..registration.result import figures
from ..registration.searching import Found, OpenPair, search_scene
from ..stack.entry import NUMBERS
from ..stack.worker import UnusableReference, Worker
from ..transforms.file import to_json
from .hints import SAME_SCALE, Search
from .sheets import UNIT_SQUARE, Look, Match, Placed, Sheet
from .store import keep, thumbnail_path, transform_path

LOOK_PIXELS, THUMBNAIL_PIXELS = 1024**2, 400**2
THUMBNAIL_BANDS = 4
LINK_POINTS, GROUND_POINTS = 48, 100  # tie points kept: more would only share their errors
MIN_POINTS = 8  # for a link, which a perspective then cannot fit by itself
GUESS_RADIUS = 0.2  # of a frame's diagonal, by which its chained place may be off
# Two frames that match with a shift under this share of a side share only the film's marks, or are the same file.
PAGE_ON_PAGE = 0.03
CANDIDATES = 2


@dataclass(frozen=True, eq=False)
class Ground:
    """What all sheets are laid on."""

    reference: Layer
    frame: Array
    """From the reference's map coordinates to the working frame, whose unit is one of its pixels."""
    dem: Layer | None


def look(worker: Worker, sheet: Sheet) -> Look:
    """Also keeps a thumbnail, for the report and for the mosaic's tones and seams."""
    with worker.working() as progress:
        raster = Raster(sheet.layer, "moving")
        pyramid = Pyramid(raster, range(min(raster.band_count, THUMBNAIL_BANDS)), lambda planes: planes, progress)
        level, small = (max(pyramid.level_within(n), pyramid.first_held) for n in (LOOK_PIXELS, THUMBNAIL_PIXELS))
        plane = pyramid.whole(level)[:3].mean(axis=0)
        prepare(ArraySource(plane, raster.name), progress=progress)  # says what is wrong with a blank file
        keep(thumbnail_path(Path(worker.plan.output.path), sheet.digest), pyramid.whole(small))
        box = picture_box(plane).reshape(2, 2)
        picture = np.minimum((box[0] + UNIT_SQUARE * (box[1] - box[0])) * 2**level, raster.size)
        return Look(is_photograph(plane), picture)


def neatline(worker: Worker, sheet: Sheet, on_face: Array) -> Array | None:
    """The corners of a map's face, from pixel positions on it, such as those of its tie points."""
    low, high = on_face.min(axis=0), on_face.max(axis=0)
    inset = (high - low) / math.sqrt(len(on_face)) / 2  # a window matches also if only half of it is on the face
    with worker.working() as progress:
        return face(Image(_opened(worker, sheet, progress).pixels), on_face.clip(low + inset, high - inset))


def match(worker: Worker, sheet: Sheet, ground: Ground, searches: Sequence[Search], so_far: Match, key: str) -> Match:
    """Stops at the first search that places the sheet, and keeps that transform under `key`."""
    with worker.working() as progress:
        for search, share in zip(searches, progress.split(len(searches))):
            so_far = _searched(worker, sheet, ground, search, so_far, key, share)
            if so_far.placed:
                break
        return so_far


def link(worker: Worker, one: Sheet, other: Sheet, guess: Array | None) -> Array:
    """Tie points (2, n, 2) as pixel positions in each frame, or none. `guess` leads from the other's to the one's."""
    with worker.working() as progress:
        pixels = _opened(worker, one, progress).pixels, _opened(worker, other, progress).pixels
        scale = math.sqrt(area(one.face) / area(other.face))
        start, limits = np.diag([scale, scale, 1]), Limits(scale=SAME_SCALE)
        if guess is not None:
            lying = transform(start := guess, other.face)
            anchors = Anchors(lying, lying, GUESS_RADIUS * math.hypot(*np.ptp(lying, axis=0)))
            limits = Limits(anchors=anchors)
        pair = Pair.place(pixels, (Placement.affine(np.eye(3)), Placement.affine(start)), limits)
        try:
            verdict = estimate(Breadth.WIDE.method, pair, Model.AUTOMATIC, progress)
        except NoReliableMatch:
            return np.empty((2, 0, 2))
        moving, here = _tie_points(verdict, LINK_POINTS)
        there = pair.moving.placement.to_pixels(moving)
        if (
            verdict.refusal
            or len(here) < MIN_POINTS
            or rms(here - scale * there) < PAGE_ON_PAGE * area(one.face) ** 0.5
        ):
            return np.empty((2, 0, 2))
        return np.array([here, there])


def _searched(
    worker: Worker, sheet: Sheet, ground: Ground, search: Search, so_far: Match, key: str, progress: Progress
) -> Match:
    control = sheet.points if sheet.has_control else None
    warnings: list[str] = []
    request = Request(ground.reference, _masked(sheet), worker.plan.output, limits=search.limits, dem=ground.dem)
    request, progress = replace(request, control_points=control), replace(progress, on_warning=warnings.append)
    so_far = replace(so_far, tried=(*so_far.tried, search.name))
    try:
        found = _search(worker, request, sheet, progress)
    except InputError as error:
        if isinstance(error, UnusableReference) or not (search.limits.area and sheet.outline is not None):
            raise
        return replace(so_far, reason=so_far.reason or f"it cannot be searched where the index puts it ({error})")
    scene, verdict = found.scene, found.verdict
    if isinstance(verdict, NoReliableMatch):
        return replace(so_far, reason=so_far.reason or verdict.reason)
    poses = [verdict.pose, *(other.pose for other in verdict.alternatives)][:CANDIDATES]
    matrices = tuple(_matrix(scene, pose, sheet, ground) for pose in poses)
    reason = verdict.refusal.reason if verdict.refusal else _against_index(sheet, matrices[0])
    if reason:
        is_closer = verdict.confidence >= so_far.confidence
        return Match(so_far.tried, None, reason, matrices, verdict.confidence) if is_closer else so_far

    findings = accept(request, found, progress)
    result, notes = findings.result, " ".join(warnings)
    if findings.advice and not verdict.warning:  # it names options that an archive lacks
        weak = "" if verdict.errors and verdict.errors.off.any() else "Not every part of it is certain. "
        notes = notes.replace(findings.advice, f"{weak}Check it by eye, and add control points if it is off.")
    keep(transform_path(Path(worker.plan.output.path), key), to_json(result.transform))
    moving, places = _tie_points(verdict, GROUND_POINTS)
    covered, growth = _beyond_reference(scene, verdict, sheet, result.accuracy)
    numbers: dict[str, Any] = {name: figures(result)[name] for name in NUMBERS}
    for name in ("accuracy", "accuracy_m"):
        numbers[name] = numbers[name] and numbers[name] * growth
    places = transform(ground.frame, scene.to_map(places))
    placed = Placed(matrices[0], scene.moving_positions(moving), places, numbers, covered, notes)
    placed = replace(placed, is_by_points=verdict.found_by == BY_POINTS)
    return Match(so_far.tried, placed, confidence=verdict.confidence)


def _search(worker: Worker, request: Request, sheet: Sheet, progress: Progress) -> Found:
    """On the reference that all sheets share, unless a part of it will do."""
    limits = request.limits or SearchLimits()
    if request.control_points or parts_to_search(*request.rasters(), limits) != [WHOLE]:
        return OpenPair(request).search(register_automatically, progress)
    reference = worker.prepared_reference(request.reference, progress.quiet())
    scene = place_scene(reference, _opened(worker, sheet, progress), limits)
    return search_scene(request, scene, register_automatically, progress)


def _against_index(sheet: Sheet, matrix: Array) -> str:
    """Why a match cannot stand, if the index puts the sheet further from it than the sheet is wide."""
    if sheet.outline is None or sheet.points:
        return ""
    footprint = transform(matrix, sheet.face)
    is_near = depth_within(footprint, sheet.outline.mean(axis=0)) > -math.sqrt(area(footprint)) / 2
    return "" if is_near else "it matches only far from where the index puts it"


def _beyond_reference(scene: Scene, verdict: Verdict, sheet: Sheet, accuracy: float) -> tuple[float, float]:
    """The share of the sheet that lies on the reference, and how many times larger its error is over all of it."""
    pair, pose, moving = scene.pair, verdict.pose, scene.pair.moving.probes
    seen = pair.reference.covers(pose.forward(moving))
    if sheet.has_control or not accuracy > 0 or not 4 <= seen.sum() < len(seen):
        return float(seen.mean()), 1.0
    bend = rms(pose.forward(moving[seen]) - transform(pose.matrix, moving[seen])) / pair.finest_resolution(pose)
    return float(seen.mean()), extrapolated(moving, seen, pose.family, accuracy, bend) / accuracy


def _matrix(scene: Scene, pose: Pose, sheet: Sheet, ground: Ground) -> Array:
    positions = spread_over(sheet.face, 7)
    places = transform(ground.frame, scene.to_map(Pose(pose.matrix).forward(scene.on_moving(positions))))
    return fit_pose(Family.PROJECTIVE, positions, places).matrix


def _tie_points(verdict: Verdict, count: int) -> tuple[Array, Array]:
    """An even choice of the clear ones."""
    ties, clear = verdict.tie_points, verdict.tie_points.clear
    chosen = np.flatnonzero(clear)[spread_evenly(ties.reference[clear], count)]
    return ties.moving[chosen], ties.reference[chosen]


def _masked(sheet: Sheet) -> Layer:
    """Without the film's border, whose marks are the same on every frame, unless the user has a mask of their own."""
    if area(sheet.face) >= sheet.grid.size.prod() or sheet.layer.mask is not None:
        return sheet.layer
    border = polygon(sheet.grid.to_map((1.02 * UNIT_SQUARE - 0.01) * sheet.grid.size), sheet.grid.to_map(sheet.face))
    return replace(sheet.layer, mask=Polygons((bytes(border.ExportToWkb()),)))


def polygon(*rings: Array) -> ogr.Geometry:
    shape = ogr.Geometry(ogr.wkbPolygon)
    for points in rings:
        ring = ogr.Geometry(ogr.wkbLinearRing)
        for x, y in (*points.tolist(), points[0].tolist()):
            ring.AddPoint_2D(x, y)
        shape.AddGeometry(ring)
    return shape


def _opened(worker: Worker, sheet: Sheet, progress: Progress) -> OpenedRaster:
    layer = _masked(sheet)
    return worker.recent.get(layer, lambda: OpenedRaster.open(layer, "moving", complementary_bands, progress.quiet()))
