"""Fields: a few numbers per pixel, alike in two images of the same ground although their values are not."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..geometry import Grid
from ..imaging.filters import gradients, high_pass, smooth
from ..imaging.image import Image
from ..imaging.outline import grown
from ..kernels.blur import blur
from ..models.pose import Pose

# Lengths are in pixels.
EDGE_SIGMA = 1.0  # lets edges that two sensors place slightly apart still meet
HALF_EDGE_SIGMA = 0.7  # twice this is the same smoothing
CONTRAST_SIGMA = 2.0  # the neighbourhood whose contrast a pixel is measured against
CONTRAST_FLOOR = 0.2  # of the mean contrast: keeps the noise of flat ground from being amplified to full strength
GRAIN_SIGMA = 6.0  # a direction that prevails over this distance says little about position
DETAIL_SIGMA = 2.5  # broader changes of brightness are mostly land cover, haze and cloud
BESIDE_LINES = 4  # what a drawn line speaks for
MARGIN = 6  # what a tile needs around it for its field to hardly depend on where it was cut


@dataclass(frozen=True, eq=False)
class Field:
    planes: Array
    """(components, rows, columns), zero where invalid."""
    valid: Array


def orientation(image: Image, grid: Grid, pose: Pose | None = None) -> Field:
    """g²/|g| of the complex gradient g, summed over the bands: the direction of edges, whichever side is brighter."""
    bands = image.sample_balanced(grid, pose)
    return _where_drawn(image, bands, _orientation(bands, EDGE_SIGMA))


def unaliased_orientation(image: Image, grid: Grid, pose: Pose | None = None) -> Field:
    """With half of the smoothing before the gradient. Squaring aliased detail pulls a match by up to 0.04 pixel."""
    return _orientation(smooth(image.sample_balanced(grid, pose), HALF_EDGE_SIGMA), HALF_EDGE_SIGMA)


def _orientation(bands: Array, sigma: float) -> Field:
    along_x, along_y = gradients(bands)
    xx, yy = _dot(along_x, along_x), _dot(along_y, along_y)
    strength = np.sqrt(xx + yy)
    planes = np.array([xx - yy, 2 * _dot(along_x, along_y)])
    return _directions(planes, strength, sigma)


def ridges(image: Image, grid: Grid, pose: Pose | None = None) -> Field:
    """The direction of ridges and valleys alike, from the Hessian. Of a drawing, that of its lines."""
    bands = image.sample_balanced(grid, pose)[: 1 if image.pixels.is_drawing else None]
    along_x, along_y = gradients(smooth(bands, HALF_EDGE_SIGMA))
    (xx, xy), (_, yy) = gradients(along_x), gradients(along_y)
    stretch, shear, mean = xx - yy, 2 * xy, xx + yy
    strength = np.sqrt(_dot(stretch, stretch) + _dot(shear, shear) + _dot(mean, mean))
    planes = np.array([_dot(stretch, mean), _dot(shear, mean)])
    return _where_drawn(image, bands, _directions(planes, strength, HALF_EDGE_SIGMA))


def _where_drawn(image: Image, bands: Array, field: Field) -> Field:
    """Far from a vector layer's features there is no evidence either way."""
    if not image.pixels.is_drawing:
        return field
    # To a sweep, which counts the pixels that are not zero, that ground is still part of the overlap.
    return Field(field.planes + np.float32(1e-6) * field.valid, field.valid & grown(bands[0] > 1e-3, BESIDE_LINES))


def _directions(planes: Array, strength: Array, sigma: float) -> Field:
    """From squares that have twice a direction's angle and the square of its `strength`."""
    planes /= strength + np.float32(1e-12)
    gain, valid = _contrast_gain(planes, strength)
    planes = blur(planes, sigma)
    planes *= gain
    planes -= blur(planes, GRAIN_SIGMA) * (valid / (blur(valid, GRAIN_SIGMA) + np.float32(1e-6)))
    return Field(planes, valid)


def brightness(image: Image, grid: Grid, pose: Pose | None = None) -> Field:
    """The fine detail of each band."""
    bands = image.sample_balanced(grid, pose)
    return _where_drawn(image, bands, detail(bands))


def slope(image: Image, grid: Grid, pose: Pose | None = None) -> Field:
    """The fine detail of dz/dx and dz/dy. Under any sun, shading is a weighted sum of the two."""
    planes = np.array(gradients(image.sample(grid, pose)[0]))
    return detail(planes + planes.sum(axis=0) * np.float32(0))


def detail(planes: Array) -> Field:
    planes = high_pass(planes, DETAIL_SIGMA)
    gain, valid = _contrast_gain(planes, np.sqrt(_dot(planes, planes)))
    planes *= gain
    return Field(planes, valid)


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("bij,bij->ij", first, second)


def _contrast_gain(planes: Array, strength: Array) -> tuple[Array, Array]:
    """The factor that evens out contrast, so that no one bright feature decides, and where it is valid.

    Zeroes the invalid pixels of both arguments.
    """
    valid = np.isfinite(strength)
    invalid = ~valid
    np.copyto(strength, 0, where=invalid)
    np.copyto(planes, 0, where=invalid)
    floor = np.float32(CONTRAST_FLOOR * strength.sum() / max(np.count_nonzero(valid), 1) + 1e-20)
    local = blur(strength, CONTRAST_SIGMA) / (blur(valid, CONTRAST_SIGMA) + np.float32(1e-6))
    return valid / (local + floor), valid
