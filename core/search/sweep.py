"""Correlates two fields at every shift, by FFT, for each of a list of angles and scales."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..arrays import Array
from ..geometry import Grid, about, invert, lattice, rotation, scaling, transform, translation
from ..imaging.filters import block_sums
from ..kernels.resample import resample
from ..pair import Pair
from ..pose import Model, Pose
from ..progress import SILENT, Progress
from ..structure.cues import Cue
from ..structure.fields import Field
from ..threads import parallel_map
from .candidates import Candidate

CELL = 4  # overlap and energy vary slowly with the shift, so they are correlated on cells of this many pixels
TILE_SIDE = 640  # the larger image is searched in tiles, which bounds memory whatever its size
BATCH_PIXELS = 2**18  # FFT pixels in one batch of angles: enough to hide Python's overhead, few enough for the cache
ANGLES_PER_JOB = 36


@dataclass(frozen=True)
class Sweep:
    side: int
    """Pixels across the smaller image."""
    angles: Sequence[float] | Array = (0.0,)
    scales: Sequence[float] | Array = (1.0,)
    both_ways: bool = False
    """Also try each angle plus 180°, which shares its forward transform."""
    min_overlap: float = 0.1
    peaks: int = 1
    """Kept from each surface."""


@dataclass(frozen=True)
class _Job:
    scaled: Pose
    turns_moving: bool
    small: Grid
    large: Grid
    angles: Sequence[float]


def sweep(pair: Pair, cue: Cue, plan: Sweep, start: Pose | None = None, progress: Progress = SILENT) -> list[Candidate]:
    """The peaks of every surface, in standard deviations of white noise. Angles and scales apply on top of `start`."""
    jobs = list(_jobs(pair, plan, start or Pose()))
    found = parallel_map(lambda job: _search(pair, cue, plan, job, progress), jobs, progress)
    return [candidate for candidates in found for candidate in candidates]


def sweep_cost(pair: Pair, plan: Sweep) -> float:
    """Pixels to be scored."""
    cost = 0.0
    for scale in plan.scales:
        _, _, small, large = _layout(pair, plan, Pose(), scale)
        cost += (large.width + small.width) * (large.height + small.height) * len(plan.angles)
    return cost


def _layout(pair: Pair, plan: Sweep, start: Pose, scale: float) -> tuple[Pose, bool, Grid, Grid]:
    scaled = Pose(about(start.forward(pair.moving.centre), scaling(scale)) @ start.matrix, start.model)
    step = max(math.sqrt(pair.smaller_area(scaled)) / plan.side, pair.finest_step(scaled))
    reference, moving = pair.reference.grid(step), pair.moving.grid(step, scaled)
    if moving.width * moving.height <= reference.width * reference.height:
        return scaled, True, moving, _within_reach(pair, reference, moving)
    return scaled, False, reference, _within_reach(pair, moving, reference)


def _within_reach(pair: Pair, large: Grid, small: Grid) -> Grid:
    """The part of the larger image that the smaller can get to."""
    if pair.limits.shift is None:
        return large
    centre = transform(invert(large.matrix) @ small.matrix, np.array([small.width, small.height]) / 2)
    radius = pair.limits.shift / large.step + math.hypot(small.width, small.height)
    low, high = (np.clip(centre + sign * radius, 0, (large.width, large.height)).astype(int) for sign in (-1, 1))
    return large.window(*low, *np.maximum(high - low, 1))


def _jobs(pair: Pair, plan: Sweep, start: Pose) -> Iterator[_Job]:
    for scale in plan.scales:
        scaled, turns_moving, small, large = _layout(pair, plan, start, scale)
        lap = max(small.width, small.height)
        for row, height in _spans(large.height, lap):
            for column, width in _spans(large.width, lap):
                tile = large.window(column, row, width, height)
                for angles in np.array_split(plan.angles, math.ceil(len(plan.angles) / ANGLES_PER_JOB)):
                    yield _Job(scaled, turns_moving, small, tile, angles.tolist())


def _spans(length: int, lap: int) -> list[tuple[int, int]]:
    """Starts and lengths of tiles that overlap by `lap`."""
    count = max(math.ceil((length - lap) / max(TILE_SIDE - lap, 2 * lap)), 1)
    side = length if count == 1 else math.ceil((length - lap) / count) + lap
    return [(int(start), side) for start in np.linspace(0, length - side, count)]


def _search(pair: Pair, cue: Cue, plan: Sweep, job: _Job, progress: Progress) -> list[Candidate]:
    reference_grid, moving_grid = (job.large, job.small) if job.turns_moving else (job.small, job.large)
    reference = cue.reference(pair.reference, reference_grid, None)
    moving = cue.moving(pair.moving, moving_grid, job.scaled)
    small, large = (moving, reference) if job.turns_moving else (reference, moving)
    if not large.valid.any():
        return []
    turns = np.array(job.angles) * (1 if job.turns_moving else -1)
    min_overlap = (
        max(plan.min_overlap, 0.9 * pair.limits.min_overlap)
        if pair.limits.overlap is None
        else 0.9 * pair.limits.overlap
    )
    correlator = _Correlator(small, large, turns, min_overlap, pair.smaller_area(job.scaled) / job.small.step**2)
    centre = transform(job.small.matrix, np.array([job.small.width, job.small.height]) / 2)
    allowed = None
    if pair.limits.shift is not None:
        lies_at = transform(invert(job.large.matrix), centre)
        # The limit holds at the overlap's centre, which a turn or a scale moves by up to the image's radius.
        lever = math.hypot(*small.valid.shape) if len(plan.angles) > 1 or len(plan.scales) > 1 else 0
        allowed = (lies_at, pair.limits.shift / job.small.step + lever + 2 * CELL)
    turned = len(plan.angles) > 1 or len(plan.scales) > 1 or plan.scales[0] != 1
    model = max(job.scaled.model, Model.SIMILARITY if turned else Model.TRANSLATION)
    found = []
    batch = max(BATCH_PIXELS // math.prod(correlator.shape), 1)
    for first in range(0, len(turns), batch):
        progress.check()
        for turn, place, score in correlator.peaks(turns[first : first + batch], plan, cue.mixed, allowed):
            motion = translation(*transform(job.large.matrix, place)) @ rotation(turn) @ translation(*-centre)
            matrix = (motion if job.turns_moving else invert(motion)) @ job.scaled.matrix
            found.append(Candidate(Pose(matrix, model), score, job.small.step))
    return found


class _Correlator:
    """Slides turned copies of the small field over the large one."""

    def __init__(self, small: Field, large: Field, turns: Array, min_overlap: float, area: float) -> None:
        self._small, large_planes = _as_complex(small), _as_complex(large)
        self._min_count = min_overlap * area
        own = np.array(small.valid.shape)
        cos, sin = np.abs(np.cos(np.radians(turns))), np.abs(np.sin(np.radians(turns)))
        self._canvas = _whole_cells(np.max(np.outer(own, cos) + np.outer(own[::-1], sin), axis=1))
        self._large_size = np.array(large.valid.shape)
        # Shifts with less than the least overlap may wrap round onto each other: they are never picked.
        spare = np.maximum(own, 0.8 * self._canvas) * max(1 - 2 * min_overlap, 0.3)
        needed = _whole_cells(np.maximum(self._large_size + spare, self._canvas)) // CELL
        self._cells = tuple(fft.next_fast_len(int(length), real=True) for length in needed)
        self.shape = tuple(CELL * length for length in self._cells)
        self._spectrum = fft.rfft2(large_planes, self.shape)
        padding = [(0, 0), *((0, -length % CELL) for length in large.valid.shape)]
        self._cell_spectrum = fft.rfft2(_energy_and_count(np.pad(large_planes, padding)), self._cells)

    def peaks(
        self, turns: Array, plan: Sweep, mixed: bool, allowed: tuple[Array, float] | None
    ) -> Iterator[tuple[float, Array, float]]:
        """Turn, position of the small field's centre on the large one, and score."""
        turned = np.array([self._turned(turn) for turn in turns])
        spectra = _padded_rfft2(turned, self.shape)
        cell_spectra = fft.rfft2(_energy_and_count(turned), self._cells)
        # Correlating multiplies by the conjugate. Without it the small field is reversed: turned by 180°.
        for reverse in (False, True) if plan.both_ways else (False,):
            own, own_cells = (spectra, cell_spectra) if reverse else (spectra.conj(), cell_spectra.conj())
            surfaces = self._surfaces(own, mixed)
            energy, count = np.moveaxis(fft.irfft2(self._cell_spectrum * own_cells, self._cells), 1, 0) / CELL**2
            floor = 0.02 * energy.max(axis=(1, 2), keepdims=True) + 1e-12
            scores = _cell_maxima(surfaces) / np.sqrt(np.maximum(energy, floor))
            scores[count < self._min_count] = 0
            if allowed:
                indices = lattice(*(CELL * np.arange(length) + CELL / 2 for length in self._cells[::-1]))
                scores[:, np.linalg.norm(self._places(indices, reverse) - allowed[0], axis=-1) > allowed[1]] = 0
            for turn, surface, cells in zip(turns, surfaces, scores):
                for _ in range(plan.peaks):
                    row, column = divmod(int(cells.argmax()), cells.shape[1])
                    if cells[row, column] <= 0:
                        break
                    block = surface[CELL * row : CELL * (row + 1), CELL * column : CELL * (column + 1)]
                    down, across = divmod(int(block.argmax()), CELL)
                    place = self._places(np.array([CELL * column + across, CELL * row + down]), reverse)
                    yield turn + 180 * reverse, place, float(cells[row, column])
                    cells[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2] = 0

    def _surfaces(self, own: Array, mixed: bool) -> Array:
        real = fft.irfft2(self._spectrum[0] * own[:, 0] + self._spectrum[1] * own[:, 1], self.shape, overwrite_x=True)
        if not mixed:
            return real
        imaginary = fft.irfft2(self._spectrum[1] * own[:, 0] - self._spectrum[0] * own[:, 1], self.shape)
        return np.sqrt(real * real + imaginary * imaginary)

    def _places(self, indices: Array, reverse: bool) -> Array:
        """From indices (x, y) in a circular surface to positions of the canvas's centre."""
        canvas, period, middle = self._canvas[::-1], np.array(self.shape[::-1]), self._large_size[::-1] / 2
        places = indices + (1 - canvas / 2 if reverse else canvas / 2)
        return (places - middle + period / 2) % period + middle - period / 2

    def _turned(self, turn: float) -> Array:
        height, width = self._canvas
        spacing = int(max(height, width))
        corners = np.array([[[0, 0], [spacing, 0]], [[0, spacing], [spacing, spacing]]]) + 0.5 - self._canvas[::-1] / 2
        mesh = corners @ rotation(turn)[:2, :2] + (np.array(self._small.shape[:0:-1]) / 2 - 0.5)
        # A direction that ignores its sign turns twice as fast as the image.
        planes = np.tensordot(rotation(2 * turn)[:2, :2].astype(np.float32), self._small, 1)
        return resample(planes, mesh, spacing, (height, width), outside=0.0)


def _as_complex(field: Field) -> Array:
    """Two components. Whatever mixes of them agree, the magnitude of their complex correlation shows it."""
    return field.planes[:2] if len(field.planes) > 1 else np.concatenate([field.planes, np.zeros_like(field.planes)])


def _whole_cells(lengths: Array) -> Array:
    return CELL * np.ceil(lengths / CELL - 1e-9).astype(int)


def _padded_rfft2(planes: Array, shape: tuple[int, ...]) -> Array:
    """`rfft2` that does not transform the rows of zeros it pads with."""
    return fft.fft(fft.rfft(planes, shape[1]), shape[0], axis=-2)


def _energy_and_count(planes: Array) -> Array:
    energy = planes[..., 0, :, :] ** 2 + planes[..., 1, :, :] ** 2
    return np.stack([block_sums(energy, CELL), block_sums((energy > 0).view(np.uint8), CELL)], axis=-3)


def _cell_maxima(surfaces: Array) -> Array:
    count, height, width = surfaces.shape
    rows = surfaces.reshape(count, height // CELL, CELL, width).max(axis=2)
    return np.maximum.reduce([rows[..., offset::CELL] for offset in range(CELL)])
