"""Two cuts of one ground, misplaced, and some of them distorted, clouded or set in a page."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from crossreg.core.arrays import Array, PointMap
from crossreg.core.geometry import about, invert, lattice, rotation, scaling, transform, translation
from crossreg.core.imaging.image import Placement
from crossreg.core.imaging.pair import Limits, Pair
from crossreg.core.imaging.prepare import prepare
from crossreg.core.imaging.source import ArraySource
from crossreg.core.models.pose import Pose

from .data import Case, Data, Random, read
from .furniture import furnished

SIDES = (110, 380)  # pixels of the coarser raster, times the truth's noise where that is over 2
KINDS = (
    "shifted",
    "shifted",
    "turned",
    "turned",
    "stretched",
    "tilted",
    "wobble",
    "lens",
    "seam",
    "same page",
    "furniture",
)
CLOUDY = 0.25  # of the pairs of each kind
PAGES = Limits(knows_scale=False, is_placed=False)


def related(data: Data, index: int, rng: Random) -> Case:
    kind, source = KINDS[index % len(KINDS)], rng.choice(sorted(data.twins))
    twins = data.twins[source][rng.integers(len(data.twins[source]))]
    reference, moving = map(read, (twins.reference, twins.moving), twins.bands or (None, None))
    # Positions from here on are in pixels of the coarser raster.
    coarse = max(Pose(twins.matrix).scale_at(np.array(moving.shape[:0:-1]) / 2), 1)
    to_pixels = scaling(coarse), invert(twins.matrix) @ scaling(coarse)
    room = min(min(reference.shape[1:]) / coarse, min(moving.shape[1:]) / Pose(to_pixels[1]).scale_at(np.zeros(2)))
    side = int(min(rng.uniform(*SIDES) * max(twins.noise / 2, 1), room))
    middle = np.array(moving.shape[:0:-1]) * (0.5 + rng.uniform(-0.5, 0.5, 2) * (1 - side / room))
    corner = transform(invert(to_pixels[1]), middle) - side / 2
    apart = rng.uniform(-1, 1, 2) * side * {"same page": 0.02, "furniture": rng.choice([0, 0.03, 0.4])}.get(kind, 0.2)
    own = translation(*(corner - np.rint(apart)))
    own[:2, 2] = np.rint(own[:2, 2])
    distort, positions = _distortion(kind, side, rng), lattice(np.arange(side), np.arange(side)) + 0.5
    cuts = [
        _sampled(reference, transform(to_pixels[0] @ own, positions)),
        _sampled(moving, transform(to_pixels[1], distort(positions) + corner)),
    ]
    if is_cloudy := rng.random() < CLOUDY:
        cuts[1] = _clouded(cuts[1], rng)
    margin, error = np.zeros(2), translation(*rng.uniform(-0.2, 0.2, 2) * side)
    if kind == "furniture":
        cuts, margin = furnished(cuts, rng)
    if kind == "turned":
        error = error @ about(np.full(2, side / 2), rotation(rng.uniform(-15, 15)) @ scaling(rng.uniform(0.92, 1.08)))
    if kind in ("stretched", "tilted"):
        error = error @ about(np.full(2, side / 2), _skew(kind == "tilted", side, rng))
    is_page = kind in ("same page", "furniture")
    lying = np.eye(3) if is_page else error @ translation(*apart)
    pixels = prepare(ArraySource(cuts[0])), prepare(ArraySource(cuts[1]))
    pair = Pair.place(pixels, (Placement.affine(np.eye(3)), Placement.affine(lying)), PAGES if is_page else Limits())

    def truth(points: Array) -> Array:
        return distort(transform(invert(lying), points) - margin) + corner - own[:2, 2] + margin

    return Case(pair, source, kind + ", cloudy" * is_cloudy, truth, twins.noise)


def _skew(is_tilted: bool, side: int, rng: Random) -> Array:
    """Paper that has shrunk one way, or a camera that did not look straight down."""
    turn, size = rotation(rng.uniform(0, 360)), math.exp(rng.uniform(math.log(0.01), math.log(0.1)))
    skew = np.array([[1, 0, 0], [0, 1, 0], [2 * size / side, 0, 1]]) if is_tilted else scaling(1 + size, 1)
    return turn @ skew @ invert(turn)


def _sampled(planes: Array, positions: Array) -> Array:
    stride = math.dist(positions[0, 0], positions[0, 1])
    sigma, at = 0.4 * math.sqrt(max(stride**2 - 1, 0)), np.moveaxis(positions, -1, 0)[::-1] - 0.5
    smoothed = ndimage.gaussian_filter(planes, (0, sigma, sigma)) if sigma > 0.25 else planes
    return np.array([ndimage.map_coordinates(plane, at, order=1, cval=np.nan) for plane in smoothed])


def _distortion(kind: str, side: int, rng: Random) -> PointMap:
    size, direction, period = rng.uniform(2, 7), np.exp(2j * np.pi * rng.random()), rng.uniform(0.3, 0.8) * side
    centre, cut = (rng.uniform(0.4, 0.6, 2) * side) @ (1, 1j), rng.uniform(0.3, 0.7) * side

    def distort(positions: Array) -> Array:
        z = positions @ (1, 1j)
        if kind == "wobble":
            z = z + size * direction * np.sin(2 * np.pi * z.imag / period)
        elif kind == "lens":
            z = z + 3 * size * (z - centre) * np.abs(z - centre) ** 2 / (0.7 * side) ** 3
        elif kind == "seam":
            z = z + 1.5 * size * direction * (z.real > cut)
        return np.stack([z.real, z.imag], axis=-1)

    return distort


def _clouded(planes: Array, rng: Random) -> Array:
    """Bright, with soft edges and detail of its own, over 20 to 70 %."""
    shape = planes.shape[1:]
    broad, fine = (
        sum(ndimage.gaussian_filter(rng.normal(size=shape), sigma) * sigma**1.5 for sigma in sigmas)
        for sigmas in ((4, 10, 25), (1.5, 4))
    )
    opacity = ((broad - np.quantile(broad, rng.uniform(0.3, 0.8))) / (0.3 * broad.std())).clip(0, 1)
    low, high = np.nanpercentile(planes, (1, 99), axis=(1, 2), keepdims=True)
    return (planes + (high + (high - low) * 0.15 * fine / fine.std() - planes) * opacity).astype(np.float32)
