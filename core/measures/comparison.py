"""Two images, binned once at one level, whose measure can then be taken under any number of poses."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..geometry import Grid, invert, is_affine, lattice, transform, translation
from ..host.lazy import lazy
from ..imaging.image import MESH_SPACING
from ..imaging.pair import Pair
from ..imaging.source import Window
from ..imaging.tiles import spread_tiles
from ..kernels.histogram import joint_histogram, partial_volume_histogram
from ..kernels.resample import mesh_nodes, resample
from ..models.pose import Pose
from ..progress import SILENT, Progress
from .binning import bin_edges, to_labels, to_levels
from .criterion import Criterion
from .divergences import CELLS
from .names import Binning, Sampling

SAMPLE_PIXELS = 320**2  # of one level, however large the overlap
TILE_SIDE = 64
BLOCK_COUNTS = (25, 64)  # the published number, and more where they are small and so cheap
EDGE_CLEARANCE = 1  # pixels between a block and the edge of the overlap
MARGIN = 8  # pixels that a pose may stray from the one at which the tiles were cut
# The moving image's samples to each of the reference's, along an axis. Aligned grids give interpolation artefacts,
# false peaks of the measure, so the ratio is no simple fraction.
MOVING_DENSITY = 1.13
ASIDE = 5  # pixels: this far from a match, what is left of the measure is chance and slow trends
REGIONS = 36


@dataclass(frozen=True, eq=False)
class Piece:
    """Channels of part of the reference, and of the part of the moving image that may come to lie on it."""

    reference: Array
    moving: Array
    levels: Array
    """The moving labels before they were rounded down."""
    to_frame: Array
    """From the reference part's pixel positions."""
    to_moving: Array
    """From the frame to the moving part's pixel positions."""


