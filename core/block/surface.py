"""The heights under a block: a DEM, if there is one, and a coarse surface that the adjustment adds to it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from ..arrays import Array
from ..geometry import Grid, invert, transform

MARGIN = 2  # nodes around each footprint, which the adjustment may move
LEVEL = 0.15  # the weight of a node's own height, where that of its difference from a neighbour is 1


@dataclass(frozen=True, eq=False)
class Heights:
    """Bilinear between the centres of a grid's cells, and level beyond them."""

    grid: Grid
    values: Array

    @classmethod
    def filled(cls, grid: Grid, values: Array) -> Heights:
        """Voids take the nearest height, or zero if there is none."""
        nearest = ndimage.distance_transform_edt(np.isnan(values), return_distances=False, return_indices=True)
        return cls(grid, np.nan_to_num(values[tuple(nearest)]))

    def at(self, points: Array) -> Array:
        positions = np.nan_to_num(transform(invert(self.grid.matrix), points)) - 0.5
        return ndimage.map_coordinates(self.values, np.moveaxis(positions, -1, 0)[::-1], float, 1, "nearest")

    def around(self, points: Array) -> Heights:
        """Only the part that these points span."""
        rows, columns = self.grid.cell_of(points)
        top, left = max(rows.min() - MARGIN, 0), max(columns.min() - MARGIN, 0)
        values = self.values[top : rows.max() + MARGIN + 1, left : columns.max() + MARGIN + 1].copy()
        return Heights(self.grid.window(int(left), int(top), *values.shape[::-1]), values)


class Nodes:
    """The unknown heights of the surface: a lattice, as far as it lies under some frame."""

    def __init__(self, footprints: Sequence[Array], resolution: float) -> None:
        points = np.concatenate(footprints)
        self.grid = Grid.covering(points.min(axis=0), points.max(axis=0), resolution).padded(MARGIN + 1)
        used = np.zeros(self.grid.shape, bool)
        for rows, columns in map(self.grid.cell_of, footprints):
            used[rows.min() - MARGIN : rows.max() + MARGIN + 1, columns.min() - MARGIN : columns.max() + MARGIN + 1] = 1
        self.count = int(used.sum()) + 1
        self._numbers = np.where(used, np.cumsum(used).reshape(used.shape), 0)  # all others share the first

    def heights(self, values: Array) -> Heights:
        return Heights(self.grid, values[self._numbers])

    def weights(self, points: Array) -> sparse.csr_matrix:
        """How the height at each point follows from the nodes'."""
        last = np.array(self.grid.shape[::-1]) - 1.001
        at = (np.nan_to_num(transform(invert(self.grid.matrix), points)) - 0.5).clip(0, last)
        (columns, rows), (u, v) = at.astype(int).T, (at % 1).T
        numbers = self._numbers[rows[:, None] + [0, 0, 1, 1], columns[:, None] + [0, 1, 0, 1]]
        shares = np.c_[(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v]
        return sparse.csr_matrix((shares.ravel(), numbers.ravel(), 4 * np.arange(len(at) + 1)), (len(at), self.count))

    def typical_step(self, values: Array, points: Array) -> float:
        """The RMS difference between neighbouring nodes around some points."""
        heights, half = self.heights(values), self.grid.resolution / 2
        return float(
            np.sqrt(np.mean([(heights.at(points + d) - heights.at(points - d)) ** 2 for d in half * np.eye(2)]))
        )

    def membrane(self) -> sparse.csr_matrix:
        """What is expected to be small: the differences between neighbours and, less so, each height."""
        numbers, each = self._numbers, sparse.identity(self.count, format="csr")
        one = np.r_[numbers[1:].ravel(), numbers[:, 1:].ravel()]
        other = np.r_[numbers[:-1].ravel(), numbers[:, :-1].ravel()]
        both = (one > 0) & (other > 0)
        return sparse.vstack([each[one[both]] - each[other[both]], LEVEL * each], "csr")
