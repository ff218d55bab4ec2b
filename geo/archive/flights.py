"""Adjusts the frames that hang together, and turns each one's camera into a transform."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.block.adjustment import Adjusted, adjust
from ...core.block.surface import Heights
from ...core.block.ties import GROUND, Frame, Ties, area, spread_over
from ...core.dense.relief import MARGIN, MAX_NODES, MIN_SPACING, WELL_COVERED, Relief
from ...core.errors import InputError
from ...core.geometry import Grid, invert, rms, transform
from ...core.methods.bending import MIN_BEND
from ...core.models.pose import Family, Pose, fit_pose
from ...core.network.graph import components
from ...core.progress import Progress
from ..placement.ground import metres_per_unit
from ..reading.raster import Layer, Raster
from ..reading.terrain import DemTerrain
from ..stack.frame import Position
from ..transforms.transform import Transform
from .sheets import Sheet

DEM_NODES = 200  # across a frame, for the adjustment: a tie point's window spans several
MAX_DEM_NODES = 1500**2  # for a whole block
SURFACE_NODES = 48  # across a frame, for its field where there is no DEM


@dataclass(frozen=True, eq=False)
class Flown:
    """A frame of an adjusted block."""

    adjusted: Adjusted
    frame: Frame
    metres: float
    """To a unit of the working frame: the DEM's heights were divided by it."""
    partners: tuple[int, ...]
    """The frames that hold it, and the `GROUND` if it matches the reference."""
    anchors: tuple[int, ...]
    """The frames of its block that do."""
    group: int


def adjust_blocks(
    frames: Mapping[int, Frame], ties: Sequence[Ties], reference: Raster, dem: Layer | None, progress: Progress
) -> tuple[dict[int, Flown], list[tuple[Ties, float]]]:
    """Also gives the matches that contradicted the rest and were left out, with their misses in pixels."""
    position, dropped = Position.of(reference.grid, reference.grid, reference.name), []
    flown: dict[int, Flown] = {}
    waiting = list(_blocks(ties))
    while waiting:
        rows, own = waiting.pop(0)
        numbers, block = {GROUND: GROUND, **{row: n for n, row in enumerate(rows)}}, [frames[row] for row in rows]
        metres = metres_of(position, block[0].footprint.mean(axis=0))
        metres = metres if math.isfinite(metres) else 1.0
        heights = None if dem is None else _heights_under(block, _terrain(dem, reference, position), metres)
        renumbered = [replace(each, first=numbers[each.first], second=numbers[each.second]) for each in own]
        try:
            result = adjust(block, renumbered, heights, progress)
        except (ArithmeticError, RuntimeError, ValueError):  # singular equations, which must not end the other blocks
            progress.on_warning(
                f"A block of {len(rows)} frames could not be adjusted. Each keeps its own match, if any."
            )
            continue
        if result.outliers.any():  # the worst pull the others along, so those get another chance
            is_bad = result.outliers & (result.misses >= result.misses.max() / 2)
            dropped += [(each, float(miss)) for each, miss, bad in zip(own, result.misses, is_bad) if bad]
            waiting[:0] = _blocks([each for each, bad in zip(own, is_bad) if not bad])
            continue
        anchors = tuple(each.first for each in own if each.second == GROUND)
        group = 1 + max((each.group for each in flown.values()), default=0)
        partners: dict[int, list[int]] = {row: [] for row in numbers}
        for each in own:
            partners[each.first].append(each.second)
            partners[each.second].append(each.first)
        for row, adjusted in zip(rows, result.frames):
            flown[row] = Flown(adjusted, frames[row], metres, tuple(partners[row]), anchors, group)
    return flown, dropped


def metres_of(reference: Position, point: Array) -> float:
    """On the ground, to a unit of the working frame. NaN without a CRS."""
    place = transform(invert(reference.frame), point)
    return float(metres_per_unit(reference.grid.crs, place)[1] / abs(reference.frame[1, 1]))


