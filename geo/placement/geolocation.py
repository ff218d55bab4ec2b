"""A swath's geolocation arrays, which give a position for each pixel, as a mapping both ways."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.geometry import lattice

NEWTON_STEPS = 20
CONVERGED = 1e-4  # pixels


@dataclass(frozen=True, eq=False, repr=False)
class Geolocation:
    """Bilinear between the nodes and a cell beyond them, and from there on like the nearest affine mapping."""

    columns: Array
    """The nodes' pixel positions, rising."""
    rows: Array
    points: Array
    """(rows, columns, 2), in map coordinates."""
    metadata: Mapping[str, str] = field(default_factory=dict)
    """GDAL's, which names the arrays."""

    def __repr__(self) -> str:
        return hashlib.sha256(b"".join(part.tobytes() for part in (self.columns, self.rows, self.points))).hexdigest()

    def __eq__(self, other: object) -> bool:
        return repr(self) == repr(other)

    def forward(self, positions: Array) -> Array:
        return self._with_slopes(positions)[0]

    def backward(self, points: Array) -> Array:
        """By Newton's method from the nearest node. Where scan lines overlap, either of the two pixels."""
        known = np.isfinite(points).all(axis=1)
        positions = np.full(points.shape, np.nan)
        positions[known] = self._positions[self._tree.query(points[known])[1]]
        moving = np.flatnonzero(known)
        for round_ in range(NEWTON_STEPS):
            found, across, down = self._with_slopes(positions[moving])
            miss = points[moving] - found
            with np.errstate(divide="ignore", invalid="ignore"):
                step = np.nan_to_num(
                    np.c_[_cross(miss, down), _cross(across, miss)] / _cross(across, down)[:, None], posinf=0, neginf=0
                )
            positions[moving] += step if round_ < NEWTON_STEPS // 2 else step / 2  # it may be circling around a kink
            moving = moving[np.abs(step).max(axis=1, initial=0) > CONVERGED]
            if not len(moving):
                break
        return positions

    def is_invertible(self) -> bool:
        """Not if the arrays are constant, noise, or go round the Earth."""
        probes = self._positions[:: len(self._positions) // 200 + 1] + 0.25
        near = 0.02 * max(np.ptp(self.columns), np.ptp(self.rows))
        misses = np.hypot(*(self.backward(self.forward(probes)) - probes).T)
        across, down = self._with_slopes(probes)[1:]
        return bool(np.mean(misses < near) > 0.8 and abs(np.sign(_cross(across, down)).mean()) > 0.5)

    def _with_slopes(self, positions: Array) -> tuple[Array, Array, Array]:
        """The points, and their change with the column and with the row."""
        (i, u, width, past_x), (j, v, height, past_y) = map(_cells, (self.columns, self.rows), positions.T)
        upper, lower = (self.points[row, i] + u * (self.points[row, i + 1] - self.points[row, i]) for row in (j, j + 1))
        left, right = (self.points[j, at] + v * (self.points[j + 1, at] - self.points[j, at]) for at in (i, i + 1))
        along_x, along_y = self._mean_slopes
        points = upper + v * (lower - upper) + past_x * along_x + past_y * along_y
        return (
            points,
            np.where(past_x, along_x, (right - left) / width),
            np.where(past_y, along_y, (lower - upper) / height),
        )

    @cached_property
    def _mean_slopes(self) -> tuple[Array, Array]:
        across, down = self.points[:, -1] - self.points[:, 0], self.points[-1] - self.points[0]
        return across.mean(axis=0) / np.ptp(self.columns), down.mean(axis=0) / np.ptp(self.rows)

    @cached_property
    def _positions(self) -> Array:
        return lattice(self.columns, self.rows).reshape(-1, 2)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import cKDTree  # slow to import, and seldom needed

        return cKDTree(self.points.reshape(-1, 2), balanced_tree=False)


def _cells(nodes: Array, values: Array) -> tuple[Array, Array, Array, Array]:
    """Along one axis: each value's cell, its share of that, the cell's width, and how far it lies past the reach."""
    reached = np.clip(values, 2 * nodes[0] - nodes[1], 2 * nodes[-1] - nodes[-2])
    cells = np.clip(np.searchsorted(nodes, reached) - 1, 0, len(nodes) - 2)
    widths = (nodes[cells + 1] - nodes[cells])[:, None]
    return cells, (reached - nodes[cells])[:, None] / widths, widths, (values - reached)[:, None]


def _cross(first: Array, second: Array) -> Array:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
