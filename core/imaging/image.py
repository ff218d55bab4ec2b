"""A raster placed in the working frame, which can be sampled on any grid under any pose."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Array, PointMap
from ..errors import InputError
from ..geometry import Grid, invert, lattice, transform
from ..kernels.blur import reach
from ..kernels.resample import mesh_nodes, resample
from ..models.pose import Pose
from .filters import smooth
from .prepare import Pixels
from .pyramid import Pyramid
from .source import Window, size_at
from .tones import Tones

MESH_SPACING = 16  # output pixels between exactly mapped ones; projections bend far less than 0.01 px over it
BENT_MESH_SPACING = 4  # follows a seam, and scan lines that wobble every 80 pixels
OUTLINE_PIXELS = 192**2  # the level on which "is there data here?" is answered
PROBE_COUNT = 600  # overlap to about 1 %
ANTIALIAS = 0.4  # Gaussian sigma, per unit of reduction, that leaves about as much detail as a block mean


@dataclass(frozen=True)
class Placement:
    """Between a raster's pixel positions and the working frame."""

    to_frame: PointMap
    to_pixels: PointMap

    @classmethod
    def affine(cls, matrix: Array) -> Placement:
        inverse = invert(matrix)
        return cls(lambda points: transform(matrix, points), lambda points: transform(inverse, points))

    def under(self, pose: Pose) -> Placement:
        """As the raster lies once a pose has corrected it."""
        return Placement(
            lambda positions: pose.forward(self.to_frame(positions)),
            lambda points: self.to_pixels(pose.backward(points)),
        )

    def of_part(self, part: Window | None) -> Placement:
        corner = np.array(part[:2] if part else (0, 0))
        return Placement(lambda inner: self.to_frame(inner + corner), lambda points: self.to_pixels(points) - corner)


class Image:
    """Pixels and their place. Lengths are in frame units."""

    def __init__(self, pixels: Pixels, placement: Placement | None = None, part: Window | None = None) -> None:
        """With a `part`, in pixels, it ends about there, yet shares all that was computed from the whole."""
        self.pixels = pixels
        self.placement = placement or Placement.affine(np.eye(3))
        pyramid = pixels.pyramid
        self._ranks = [_ToneCurve({band: tones}) for band, tones in enumerate(pixels.tones)]
        self._balance = _ToneCurve(dict(enumerate(map(_balanced, pixels.tones))), pixels.enlargements)
        self._outline_level = min(pyramid.level_within(OUTLINE_PIXELS), pyramid.top)
        self._outline = np.isfinite(pyramid.whole(self._outline_level)[0])
        if part:
            inside = np.zeros_like(self._outline)
            Window(*(length >> self._outline_level for length in part)).cut(inside[None])[:] = True
            self._outline &= inside
        rows, columns = np.nonzero(self._outline)
        if not len(rows):
            raise InputError(f"Cannot match {pixels.name}: too few of its pixels are valid. Check its nodata and mask.")
        cell = 2**self._outline_level
        # A golden-ratio sequence picks evenly in two dimensions, where a fixed stride would pick stripes.
        picks = (np.arange(PROBE_COUNT) * (math.sqrt(5) - 1) / 2 % 1 * len(rows)).astype(int)
        positions = (np.c_[columns[picks], rows[picks]] + 0.5) * cell
        self.probes = _finite(self.placement.to_frame(positions))
        """Points spread evenly over the valid area."""
        self.centre: Array = self.probes.mean(axis=0)
        here, right, below = self.placement.to_frame(np.median(positions, axis=0) + np.array([[0, 0], [1, 0], [0, 1]]))
        self.pixel_size = math.sqrt(abs(np.linalg.det([right - here, below - here])))
        self.area = len(rows) * (cell * self.pixel_size) ** 2
        """Of the valid pixels."""
        xs = np.minimum(np.linspace(columns.min(), columns.max() + 1, 5) * cell, pyramid.size[0])
        ys = np.minimum(np.linspace(rows.min(), rows.max() + 1, 5) * cell, pyramid.size[1])
        self.hull = _finite(self.placement.to_frame(lattice(xs, ys).reshape(-1, 2)))
        """Points whose convex hull holds every valid pixel."""

    @property
    def name(self) -> str:
        return self.pixels.name

    @property
    def held_resolution(self) -> float:
        """The finest resolution at which it can be sampled without reading its file again."""
        return float(self.pixel_size * 2**self.pixels.pyramid.first_held)

    def covers(self, points: Array) -> Array:
        """Whether there is valid data at each point of the frame."""
        cells = self.placement.to_pixels(points) / 2**self._outline_level
        inside = ((cells >= 0) & (cells < self._outline.shape[::-1])).all(axis=-1)
        columns, rows = cells[inside].astype(int).T
        inside[inside] = self._outline[rows, columns]
        return inside

    def without(self, covered: Callable[[Array], Array]) -> Image:
        """With no data wherever `covered` is true of a point of the frame."""
        level = self.pixels.pyramid.first_held
        width, height = size_at(self.pixels.pyramid.size, level)
        points = self.placement.to_frame((lattice(np.arange(width), np.arange(height)).reshape(-1, 2) + 0.5) * 2**level)
        return Image(self.pixels.without(covered(points).reshape(height, width)), self.placement)

    def grid(self, resolution: float, pose: Pose | None = None) -> Grid:
        """The grid that holds this image, as it lies or under a pose."""
        hull = pose.forward(self.hull) if pose else self.hull
        return Grid.covering(hull.min(axis=0), hull.max(axis=0), resolution)

    def sample(self, grid: Grid, pose: Pose | None = None, *, cubic: bool = True) -> Array:
        """The chosen bands on a grid, without aliasing. NaN where there is no data."""
        pyramid = self.pixels.pyramid
        return self.sample_from(pyramid.read, len(self.pixels.bands), grid, pose, pyramid.top if cubic else -1)

    def sample_ranks(self, grid: Grid, pose: Pose | None = None, band: int = 0) -> Array:
        """Like `sample`, as one plane: the ranks of one of the chosen bands."""
        pyramid = self.pixels.pyramid
        return self.sample_from(partial(self._ranks[band].read, pyramid), 1, grid, pose, pyramid.top)[0]

    def sample_balanced(self, grid: Grid, pose: Pose | None = None) -> Array:
        """Like `sample`, on a tone curve between the values and their ranks. Reduced levels are sampled bilinearly."""
        return self.sample_from(self.read_balanced, len(self.pixels.bands), grid, pose, 0)

    def read_balanced(self, level: int, window: Window) -> Array:
        return self._balance.read(self.pixels.pyramid, level, window)

    def sample_from(
        self, read: Callable[[int, Window], Array], count: int, grid: Grid, pose: Pose | None, cubic_up_to: int = -1
    ) -> Array:
        """Like `sample`, of any `count` planes that `read` gives for a window of a level."""
        spacing = BENT_MESH_SPACING if pose and pose.displacement else MESH_SPACING
        nodes = lattice(mesh_nodes(grid.width, spacing) + 0.5, mesh_nodes(grid.height, spacing) + 0.5)
        points = transform(grid.matrix, nodes.reshape(-1, 2))
        mesh = self.placement.to_pixels(pose.backward(points) if pose else points).reshape(nodes.shape)
        nothing = (count, *grid.shape)
        strides = _strides(mesh, spacing)
        if strides is None:
            return np.full(nothing, np.nan, np.float32)
        level = min(max(int(math.log2(strides.min() * 1.001)), 0), self.pixels.pyramid.top)
        mesh = mesh / 2**level - 0.5
        sigmas = np.round(ANTIALIAS * np.sqrt(np.maximum((strides / 2**level) ** 2 - 1, 0)), 2)
        margin = reach(sigmas.max()) + 2
        known = _finite(mesh.reshape(-1, 2))
        low = np.maximum(np.floor(known.min(axis=0)) - margin, 0)
        high = np.minimum(np.ceil(known.max(axis=0)) + margin + 1, size_at(self.pixels.pyramid.size, level))
        if (high <= low).any():
            return np.full(nothing, np.nan, np.float32)
        window = Window.between(low, high)
        planes = read(level, window)
        if sigmas.max() >= 0.25:  # a narrower Gaussian leaves the pixels as they are
            planes = smooth(planes, *sigmas)
        mesh -= low
        corner = np.rint(mesh[0, 0])
        if np.abs(mesh - (nodes - 0.5) - corner).max() < 1e-4:
            return _cut_out(planes, int(corner[0]), int(corner[1]), grid.shape)
        return resample(planes, mesh, spacing, grid.shape, level <= cubic_up_to)


