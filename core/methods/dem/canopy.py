"""Trees and buildings in a surface model, which a bare-earth DEM lacks. They are told by their roughness."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...arrays import Array
from ...imaging.image import Image
from ...imaging.pair import Pair
from ...models.pose import Pose

# Each is a factor and a quantile of roughness. A pixel is canopy if it exceeds both: that of the other DEM, and that of
# its own, whose open ground may be noisier.
OVER_OTHER, OVER_OWN = (2.5, 0.9), (4.0, 0.15)
SHARES = (0.05, 0.85)  # of a DEM: less does not hinder a match, and more leaves too little open ground


class OpenGround(NamedTuple):
    pair: Pair
    """Without the canopy."""
    name: str
    """Of the surface model."""
    canopy_share: float


def open_ground(pair: Pair) -> OpenGround | None:
    """None unless a part of one DEM is far rougher than nearly all of the other."""
    images = pair.reference, pair.moving
    resolution = max(pair.finest_resolution(Pose()), *(image.held_resolution for image in images))
    roughness = [_roughness(image, resolution) for image in images]
    known = [values[np.isfinite(values)] for values in roughness]
    if not all(map(len, known)):
        return None
    for image, values, own, other in zip(images, roughness, known, known[::-1]):
        limit = max(times * np.quantile(of, share) for of, (times, share) in ((other, OVER_OTHER), (own, OVER_OWN)))
        if SHARES[0] < (share := float(np.mean(own > limit))) < SHARES[1]:
            canopy = values > limit
            canopy |= ndimage.binary_closing(canopy, iterations=3)  # the smooth tops of crowns and roofs
            reference, moving = (_without(each, canopy) if each is image else each for each in images)
            return OpenGround(replace(pair, reference=reference, moving=moving), image.name, share)
    return None


def _roughness(image: Image, resolution: float) -> Array:
    """The RMS change of slope from pixel to pixel, on the level of the pyramid that is nearest to `resolution`."""
    pyramid = image.pixels.pyramid
    level = int(np.clip(round(math.log2(resolution / image.pixel_size)), pyramid.first_held, pyramid.top))
    bends = ndimage.laplace(pyramid.whole(level)[0]) / (image.pixel_size * 2**level)
    return np.sqrt(ndimage.correlate(bends**2, np.full((3, 3), 1 / 9)))


def _without(image: Image, mask: Array) -> Image:
    pyramid = copy.copy(image.pixels.pyramid)
    shape = pyramid.whole(pyramid.first_held).shape[1:]
    factor = 2 ** round(math.log2(max(shape) / max(mask.shape)))
    pyramid.exclude(mask[np.ix_(*(np.arange(side) // factor for side in shape))])
    return Image(replace(image.pixels, pyramid=pyramid, surround=None), image.placement)
