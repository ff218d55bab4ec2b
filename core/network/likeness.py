"""How alike two rasters look, from thumbnails of their edges. It ranks pairs before any is matched."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from ..arrays import Array
from ..correlation.fields import orientation
from ..geometry import Grid, scaling
from ..imaging.image import Image, Placement
from ..imaging.prepare import Pixels

SIDE = 64
CHANCE = 0.1  # the highest correlation that unrelated thumbnails reach at any shift
LEAST = 0.02


def thumbnail(pixels: Pixels) -> Array:
    """The edge directions of a raster squeezed into a square: (2, SIDE, SIDE) of int8."""
    image = Image(pixels, Placement.affine(scaling(*SIDE / np.array(pixels.pyramid.size))))
    planes = orientation(image, Grid(0, 0, 1, SIDE, SIDE)).planes
    return np.rint(planes * (127 / (np.abs(planes).max() + 1e-12))).astype(np.int8)


def spectrum(edges: Array) -> Array:
    """Of a thumbnail, scaled so that its correlation with itself is 1."""
    planes = edges.astype(np.float32)
    return fft.rfft2(planes / (math.sqrt(np.sum(planes**2)) + 1e-6))


def likeness(one: Array, other: Array) -> float:
    """Of two spectra: the correlation at the best shift, less what chance gives. Near zero under cloud."""
    return max(float(fft.irfft2((one * other.conj()).sum(axis=0)).max()) - CHANCE, LEAST)
