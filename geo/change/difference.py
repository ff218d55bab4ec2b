"""The difference of two DEMs on one grid, read a window at a time: its stable ground, its rasters and its sums."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.geometry import lattice
from ...core.imaging.source import Window
from ...core.methods.dem.change import AreaChange, AreaSums, Registering, StableGround
from ...core.progress import Progress
from ..correction.heights import Plane, windows_of, write_planes
from ..placement.grid import RasterGrid, to_geotransform
from ..placement.ground import metres_per_unit
from ..placement.vertical import offsets_on
from ..reading.band import without_voids
from ..reading.mask import PolygonMask
from ..reading.mask_raster import MaskRaster
from ..reading.raster import Raster
from .outlines import Outline, Stencil

SIGNIFICANT = 1.96  # standard errors, within which 95 % of unchanged ground lies
OVERVIEW_PIXELS = 750**2
NODE_SPACING = 200_000  # metres, over which the size of a pixel on the ground is as good as linear
# Stable ground is enough with so many pixels if it is that share of the ground, and else with the larger number.
MIN_STABLE, MIN_STABLE_SHARE, AMPLE_STABLE = 1000, 0.05, 20_000


class Pixels(NamedTuple):
    change: Array
    """Metres."""
    gradient: Array
    """(2, rows, columns) of the earlier DEM, in its own unit per pixel."""
    slope: Array
    """Its tangent."""


class Overview(NamedTuple):
    """Every `stride`th pixel."""

    stride: int
    change: Array
    slope: Array
    shade: Array
    """The slope that faces north-west."""
    stable: Array
    """The change, with NaN off stable ground."""


def check_stable(stable: float, shared: float) -> None:
    """Both are counts of pixels."""
    if stable < (needed := min(max(MIN_STABLE, MIN_STABLE_SHARE * shared), AMPLE_STABLE)):
        raise InputError(
            f"Too little stable ground: {stable:,.0f} pixels of the DEMs lie outside the polygons and masks, and "
            f"{needed:,.0f} are needed for the registration and the errors. Use DEMs that reach further beyond the "
            "polygons, or leave out polygons whose ground has not changed."
        )


def part_of(grid: RasterGrid, window: Window) -> RasterGrid:
    corner = np.array([[1, 0, window.column], [0, 1, window.row], [0, 0, 1.0]])
    return replace(grid, width=window.width, height=window.height, geotransform=to_geotransform(grid.matrix @ corner))


def pixel_size(grid: RasterGrid, position: Array) -> Array:
    """Its width and height in metres. Without a CRS, map units are taken for metres."""
    metres = np.nan_to_num(metres_per_unit(grid.crs, grid.to_map(position[None])[0]), nan=1)
    return np.hypot(*(np.diff(grid.to_map(np.array([[1.0, 0], [0, 0], [0, 1]])), axis=0) * metres).T)


class Difference:
    def __init__(
        self, before: Raster, part: Window, after: Raster, metres: float, masks: Sequence[PolygonMask | MaskRaster]
    ) -> None:
        """`after` lies on that `part` of `before`, and so do the masks. A unit of both is so many `metres` upwards."""
        self._before, self._part, self._after, self.metres, self._masks = before, part, after, metres, masks
        self.grid, self.whole = after.grid, Window(0, 0, *after.size)
        self.pixel = pixel_size(self.grid, self.grid.size / 2)
        count = int(np.clip(math.ceil((self.pixel * self.grid.size).max() / NODE_SPACING) + 1, 2, 17))
        self._sizes = np.array([pixel_size(self.grid, node) for node in self.grid.spread(count)]).T.reshape(
            2, count, -1
        )
        self._last: tuple[Window, Pixels] | None = None
        self._heeds_water = True

    def read(self, window: Window) -> Pixels:
        if self._last and _within(window, self._last[0]) == window:
            inner = Window(window.column - self._last[0].column, window.row - self._last[0].row, *window[2:])
            return Pixels._make(map(inner.cut, self._last[1]))
        left, top = self._part.column + window.column - 1, self._part.row + window.row - 1
        wanted = Window(left, top, window.width + 2, window.height + 2)
        found, heights = _within(wanted, Window(0, 0, *self._before.size)), np.full(wanted[:1:-1], np.nan, np.float32)
        inner = Window(found.column - wanted.column, found.row - wanted.row, *found[2:])
        inner.cut(heights)[:] = without_voids(self._before.read([self._before.requested_band or 0], 0, found))[0]
        change = self._after.read([self._after.requested_band or 0], 0, window)[0] - heights[1:-1, 1:-1]
        gradient = np.array([_rise(heights[1:-1]), _rise(heights[:, 1:-1].T).T])
        slope = np.hypot(*(gradient / self._pixel_sizes(window))) * np.float32(abs(self.metres))
        self._last = window, Pixels(change * np.float32(self.metres), gradient, slope)
        return self._last[1]

    def overview(self, progress: Progress) -> Overview:
        """Raises if there is too little stable ground."""
        stride = math.ceil(math.sqrt(math.prod(self.whole[2:]) / OVERVIEW_PIXELS))
        planes = np.empty((4, *(-(-side // stride) for side in self.whole[:1:-1])), np.float32)
        for window in windows_of(self.whole, progress):
            pixels, (left, top) = self.read(window), (-start % stride for start in window[:2])
            shade = pixels.gradient.sum(axis=0) * np.sign(self.metres)
            picked = [
                each[top::stride, left::stride] for each in (pixels.change, pixels.slope, shade, self._free(window))
            ]
            Window(*(-(-start // stride) for start in window[:2]), *picked[0].shape[::-1]).cut(planes)[:] = picked
        change, slope, shade, is_free = planes
        shared = np.isfinite(change)
        if not shared.any():
            raise InputError("The DEMs share no pixel with a height. Check their CRS and nodata values.")
        stable = shared & (is_free > 0) & np.isfinite(slope)
        check_stable(stable.sum() * stride**2, shared.sum() * stride**2)
        # Seas and lakes are set to a level, not measured. But all of a design surface may be level.
        self._heeds_water = np.count_nonzero(slope[stable]) * stride**2 >= MIN_STABLE
        stable &= (slope > 0) | (not self._heeds_water)
        return Overview(stride, change, slope, shade, np.where(stable, change, np.float32("nan")))

    def stable_ground(self, overview: Overview) -> StableGround:
        aspect = float(self.pixel[0] / self.pixel[1])
        return StableGround(overview.stable, overview.slope, overview.stride, self._after.size, aspect)

    def write(self, paths: Sequence[str | None], stable: StableGround, progress: Progress) -> None:
        """The change, its standard error and its significant part. It adds all the stable ground on its way."""

        def compute(window: Window) -> Sequence[Array]:
            change, _, slope = self.read(window)
            error = np.where(np.isnan(change), change, stable.spread.at(slope))
            is_stable = self._free(window) & ((slope > 0) if self._heeds_water else (slope >= 0))
            stable.add(window, np.where(is_stable, change, np.float32("nan")), error)
            return change, error, np.where(np.abs(change) > SIGNIFICANT * error, change, np.float32("nan"))

        names = "Elevation change", "Standard error of the elevation change", "Significant elevation change"
        write_planes([Plane(path, name, "metre") for path, name in zip(paths, names)], self.grid, compute, progress)

    def within(
        self, outline: Outline, stable: StableGround, registering: Registering | None, progress: Progress
    ) -> AreaChange:
        if outline.shape.IsEmpty():
            return AreaChange(math.nan, 0.0)
        stencil = Stencil(outline, self.grid)
        typical = pixel_size(self.grid, np.array(stencil.shape.Centroid().GetPoint_2D())).prod()
        area, sums = float(stencil.shape.GetArea() * typical), AreaSums(stencil.box)
        if not min((shared := _within(stencil.box, self.whole))[2:]):
            return AreaChange(area, 0.0)
        for touched in (False, True):  # a sliver may hold no pixel's centre
            count = 0
            for window in windows_of(shared, progress):
                rows, columns = np.nonzero(inside := stencil.inside(window, touched=touched))
                if len(rows):
                    change, gradient, slope = (plane[..., inside] for plane in self.read(window))
                    sizes, error = self._pixel_sizes(window).prod(axis=0)[inside] / typical, stable.spread.at(slope)
                    sums.add(columns + window.column, rows + window.row, sizes, change, error, gradient)
                    count += len(rows)
            if count:
                break
        if shared != stencil.box:
            centres = (lattice(*map(np.arange, sums.cells[2:])) + 0.5) * sums.side + stencil.box[:2]
            beyond = ((centres < 0) | (centres > self.grid.size)).any(axis=-1)
            sums.add_void((stencil.inside(sums.cells, sums.side) & beyond) * sums.side**2)
        return sums.change(area, stable, registering)

    def _pixel_sizes(self, window: Window) -> Array:
        return np.array([offsets_on(nodes, self.grid.size, 0, window) for nodes in self._sizes])

    def _free(self, window: Window) -> Array:
        """Of polygons and masks."""
        return ~np.any([np.zeros(window[:1:-1], bool), *(mask.covered(0, window) for mask in self._masks)], axis=0)


def _within(window: Window, bounds: Window) -> Window:
    low = np.maximum(window[:2], bounds[:2])
    high = np.minimum(np.add(window[:2], window[2:]), np.add(bounds[:2], bounds[2:]))
    return Window.between(low, np.maximum(high, low))


def _rise(heights: Array) -> Array:
    """Per pixel along the rows, but for the first and last column. One-sided beside a void."""
    steps = np.diff(heights)
    central = (steps[:, 1:] + steps[:, :-1]) / 2
    return np.where(np.isnan(central), np.fmax(steps[:, 1:], steps[:, :-1]), central)
