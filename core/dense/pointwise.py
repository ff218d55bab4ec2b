"""Scores windows by a measure of the joint histogram, so that a local model can follow the measure that a user chose.

A window has too few pixels for a histogram of its own. So it is scored by how the measure of the whole overlap would
change, to first order, if that window alone moved. That is a sum over its pixels of one table entry for each pair of
values. The table is a sum of a few products f(reference) g(moving), which makes the score a correlation of two fields.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..correlation.descriptors import Descriptor
from ..correlation.fields import DETAIL_SIGMA, Field, detail
from ..correlation.windows import Windows
from ..geometry import Grid
from ..imaging.image import Image
from ..imaging.pair import Pair
from ..imaging.tiles import spread_tiles
from ..kernels.histogram import joint_histogram
from ..measures.binning import bin_edges, to_labels, to_levels
from ..measures.comparison import SAMPLE_PIXELS
from ..measures.criterion import AUTOMATIC_BINS, Criterion
from ..measures.registry import Definition
from ..models.pose import Pose
from ..progress import Progress
from .correlation import Layout, correlate

PRODUCTS = 2  # a rising or falling relation, and one that turns. Further ones are mostly noise


def by_measure(criterion: Criterion, pair: Pair, pose: Pose, layout: Layout, progress: Progress) -> Windows:
    """With its criterion bound, this is a `Scorer`."""
    if criterion.block:  # binning each block on its own values takes the local mean away, as a high-pass does
        criterion = replace(criterion, bins=None, high_pass=criterion.high_pass or DETAIL_SIGMA)
    definition = criterion.definition

    def reference(image: Image, grid: Grid, _: Pose | None) -> Array:
        return definition.channels(criterion.reference_plane(image, grid))

    def moving(image: Image, grid: Grid, under: Pose | None) -> Array:
        return definition.channels(criterion.moving_plane(image, grid, under))

    tiles = spread_tiles(pair, pose, layout.resolution, SAMPLE_PIXELS) or layout.tiles
    reference_planes, moving_planes = (
        np.concatenate([read(image, tile, pose) for tile in tiles], axis=1)
        for read, image in ((reference, pair.reference), (moving, pair.moving))
    )
    bins = min(criterion.bins_for(np.isfinite(reference_planes[0] + moving_planes[0]).sum()), AUTOMATIC_BINS)
    curves = []
    for planes in zip(reference_planes, moving_planes):
        edges = [bin_edges(plane, bins, criterion.binning) for plane in planes]
        first, second = (to_labels(to_levels(plane, own), bins) for plane, own in zip(planes, edges))
        factors = _factors(definition, joint_histogram(first, second, np.eye(3), bins))
        curves.append(list(zip(edges, factors)))

    def field(side: int, image: Image, grid: Grid, under: Pose | None) -> Field:
        planes = [
            np.interp(plane, (edges[:-1] + edges[1:]) / 2, factor)
            for plane, (edges, factors) in zip((reference, moving)[side](image, grid, under), (c[side] for c in curves))
            for factor in factors
        ]
        return detail(np.where(np.isnan(planes).any(axis=0), np.nan, planes).astype(np.float32))

    descriptor = Descriptor(criterion.measure.words, partial(field, 0), partial(field, 1))
    return correlate(descriptor, pair, pose, layout, progress)


def _factors(definition: Definition, counts: Array) -> tuple[Array, Array]:
    """f and g, each (PRODUCTS, bins), whose products add up to what one more pixel in a cell adds to the measure."""
    bins, counts = len(counts), counts + 1.0  # no cell is taken to be impossible
    table = definition.formula(counts + np.eye(bins**2).reshape(bins, bins, bins, bins)) - definition.formula(counts)
    rows, columns = (counts.sum(axis=axis) / counts.sum() for axis in (1, 0))
    # What depends on one image alone is the same at every shift.
    table = table - rows @ table
    table = counts.sum() * (table - (table @ columns)[:, None])
    left, sizes, right = np.linalg.svd(np.sqrt(np.outer(rows, columns)) * table)
    weights = np.sqrt(sizes[:PRODUCTS, None])
    return weights * left.T[:PRODUCTS] / np.sqrt(rows), weights * right[:PRODUCTS] / np.sqrt(columns)
