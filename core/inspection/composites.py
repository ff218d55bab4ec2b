"""Two images in one picture. Shades run from 0 to 1, with NaN where there is no data."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from ..arrays import Array
from ..geometry import Grid
from ..imaging.filters import gradients, smooth
from ..imaging.image import Image
from ..imaging.pair import Pair
from ..imaging.tiles import spread_tiles
from ..models.pose import Pose

EDGE_SIGMA = 1.2  # pixels: quiets noise and speckle, and keeps roads
EDGE_MARGIN = 8  # pixels around a tile, so that its edges do not depend on where it was cut
EDGE_SHARE = 0.07  # of the pixels: enough to follow, few enough to see the reference between them
EDGE_COLOUR = (1.0, 0.85, 0.0)
EDGE_BACKDROP = 0.75  # the reference is dimmed, so that edges also show on its white


class CompareMode(IntEnum):
    """The values are those of the MODE parameter."""

    CHECKERBOARD = 0
    FALSE_COLOUR = 1
    EDGES = 2


def shades(image: Image, grid: Grid, pose: Pose | None = None) -> Array:
    """The first matched band, stretched by the whole image's tones so that tiles join.

    Halfway between a linear stretch, which leaves radar power black, and equalisation, which is harsh.
    """
    values, tones = image.sample(grid, pose)[0], image.pixels.tones[0]
    linear = (values - np.float32(tones.low)) / np.float32(tones.high - tones.low)
    return (linear.clip(0, 1) + tones.rank(values)) / 2


def relief(image: Image, grid: Grid, pose: Pose | None = None) -> Array:
    """Heights lit from the north-west. A misplaced ridge shows in these, and hardly in the heights themselves."""
    along_x, along_y = gradients(image.sample(grid, pose)[0])
    light = along_x + along_y
    typical = np.nansum(np.abs(light)) / max(np.count_nonzero(np.isfinite(light)), 1)
    return 0.55 + 0.45 * np.tanh(light / (2 * typical + 1e-30))


def checkerboard(reference: Array, moving: Array, side: int, corner: tuple[int, int] = (0, 0)) -> Array:
    """Squares of each in turn, the reference first. `corner` is the arrays' column and row on the whole board."""
    rows, columns = np.indices(reference.shape, sparse=True)
    odd = ((columns + corner[0]) // side + (rows + corner[1]) // side) % 2 == 1
    return np.where(np.isnan(reference) | (odd & np.isfinite(moving)), moving, reference)


def false_colour(reference: Array, moving: Array) -> Array:
    """Red, green and blue: the reference in magenta and the moving image in green. One alone is grey."""
    reference, moving = np.where(np.isnan(reference), moving, reference), np.where(np.isnan(moving), reference, moving)
    return np.array([reference, moving, reference])


def edge_overlay(reference: Array, edges: Array) -> Array:
    """Red, green and blue: the reference in grey, under a mask of edges."""
    return np.array([np.where(edges, part, EDGE_BACKDROP * reference) for part in EDGE_COLOUR])


def edge_strength(image: Image, grid: Grid) -> Array:
    """The gradient's length where it is greatest across the edge, zero elsewhere, and NaN without data."""
    along_x, along_y = gradients(smooth(shades(image, grid.padded(EDGE_MARGIN)), EDGE_SIGMA))
    strength = np.hypot(along_x, along_y)
    across = np.rint(np.arctan2(along_y, along_x) / (np.pi / 4)) % 4
    thin = strength.copy()
    for direction, step in enumerate(((0, 1), (1, 1), (1, 0), (1, -1))):
        ahead, behind = np.roll(strength, step, (0, 1)), np.roll(strength, np.negative(step), (0, 1))
        thin[(across == direction) & ((strength < ahead) | (strength <= behind))] = 0
    return thin[EDGE_MARGIN:-EDGE_MARGIN, EDGE_MARGIN:-EDGE_MARGIN]


def edge_threshold(pair: Pair) -> float:
    """The strength that the moving image's clearest edges exceed, from a sample of the overlap."""
    tiles = spread_tiles(pair, Pose(), pair.finest_resolution(Pose()))
    sample = np.concatenate([np.zeros(1), *(edge_strength(pair.moving, tile).ravel() for tile in tiles)])
    return float(np.nanquantile(sample, 1 - EDGE_SHARE))