class _ToneCurve:
    """Looks some bands up in their tables, and keeps the result for the levels that the pyramid holds."""

    def __init__(self, tones: dict[int, Tones], enlargements: Sequence[int] = ()) -> None:
        """A band that was enlarged into blocks is smoothed: their lattice would match that of any other such band."""
        self._tones, self._enlargements = tones, enlargements
        self._levels: dict[int, Array] = {}

    def read(self, pyramid: Pyramid, level: int, window: Window) -> Array:
        if level < pyramid.first_held:
            return self._look_up(pyramid.read(level, window), level)
        if level not in self._levels:
            self._levels[level] = self._look_up(pyramid.whole(level), level)
        return window.cut(self._levels[level])

    def _look_up(self, planes: Array, level: int) -> Array:
        found = np.array([tones.rank(planes[band]) for band, tones in self._tones.items()])
        for plane, factor in zip(found, self._enlargements):
            if factor > 2**level:
                plane[:] = smooth(plane[None], factor / 2**level / 2)[0]
        return found


def _balanced(tones: Tones) -> Tones:
    """A curve whose slope is the square root of the histogram.

    Like ranks it tames long tails, such as radar power's. Unlike them it does not stretch the speckle of common
    values, nor shrink the gap between land and water.
    """
    curve = np.r_[0, np.cumsum(np.sqrt(np.diff(tones.rank_table).clip(0)))]
    return replace(tones, rank_table=(curve / max(curve[-1], 1e-6)).astype(np.float32))


def _finite(points: Array) -> Array:
    known = np.isfinite(points)
    return points if known.all() else points[known.all(axis=1)]


def _strides(mesh: Array, spacing: int) -> Array | None:
    """Source pixels per output pixel along the source's x and y, or None if the mesh maps nowhere."""
    strides = np.hypot(mesh[:-1, 1:] - mesh[:-1, :-1], mesh[1:, :-1] - mesh[:-1, :-1]).reshape(-1, 2)
    known = _finite(strides)
    return known[len(known) // 2] / spacing if len(known) else None


def _cut_out(planes: Array, column: int, row: int, shape: tuple[int, int]) -> Array:
    """A window that may reach outside `planes`. Copying keeps the pixels beside voids, which interpolation loses."""
    out = np.full((len(planes), *shape), np.nan, np.float32)
    part = planes[:, max(row, 0) : max(row + shape[0], 0), max(column, 0) : max(column + shape[1], 0)]
    Window(max(-column, 0), max(-row, 0), part.shape[2], part.shape[1]).cut(out)[:] = part
    return out
