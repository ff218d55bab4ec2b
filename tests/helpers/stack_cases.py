"""Small stacks with known shifts."""

import pytest

from crossreg.core.geometry import translation
from crossreg.geo.reading.scene import OpenedRaster
from support import GROUND, RED, SWIR, band, write_raster


def write_reference(folder):
    return write_raster(folder / "reference.tif", band(RED)[:200, :200])


def write_shifted(path, east, north=60):
    """A part of another band that must move by these metres."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return write_raster(path, band(SWIR)[20:180, 20:180], translation(-east, -north) @ GROUND @ translation(20, 20))


def about(*metres):
    return pytest.approx(list(metres), abs=6)


_prepared = []


def count_preparations():
    """For a worker process: from now on, note each raster that is prepared for matching."""
    original = OpenedRaster.__init__
    OpenedRaster.__init__ = lambda self, *given: _prepared.append(given[0].title) or original(self, *given)


def preparations():
    return _prepared
