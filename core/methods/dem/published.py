"""The method of Ravanbakhsh and Fraser, in which the templates and their measure alone find the shift.

1. Both DEMs are brought to the coarser one's spacing, and one is tiled into templates.
2. Each template moves over the whole of the other DEM, a pixel at a time, and its scores are accumulated.
3. The templates whose own best shift lies within 1.5 pixels of the common one are kept, and their shifts averaged.

docs/explanation/published-methods.md lists what differs from the paper.
"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...geometry import Grid, invert, lattice, transform, translation
from ...host.threads import parallel_map
from ...imaging.image import Image
from ...imaging.pair import Pair
from ...measures.all_shifts import AllShifts
from ...measures.names import Binning, Measure
from ...measures.registry import DEFINITIONS
from ...models.pose import Family, Pose
from ...progress import Progress
from ...results.verdict import TiePoints
from ...verify.verifier import no_candidate
from .templates import MIN_SIDE, MIN_VALID, TOLERANCE, Templates, bins_for, match_templates, rough_enough

SEARCH_SIDE = 140  # pixels across the smaller DEM, as in the paper. A larger one is reduced for the whole search
SEARCH_TEMPLATE = 24  # pixels, unless a size is given
MAX_CELLS = 4e9  # histogram cells scored in that search: about a minute
WHOLE = 0.8  # of a template's pixels must meet data: on fewer, every measure scores higher by chance
MIN_TEMPLATES = 3  # that overlap at a shift, for it to count
LEVEL_FACTOR = 3  # a shift that is right to 1.5 pixels is then within the templates' reach
MAX_ROUNDS = 5
CONVERGED = 0.02  # pixels


def register_by_templates(
    pair: Pair, model: Family | None, measure: Measure, size: float | None, progress: Progress
) -> Templates:
    """`size` is in frame units. None suits it to the DEMs."""
    finest, across = pair.finest_resolution(Pose()), math.sqrt(pair.smaller_area(Pose()))
    resolution = max(across / SEARCH_SIDE, finest)
    side = (
        max(round(size / resolution), MIN_SIDE)
        if size
        else min(SEARCH_TEMPLATE, max(int(across / resolution / 3), MIN_SIDE))
    )
    found = search_everywhere(pair, measure, resolution, side, progress.part(0, 0.8))
    progress.on_message(
        f"Searching the whole DEM on {across / resolution:.0f} pixels across, by {measure.words}: "
        f"{found.ties.kept.sum()} of {len(found.ties.kept)} templates agree."
    )
    while (resolution := resolution / LEVEL_FACTOR) > finest:
        found = match_templates(pair, found.pose, measure, None, progress.quiet(), resolution)
    # A peak between pixels is drawn to the nearest one. Matching again from the new place takes that away.
    for _ in range(MAX_ROUNDS):
        before = found.pose
        found = match_templates(pair, before, measure, size, progress.quiet()).fitted(model)
        if pair.distance(before, found.pose) < CONVERGED * finest:
            break
    if not found.ties.kept.any():
        raise no_candidate("no templates agree on a shift")
    return found


def search_everywhere(pair: Pair, measure: Measure, resolution: float, side: int, progress: Progress) -> Templates:
    """Templates of `side` pixels from the smaller DEM, at every place on the larger that the limits allow."""
    from_reference = pair.reference.area <= pair.moving.area
    small, large = (pair.reference, pair.moving) if from_reference else (pair.moving, pair.reference)
    tiled, searched = small.grid(resolution), _within_reach(pair, large.grid(resolution), small.grid(resolution))
    corners, templates = _templates(small, tiled, side, measure)
    rows, columns = (range(length - side + 1) for length in searched.shape)
    if not (len(corners) and rows and columns):
        raise no_candidate("the DEMs hold no whole template")
    definition, bins = DEFINITIONS[measure], bins_for(side)
    if len(templates) * len(templates[0]) * len(rows) * len(columns) * bins**2 > MAX_CELLS:
        raise InputError(
            f"Moving every template over all of {large.name} would take too long. "
            "Set a maximum shift (MAX_SHIFT), or use the automatic method."
        )
    sliders = [
        AllShifts(plane, definition, bins, Binning.EQUAL_FREQUENCY, (side, side), rows, columns)
        for plane in definition.channels(large.sample(searched)[0])
    ]
    # Entry [row, column] of the global similarity matrix stands for this shift of the smaller DEM.
    last = corners.max(axis=0)
    shifts = resolution * (lattice(np.arange(len(columns) + last[0]), np.arange(len(rows) + last[1])) - last)
    shifts += (searched.x - tiled.x, searched.y - tiled.y)
    allowed = np.linalg.norm(shifts, axis=2) <= (
        math.inf if pair.limits.shift is None else pair.limits.shift + resolution
    )
    places = [np.s_[y : y + len(rows), x : x + len(columns)] for x, y in last - corners]

    def slide(template: Array) -> Array:
        """In standard deviations of its own scores, so that templates weigh alike. NaN where it cannot lie."""
        found = [slider.scores(plane, progress) for slider, plane in zip(sliders, template)]
        scores, pixels = np.sum([own for own, _ in found], axis=0), found[0][1]
        whole = pixels >= WHOLE * pixels.max()
        return np.where(whole, (scores - scores[whole].mean()) / (scores[whole].std() + 1e-9), np.nan)

    surfaces = parallel_map(slide, templates, progress)
    total, count = np.zeros((2, *allowed.shape))
    for surface, place in zip(surfaces, places):
        surface[~allowed[place]] = np.nan
        total[place] += np.nan_to_num(surface)
        count[place] += np.isfinite(surface)
    enough = count >= max(pair.limits.min_overlap * len(templates), min(MIN_TEMPLATES, len(templates)))
    if not enough.any():
        raise no_candidate("no shift within the limits gives the DEMs enough overlap")
    common = _best(shifts, np.where(enough, total / np.sqrt(np.maximum(count, 1)), np.nan))

    centres = transform(tiled.matrix, corners + side / 2)
    met = [index for index in np.flatnonzero(large.covers(centres + common)) if np.isfinite(surfaces[index]).any()]
    own = np.array([_best(shifts[places[index]], surfaces[index]) for index in met]).reshape(-1, 2)
    kept = (np.abs(own - common) <= TOLERANCE * resolution).all(axis=1)
    shift = own[kept].mean(axis=0) if kept.any() else common
    here, there = centres[met], centres[met] + own
    moving, reference = (there, here) if from_reference else (here, there)
    ties = TiePoints(moving, reference, np.array([np.nanmax(surfaces[index]) for index in met]), kept)
    return Templates(ties, Pose(translation(*(-shift if from_reference else shift))), side * resolution, 0)


def _templates(image: Image, grid: Grid, side: int, measure: Measure) -> tuple[Array, list[Array]]:
    """The column and row, and the measure's channels, of each tile that holds data and is not too smooth."""
    heights = image.sample(grid)[0]
    channels = DEFINITIONS[measure].channels(heights)
    corners = lattice(*(np.arange(length % side // 2, length - side + 1, side) for length in grid.shape[::-1]))
    corners = corners.reshape(-1, 2).astype(int)
    tiles = [np.s_[..., y : y + side, x : x + side] for x, y in corners]
    full = np.flatnonzero([np.isfinite(heights[tile]).mean() >= MIN_VALID for tile in tiles])
    used = full[rough_enough([heights[tiles[index]] for index in full])]
    return corners[used], [channels[tiles[index]] for index in used]


def _within_reach(pair: Pair, large: Grid, small: Grid) -> Grid:
    """The part of the larger DEM's grid that the smaller can get to."""
    if pair.limits.shift is None:
        return large
    near = small.padded(math.ceil(pair.limits.shift / large.resolution) + 1)
    corners = transform(invert(large.matrix) @ near.matrix, np.array([(0, 0), (near.width, near.height)]))
    low, high = np.rint(corners).clip(0, (large.width, large.height)).astype(int)
    return large.window(*low, *(high - low))


def _best(shifts: Array, scores: Array) -> Array:
    return shifts[np.unravel_index(np.nanargmax(scores), scores.shape)]
