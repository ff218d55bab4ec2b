"""The exhaustive search at the top of the pyramid: a measure at every shift, for every angle and scale of a grid."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from ...arrays import Array
from ...geometry import Grid, invert, lattice, rotation, scaling, transform, translation
from ...host.threads import parallel_map
from ...imaging.image import Image
from ...imaging.pair import Pair
from ...kernels.resample import resample
from ...measures.all_shifts import MAX_FFT_BINS, AllShifts
from ...measures.block_shifts import BlockShifts
from ...measures.criterion import Criterion
from ...measures.divergences import TINY
from ...measures.names import BLOCK_SIZES, Sampling
from ...models.pose import Family, Pose
from ...progress import SILENT, Progress
from ...results.candidates import Candidate

TILE_CELLS = 2**23  # histogram cells, or scores, that one thread holds at a time: 32 MB
MIN_TILE = 24  # shifts along a side
PEAK_RADIUS = 3  # pixels around a peak in which no second one is looked for
PEAKS = 16  # kept from one tile, at least one from each of its surfaces


@dataclass(frozen=True)
class PoseGrid:
    side: float
    """Pixels across the smaller image."""
    angles: Sequence[float]
    scales: Sequence[float]
    min_overlap: float
    separate_scales: bool = False
    """Try every scale in x with every scale in y."""
    smooth: bool = False
    """Average each score with its neighbours along every axis of the grid."""
    resolution: float | None = None
    """The level's pixel size at every scale. None gives each scale the level that leaves `side` pixels."""
    sampling: Sampling = Sampling.BILINEAR
    """How the smaller image is scaled and turned."""

    @property
    def surfaces(self) -> int:
        return len(self.angles) * len(self.scales) ** (2 if self.separate_scales else 1)

    @property
    def model(self) -> Family:
        if len(self.scales) > 1:
            return Family.AFFINE if self.separate_scales else Family.SIMILARITY
        return Family.SIMILARITY if len(self.angles) > 1 else Family.TRANSLATION


@dataclass(frozen=True, eq=False)
class Layout:
    """Scales that are searched on one level. The smaller image is scaled and turned, and slides over the larger."""

    scales: Array
    """(..., 2), with the leading axes of the array of scores."""
    turns_moving: bool
    pivot: Array
    """The middle of the smaller image, where it lies."""
    canvas: tuple[int, int]
    """Rows and columns that hold the smaller image at any of the angles and scales."""
    large: Grid
    shifts: tuple[range, range]
    """Rows and columns of `large` at which the canvas's corner may lie."""

    def pose(self, scale: Array, angle: float, row: int, column: int, model: Family) -> Pose:
        middle = transform(self.large.matrix, np.array([column + self.canvas[1] / 2, row + self.canvas[0] / 2]))
        onto_large = translation(*middle) @ _turn(self.turns_moving, scale, angle) @ translation(*-self.pivot)
        return Pose(onto_large if self.turns_moving else invert(onto_large), model)


def exhaustive_search(
    pair: Pair, criterion: Criterion, grid: PoseGrid, progress: Progress = SILENT, unsmoothed_too: bool = False
) -> list[Candidate]:
    """The peaks of the scores. Smoothing flattens a narrow true peak, which `unsmoothed_too` keeps in the running."""
    jobs = [part for layout in layouts(pair, grid) for part in _tiles(layout, criterion, grid)]
    inner = progress if len(jobs) == 1 else progress.quiet()

    def search(layout: Layout) -> list[Candidate]:
        scores = score_array(pair, criterion, grid, layout, inner)
        if not grid.smooth or np.isnan(scores).all():
            return list(_peaks(layout, grid, scores))
        means = smoothed(scores, full_turn=np.ptp(grid.angles) * (1 + 1.5 / len(grid.angles)) > 360)
        if not unsmoothed_too:
            return list(_peaks(layout, grid, means))
        means = (means - np.nanmean(means)) * (np.nanstd(scores) / (np.nanstd(means) + TINY)) + np.nanmean(scores)
        return [*_peaks(layout, grid, means), *_peaks(layout, grid, scores)]

    return [candidate for found in parallel_map(search, jobs, progress) for candidate in found]


def layouts(pair: Pair, grid: PoseGrid) -> list[Layout]:
    """One for each scale, on the level that suits it. Smoothing needs all scales on one level."""
    scales = np.array(grid.scales, float)
    both = np.stack(np.meshgrid(scales, scales) if grid.separate_scales else [scales, scales], axis=-1)
    return [_layout(pair, grid, group) for group in ([both] if grid.smooth else both.reshape(-1, 1, 2))]


