"""Opens two rasters into one working frame. Every algorithm that compares two layers starts here."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, PointMap
from ...core.errors import Cancelled, InputError
from ...core.geometry import about, invert, scaling, transform, translation
from ...core.host.threads import thread_count
from ...core.imaging.bands import BandRule, complementary_bands
from ...core.imaging.image import Placement
from ...core.imaging.pair import Limits, Pair
from ...core.imaging.prepare import MIN_SIDE, Pixels, prepare, prepare_drawing
from ...core.imaging.pyramid import check_size
from ...core.imaging.source import Edited, Part, Source, Window, masked
from ...core.models.anchors import Anchors
from ...core.models.pose import Family, Pose, fit_pose
from ...core.progress import SILENT, Progress
from ...core.refine.point_fit import PointFitter, is_mirrored
from ..common.limits import USUAL_MAX_SCALE, SearchLimits, check_consistent
from ..placement.crs import ground_aspect
from ..placement.ground import metres_per_unit
from ..placement.vertical import offsets_on
from .band import without_voids
from .geotags import tagged_start
from .mask import PolygonMask
from .mask_raster import MaskRaster
from .neighbourhood import WHOLE, Parts, parts_to_search, shared_crs, start_points
from .raster import Drawing, LayerLike, Raster


@dataclass(frozen=True, eq=False)
class Scene:
    """Map coordinates are those of `crs`: the reference's, or the moving raster's if the reference has none."""

    reference: Raster
    moving: Raster
    crs: str
    frame: Array
    """From map coordinates to the working frame."""
    start: Array
    """From where the moving raster lies to where the search starts, in map coordinates."""
    pair: Pair
    parts: Parts = WHOLE
    """The windows of the two rasters that `pair` holds."""

    def moving_positions(self, points: Array) -> Array:
        """From points of the frame on the uncorrected moving image to pixel positions in its file."""
        return self.pair.moving.placement.to_pixels(points) + _corner(self.parts[1])

    def to_map(self, points: Array) -> Array:
        return transform(invert(self.frame), points)

    @property
    def pixel_size(self) -> Array:
        """A frame unit along x and along y, in map units."""
        return 1 / np.abs(np.diag(self.frame)[:2])

    def metres(self, point: Array) -> float:
        """The length on the ground of a frame unit, at a point of the frame. NaN if the reference has no CRS."""
        crs = self.crs if self.reference.grid.crs else ""
        return math.sqrt(np.prod(self.pixel_size * metres_per_unit(crs, self.to_map(point))))

    def on_moving(self, positions: Array) -> Array:
        """The inverse of `moving_positions`."""
        return self.pair.moving.placement.to_frame(positions - _corner(self.parts[1]))

    def bands(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The numbers of the bands matched, in the reference and in the moving raster."""
        return (
            tuple(sorted(map(self.reference.band_number, self.pair.reference.pixels.bands))),
            tuple(sorted(map(self.moving.band_number, self.pair.moving.pixels.bands))),
        )


@dataclass(frozen=True, eq=False)
class OpenedRaster:
    """A raster and its prepared pixels. One can serve any number of scenes, on any threads."""

    raster: Raster
    pixels: Pixels
    part: Window | None = None
    """The window that `pixels` hold, if not the whole raster."""

    @classmethod
    def open(
        cls, layer: LayerLike, role: str, rule: BandRule, progress: Progress = SILENT, part: Window | None = None
    ) -> OpenedRaster:
        raster = Raster(layer, role)
        return cls(raster, _prepare(raster, matched_source(raster, "", part, progress), rule, progress), part)


def open_scene(
    reference: LayerLike | Raster,
    moving: LayerLike | Raster,
    limits: SearchLimits | None = None,
    rule: BandRule = complementary_bands,
    progress: Progress = SILENT,
) -> Scene:
    """All of two rasters that the limits let meet. With a maximum shift, that may be a small part of the larger."""
    first, second = (
        layer if isinstance(layer, Raster) else Raster(layer, role)
        for layer, role in ((reference, "reference"), (moving, "moving"))
    )
    rasters, limits = (first, second), limits or SearchLimits()
    return open_parts(rasters, parts_to_search(*rasters, limits)[-1], limits, rule, progress)


def open_parts(
    rasters: tuple[Raster, Raster], parts: Parts, limits: SearchLimits, rule: BandRule, progress: Progress
) -> Scene:
    warn_of_ignored(rasters, limits, progress)
    return place_scene(*open_rasters(rasters, parts, rule, progress), limits)


def warn_of_ignored(rasters: tuple[Raster, Raster], limits: SearchLimits, progress: Progress) -> None:
    is_one_placed = rasters[0].grid.is_georeferenced != rasters[1].grid.is_georeferenced
    if limits.max_shift is not None and is_one_placed and not limits.start_points:
        progress.on_warning("The maximum shift is ignored, because only one of the layers is georeferenced.")


