"""The pixel-migration score: how strong the reference's gradient is where the moving image's strongest edges land."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...arrays import Array
from ...geometry import Grid, block_numbers, scaling
from ...host.threads import parallel_map
from ...imaging.filters import gradients, high_pass, smooth
from ...imaging.image import Image
from ...imaging.pair import Pair
from ...imaging.tiles import spread_tiles
from ...kernels.migration import landing_sums
from ...models.pose import Pose
from ...progress import Progress

STRONGEST = 0.25  # share of the pixels that count as edges
MAX_POINTS = 12000  # a swarm's time grows with them, its precision only with their root
MIN_POINTS = 100
MARGIN = 8  # pixels around a tile, for the filters and for the points to land in
GRADIENT_SIGMA = 0.7  # pixels: sharper gradients alias when squared, which pulls the peak towards whole shifts
EDGE_SIGMA = 0.8  # pixels: lets edges that two sensors place slightly apart still meet
CONTRAST_SIGMA = 4.0  # the neighbourhood that an edge's strength is measured against
CONTRAST_FLOOR = 0.3  # of the mean strength: keeps the noise of flat ground weak
BLOCKS = 6  # along each axis; neighbouring edges err alike, so evidence is counted per block


def edge_field(image: Image, grid: Grid, pose: Pose | None) -> Array:
    """(3, rows, columns) whose dot product with another is |g| |g'| cos² of the angle between the two gradients.

    So an edge scores only on one that runs the same way, whichever side is brighter. NaN where there is no data.
    """
    along_x, along_y = gradients(smooth(image.sample_ranks(grid, pose), GRADIENT_SIGMA))
    strength = np.hypot(along_x, along_y) + np.float32(1e-9)
    floor = CONTRAST_FLOOR * np.nansum(strength) / max(np.isfinite(strength).sum(), 1)
    contrast = smooth(strength, CONTRAST_SIGMA) + np.float32(floor)
    planes = np.array([along_x**2, along_y**2, math.sqrt(2) * along_x * along_y]) / (strength * contrast)
    # Without its local mean the field is zero on average, so that landing on a void neither gains nor loses.
    return high_pass(smooth(planes, EDGE_SIGMA), CONTRAST_SIGMA)


@dataclass(frozen=True, eq=False)
class Migration:
    """The moving image's edge points and the reference's edge field, on pixels of `resolution`."""

    resolution: float
    points: Array
    """On the uncorrected moving image."""
    fields: Array
    corners: Array
    owners: Array
    weights: Array
    """These four as `landing_sums` takes them."""

    @classmethod
    def around(cls, pair: Pair, pose: Pose, resolution: float, progress: Progress) -> Migration | None:
        """For poses within a few pixels of `pose`. None if the images share too few edges there."""
        grids = [tile.padded(MARGIN) for tile in spread_tiles(pair, pose, resolution)]
        if not grids:
            return None
        views = [(image, grid, by) for grid in grids for image, by in ((pair.reference, None), (pair.moving, pose))]
        fields = parallel_map(lambda view: edge_field(*view), views, progress.quiet())
        reference, moving = np.array(fields[::2]), np.array(fields[1::2])
        tiles, positions = _strongest(np.where(np.isnan(reference[:, 0]), np.nan, moving[:, 0] + moving[:, 1]))
        if len(tiles) < MIN_POINTS:
            return None
        places, planes = [tiles, *positions.T[::-1]], np.nan_to_num(moving).swapaxes(0, 1)
        weights = np.stack([ndimage.map_coordinates(plane, places, order=1) for plane in planes], axis=1) / len(tiles)
        corners = np.array([(grid.x, grid.y) for grid in grids])[tiles] / resolution + 0.5
        landed = (corners + positions) * resolution
        field = np.ascontiguousarray(np.moveaxis(np.nan_to_num(reference), 1, -1))
        blocks = np.unique(block_numbers(landed, BLOCKS), return_inverse=True)[1]  # only those that hold points
        return cls(resolution, pose.backward(landed), field, corners, np.c_[tiles, blocks], weights)

    def block_scores(self, matrices: Array) -> Array:
        """(poses, blocks): each block's share of the score of each pose's matrix."""
        to_pixels = scaling(1 / self.resolution) @ matrices
        return landing_sums(self.fields, self.points, self.corners, self.owners, self.weights, to_pixels)

    def score(self, pose: Pose) -> float:
        return float(self.block_scores(pose.matrix[None]).sum())


def _strongest(strength: Array) -> tuple[Array, Array]:
    """The tile, and the column and row in it, of a sample of the strongest pixels of (tiles, rows, columns)."""
    inner = strength[:, MARGIN:-MARGIN, MARGIN:-MARGIN]
    known = inner[np.isfinite(inner)]
    found = np.argwhere(inner > (np.quantile(known, 1 - STRONGEST) if len(known) else 0))
    rng = np.random.default_rng(0)
    found = found[np.sort(rng.permutation(len(found))[:MAX_POINTS])]
    # Points on pixel centres would all land on pixel centres at once, and the score would peak at whole shifts.
    return found[:, 0], found[:, :0:-1] + MARGIN + rng.uniform(-0.5, 0.5, (len(found), 2))
