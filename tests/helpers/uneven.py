"""Moving images that no matrix fits, with the true place of every pixel. By scipy, not by the code under test."""

import numpy as np
from scipy import ndimage

from crossreg.core.geometry import lattice, rms

SHAPE = (320, 360)
SHIFT = (25, 30)
CHECK = lattice(np.arange(10.0, 360, 20), np.arange(10.0, 320, 20)).reshape(-1, 2)


def rigid(x, y):
    return 0 * x, 0 * y


def wobble(x, y):
    return 4 * np.sin(y / 19) + 3 * np.sin(y / 45), 0 * y


def lens(x, y):
    swell = 20 / 240**3 * ((x - 170) ** 2 + (y - 165) ** 2)
    return (x - 170) * swell, (y - 165) * swell


def seam(x, y):
    return 8.0 * (x > 240), -9.0 * (x > 240)


def crease(x, y):
    return 0.06 * abs(y - 150), 0.04 * abs(y - 150)


def landslide(x, y, centre=(200, 150)):
    inside = np.clip((55 - np.hypot(x - centre[0], y - centre[1])) / 6, 0, 1)
    return 6 * inside, 7 * inside


def corner_slide(x, y):
    return landslide(x, y, (335, 25))


def glacier(x, y):
    """It winds from edge to edge, and is fastest in its middle."""
    return 0 * x, 8 * np.clip(1 - ((x - 170 - 25 * np.sin(y / 60)) / 55) ** 4, 0, 1)


def true_places(points, *fields):
    x, y = np.moveaxis(points, -1, 0)
    return points + SHIFT + sum(np.stack(field(x, y), -1) for field in fields)


def distorted(plane, *fields):
    x, y = np.moveaxis(true_places(lattice(np.arange(SHAPE[1]), np.arange(SHAPE[0])) + 0.5, *fields), -1, 0)
    return ndimage.map_coordinates(plane, [y - 0.5, x - 0.5], cval=np.nan)


def true_error(pose, *fields):
    return rms(pose.forward(CHECK) - true_places(CHECK, *fields))
