"""Fields: one complex number per pixel, alike in two images of the same ground although their values are not."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..geometry import Grid
from ..imaging.filters import gradients, high_pass
from ..imaging.image import Image
from ..kernels.blur import blur
from ..pose import Pose

EDGE_SIGMA = 1.0  # pixels: lets edges that two sensors place slightly apart still meet
CONTRAST_SIGMA = 2.0  # the neighbourhood whose contrast a pixel is measured against
CONTRAST_FLOOR = 0.2  # of the mean contrast: keeps the noise of flat ground from being amplified to full strength
GRAIN_SIGMA = 5.0  # a direction that prevails over this distance says little about position
SHADING_SIGMA = 2.0  # broader changes of brightness are mostly land cover, not shading
MARGIN = 6  # pixels that a tile needs around it for its field to hardly depend on where it was cut


@dataclass(frozen=True, eq=False)
class Field:
    planes: Array
    """Real and imaginary part (2, rows, columns), zero where invalid."""
    valid: Array


def orientation(image: Image, grid: Grid, pose: Pose | None = None) -> Field:
    """g²/|g| of the gradient g, summed over the bands: the direction of edges, whichever side is brighter."""
    along_x, along_y = gradients(image.sample(grid, pose, ranked=True))
    xx, yy, xy = (np.einsum("bij,bij->ij", *two) for two in ((along_x,) * 2, (along_y,) * 2, (along_x, along_y)))
    strength = np.sqrt(xx + yy)
    return _normalised(np.array([xx - yy, 2 * xy]) / (strength + np.float32(1e-12)), strength, EDGE_SIGMA)


def slope(image: Image, grid: Grid, pose: Pose | None = None) -> Field:
    """The detail of dz/dx + i dz/dy. Under any sun, shading is the real part of this times a constant."""
    heights = image.sample(grid, pose)[0]
    planes = np.array(gradients(heights))
    planes = high_pass(planes + planes.sum(axis=0) * np.float32(0), SHADING_SIGMA)
    return _normalised(planes, np.hypot(*planes), 0)


def brightness(image: Image, grid: Grid, pose: Pose | None = None) -> Field:
    """The detail of the bands' mean rank, as a real number."""
    detail = high_pass(image.sample(grid, pose, ranked=True).mean(axis=0), SHADING_SIGMA)
    return _normalised(np.array([detail, np.zeros_like(detail)]), np.abs(detail), 0)


def _normalised(planes: Array, strength: Array, sigma: float) -> Field:
    """Smooth, even out the contrast so that no one bright feature decides, and remove the local mean."""
    valid = np.isfinite(strength)
    invalid, weight = ~valid, valid.astype(np.float32)
    np.copyto(strength, 0, where=invalid)
    np.copyto(planes, 0, where=invalid)
    floor = np.float32(CONTRAST_FLOOR * strength.sum() / max(np.count_nonzero(valid), 1) + 1e-30)
    cover = blur(weight, CONTRAST_SIGMA) + np.float32(1e-6)
    if sigma:
        planes = blur(planes, sigma)
    planes *= weight / (blur(strength, CONTRAST_SIGMA) / cover + floor)
    planes -= blur(planes, GRAIN_SIGMA) * (weight / (blur(weight, GRAIN_SIGMA) + np.float32(1e-6)))
    return Field(planes, valid)
