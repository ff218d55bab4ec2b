"""Opens a pair of layers once, to be searched any number of times."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Dict, Optional

import numpy as np

from ...core.errors import NoReliableMatch
from ...core.geometry import invert
from ...core.imaging.bands import BandRule, complementary_bands
from ...core.imaging.pair import Pair
from ...core.imaging.source import Window
from ...core.inspection.band_offsets import band_offset
from ...core.kernels.runtime import describe_path
from ...core.methods.control import ByControlPoints
from ...core.methods.estimate import Method
from ...core.methods.views import search_views
from ...core.models.pose import Family, Model, Pose, fit_pose
from ...core.progress import Progress
from ...core.results.verdict import Verdict
from ..common.limits import PointPairs, SearchLimits
from ..correction.unresampled import holds_unresampled
from ..reading.control_points import ControlPoints, PointsLike, points_between
from ..reading.neighbourhood import Parts, parts_to_search, shared_crs, start_points
from ..reading.raster import Raster
from ..reading.scene import OpenedRaster, Scene, open_rasters, place_scene, warn_of_ignored
from ..reading.terrain import DemTerrain
from ..writing.options import Output, as_output
from .points_file import source_matrix
from .request import Request

PARTS_KEPT = 3  # of each raster
# A part that is already open is reused if it covers this share of each side of the one asked for. Start points ask for
# three times the moving raster's sides, so the raster still lies inside.
MOST_OF_PART = 0.8

_Opened = Dict[Optional[Window], OpenedRaster]


@dataclass(frozen=True, eq=False)
class Found:
    """How a search ended."""

    scene: Scene
    verdict: Verdict | NoReliableMatch
    """A refusal by itself if there was not even a candidate."""


class OpenPair:
    """Keeps the pixels that it has prepared, so that a search with other limits reads nothing again."""

    latest: Scene
    """The one that is being searched, or was last."""

    def __init__(self, request: Request, rule: BandRule = complementary_bands) -> None:
        self.request, self._rule = request, rule
        self.rasters = request.rasters()
        self._opened: tuple[_Opened, _Opened] = ({}, {})

    def asked(self, request: Request) -> OpenPair:
        """For another request, with the pixels of each layer that is the same."""
        other = OpenPair(request, self._rule)
        reference, moving = self._opened
        other._opened = (
            reference if request.reference is self.request.reference else {},
            moving if request.moving is self.request.moving else {},
        )
        return other

    def scene(self, parts: Parts, limits: SearchLimits, progress: Progress) -> Scene:
        reference, moving = known = [opened.get(part) for opened, part in zip(self._opened, parts)]
        if not (reference and moving):
            try:
                reference, moving = open_rasters(self.rasters, parts, self._rule, progress, known)
            finally:
                if any(parts):  # GDAL reports some damage only once per opening
                    self.rasters = self.request.rasters()
            for opened, part, fresh in zip(self._opened, parts, (reference, moving)):
                opened[part] = fresh
                if len(opened) > PARTS_KEPT:
                    del opened[next(iter(opened))]
        warn_of_ignored(self.rasters, limits, progress)
        self.latest = place_scene(reference, moving, limits, may_turn=self.request.model != Model.TRANSLATION)
        return self.latest

    def search(self, method: Method | None, progress: Progress, limits: SearchLimits | None = None) -> Found:
        """Within the request's limits, unless others are given. Its control points bind, and need no method."""
        limits = limits or self.request.limits or SearchLimits()
        if self.request.control_points:
            method, limits = self._bound(method, self.request.control_points, limits, progress)
        if method is None:
            raise ValueError("Only control points can do without a method.")
        wanted = parts_to_search(*self.rasters, limits)
        if limits.start_points:  # each set asks for a slightly different part
            wanted = [(self._held(reference), moving) for reference, moving in wanted]
        areas = [
            _Area(self.request, self.rasters, parts, limits, partial(self.scene, parts, limits)) for parts in wanted
        ]
        return _search(self.request, areas, method, progress)

    def _held(self, part: Window | None) -> Window | None:
        """A part of the reference that is open already and holds most of this one, or else this one."""
        if part is None or None in self._opened[0]:
            return None
        for held in filter(None, self._opened[0]):
            shared = np.minimum(np.add(held[:2], held[2:]), np.add(part[:2], part[2:])) - np.maximum(held[:2], part[:2])
            if (shared >= MOST_OF_PART * np.array(part[2:])).all():
                return held
        return part

    def _bound(
        self, refine: Method | None, given: PointsLike, limits: SearchLimits, progress: Progress
    ) -> tuple[Method, SearchLimits]:
        """The method of control points, and limits whose start points begin with those that are no blunders."""
        (reference, moving), model = self.rasters, self.request.searched_model
        points, crs = points_between(given, reference, moving, "control points"), shared_crs(*self.rasters)[0]
        control = ControlPoints.fitted(points, moving.grid, crs, model, reference.grid)
        control.warn_of_blunders(progress)
        rows = np.c_[moving.grid.to_map(points.positions), points.places][control.kept]
        if control.fit:  # the points fix the pose, so no other limit is needed
            limits = SearchLimits()
        elif hints := start_points(reference, moving, limits):
            rows = np.r_[rows, np.c_[moving.grid.to_map(hints.positions), hints.places]]
        is_placed = reference.grid.is_georeferenced and moving.grid.is_georeferenced
        method = ByControlPoints(
            control.kept.sum(), model, Family.TRANSLATION if is_placed else Family.SIMILARITY, refine
        )
        return method, replace(limits, start_points=PointPairs(tuple(map(tuple, rows.tolist())), crs))