def open_rasters(
    rasters: tuple[Raster, Raster],
    parts: Parts,
    rule: BandRule,
    progress: Progress,
    known: Sequence[OpenedRaster | None] = (None, None),
) -> tuple[OpenedRaster, OpenedRaster]:
    """Reads the reference and the moving raster at the same time, unless one is `known` already."""

    def job(side: int) -> Callable[[Progress], OpenedRaster]:
        raster, part, opened = rasters[side], parts[side], known[side]
        if opened:
            return lambda _: opened
        source = matched_source(raster, rasters[1 - side].grid.crs, part, progress)
        check_size(source)
        return lambda share: OpenedRaster(raster, _prepare(raster, source, rule, share), part)

    sizes = [math.prod(part[2:] if part else raster.size) for raster, part in zip(rasters, parts)]
    order = 1 if sizes[0] >= sizes[1] else -1  # the larger one moves the bar
    reference, moving = _together(*[job(0), job(1)][::order], progress=progress)[::order]
    return reference, moving


def place_scene(reference: OpenedRaster, moving: OpenedRaster, limits: SearchLimits, may_turn: bool = True) -> Scene:
    """`may_turn` says whether start points may turn and scale a georeferenced raster."""
    reference.raster.meet(moving.raster)
    rasters, parts = (reference.raster, moving.raster), (reference.part, moving.part)
    reference_grid, moving_grid = (raster.grid for raster in rasters)
    crs, mappings = shared_crs(*rasters)
    middles = [_corner(each.part) + np.array(each.pixels.pyramid.size) / 2 for each in (reference, moving)]
    axes = [_pixel_axes(raster, to_map, middle) for raster, (to_map, _), middle in zip(rasters, mappings, middles)]
    centre, own_centre = (to_map(middle[None])[0] for (to_map, _), middle in zip(mappings, middles))
    both_placed = reference_grid.is_georeferenced and moving_grid.is_georeferenced
    # On a reference that spans many degrees, pixels must be square where the moving raster lies.
    meeting = (
        reference_grid.to_map(np.clip(reference_grid.to_pixels(own_centre[None]), 0, reference_grid.size))[0]
        if both_placed
        else centre
    )
    hint = start_points(*rasters, limits)
    rough = hint or tagged_start(*rasters, limits)  # a photograph's tags only say where to start
    aspect = ground_aspect(crs, rough.places.mean(axis=0) if rough else meeting)
    sizes = [math.sqrt(abs(np.linalg.det(pixel)) * aspect) for pixel in axes]

    start = np.eye(3)
    if limits.initial_scale is not None or not both_placed:
        factor = (limits.initial_scale or 1) * sizes[0] / sizes[1]
        # Pixels without georeferencing are square on the ground, also where degrees of longitude are short.
        stretch = 1 if moving_grid.is_georeferenced else math.sqrt(aspect)
        if not reference_grid.is_georeferenced:
            stretch = 1 / math.sqrt(ground_aspect(moving_grid.crs, moving_grid.centre))
        start = about(own_centre, scaling(factor / stretch, factor * stretch))
        if reference_grid.is_georeferenced != moving_grid.is_georeferenced:
            start = translation(*(centre - own_centre)) @ start
        sizes[1] *= factor
    if rough:
        square, lying = scaling(aspect, 1), transform(start, mappings[1][0](rough.positions))
        fix_scale = rough.fix_scale and (may_turn or not both_placed)
        onto = _onto(transform(square, lying), transform(square, rough.places), fix_scale, both_placed * max(sizes))
        start, sizes[1] = invert(square) @ onto.matrix @ square @ start, sizes[1] * onto.scale_at(np.zeros(2))

    unit = max(sizes)
    for opened, other, size in zip((reference, moving), rasters[::-1], sizes):
        _check_extent(opened.pixels, other, size / unit, limits)
    frame = scaling(aspect / unit, -1 / unit) @ translation(*-reference_grid.to_map(_corner(parts[0])[None])[0])
    places = _placement(*mappings[0], parts[0], frame), _placement(*mappings[1], parts[1], frame @ start)
    anchors = None
    if hint:
        lying = places[1].to_frame(hint.positions - _corner(parts[1]))
        anchors = Anchors(lying, transform(frame, hint.places), hint.radius * sizes[1] / unit)
    bounds = Limits(
        # Where only one raster is georeferenced, no shift is small or large.
        None
        if limits.max_shift is None or (reference_grid.is_georeferenced != moving_grid.is_georeferenced and not hint)
        else limits.max_shift / unit,
        limits.max_rotation,
        limits.max_scale,
        None if limits.min_overlap is None else limits.min_overlap / 100,
        both_placed or limits.initial_scale is not None or bool(hint and hint.fix_scale),
        anchors,
        both_placed,
    )
    pair = Pair.place((reference.pixels, moving.pixels), places, bounds)
    check_consistent(pair)
    return Scene(*rasters, crs, frame, start, pair, parts)


