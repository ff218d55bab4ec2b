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


def write_series(folder, shifts, side=120):
    """Dates of one place, each a mix of bands of its own, that must move by these metres east and north."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for number, (east, north) in enumerate(shifts):
        share = number * 0.37 % 1
        plane = (share * band(RED) + (1 - share) * band(SWIR))[100 : 100 + side, 100 : 100 + side]
        matrix = translation(-east, -north) @ GROUND @ translation(100, 100)
        paths.append(write_raster(folder / f"S2_2024{number + 1:02}15_B04.tif", plane, matrix))
    return paths


def write_tile(folder, column, row, east=0, north=0, side=130):
    plane = band(SWIR if (column + row) % 200 else RED)[row : row + side, column : column + side]
    matrix = translation(-east, -north) @ GROUND @ translation(column, row)
    return write_raster(folder / f"tile_{column}_{row}.tif", plane, matrix)


def shifts_of(entries):
    return [shift for entry in entries for shift in (entry.shift_x, entry.shift_y)]
