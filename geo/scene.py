"""Opens two rasters into one working frame. Every algorithm that compares two layers starts here."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, PointMap
from ..core.errors import InputError
from ..core.geometry import about, invert, scaling, transform, translation
from ..core.imaging.bands import BandRule, complementary_bands
from ..core.imaging.image import Placement
from ..core.imaging.prepare import Pixels, prepare
from ..core.imaging.source import Masked, Part, Source, Window
from ..core.pair import Limits, Pair
from ..core.progress import SILENT, Progress
from .crs import ground_aspect
from .mask import Stencil
from .raster import LayerLike, Raster


@dataclass(frozen=True)
class SearchLimits:
    """Where to look. A limit left at None widens by itself."""

    max_shift: float | None = None
    """In the reference's map units."""
    max_rotation: float | None = None
    """Degrees either way."""
    max_scale: float | None = None
    """A factor either way, from 1 up."""
    min_overlap: float | None = None
    """Per cent of the smaller raster."""
    initial_scale: float | None = None
    """Reference pixels per moving pixel, where the georeferencing does not say."""

    def __post_init__(self) -> None:
        for name, value, low, high in (
            ("maximum shift", self.max_shift, 0, math.inf),
            ("maximum rotation", self.max_rotation, 0, 180),
            ("maximum scale", self.max_scale, 1, 100),
            ("minimum overlap", self.min_overlap, 0, 100),
            ("initial scale", self.initial_scale, 0.001, 1000),
        ):
            if value is not None and not low <= value <= high:
                span = f"from {low} to {high}" if high < math.inf else f"of {low} or more"
                raise InputError(f"The {name} cannot be {value:g}. Give a number {span}, or leave it unset.")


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

    def to_map(self, points: Array) -> Array:
        return transform(invert(self.frame), points)

    @property
    def pixel_size(self) -> Array:
        """A frame unit along x and along y, in map units."""
        return 1 / np.abs(np.diag(self.frame)[:2])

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
    corner: tuple[int, int] = (0, 0)
    """The column and row at which `pixels` start, if they are only a part of the raster."""

    @classmethod
    def open(cls, layer: LayerLike, role: str, rule: BandRule, progress: Progress = SILENT) -> OpenedRaster:
        return cls.of(Raster(layer, role), rule, progress)

    @classmethod
    def of(
        cls, raster: Raster, rule: BandRule, progress: Progress, other_crs: str = "", part: Window | None = None
    ) -> OpenedRaster:
        """A raster without a CRS takes `other_crs` to place its mask."""
        source: Source = raster
        if raster.layer.mask is not None:
            crs = raster.grid.assuming(other_crs).crs or raster.layer.crs or ""
            stencil = Stencil(raster.layer.mask, raster.grid, crs, raster.name)
            if stencil.is_empty:
                progress.on_warning(f"The mask of {raster.name} does not touch it, so nothing is left out.")
            else:
                source = Masked(raster, stencil.covered)
        pixels = prepare(Part(source, part) if part else source, raster.requested_band, rule, progress)
        return cls(raster, pixels, part[:2] if part else (0, 0))


def open_scene(
    reference: LayerLike,
    moving: LayerLike,
    limits: SearchLimits | None = None,
    rule: BandRule = complementary_bands,
    progress: Progress = SILENT,
) -> Scene:
    rasters = Raster(reference, "reference"), Raster(moving, "moving")
    return place_scene(
        OpenedRaster.of(rasters[0], rule, progress.part(0, 0.5), rasters[1].grid.crs),
        OpenedRaster.of(rasters[1], rule, progress.part(0.5, 1), rasters[0].grid.crs),
        limits or SearchLimits(),
    )


def place_scene(reference: OpenedRaster, moving: OpenedRaster, limits: SearchLimits) -> Scene:
    rasters = reference.raster, moving.raster
    fixed, loose = (raster.grid for raster in rasters)
    crs = fixed.crs or (loose.crs if fixed.is_georeferenced else "")
    centre = fixed.centre
    mappings = [raster.grid.in_crs(crs, centre[0]) for raster in rasters]
    aspect = ground_aspect(crs, centre)
    axes = [_pixel_axes(raster, to_map) for raster, (to_map, _) in zip(rasters, mappings)]
    sizes = [math.sqrt(abs(np.linalg.det(pixel)) * aspect) for pixel in axes]

    start = np.eye(3)
    both_placed = fixed.is_georeferenced and loose.is_georeferenced
    if limits.initial_scale is not None or not both_placed:
        factor = (limits.initial_scale or 1) * sizes[0] / sizes[1]
        # Pixels without georeferencing are square on the ground, also where degrees of longitude are short.
        stretch = 1 if loose.is_georeferenced else math.sqrt(aspect)
        if not fixed.is_georeferenced:
            stretch = 1 / math.sqrt(ground_aspect(loose.crs, loose.centre))
        own_centre = mappings[1][0](loose.size[None] / 2)[0]
        start = about(own_centre, scaling(factor / stretch, factor * stretch))
        if fixed.is_georeferenced != loose.is_georeferenced:
            start = translation(*(centre - own_centre)) @ start
        sizes[1] *= factor

    unit = max(sizes)
    frame = scaling(aspect / unit, -1 / unit) @ translation(*-fixed.to_map(np.zeros((1, 2)))[0])
    places = _placement(*mappings[0], frame), _placement(*mappings[1], frame @ start)
    bounds = Limits(
        # Where only one raster is georeferenced, no shift is small or large.
        None
        if limits.max_shift is None or fixed.is_georeferenced != loose.is_georeferenced
        else limits.max_shift / unit,
        limits.max_rotation,
        limits.max_scale,
        None if limits.min_overlap is None else limits.min_overlap / 100,
    )
    return Scene(*rasters, crs, frame, start, Pair.place((reference.pixels, moving.pixels), places, bounds))


def _pixel_axes(raster: Raster, to_map: PointMap) -> Array:
    """The map vectors of one column and one row, at the raster's centre."""
    here, right, below = to_map(raster.grid.size / 2 + np.array([[0, 0], [1, 0], [0, 1.0]]))
    axes = np.array([right - here, below - here])
    if not np.isfinite(axes).all() or not np.linalg.det(axes):
        raise InputError(
            f"Cannot place {raster.name}: its coordinates are not valid in the reference's CRS. "
            "Assign the layers their right CRS, or none."
        )
    return axes


def _placement(to_map: PointMap, to_pixels: PointMap, frame: Array) -> Placement:
    inverse = invert(frame)
    return Placement(
        lambda positions: transform(frame, to_map(positions)), lambda points: to_pixels(transform(inverse, points))
    )