def shift_count(pair: Pair, grid: PoseGrid) -> float:
    """About how many shifts are scored at each angle and scale."""
    extremes = replace(grid, scales=sorted({min(grid.scales), 1.0, max(grid.scales)}), separate_scales=False)
    return float(np.mean([math.prod(map(len, layout.shifts)) for layout in layouts(pair, extremes)]))


def search_bins(criterion: Criterion, grid: PoseGrid) -> int:
    return min(criterion.bins_for(grid.side**2), MAX_FFT_BINS)


def score_array(pair: Pair, criterion: Criterion, grid: PoseGrid, layout: Layout, progress: Progress = SILENT) -> Array:
    """Scores (*scale axes, angles, rows, columns), NaN where too little overlaps."""
    definition, resolution, scales = criterion.definition, layout.large.resolution, layout.scales.reshape(-1, 2)
    images = [(pair.moving, criterion.moving_plane), (pair.reference, criterion.reference_plane)]
    (small, read_small), (large, read_large) = images if layout.turns_moving else images[::-1]
    kind = partial(BlockShifts, side=criterion.block) if criterion.block else AllShifts
    sliders = [
        kind(plane, definition, search_bins(criterion, grid), criterion.binning, layout.canvas, *layout.shifts)
        for plane in definition.channels(read_large(large, layout.large))
    ]
    zooms = [_zoom(layout.turns_moving, scale) for scale in scales]
    densities = [1.0] * len(zooms) if grid.sampling is Sampling.NEAREST else zooms
    sampled = {each: read_small(small, _centred(small, layout.pivot, resolution / each)) for each in set(densities)}

    def surface(job: tuple[int, float]) -> Array:
        index, angle = job
        density = densities[index]
        turn = _turn(layout.turns_moving, scales[index], angle) / density
        turned = _turned(sampled[density], turn, layout.canvas, grid.sampling)
        channels = definition.channels(turned)
        found = [slider.scores(plane, progress) for slider, plane in zip(sliders, channels)]
        scores, pixels = np.sum([own - definition.unrelated for own, _ in found], axis=0), found[0][1]
        # Of the pixels that this level has: the filters take a rim from the smaller image.
        whole = min(np.isfinite(channels[0]).sum(), large.area / resolution**2)
        enough = pixels >= max(grid.min_overlap * whole, 1)
        if criterion.weigh_overlap:
            scores = _weighted(criterion, scores, np.where(enough, pixels, 0))
        return np.where(enough, scores, np.float32("nan"))

    surfaces = np.array(parallel_map(surface, list(itertools.product(range(len(scales)), grid.angles)), progress))
    return surfaces.reshape(*layout.scales.shape[:-1], len(grid.angles), *surfaces.shape[1:])


def smoothed(scores: Array, full_turn: bool) -> Array:
    """The mean of the known scores among the 3×3×3×3 around each. Over a full turn, the angles wrap round."""
    modes = ["constant"] * (scores.ndim - 3) + ["wrap" if full_turn else "constant", "constant", "constant"]
    known = np.isfinite(scores)
    total, count = (ndimage.uniform_filter(part, 3, np.float32, modes) for part in (np.nan_to_num(scores), known))
    return total / np.where(known, count, np.float32("nan"))


def _weighted(criterion: Criterion, scores: Array, pixels: Array) -> Array:
    """Scores in units of their noise, which shrinks as the overlap grows. Otherwise chance makes small overlaps win."""
    if not criterion.block:
        return scores * pixels**criterion.definition.noise_power
    # A block is so small that unrelated ones score far above zero, and overlapping ones are not independent. So the
    # surface itself tells the level and the spread of chance.
    excess = (scores - (scores * pixels).sum() / max(pixels.sum(), 1)) * np.sqrt(pixels)
    return excess / math.sqrt((excess**2).sum() / max(np.count_nonzero(pixels), 1) + TINY)


def _turn(turns_moving: bool, scale: Array, angle: float) -> Array:
    """What is done to the smaller image."""
    matrix = rotation(angle) @ scaling(*scale)
    return matrix if turns_moving else invert(matrix)


def _zoom(turns_moving: bool, scale: Array) -> float:
    """By how much the smaller image is enlarged."""
    return float(scale.prod() ** (0.5 if turns_moving else -0.5))


