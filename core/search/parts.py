"""Seeks each part of the moving image by itself, for a sheet that no one matrix fits or that is only partly map."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..correlation.descriptors import Descriptor
from ..imaging.image import Image
from ..imaging.pair import Pair
from ..imaging.source import Window
from ..progress import Progress
from ..results.candidates import Candidate
from .proposer import Proposer

PART = 0.62  # of the side of a square as large as the image
PARTS = 4
MIN_SHARE = 0.05  # of the valid pixels: the middle of a curved strip may hold none
MIN_SIDE = 300  # pixels across a part, below which it has no finer levels to pool


def in_parts(planned: Callable[[Pair], Proposer | None]) -> Callable[[Pair], Proposer | None]:
    """The parts' candidates are then refined on the whole image, where all that agree with one add to its support."""

    def plan(pair: Pair) -> Proposer | None:
        moving = pair.moving
        if pair.limits.knows_scale or PART * math.sqrt(moving.area) / moving.pixel_size < MIN_SIDE:
            return None

        @lru_cache(maxsize=None)  # most searches end before they need it
        def each() -> list[Proposer]:
            images = (Image(moving.pixels, moving.placement, part) for part in _parts(moving))
            return [one for image in images if (one := planned(replace(pair, moving=image)))]

        def propose(descriptor: Descriptor, progress: Progress) -> list[Candidate]:
            shares = [] if descriptor.mixed else progress.split(len(each()))
            found = [peak for one, share in zip(each(), shares) for peak in one.propose(descriptor, share)]
            return [replace(peak, resolution=peak.resolution / PART) for peak in found]

        return Proposer(propose, is_affordable=lambda: all(one.is_affordable() for one in each()))

    return plan


def _parts(image: Image) -> Iterator[Window]:
    """Squares around the means of clusters of the valid pixels (Lloyd's algorithm), whatever their outline."""
    points = image.placement.to_pixels(image.probes)
    centres, side = points[:PARTS], int(PART * math.sqrt(image.area) / image.pixel_size)
    for _ in range(12):
        nearest = np.linalg.norm(points[:, None] - centres, axis=2).argmin(axis=1)
        centres = np.array([points[nearest == number].mean(axis=0) for number in np.unique(nearest)])
    for centre in centres:
        corner = np.clip(centre - side / 2, 0, np.maximum(np.array(image.pixels.pyramid.size) - side, 0))
        if np.mean(((points > corner) & (points < corner + side)).all(axis=1)) > MIN_SHARE:
            yield Window(int(corner[0]), int(corner[1]), side, side)