@dataclass(frozen=True, eq=False)
class Comparison:
    criterion: Criterion
    base: Pose
    """The pose under which the moving image was cut."""
    resolution: float
    bins: int
    pieces: Sequence[Piece]

    @classmethod
    def near(
        cls,
        pair: Pair,
        criterion: Criterion,
        pose: Pose,
        resolution: float,
        margin: int = MARGIN,
        progress: Progress = SILENT,
    ) -> Comparison:
        """For poses within `margin` pixels of one, on a bounded sample of its overlap."""
        if criterion.block:
            grids = _blocks(pair, pose, resolution, criterion.block, margin)
        else:
            tiles = spread_tiles(pair, pose, resolution, SAMPLE_PIXELS, TILE_SIDE)
            grids = [(tile, _denser(tile.padded(margin))) for tile in tiles]
        return cls.on(pair, criterion, pose, resolution, grids, progress)

    @classmethod
    def on(
        cls,
        pair: Pair,
        criterion: Criterion,
        pose: Pose,
        resolution: float,
        grids: Sequence[tuple[Grid, Grid]],
        progress: Progress = SILENT,
    ) -> Comparison:
        """On pairs of grids: one for the reference, and one for the moving image under `pose`."""
        definition = criterion.definition
        readers = (
            partial(criterion.reference_plane, pair.reference),
            partial(criterion.moving_plane, pair.moving, pose=pose),
        )
        read_all = _cut_from_one if criterion.block else _read_each
        references, movings = (
            [definition.channels(plane) for plane in read_all(read, [both[index] for both in grids], progress)]
            for index, read in enumerate(readers)
        )
        pixels = min(sum(np.isfinite(part[0]).sum() for part in parts) for parts in (references, movings))
        bins, binning = definition.bins(criterion.bins_for(pixels), criterion.binning)
        bins = criterion.bins_for(pixels) if criterion.block else bins  # a block has too few pixels for finer ones
        if criterion.block:
            movings = [
                _levels([part], bins, binning, _middle(part, like))[0] for part, like in zip(movings, references)
            ]
            references = [_levels([part], bins, binning)[0] for part in references]
        else:
            references, movings = (_levels(parts, bins, binning) for parts in (references, movings))
        pieces = [
            Piece(to_labels(first, bins), to_labels(second, bins), second, own.matrix, invert(other.matrix))
            for first, second, (own, other) in zip(references, movings, grids)
        ]
        return cls(criterion, pose, resolution, bins, pieces)

    def counts(self, pose: Pose, sampling: Sampling = Sampling.NEAREST) -> Array:
        """Joint histograms (pieces, channels, bins, bins)."""
        back = self.base.matrix @ invert(pose.matrix)
        if self.criterion.block and self.pieces and sampling is Sampling.NEAREST and is_affine(back):
            blocks = self._stacked  # a call for each would take far longer than the counting
            matrices = np.repeat(blocks.to_moving @ back @ blocks.to_frame, blocks.reference.shape[1], axis=0)
            return joint_histogram(blocks.reference, blocks.moving, matrices, self.bins).astype(np.float64)
        found = [self._count(piece, piece.to_moving @ back @ piece.to_frame, sampling) for piece in self.pieces]
        return np.array(found, np.float64) if found else np.zeros((1, 1, self.bins, self.bins))

    def score(self, pose: Pose, sampling: Sampling = Sampling.NEAREST) -> float:
        """The measure: of all pieces together, or the mean of the blocks'."""
        counts, formula = self.counts(pose, sampling), self.criterion.definition.formula
        if not self.criterion.block:
            return float(formula(counts.sum(axis=0)).sum())
        weights = counts[:, 0].sum(axis=CELLS)
        return float((formula(counts).sum(axis=1) * weights).sum() / max(weights.sum(), 1))

    def significance(self, pose: Pose) -> float:
        """How far the measure stands above its value a few pixels aside, in proportion to its noise.

        Unlike the measure itself, this can be compared between levels and between overlaps of different size.
        """
        shifts = ASIDE * self.resolution * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
        aside = np.mean([self.score(Pose(translation(*shift) @ pose.matrix)) for shift in shifts])
        excess = max(self.score(pose) - float(aside), 0)
        return math.sqrt(excess ** (1 / self.criterion.definition.noise_power) * self.counts(pose)[:, 0].sum())

    def regional_scores(self, pose: Pose, sampling: Sampling) -> Array:
        """The measure in each of a few dozen separate regions, weighted by its pixels."""
        side = math.ceil(math.sqrt(sum(piece.reference[0].size for piece in self.pieces) / REGIONS))
        regions = [
            replace(piece, reference=part.cut(piece.reference), to_frame=piece.to_frame @ translation(*part[:2]))
            for piece in self.pieces
            for part in _windows(piece.reference.shape[1:], side, side)
        ]
        counts, definition = replace(self, pieces=regions).counts(pose, sampling), self.criterion.definition
        pixels = [np.count_nonzero(region.reference[0] < self.bins) for region in regions]
        return definition.formula(counts).sum(axis=1) * pixels

    @lazy
    def _stacked(self) -> Piece:
        return Piece(*(np.array([getattr(piece, field.name) for piece in self.pieces]) for field in fields(Piece)))

    def _count(self, piece: Piece, matrix: Array, sampling: Sampling) -> list[Array]:
        moving, count = piece.moving, joint_histogram
        if sampling in (Sampling.BILINEAR, Sampling.BICUBIC):
            height, width = piece.reference.shape[1:]
            nodes = lattice(mesh_nodes(width, MESH_SPACING), mesh_nodes(height, MESH_SPACING))
            mesh = transform(matrix, nodes + 0.5) - 0.5
            levels = resample(piece.levels, mesh, MESH_SPACING, (height, width), sampling == Sampling.BICUBIC)
            moving, matrix = to_labels(levels, self.bins), np.eye(3)
        elif sampling == Sampling.PARTIAL_VOLUME or not is_affine(matrix):  # the nearest-pixel loop is only affine
            count = partial_volume_histogram
        return [count(first, second, matrix, self.bins) for first, second in zip(piece.reference, moving)]


def block_stride(side: int) -> int:
    """Blocks overlap by a third, as the published 6 pixels every 4 do."""
    return max(round(side * 2 / 3), 1)


