"""From a source to a pyramid of the bands worth matching, with untagged nodata masked."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..progress import SILENT, Progress
from .bands import BandRule, complementary_bands
from .collar import find_surround, outside_hull, with_fringe
from .pyramid import Pyramid
from .source import ArraySource, Source, Window
from .tones import Tones

MIN_SIDE = 24  # pixels: less cannot hold enough evidence for any match
MAX_BANDS_CONSIDERED = 16  # of a hyperspectral cube, evenly spread: neighbouring bands are near copies
READ_WHOLE = 2**22  # values: below this one read is faster than many small ones
PATCH_SIDE = 24
PATCH_LATTICES = (6, 18, 54)  # patches along each axis, denser until enough of them hold data
MIN_SAMPLE = 4000  # valid pixels: ranks to about 1 %


@dataclass(frozen=True, eq=False)
class Pixels:
    """A raster ready for matching, not yet placed anywhere."""

    name: str
    bands: tuple[int, ...]
    tones: tuple[Tones, ...]
    pyramid: Pyramid
    surround: Array | None
    """A flat black or white area that reaches in from the border, on the first held level."""

    @cached_property
    def without_surround(self) -> Pixels:
        """These pixels with all of the surround masked, not only the part outside the content's convex hull."""
        if self.surround is None:
            return self
        pyramid = copy.copy(self.pyramid)
        pyramid.exclude(with_fringe(self.surround))
        return Pixels(self.name, self.bands, self.tones, pyramid, None)


def prepare(
    source: Source, band: int | None = None, rule: BandRule = complementary_bands, progress: Progress = SILENT
) -> Pixels:
    """Choose bands by `rule` unless `band` (from 0) is given, learn their tones, and build their pyramid."""
    width, height = source.size
    if min(width, height) < MIN_SIDE:
        raise InputError(
            f"Cannot match {source.name}: it has only {width} × {height} pixels. Use at least {MIN_SIDE} on each side."
        )
    spread = np.linspace(0, source.band_count - 1, min(source.band_count, MAX_BANDS_CONSIDERED))
    numbers = [band] if band is not None else [int(index) for index in np.rint(spread)]
    considered = numbers
    if width * height * len(numbers) <= READ_WHOLE:
        source = ArraySource(source.read(numbers, 0, Window(0, 0, width, height)), source.name)
        considered = list(range(len(numbers)))

    patches = _sample_patches(source, considered, progress)
    tones = [Tones.of(plane) for plane in patches]
    for band_tones, plane in zip(tones, patches):
        band_tones.clean(plane)
    usable = _usable_bands(source.name, patches, tones)
    picks = rule(patches[usable], [tones[index] for index in usable]) if len(usable) > 1 else [0]
    chosen = [usable[pick] for pick in picks]

    def clean(planes: Array) -> Array:
        for index, plane in zip(chosen, planes):
            tones[index].clean(plane)
        if len(planes) > 1:
            planes += planes.sum(axis=0) * np.float32(0)  # invalid in one band is invalid in all
        return planes

    pyramid = Pyramid(source, [considered[index] for index in chosen], clean, progress)
    surround = find_surround(pyramid.whole(pyramid.first_held))
    if surround is not None and not surround.all():
        pyramid.exclude(with_fringe(outside_hull(surround)))
    return Pixels(source.name, tuple(numbers[i] for i in chosen), tuple(tones[i] for i in chosen), pyramid, surround)


def _sample_patches(source: Source, bands: Sequence[int], progress: Progress) -> Array:
    """Evenly spread patches (bands, patches, rows, columns) at full resolution."""
    for count in PATCH_LATTICES:
        columns, rows = (np.unique(np.linspace(0, side - PATCH_SIDE, count).astype(int)) for side in source.size)
        found = []
        for row in rows:
            for column in columns:
                progress.check()
                found.append(source.read(bands, 0, Window(int(column), int(row), PATCH_SIDE, PATCH_SIDE)))
        patches = np.stack(found, axis=1)
        varied = np.fmax.reduce(patches, axis=(2, 3)) > np.fmin.reduce(patches, axis=(2, 3))
        if (np.isfinite(patches).sum(axis=(2, 3)) * varied).sum(axis=1).max() >= MIN_SAMPLE:
            break
    return patches


def _usable_bands(name: str, patches: Array, tones: Sequence[Tones]) -> list[int]:
    """Bands that vary, and are not mostly empty where others have data."""
    valid = np.isfinite(patches).reshape(len(patches), -1).sum(axis=1)
    if not valid.any():
        raise InputError(f"Cannot match {name}: it has no valid pixels. Check its nodata value, mask and band.")
    valid *= [band.high > band.low for band in tones]
    if not valid.any():
        raise InputError(f"Cannot match {name}: all its pixels have one value. Choose another band or layer.")
    return [int(index) for index in np.flatnonzero(valid >= 0.8 * valid.max())]
