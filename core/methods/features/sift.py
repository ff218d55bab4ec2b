"""SIFT keypoints, with descriptors that do not depend on which side of an edge is brighter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...geometry import Grid, transform
from ...host import optional
from ...host.lazy import lazy
from ...imaging.filters import gradients, smooth
from ...imaging.image import Image
from ...kernels.blur import blur
from ...models.pose import Pose

PIXELS_PER_KEYPOINT = 90  # dense, because only a few keypoints of one sensor recur in another
MIN_KEYPOINTS = 2000  # a small picture gives all that it has
MIN_SIDE = 8  # pixels: OpenCV cannot build its pyramid on much less
DETECTOR = {"contrastThreshold": 0.01, "edgeThreshold": 20}  # lenient enough that the count above is what limits
DETECTOR_OFFSET = 0.25  # to pixel positions: half a pixel, less the quarter that OpenCV's doubling of the image adds
UPRIGHT_SIZE = 7.0  # a window 42 pixels wide: smaller ones are ambiguous between sensors, larger ones no better
CELLS, DIRECTIONS = 16, 4  # of a descriptor, once opposite directions are one
FILL_SIGMA = 4.0  # pixels over which a void takes the tone of its rim
SPECKLE_ROUGHNESS = 0.6  # optical images have about 0.5, and pure speckle has 1
SPECKLE_SIGMA = 1.0  # pixels: wins a tenth to a half more true matches on radar, and wider ones lose them again


def opencv() -> ModuleType:
    return optional.require("cv2", "Registering by features")


def sift(*arguments: Any, **options: Any) -> Any:
    """OpenCV's detector. In 4.3 only the contrib builds have it, and earlier ones refuse it as patented."""
    cv2 = opencv()
    try:
        return (cv2 if hasattr(cv2, "SIFT_create") else cv2.xfeatures2d).SIFT_create(*arguments, **options)
    except (AttributeError, cv2.error):
        raise InputError(
            f"Registering by features needs SIFT, which this OpenCV {cv2.__version__} lacks. "
            "Upgrade it to 4.4 or later, or use 'Register raster (automatic)'."
        ) from None


def has_sift() -> bool:
    try:
        return sift() is not None
    except InputError:
        return False


@dataclass(frozen=True, eq=False)
class Picture:
    """One band on a grid, in the 8 bits without voids that OpenCV takes."""

    grid: Grid
    grey: Array
    valid: Array

    @classmethod
    def of(cls, image: Image, grid: Grid, pose: Pose | None = None) -> Picture:
        plane = image.sample_ranks(grid, pose)
        valid = np.isfinite(plane)
        if not valid.any():
            return cls(grid, np.zeros(grid.shape, np.uint8), valid)
        if is_speckled(plane):
            plane = smooth(plane, SPECKLE_SIGMA)
        low, high = np.nanmin(plane), np.nanmax(plane)
        plane = np.where(valid, (plane - low) / max(high - low, 1e-6) - 0.5, 0)
        if not valid.all():  # the rim of a void must not look like an edge
            plane = np.where(valid, plane, blur(plane, FILL_SIGMA) / (blur(valid, FILL_SIGMA) + 0.01))
        return cls(grid, np.rint((plane + 0.5) * 255).astype(np.uint8), valid)

    @lazy
    def edge_strength(self) -> Array:
        return np.nan_to_num(np.hypot(*gradients(self.grey.astype(np.float32))))


def is_speckled(plane: Array) -> bool:
    """Whether neighbouring pixels differ almost as much as those three apart."""
    near, far = (np.nansum(np.abs(plane[:, lag:] - plane[:, :-lag])) for lag in (1, 3))
    return bool(near > SPECKLE_ROUGHNESS * far)


@dataclass(frozen=True, eq=False)
class Keypoints:
    picture: Picture
    positions: Array
    """In the picture's pixels."""
    axes: Array
    """Each descriptor's size, in those pixels, and its direction, as one complex number."""
    descriptors: Array
    """(n, CELLS, DIRECTIONS)"""

    @property
    def points(self) -> Array:
        """In the frame."""
        return transform(self.picture.grid.matrix, self.positions)

    def __len__(self) -> int:
        return len(self.positions)


def oriented_keypoints(picture: Picture) -> Keypoints:
    """Each described at its own size and direction, so that they match at any scale and angle."""
    if min(picture.grid.shape) < MIN_SIDE:
        return _keypoints(picture, [], None)
    found, descriptors = _detector(picture).detectAndCompute(picture.grey, picture.valid.view(np.uint8))
    return _keypoints(picture, found, descriptors)


def upright_keypoints(picture: Picture) -> Keypoints:
    """All described at one size and north up, which holds to about 15° and 25 % in scale.

    Two sensors seldom give a keypoint the same size and direction, so where the georeferencing tells both, these match
    far more often.
    """
    if min(picture.grid.shape) < MIN_SIDE:
        return _keypoints(picture, [], None)
    cv2 = opencv()
    places = sorted({point.pt for point in _detector(picture).detect(picture.grey, picture.valid.view(np.uint8))})
    found = [cv2.KeyPoint(x, y, UPRIGHT_SIZE, 0) for x, y in places]
    descriptors = sift().compute(picture.grey, found)[1] if found else None
    return _keypoints(picture, found, descriptors)


def _detector(picture: Picture) -> Any:
    return sift(max(picture.grey.size // PIXELS_PER_KEYPOINT, MIN_KEYPOINTS), **DETECTOR)


def _keypoints(picture: Picture, found: Sequence[Any], descriptors: Array | None) -> Keypoints:
    table = np.array([(*point.pt, point.size, point.angle) for point in found]).reshape(-1, 4)
    axes = table[:, 2] * np.exp(1j * np.radians(table[:, 3]))
    folded = without_sign(np.empty((0, 128), np.float32) if descriptors is None else descriptors)
    return Keypoints(picture, table[:, :2] + DETECTOR_OFFSET, axes, folded)


def without_sign(descriptors: Array) -> Array:
    """Adds up each cell's opposite directions, so that a negative is described like the original."""
    return descriptors.reshape(-1, CELLS, 2, DIRECTIONS).sum(axis=2)