def orthorectified(sheet: Sheet, flown: Flown, reference: Raster, dem: Layer | None, progress: Progress) -> Transform:
    """A perspective for level ground, and a field for the relief and the lens, as in a single registration."""
    position, camera = Position.of(sheet.grid, reference.grid, ""), flown.adjusted.camera
    corners, side = flown.adjusted.footprint, math.sqrt(area(flown.adjusted.footprint))
    middle, resolution = corners.mean(axis=0), side / SURFACE_NODES
    corners = np.clip(corners, middle - 2 * side, middle + 2 * side)  # an oblique view may run on to the horizon
    size, terrain = np.ptp(corners, axis=0).max(), dem and _terrain(dem, reference, position)
    if terrain:
        resolution = min(
            resolution,
            max(size * (1 + 2 * MARGIN) / MAX_NODES, terrain.pixel_size / 2, MIN_SPACING * flown.frame.pixel),
        )
    grid = Grid.covering(corners.min(axis=0) - MARGIN * size, corners.max(axis=0) + MARGIN * size, resolution)
    nodes, probes = grid.centres().reshape(-1, 2), spread_over(corners, 12)
    heights = flown.adjusted.surface.at(nodes).reshape(grid.shape)
    if terrain:
        known = terrain.heights(grid) / flown.metres
        if (covered := np.isfinite(known[grid.cell_of(probes)]).mean()) == 0:
            raise InputError(
                f"Cannot use {terrain.name}: it has no heights where this frame belongs. Check its extent."
            )
        if covered < WELL_COVERED:
            progress.on_warning(f"Only {covered:.0%} of it lies on {terrain.name}. The rest takes the nearest heights.")
        heights += flown.adjusted.relief * Heights.filled(grid, known).values
    lying, relief = position.placement().to_frame, Relief(grid, heights)
    level = np.full(len(probes), heights[grid.cell_of(probes)].mean())
    matrix = fit_pose(Family.PROJECTIVE, lying(camera.project(probes, level)), probes).matrix
    offsets = (transform(matrix, lying(camera.project(nodes, heights.ravel()))) - nodes).reshape(*grid.shape, 2)
    pose = Pose(matrix, Family.PROJECTIVE)
    if rms(offsets[grid.cell_of(probes)]) >= MIN_BEND * flown.frame.pixel:
        pose = Pose(matrix, Family.LOCAL, relief.combined(relief.field(offsets)))
    return position.corrected(pose, reference.grid)


def _blocks(ties: Sequence[Ties]) -> Iterator[tuple[list[int], list[Ties]]]:
    """The frames and the ties of each connected group that reaches the ground."""
    edges = [(each.first, each.second) for each in ties if each.second != GROUND]
    grounded = {each.first for each in ties if each.second == GROUND}
    count = 1 + max((max(each.first, each.second) for each in ties), default=0)
    for rows in sorted(rows for rows in components(edges, count) if grounded.intersection(rows)):
        members = set(rows)
        yield rows, [each for each in ties if each.first in members]


def _terrain(dem: Layer, reference: Raster, position: Position) -> DemTerrain:
    return DemTerrain(Raster(dem, "DEM"), reference, position.unmoved.crs, position.frame)


def _heights_under(frames: Sequence[Frame], terrain: DemTerrain, metres: float) -> Heights:
    points, side = np.concatenate([frame.footprint for frame in frames]), float(np.median([one.side for one in frames]))
    low, high = points.min(axis=0) - side / 2, points.max(axis=0) + side / 2
    resolution = max(terrain.pixel_size / 2, side / DEM_NODES, math.sqrt(np.prod(high - low) / MAX_DEM_NODES))
    grid = Grid.covering(low, high, min(resolution, side / 16))
    rows = 128  # at a time: reprojecting takes many bytes a point
    strips = [grid.window(0, top, grid.width, min(rows, grid.height - top)) for top in range(0, grid.height, rows)]
    return Heights.filled(grid, np.concatenate([terrain.heights(strip) for strip in strips]) / metres)
