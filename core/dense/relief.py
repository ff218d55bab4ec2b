"""Orthorectification: a camera over a DEM, as a displacement field that needs neither any more."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..errors import InputError
from ..geometry import Grid, invert, transform, translation
from ..imaging.pair import Pair, Terrain
from ..models.camera import fit_camera
from ..models.displacement import DisplacementField
from ..models.pose import Pose
from ..progress import Progress

MAX_NODES = 512  # along a side, which makes a transform file of up to 10 MB
MIN_SPACING = 2.0  # pixels
MARGIN = 0.15  # of the footprint's size: relief moves its edge, and the field then fades out over a third of this
WELL_COVERED = 0.95


@dataclass(frozen=True, eq=False)
class Relief:
    """The heights on and around the moving image's footprint."""

    grid: Grid
    heights: Array

    @classmethod
    def under(cls, pair: Pair, terrain: Terrain, pose: Pose, progress: Progress) -> Relief:
        shared, hull = pair.shared_points(pose)[0], pose.forward(pair.moving.hull)
        reach = np.ptp(shared, axis=0).max()  # an oblique view may run on to the horizon
        low, high = np.clip(
            [hull.min(axis=0), hull.max(axis=0)], shared.min(axis=0) - reach, shared.max(axis=0) + reach
        )
        size = (high - low).max()
        resolution = max(
            size * (1 + 2 * MARGIN) / MAX_NODES, terrain.pixel_size / 2, MIN_SPACING * pair.finest_resolution(pose)
        )
        grid = Grid.covering(low - MARGIN * size, high + MARGIN * size, min(resolution, size / 32))
        heights = terrain.heights(grid)
        unknown = np.isnan(heights)
        covered = 1 - unknown[grid.cell_of(pose.forward(pair.moving.probes))].mean()
        if unknown[grid.cell_of(shared)].all():
            raise InputError(
                f"Cannot use {terrain.name}: it has no heights where {pair.moving.name} belongs. Check its CRS."
            )
        if covered < WELL_COVERED:
            progress.on_warning(
                f"Only {covered:.0%} of {pair.moving.name} lies on {terrain.name}. The rest takes the nearest heights."
            )
        nearest = ndimage.distance_transform_edt(unknown, return_distances=False, return_indices=True)
        return cls(grid, heights[tuple(nearest)].astype(float))

    def fit(self, moving: Array, reference: Array, weights: Array, centre: Array) -> tuple[Array, DisplacementField]:
        """The matrix and the field of the camera that these tie points show."""
        at = transform(invert(self.grid.matrix), reference).T[::-1] - 0.5
        heights = ndimage.map_coordinates(self.heights, at, order=1, mode="nearest")
        camera, nodes = fit_camera(moving, reference, heights, weights, centre), self.grid.centres()
        return camera.matrix, self.field(transform(camera.matrix, camera.project(nodes, self.heights)) - nodes)

    def field(self, offsets: Array) -> DisplacementField:
        """From offsets (rows, columns, 2) at the centres of the grid's cells."""
        limit = self.grid.resolution * max(self.grid.shape)
        planes = np.moveaxis(np.nan_to_num(offsets).clip(-limit, limit), 2, 0)
        coefficients = np.array([ndimage.spline_filter(plane, mode="mirror") for plane in planes])
        return DisplacementField(self.grid.matrix @ translation(0.5, 0.5), coefficients)

    def combined(self, *fields: DisplacementField) -> DisplacementField:
        """Their sum, fading out towards the grid's edge."""
        border = max(int(max(self.grid.shape) * MARGIN / 3 / (1 + 2 * MARGIN)), 1)
        ramps = (np.minimum(np.minimum(np.arange(n), np.arange(n)[::-1]) / border, 1) for n in self.grid.shape)
        nodes = self.grid.centres()
        return self.field(sum(field.offsets(nodes) for field in fields) * np.outer(*ramps)[..., None])
