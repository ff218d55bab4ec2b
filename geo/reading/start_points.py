"""Rough point pairs that say where the moving raster belongs, and the Georeferencer's `.points` file of them."""

from __future__ import annotations

import itertools
import math
import os
import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.models.anchors import Anchors
from ...core.models.pose import Family, Pose, fit_pose
from ..common.limits import PointPairs
from ..common.target import FilePath
from ..placement.crs import as_wkt, spatial_reference
from ..placement.grid import RasterGrid
from ..placement.reprojection import Reprojection
from .delimited import DELIMITERS, cells_of, decimal_mark, number, open_text

MIN_RADIUS = 60  # pixels of the moving raster by which a point may be off: three times a careless click
RADIUS_SHARE = 0.1  # of its diagonal, if that is more: no matrix fits the corners of an oblique view better
OUTSIDE = 0.1  # of a raster's size, by which a point may lie beyond its edge
MAX_LINES = 10_000
MAP_CRSS = ("EPSG:3857", "EPSG:4326")  # those of a project that began with a web map, or with nothing
_COLUMNS = (("mapx",), ("mapy",), ("sourcex", "pixelx"), ("sourcey", "pixely"))


@dataclass(frozen=True, eq=False)
class StartPoints:
    positions: Array
    """Pixel positions in the moving raster."""
    places: Array
    """Where they belong, in map coordinates."""
    radius: float
    """In pixels of the moving raster."""

    @classmethod
    def of(cls, given: PointPairs | FilePath, moving: RasterGrid, crs: str, near: float) -> StartPoints:
        """`crs` is that of the map coordinates, whose longitudes lie around `near`."""
        pairs = given if isinstance(given, PointPairs) else read_points_file(given)
        rows = np.array(pairs.rows, float)
        # Programs differ on the sign of the rows, and some give pixels also for a georeferenced raster.
        for positions in (moving.to_pixels(rows[:, :2]), np.abs(rows[:, :2])):
            if is_on(moving, positions):
                places = Reprojection(pairs.crs, crs, near, moving.datums)(rows[:, 2:])
                return cls(positions, places, max(MIN_RADIUS, RADIUS_SHARE * math.hypot(*moving.size)))
        raise InputError(
            "Cannot use the start points: they do not start on the moving layer. Check that they were made for it, "
            "and that lines are drawn from the moving layer to the reference."
        )

    @classmethod
    def onto(
        cls, given: PointPairs | FilePath, moving: RasterGrid, grid: RasterGrid, crs: str, name: str
    ) -> StartPoints:
        """Points that end on the raster with this `grid` and `name`.

        The Georeferencer saves them in the map's CRS, and may name none. The usual ones are then tried.
        """
        pairs = given if isinstance(given, PointPairs) else read_points_file(given)
        is_unnamed = bool(pairs.file and grid.crs and not pairs.crs)
        others = [moving.crs, *(as_wkt(spatial_reference(code)) for code in MAP_CRSS)] if is_unnamed else []
        for own in (pairs.crs, *others):
            start = cls.of(replace(pairs, crs=own), moving, crs, grid.centre[0])
            if any(is_on(grid, position) for position in grid.to_pixels(start.places)):
                return start
        remedy = "Check that they were made for it, and in which CRS."
        if is_unnamed:
            remedy = "Their file names no CRS. Save them again with the reference's as the Georeferencer's target CRS."
        raise InputError(f"Cannot use the start points: none ends on {name}. {remedy}")

    @property
    def fix_scale(self) -> bool:
        """Whether they lie far enough apart to say how the raster is turned and scaled."""
        return Anchors(self.positions, self.places, self.radius).turn_span < 180 and bool(np.ptp(self.places, 0).any())

    def footprint(self, moving: RasterGrid) -> Array | None:
        """About where the raster belongs, in map coordinates. None if they leave its size open."""
        if not self.fix_scale:
            return None
        upright: Pose = fit_pose(Family.SIMILARITY, self.positions * (1, -1), self.places)
        return upright.forward(moving.spread(3) * (1, -1))


def is_on(grid: RasterGrid, positions: Array) -> bool:
    return bool((np.abs(positions / grid.size - 0.5) <= 0.5 + OUTSIDE).all())


def read_points_file(path: FilePath) -> PointPairs:
    """The enabled points, from a file of any QGIS version."""
    name = f"the start points '{os.path.basename(path)}'"
    with open_text(path, name) as text:
        lines = [line.rstrip("\n") for line in itertools.islice(iter(lambda: text.readline(2**16), ""), MAX_LINES + 1)]
    if len(lines) > MAX_LINES:
        raise InputError(f"Cannot use {name}: it has over {MAX_LINES:,} lines. A few points are enough.")
    first, delimiter, header, columns = _find_header(lines, name)
    table = {at: cells_of(line, delimiter) for at, line in enumerate(lines[first:], first + 1)}
    table = {at: cells for at, cells in table.items() if any(cells) and not re.match(r"#( |$)", cells[0])}
    mark, rows = decimal_mark([cell for cells in table.values() for cell in cells], delimiter), []
    for at, cells in table.items():
        if dict(zip(header, cells)).get("enable", "1").lower() in ("0", "0.0", "0,0", "false"):
            continue
        try:
            x, y, source_x, source_y = values = [number(cells[column], mark) for column in columns]
            if any(cells[len(header) :]) or not np.isfinite(values).all():
                raise ValueError
        except (ValueError, IndexError):
            cause = f"line {at} does not hold a number for each column ('{lines[at - 1][:60]}')"
            raise InputError(f"Cannot use {name}: {cause}. Mend it.") from None
        rows.append((source_x, source_y, x, y))
    if not rows:
        raise InputError(f"Cannot use {name}: it holds no point that is enabled. Add one in the Georeferencer.")
    return PointPairs(tuple(rows), _crs_of(lines[: first - 1], delimiter), os.fspath(path))


def _find_header(lines: list[str], name: str) -> tuple[int, str, list[str], list[int]]:
    """Its line number, its delimiter, its cells, and the places of `_COLUMNS` among them."""
    for (at, line), delimiter in itertools.product(enumerate(lines, 1), DELIMITERS):
        header = [re.sub(r"\W|_", "", cell.lower()) for cell in cells_of(line, delimiter)]
        columns = [header.index(word) for words in _COLUMNS for word in words if word in header]
        if len(columns) == len(_COLUMNS):
            return at, delimiter, header, columns
    raise InputError(
        f"Cannot use {name}: no line names the columns mapX, mapY, sourceX and sourceY. "
        "Save the points from QGIS's Georeferencer."
    )


def _crs_of(lines: list[str], delimiter: str) -> str:
    """A spreadsheet cuts the WKT into cells and quotes them. Its last EPSG code survives even where that garbles it."""
    for line in (line for line in lines if "#CRS:" in line[:10]):
        codes = re.findall(r'EPSG"*[,;\t]"*(\d+)"*\]+"*[,;\t ]*$', line)
        texts = (text.partition("#CRS:")[2].strip(" ,") for text in (line, ",".join(cells_of(line, delimiter))))
        # Only WKT: GDAL would also take a file name or a URL, and go and fetch it.
        for text in [*(text for text in texts if re.match(r"[A-Z_]+\[", text)), *(f"EPSG:{code}" for code in codes)]:
            with suppress(InputError):
                return as_wkt(spatial_reference(text))
    return ""