def _onto(lying: Array, places: Array, fix_scale: bool, pixel: float) -> Pose:
    """Where start points put the raster. Given a `pixel` size, it is turned only if they clearly ask for that."""
    models = (Family.TRANSLATION, Family.SIMILARITY)
    if fix_scale and is_mirrored(lying, places):
        turned = fit_pose(Family.SIMILARITY, lying * (-1, 1), places)
        return replace(turned, matrix=turned.matrix @ scaling(-1, 1))
    if fix_scale and pixel and (fit := PointFitter(lying, places, models, lying, pixel).simplest()):
        return fit.pose
    return fit_pose(models[fix_scale], lying, places)


def matched_source(raster: Raster, other_crs: str, part: Window | None, progress: Progress) -> Source:
    """What is matched of a raster. One without a CRS takes the other's to place its mask."""
    source: Source = raster
    if units := raster.height_units:
        source = Edited(source, lambda planes, *_: np.multiply(without_voids(planes), units.factor, out=planes))
    if (datum := raster.height_datum) is not None:
        size = raster.grid.size
        source = Edited(source, lambda z, *at: np.add(without_voids(z), offsets_on(datum, size, *at), out=z))
    crs = raster.grid.assuming(other_crs).crs or raster.layer.crs or ""
    masks: list[PolygonMask | MaskRaster] = []
    if raster.layer.mask is not None:
        masks.append(PolygonMask(raster.layer.mask, raster.grid, crs, raster.name))
    if raster.mask_raster is not None:
        masks.append(MaskRaster(raster.mask_raster, raster.grid, crs, raster.layer.mask_values))
    for mask in masks:
        if mask.is_empty:
            progress.on_warning(f"The mask of {raster.name} does not touch it, so nothing is left out.")
        else:
            source = masked(source, mask.covered)
    if part is None:
        return source
    progress.on_message(f"Reading {part.width:,} × {part.height:,} pixels of {raster.name}, around the other layer.")
    return Part(source, part)


def _prepare(raster: Raster, source: Source, rule: BandRule, progress: Progress) -> Pixels:
    if isinstance(raster.layer, Drawing):
        return prepare_drawing(source, progress)
    return prepare(source, raster.requested_band, rule, progress)


def _together(
    first: Callable[[Progress], OpenedRaster], second: Callable[[Progress], OpenedRaster], *, progress: Progress
) -> tuple[OpenedRaster, OpenedRaster]:
    """`first` runs on this thread, which alone may move the bar. If either fails, the other stops."""
    if thread_count() == 1:
        other = second(progress.quiet())
        return first(progress), other
    failed = threading.Event()
    heeding = replace(progress, is_cancelled=lambda: failed.is_set() or progress.is_cancelled())
    with ThreadPoolExecutor(1, thread_name_prefix="crossreg") as pool:
        running = pool.submit(second, heeding.quiet())
        running.add_done_callback(lambda done: failed.set() if done.exception() else None)
        try:
            return first(heeding), running.result()
        except Cancelled:
            running.result()  # raises the failure that cancelled `first`, if one did
            raise
        except BaseException:
            failed.set()
            raise


def _corner(part: Window | None) -> Array:
    return np.array(part[:2] if part else (0, 0), float)


def _pixel_axes(raster: Raster, to_map: PointMap, position: Array) -> Array:
    """The map vectors of one column and one row."""
    here, right, below = to_map(position + np.array([[0, 0], [1, 0], [0, 1.0]]))
    axes = np.array([right - here, below - here])
    if not np.isfinite(axes).all() or not np.linalg.det(axes):
        raise InputError(
            f"Cannot place {raster.name}: its coordinates are not valid in the reference's CRS. "
            "Assign the layers their right CRS, or none."
        )
    return axes


def _check_extent(pixels: Pixels, other: Raster, pixel_size: float, limits: SearchLimits) -> None:
    """Matching happens in the coarser raster's pixels, of which `pixel_size` is a fraction."""
    width, height = (side * pixel_size for side in pixels.pyramid.size)
    if min(width, height) * max(limits.max_scale or 0, USUAL_MAX_SCALE) < MIN_SIDE:
        raise InputError(
            f"Cannot match {pixels.name}: it covers only {width:.3g} × {height:.3g} pixels of {other.name}, and "
            f"needs {MIN_SIDE} on each side. Use layers of more similar pixel size, or check their CRS."
        )


def _placement(to_map: PointMap, to_pixels: PointMap, part: Window | None, frame: Array) -> Placement:
    inverse, corner = invert(frame), _corner(part)
    if part is None:
        return Placement(
            lambda positions: transform(frame, to_map(positions)), lambda points: to_pixels(transform(inverse, points))
        )
    return _placement(lambda inner: to_map(inner + corner), lambda points: to_pixels(points) - corner, None, frame)
