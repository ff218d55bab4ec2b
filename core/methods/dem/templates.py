"""Template matching of DEMs, after Ravanbakhsh and Fraser, "DEM registration based on mutual information".

The reference is cut into templates, each slides over the other DEM, and those near the common shift are averaged.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...correlation.peaks import subpixel_peaks
from ...geometry import Grid, transform, translation
from ...host.threads import parallel_map
from ...imaging.filters import gradients
from ...imaging.pair import Pair
from ...imaging.tiles import spread_tiles
from ...measures.all_shifts import shift_surface
from ...measures.names import Binning, Measure
from ...measures.registry import DEFINITIONS
from ...models.pose import PARAMETER_COUNT, Family, Pose, fit_pose
from ...progress import Progress
from ...results.verdict import TiePoints

RADIUS = 5  # pixels each way: so wide that a template lands near the common shift by chance about 1 time in 13
TOLERANCE = 1.5  # pixels from the common shift, along each axis: the paper's
MIN_SIDE = 8  # pixels: a smaller template cannot fill a histogram
MAX_SIDE = 128  # a larger template is compared on coarser pixels, which bounds the time
AUTOMATIC_SIDES = (16, 40)  # the paper's 1 km on 30 m pixels, 33 of them, succeeded far more often than its 13
ACROSS = 7  # templates across the overlap at the automatic size
BUDGET = 400**2  # template pixels in all; on a larger overlap the templates are spread out
MIN_VALID = 0.5  # share of a template that must hold data in both DEMs
PIXELS_PER_CELL = 8  # of the joint histogram, on average
MAX_BINS = 16
SMOOTH = 0.15  # of the upper quartile of the templates' roughness: plains and water, whose detail is noise


@dataclass(frozen=True, eq=False)
class Templates:
    ties: TiePoints
    """One for each template that was matched."""
    pose: Pose
    """The starting pose, moved by the mean shift of the kept templates."""
    size: float
    """Frame units."""
    skipped: int
    """As too smooth."""

    @property
    def success_rate(self) -> float:
        """The share of the matched templates that were kept."""
        return float(self.ties.kept.mean()) if len(self.ties.kept) else 0.0

    @property
    def standard_error(self) -> float:
        """Of the mean shift of the kept ones, in frame units."""
        return self.ties.rmse(self.pose) / math.sqrt(max(self.ties.kept.sum() - 1, 1))

    def fitted(self, model: Family | None) -> Templates:
        """With the pose of a model that is richer than a shift, where enough were kept to fit it."""
        kept = self.ties.kept
        if model is None or model is Family.TRANSLATION or kept.sum() < PARAMETER_COUNT[model]:
            return self
        return replace(self, pose=fit_pose(model, self.ties.moving[kept], self.ties.reference[kept]))


def match_templates(
    pair: Pair, pose: Pose, measure: Measure, size: float | None, progress: Progress, pixel: float | None = None
) -> Templates:
    """Around a pose that is right to a few pixels.

    `size` is in frame units; None suits it to the overlap. `pixel` is the size of the pixels, if not the finest.
    """
    finest = pixel or pair.finest_resolution(pose)
    if size is None:
        across = pair.overlap_side(pose) / finest
        size = finest * float(np.clip(round(across / ACROSS), *AUTOMATIC_SIDES))
    resolution = max(finest, size / MAX_SIDE)
    side = max(round(size / resolution), MIN_SIDE)

    def cut(grid: Grid) -> tuple[Grid, Array, Array]:
        # The pixel around both gives the gradients at their edges.
        return grid, pair.reference.sample(grid.padded(1))[0], pair.moving.sample(grid.padded(RADIUS + 1), pose)[0]

    pieces = parallel_map(cut, _template_grids(pair, pose, resolution, side), progress.part(0, 0.3))
    pieces = [piece for piece in pieces if _shared_share(*piece[1:]) >= MIN_VALID]
    rough = rough_enough([template for _, template, _ in pieces])
    pieces, skipped = [piece for piece, keep in zip(pieces, rough) if keep], int(np.count_nonzero(~rough))
    if not pieces:
        return Templates(TiePoints.none(), pose, side * resolution, skipped)

    surfaces = np.array(parallel_map(lambda piece: _surface(measure, *piece[1:]), pieces, progress.part(0.3, 1)))
    offsets = subpixel_peaks(surfaces)
    kept = (np.abs(offsets - subpixel_peaks(surfaces.sum(axis=0)[None])) <= TOLERANCE).all(axis=1)
    centres = np.array([transform(grid.matrix, np.full(2, side / 2)) for grid, _, _ in pieces])
    ties = TiePoints(pose.backward(centres + offsets * resolution), centres, surfaces.max(axis=(1, 2)), kept)
    if kept.any():
        pose = Pose(translation(*-offsets[kept].mean(axis=0) * resolution) @ pose.matrix, pose.family)
    return Templates(ties, pose, side * resolution, skipped)


def _template_grids(pair: Pair, pose: Pose, resolution: float, side: int) -> list[Grid]:
    return [
        tile.window(column, row, side, side)
        for tile in spread_tiles(pair, pose, resolution, BUDGET, side)
        for row in range(tile.height % side // 2, tile.height - side + 1, side)
        for column in range(tile.width % side // 2, tile.width - side + 1, side)
    ]


def _shared_share(template: Array, area: Array) -> float:
    return float(np.isfinite(template + area[RADIUS:-RADIUS, RADIUS:-RADIUS]).mean())


def roughness(heights: Array) -> float:
    """The standard deviation of the slope. An even slope has none, and fits at any shift."""
    slopes = np.array(gradients(heights))
    known = slopes[:, np.isfinite(slopes).all(axis=0)]
    return math.sqrt(known.var(axis=1).sum()) if known.size else 0.0


def rough_enough(templates: list[Array]) -> Array:
    values = np.array([roughness(template) for template in templates])
    return values > SMOOTH * np.quantile(values, 0.75) if templates else np.empty(0, bool)


def bins_for(side: int) -> int:
    return int(np.clip(side / math.sqrt(PIXELS_PER_CELL), 3, MAX_BINS))


def _surface(measure: Measure, template: Array, area: Array) -> Array:
    """Entry [RADIUS + dy, RADIUS + dx] scores the template against the area's pixels (dx, dy) from its own place."""
    definition = DEFINITIONS[measure]
    bins = bins_for(len(template) - 2)
    large, small = (definition.channels(plane)[:, 1:-1, 1:-1] for plane in (area, template))
    shifts = range(2 * RADIUS + 1)
    return shift_surface(definition, large, small, bins, Binning.EQUAL_FREQUENCY, shifts, shifts)[0]