def _windows(shape: tuple[int, ...], side: int, stride: int) -> list[Window]:
    """Squares about `stride` apart that reach from edge to edge."""
    height, width = (min(side, length) for length in shape)
    rows, columns = (
        np.linspace(0, spare, round(spare / stride) + 1).astype(int).tolist()
        for spare in (shape[0] - height, shape[1] - width)
    )
    return [Window(column, row, width, height) for row in rows for column in columns]


def _denser(grid: Grid) -> Grid:
    width, height = (math.ceil(length * MOVING_DENSITY) for length in (grid.width, grid.height))
    return replace(grid, resolution=grid.resolution / MOVING_DENSITY, width=width, height=height)


def _blocks(pair: Pair, pose: Pose, resolution: float, side: int, margin: int) -> list[tuple[Grid, Grid]]:
    """A lattice of blocks that keep clear of the overlap's edge, if any can, each with its moving grid.

    A block that loses pixels scores higher by chance, so one on an edge would draw the pose out of the overlap.
    """
    whole = pair.overlap_grid(pose, resolution)
    if whole is None:
        return []
    most = np.clip(2 * SAMPLE_PIXELS / side**2, *BLOCK_COUNTS)
    stride = max(block_stride(side), round((pair.overlap_side(pose) / resolution - side) / math.sqrt(most)))
    inner = whole.padded(-EDGE_CLEARANCE - 1)
    if min(inner.shape) < side:
        return [(whole, _denser(whole.padded(margin)))]
    blocks = _windows(inner.shape, side, stride)
    rim = lattice(*[np.array([-EDGE_CLEARANCE, side + EDGE_CLEARANCE])] * 2).reshape(-1, 2)
    shared = pair.shares(pose, transform(inner.matrix, np.array(blocks)[:, None, :2] + rim)).sum(axis=1)
    dense = _denser(inner.window(0, 0, side, side).padded(margin))
    return [
        (
            inner.window(*block),
            dense.window(round(MOVING_DENSITY * block[0]), round(MOVING_DENSITY * block[1]), dense.width, dense.height),
        )
        for block, corners in zip(blocks, shared)
        if corners == shared.max()
    ]


def _read_each(read: Callable[[Grid], Array], grids: Sequence[Grid], progress: Progress) -> list[Array]:
    planes = []
    for grid in grids:
        progress.check()
        planes.append(read(grid))
    return planes


def _cut_from_one(read: Callable[[Grid], Array], grids: Sequence[Grid], progress: Progress) -> list[Array]:
    """For equal windows of one grid: a single read, unless they lie far apart."""
    if not grids:
        return []
    first, corners = grids[0], np.array([(grid.x, grid.y) for grid in grids])
    low = corners.min(axis=0)
    offsets = np.rint((corners - low) / first.resolution).astype(int)
    width, height = (offsets.max(axis=0) + first.shape[::-1]).tolist()
    if width * height > max(len(grids) * first.width * first.height, SAMPLE_PIXELS):
        return _read_each(read, grids, progress)
    plane = read(Grid(low[0], low[1], first.resolution, width, height))
    return [plane[row : row + first.height, column : column + first.width] for column, row in offsets]


def _middle(moving: Array, reference: Array) -> Array:
    """A moving block without its margin."""
    top, left = ((np.array(moving.shape[1:]) - MOVING_DENSITY * np.array(reference.shape[1:])) / 2).astype(int)
    return moving[:, top : moving.shape[1] - top, left : moving.shape[2] - left]


def _levels(parts: Sequence[Array], bins: int, binning: Binning, sample: Array | None = None) -> list[Array]:
    """Each channel binned on its values in all parts, or in a sample."""
    sampled = parts if sample is None else [sample]
    edges = [bin_edges(np.concatenate([plane.ravel() for plane in planes]), bins, binning) for planes in zip(*sampled)]
    return [np.array([to_levels(plane, own) for plane, own in zip(part, edges)]) for part in parts]
