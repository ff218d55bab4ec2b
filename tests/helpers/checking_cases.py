"""Pairs of files whose misplacement is known at every pixel, for the outputs that show it."""

import numpy as np
from osgeo import ogr

from crossreg.core.geometry import translation
from support import GROUND, RED, SWIR, band, seen_through, texture, write_raster

SHIFTED = translation(7.4, 12.7)
"""The moving layer belongs 222 m east and 381 m south."""


def misplaced(folder, matrix=SHIFTED):
    """Reference and moving file. The moving pixel position p shows what the reference has at matrix @ p."""
    moving = write_raster(folder / "moving.tif", seen_through(band(SWIR), matrix), nodata=np.nan)
    return {"REFERENCE": write_raster(folder / "reference.tif", band(RED)), "MOVING": moving}


def unrelated(folder):
    names = {"REFERENCE": "reference.tif", "MOVING": "moving.tif"}
    return {role: write_raster(folder / name, texture((130, 130), len(name)), GROUND) for role, name in names.items()}


def read_points(path):
    """Positions (n, 2), and each attribute as an array."""
    dataset = ogr.Open(str(path))
    features = list(dataset.GetLayer())
    columns = {name: np.array([feature[name] for feature in features]) for name in features[0].items()}
    return np.array([feature.geometry().GetPoint_2D() for feature in features]), columns