def _layout(pair: Pair, grid: PoseGrid, scales: Array) -> Layout:
    listed = scales.reshape(-1, 2)
    middle = np.sqrt(listed[0] * listed[-1])
    turns_moving = bool(pair.moving.area * middle.prod() <= pair.reference.area)
    small, large = (pair.moving, pair.reference) if turns_moving else (pair.reference, pair.moving)
    zoom = _zoom(turns_moving, middle)
    resolution = grid.resolution or max(
        math.sqrt(small.area) * zoom / grid.side, large.pixel_size, small.pixel_size * zoom
    )
    pivot = (small.hull.min(axis=0) + small.hull.max(axis=0)) / 2
    angles = grid.angles[:: len(grid.angles) // 72 + 1]
    turns = np.array([_turn(turns_moving, scale, angle)[:2, :2] for scale in listed[[0, -1]] for angle in angles])
    half = np.ceil(np.abs(np.einsum("kij,nj->kni", turns, small.hull - pivot)).max(axis=(0, 1)) / resolution)
    half = np.maximum(half, BLOCK_SIZES[1] / 2)  # a narrow strip must still hold a block
    area = large.grid(resolution)
    # The middle of the smaller image must lie on the larger, or outside it by no more than the overlap allows.
    outside = max(1 - 2 * grid.min_overlap, 0) * half
    low, high = -outside, np.array([area.width, area.height]) + outside
    if pair.limits.shift is not None:
        lies_at = transform(invert(area.matrix), pivot)
        # The limit holds at the overlap's centre, which a turn or a scale moves too.
        lever = np.abs(turns - np.eye(2)).sum(axis=2).max() * half.max()
        radius = pair.limits.shift * (1 if turns_moving else zoom) / resolution + lever + 1
        low, high = np.clip(lies_at - radius, low, high), np.clip(lies_at + radius, low, high)
    columns, rows = (range(math.floor(first), math.ceil(last) + 1) for first, last in zip(low - half, high - half))
    return Layout(scales, turns_moving, pivot, (2 * int(half[1]), 2 * int(half[0])), area, (rows, columns))


def _tiles(layout: Layout, criterion: Criterion, grid: PoseGrid) -> Iterator[Layout]:
    """Shares out the shifts, each share with the part of the larger image that it reaches, so memory is bounded."""
    held = max(search_bins(criterion, grid) ** 2, layout.scales.size // 2 * len(grid.angles))
    side = max(math.sqrt(TILE_CELLS / held), MIN_TILE)
    axes = []
    for shifts, canvas, length in zip(layout.shifts, layout.canvas, layout.large.shape):
        ends = np.linspace(shifts.start, shifts.stop, math.ceil(len(shifts) / side) + 1).astype(int).tolist()
        spans = [(start, stop, max(start, 0)) for start, stop in zip(ends, ends[1:])]
        axes.append([(range(a - at, b - at), at, max(min(b + canvas, length) - at, 1)) for a, b, at in spans])
    for (rows, top, height), (columns, left, width) in itertools.product(*axes):
        yield replace(layout, large=layout.large.window(left, top, width, height), shifts=(rows, columns))


def _centred(image: Image, pivot: Array, resolution: float) -> Grid:
    across, down = np.ceil((image.hull.max(axis=0) - pivot) / resolution).astype(int).tolist()
    return Grid(pivot[0], pivot[1], resolution, 0, 0).window(-across, -down, 2 * across, 2 * down)


def _turned(plane: Array, turn: Array, canvas: tuple[int, int], sampling: Sampling) -> Array:
    def on_plane(positions: Array) -> Array:
        return (positions - np.array(canvas[::-1]) / 2) @ invert(turn)[:2, :2].T + np.array(plane.shape[::-1]) / 2

    if sampling is Sampling.NEAREST:
        cells = np.floor(on_plane(lattice(*(np.arange(length) + 0.5 for length in canvas[::-1])))).astype(int)
        columns, rows = np.moveaxis(cells.clip(-1, plane.shape[::-1]) + 1, -1, 0)
        return np.pad(plane, 1, constant_values=np.nan)[rows, columns]
    spacing = max(canvas)
    mesh = on_plane(lattice(*[np.array([0.5, spacing + 0.5])] * 2)) - 0.5
    return resample(plane[None], mesh, spacing, canvas, sampling is Sampling.BICUBIC)[0]


def _peaks(layout: Layout, grid: PoseGrid, scores: Array) -> Iterator[Candidate]:
    surfaces = np.fmax(scores, -np.inf).reshape(-1, *scores.shape[-2:])
    for surface, (scale, angle) in zip(surfaces, itertools.product(layout.scales.reshape(-1, 2), grid.angles)):
        resolution = layout.large.resolution / (1 if layout.turns_moving else _zoom(False, scale))
        for _ in range(max(PEAKS // len(surfaces), 1)):
            row, column = divmod(int(surface.argmax()), surface.shape[1])
            if np.isfinite(surface[row, column]):
                pose = layout.pose(scale, angle, layout.shifts[0][row], layout.shifts[1][column], grid.model)
                yield Candidate(pose, float(surface[row, column]), resolution)
            surface[tuple(slice(max(at - PEAK_RADIUS, 0), at + PEAK_RADIUS + 1) for at in (row, column))] = -np.inf
