"""Whether the bands that were chosen for matching lie apart. A few small patches tell, at next to no cost."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..arrays import Array
from ..correlation.peaks import subpixel_peaks
from ..imaging.prepare import Pixels
from ..imaging.source import Window, size_at

SIDE = 48  # pixels of a patch, which sees offsets of up to a third of that
SPOTS = ((0.25, 0.25), (0.75, 0.25), (0.5, 0.5), (0.25, 0.75), (0.75, 0.75))
COARSE_SIDE = 256  # pixels across the level, at most, on which larger offsets are looked for
CLEAR_PEAK = 7.0  # standard deviations. Unrelated patches reach 5
APART = 0.75  # pixels: from here edges show coloured fringes. Bands of different resolutions seem up to half apart
AGREEMENT = 0.5  # of the offset: lenses differ in scale too, so it varies over the raster


def band_offset(pixels: Pixels) -> tuple[int, int, float] | None:
    """Two of the chosen bands and the pixels between them, if most patches agree that they lie apart.

    Clouds and vehicles lie apart between the bands of any scanner, but not in most patches, nor all alike.
    """
    pyramid = pixels.pyramid
    if len(pixels.bands) < 2 or min(pyramid.size) < 2 * SIDE:
        return None
    coarse = min(pyramid.level_within(COARSE_SIDE**2), int(np.log2(min(pyramid.size) / SIDE / 2)))
    undecided = set(range(1, len(pixels.bands)))
    for level in sorted({0, coarse // 2, coarse}):
        corners = np.array(SPOTS) * size_at(pyramid.size, level) - SIDE / 2
        patches = np.array([pyramid.read(level, Window(int(x), int(y), SIDE, SIDE)) for x, y in corners])
        for band, (offsets, heights) in enumerate(zip(*_offsets(patches)), 1):
            clear = offsets[heights > CLEAR_PEAK]
            if band in undecided and 2 * len(clear) > len(SPOTS):
                undecided.remove(band)
                usual = np.median(clear, axis=0)
                length = float(np.hypot(*usual))
                if length >= APART and 2 * np.sum(np.hypot(*(clear - usual).T) < AGREEMENT * length) > len(SPOTS):
                    return pixels.bands[0], pixels.bands[band], length * 2**level
        if not undecided:
            break
    return None


def _offsets(patches: Array) -> tuple[Array, Array]:
    """Of each other band from the first (bands, patches, 2), by edge directions, and their peaks' heights."""
    gradient = np.nan_to_num(
        patches[..., 1:-1, 2:] - patches[..., 1:-1, :-2] + 1j * (patches[..., 2:, 1:-1] - patches[..., :-2, 1:-1])
    )
    directions = (gradient / (np.abs(gradient) + np.float32(1e-20))) ** 2
    spectra = fft.fft2(directions - directions.mean(axis=(2, 3), keepdims=True), (SIDE, SIDE)).swapaxes(0, 1)
    surfaces = fft.fftshift(fft.ifft2(spectra[1:] * spectra[0].conj()).real, axes=(2, 3))
    heights = surfaces.max(axis=(2, 3)) / (surfaces.std(axis=(2, 3)) + 1e-20)
    return subpixel_peaks(surfaces[..., 1:, 1:].reshape(-1, SIDE - 1, SIDE - 1)).reshape(*heights.shape, 2), heights