def search_scene(request: Request, scene: Scene, method: Method, progress: Progress) -> Found:
    """For a scene that was opened in some other way."""
    rasters, limits = (scene.reference, scene.moving), request.limits or SearchLimits()
    return _search(request, [_Area(request, rasters, scene.parts, limits, lambda _: scene)], method, progress)


@dataclass
class _Area:
    """Fulfils the core's `Area`."""

    request: Request
    rasters: tuple[Raster, Raster]
    parts: Parts
    limits: SearchLimits
    place: Callable[[Progress], Scene]
    _scene: Scene | None = None

    @property
    def pixels(self) -> int:
        return sum(math.prod(part[2:] if part else raster.size) for raster, part in zip(self.rasters, self.parts))

    def scene(self, progress: Progress) -> Scene:
        if self._scene is None:
            scene = self.place(progress)
            if self.request.dem is not None:
                terrain = DemTerrain(Raster(self.request.dem, "DEM"), scene.reference, scene.crs, scene.frame)
                scene = replace(scene, pair=replace(scene.pair, terrain=terrain))
            self._scene = scene
        return self._scene

    def open(self, progress: Progress) -> Pair:
        return self.scene(progress).pair

    def cuts(self, pose: Pose) -> bool:
        """Whether some of the smaller raster lands on the larger, but outside the part that was read."""
        pair = self.open(Progress())
        landings = pose.forward(pair.moving.probes), pose.backward(pair.reference.probes)
        for raster, part, image, points in zip(self.rasters, self.parts, (pair.reference, pair.moving), landings):
            if part is not None:
                positions = image.placement.to_pixels(points)
                on_part = ((positions >= 0) & (positions <= part[2:])).all(axis=1)
                on_raster = ((positions + part[:2] >= 0) & (positions + part[:2] <= raster.size)).all(axis=1)
                return bool((on_raster & ~on_part).any())
        return False


def _search(request: Request, areas: Sequence[_Area], method: Method, progress: Progress) -> Found:
    if request.extras and request.extras.gcps:
        source_matrix(areas[0].rasters[1])  # fails now rather than after the search
    if request.check_points:
        points_between(request.check_points, *areas[0].rasters, "check points")  # likewise
    progress.on_message(describe_path())
    model, search = request.searched_model, search_views
    if request.output and not request.may_resample and model is Model.AUTOMATIC_MATRIX:
        search = partial(search_views, restrict=partial(_as_georeferencing, as_output(request.output), progress))
    try:
        result = search(areas, method, model, progress)
    except NoReliableMatch as refusal:
        return Found(areas[-1].scene(progress), refusal)
    scene = areas[result.area].scene(progress)
    if result.mirror is not None:
        progress.on_warning(f"One layer is the other's mirror image, so the correction mirrors {scene.moving.name}.")
        scene = replace(scene, start=invert(scene.frame) @ result.mirror @ scene.frame @ scene.start, pair=result.pair)
    return Found(scene, result.verdict)


def warn_of_bands_apart(scene: Scene, progress: Progress) -> None:
    pixels = scene.pair.moving.pixels
    if not pixels.is_drawing and (found := band_offset(pixels)):
        one, other = sorted(map(scene.moving.band_number, found[:2]))
        progress.on_warning(
            f"Bands {one} and {other} of {scene.moving.name} lie about {found[2]:.1f} pixels apart, and one correction "
            "cannot fit both. Run 'Align the bands of a raster' (alignbands) on it first."
        )


def _as_georeferencing(output: Output, progress: Progress, pair: Pair, verdict: Verdict) -> Verdict:
    """With the nearest affine pose in place of a perspective that the output cannot hold."""
    pose, size = verdict.pose, np.array(pair.moving.pixels.pyramid.size)
    if verdict.refusal or pose.family is not Family.PROJECTIVE:
        return verdict
    if holds_unresampled(output, lambda positions: pose.forward(pair.moving.placement.to_frame(positions)), size):
        return verdict
    progress.on_warning("The layers differ in perspective, which needs resampling. The correction is only affine.")
    points = pair.shared_points(pose)[0]
    affine = fit_pose(Family.AFFINE, pose.backward(points), points)
    return replace(verdict, pose=affine, rmse=verdict.tie_points.rmse(affine) / pair.finest_resolution(affine))
