"""Synthetic DEMs with exactly known misplacements. Made with scipy, not with the code under test."""

from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from crossreg.core.geometry import transform, translation
from support import GROUND, seen_through, write_raster

SHAPE = (150, 170)
CORNER = 70  # pixels from the landscape's edge to the reference's, so that a moving DEM has room to lie elsewhere
PIXEL = 30.0


@lru_cache(maxsize=None)
def landscape(seed=0, side=320):
    """Fractal heights in metres, folded into ridges and valleys, with slopes of about 1 in 4 on 30 m pixels."""
    rng = np.random.default_rng(seed)
    frequency = np.hypot(*np.meshgrid(fft.rfftfreq(side), fft.fftfreq(side)))
    hills, ridges = (
        fft.irfft2(fft.rfft2(rng.normal(size=(side, side))) / np.hypot(frequency, 2 / side) ** 2.1) for _ in range(2)
    )
    heights = ndimage.gaussian_filter(hills - np.abs(ridges), 0.7)
    return 1500 + heights * (7.5 / np.hypot(*np.gradient(heights)).mean())


def view(matrix=None, seed=0, shape=SHAPE):
    """The DEM whose pixel position p shows the ground that the reference has at matrix @ p."""
    placed = translation(CORNER, CORNER) @ (np.eye(3) if matrix is None else matrix)
    return seen_through(landscape(seed), placed, shape)


def noise(sigma, seed=1, shape=SHAPE):
    return np.random.default_rng(seed).normal(0, sigma, shape)


def patches(share, seed=2, shape=SHAPE):
    """0 on most of the ground, rising smoothly to about 1 on a share of it."""
    field = ndimage.gaussian_filter(noise(1, seed, shape), 14)
    rise = np.maximum(field - np.quantile(field, 1 - share), 0)
    return rise / rise.max()


def miss(pose, matrix):
    """RMS, in pixels, between a pose and the true matrix."""
    points = np.random.default_rng(0).uniform(0, SHAPE[::-1], (200, 2))
    return np.sqrt(((pose.forward(points) - transform(matrix, points)) ** 2).sum(axis=1).mean())


def write_pair(folder, moving, reference=None, nodata=None):
    """Both with the same georeferencing, so a view through `translation(x, y)` belongs x pixels east and y south."""
    reference = view() if reference is None else reference
    moving, reference = (z.astype("f4") if z.dtype == float else z for z in (moving, reference))
    return write_raster(folder / "old.tif", reference, GROUND), write_raster(folder / "new.tif", moving, nodata=nodata)


def dome(height, shape=SHAPE):
    """0 near the middle and about `height` in the corners."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing="ij")
    return height * ((x - 0.2) ** 2 + 0.3 * x * y + y**2) / 2


def stripes(height, length, degrees, shape=SHAPE):
    """Along a track that runs so many degrees clockwise from north."""
    rows, columns = np.indices(shape)
    along = columns * np.sin(np.radians(degrees)) - rows * np.cos(np.radians(degrees))
    return height * np.sin(2 * np.pi * along / length + 1)


def stations(count, seed=1, sigma=0.5, ground=0):
    """Rows of x and y in the reference's pixels, and the height there."""
    return surveyed(np.random.default_rng(seed).uniform(0, SHAPE[::-1], (count, 2)), seed, sigma, ground)


def tracks(count, seed=1, sigma=0.5):
    """The same along straight lines, two points to a pixel."""
    y = np.tile(np.arange(0, SHAPE[0], 0.5), count)
    x = np.repeat((np.arange(count) + 0.5) * (SHAPE[1] - 30) / count, len(y) // count) + 0.2 * y
    return surveyed(np.c_[x, y], seed, sigma)


def surveyed(places, seed, sigma, ground=0):
    heights = ndimage.map_coordinates(landscape(ground), places[:, ::-1].T + CORNER - 0.5)
    return np.c_[places, heights + noise(sigma, seed, len(places))]


def on_map(rows):
    return np.c_[transform(GROUND, rows[:, :2]), rows[:, 2]]
