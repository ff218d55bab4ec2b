"""A raster's size and georeferencing, apart from its pixels."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from osgeo import gdal

from ...core.arrays import Array, PointMap
from ...core.geometry import invert, lattice, scaling, transform
from ..common.gdal_errors import gdal_errors, quiet_gdal
from .crs import as_wkt, horizontal, is_geographic, same_crs, spatial_reference, turn_towards
from .geolocation import Geolocation
from .netcdf import axes_of
from .reprojection import PROJS_CHOICE, DatumTransformations, Reprojection
from .swaths import read_geolocation

# What GDAL reports for a raster without a geotransform, and what QGIS draws it with.
_NO_GEOTRANSFORM = ((0, 1, 0, 0, 0, 1), (0, 1, 0, 0, 0, -1))
MIN_PIXELS_SHARED = 8  # a site grid of a few metres would span many countries in degrees, and its pixels whole towns


def to_matrix(geotransform: tuple[float, ...]) -> Array:
    x, a, b, y, c, d = geotransform
    return np.array([[a, b, x], [c, d, y], [0, 0, 1.0]])


def to_geotransform(matrix: Array) -> tuple[float, ...]:
    return tuple(float(value) for value in matrix[:2, [2, 0, 1]].ravel())


@dataclass(frozen=True)
class RasterGrid:
    """At most one of `geotransform`, `gcps`, `rpc` and `geolocation` is set.

    With none, pixels lie at (column, -row), as in QGIS.
    """

    width: int
    height: int
    crs: str = ""
    geotransform: tuple[float, ...] | None = None
    gcps: tuple[tuple[float, ...], ...] = ()
    """Column, row, x and y."""
    rpc: Mapping[str, str] | None = None
    rpc_height: float = 0.0
    """Of the ground that the RPCs are taken to show, in metres."""
    geolocation: Geolocation | None = None
    datums: DatumTransformations = PROJS_CHOICE
    """How its coordinates reach another CRS."""

    @classmethod
    def of(cls, dataset: gdal.Dataset) -> RasterGrid:
        size = dataset.RasterXSize, dataset.RasterYSize
        geotransform = dataset.GetGeoTransform(can_return_null=True)
        if geotransform and geotransform not in _NO_GEOTRANSFORM and np.linalg.det(to_matrix(geotransform)):
            crs, axes = as_wkt(dataset.GetSpatialRef()), axes_of(dataset)
            if axes.are_swapped:
                geotransform = (*geotransform[3:], *geotransform[:3])
            if axes.are_degrees and not crs:
                crs = as_wkt(spatial_reference("EPSG:4326"))
            # A swath's axes may merely count its pixels.
            swath = None if crs or not abs(geotransform[1]) == abs(geotransform[5]) == 1 else cls._of_swath(dataset)
            return swath or cls(*size, crs, tuple(geotransform))
        if dataset.GetGCPCount() >= 3:
            gcps = tuple((gcp.GCPPixel, gcp.GCPLine, gcp.GCPX, gcp.GCPY) for gcp in dataset.GetGCPs())
            crs = as_wkt(dataset.GetGCPSpatialRef())
            return cls(*size, crs, gcps=_across_antimeridian(gcps) if is_geographic(crs) else gcps)
        if rpc := dataset.GetMetadata("RPC"):
            return cls(*size, as_wkt(spatial_reference("EPSG:4326")), rpc=rpc, rpc_height=_drawn_height(rpc))
        return cls._of_swath(dataset) or cls(*size)

    @classmethod
    def _of_swath(cls, dataset: gdal.Dataset) -> RasterGrid | None:
        found = read_geolocation(dataset)
        return found and cls(dataset.RasterXSize, dataset.RasterYSize, found[0], geolocation=found[1])

    def write_to(self, dataset: gdal.Dataset) -> None:
        """Georeference a dataset that has no georeferencing yet."""
        crs = spatial_reference(self.crs) if self.crs else None
        if self.gcps:
            dataset.SetGCPs([gdal.GCP(x, y, 0, column, row) for column, row, x, y in self.gcps], self.crs)
        elif self.rpc:
            dataset.SetMetadata(dict(self.rpc), "RPC")
        elif self.geolocation:
            dataset.SetMetadata(dict(self.geolocation.metadata), "GEOLOCATION")
        elif self.geotransform:
            dataset.SetGeoTransform(self.geotransform)
            dataset.SetSpatialRef(crs)

    @property
    def is_georeferenced(self) -> bool:
        return bool(self.geotransform or self.gcps or self.rpc or self.geolocation)

    @property
    def size(self) -> Array:
        return np.array([self.width, self.height], float)

    @property
    def matrix(self) -> Array | None:
        """From pixel positions to map coordinates, where that is affine."""
        if self.gcps or self.rpc or self.geolocation:
            return None
        return to_matrix(self.geotransform) if self.geotransform else scaling(1, -1)

    @property
    def centre(self) -> Array:
        """In map coordinates."""
        return self.to_map(self.size[None] / 2)[0]

    def spread(self, count: int) -> Array:
        """`count` by `count` pixel positions from corner to corner."""
        return lattice(np.linspace(0, self.width, count), np.linspace(0, self.height, count)).reshape(-1, 2)

    def to_map(self, positions: Array) -> Array:
        return self._mappings[0](positions)

    def to_pixels(self, points: Array) -> Array:
        return self._mappings[1](points)

    def assuming(self, crs: str) -> RasterGrid:
        """This grid, with `crs` if it is georeferenced but has no CRS of its own."""
        return replace(self, crs=crs) if crs and self.is_georeferenced and not self.crs else self

    def beside(self, crs: str, others: Array) -> RasterGrid:
        """In degrees, if it has no CRS and only longitudes and latitudes bring it near points in a projected `crs`."""
        if self.crs or not (self.is_georeferenced and crs and spatial_reference(crs).IsProjected()):
            return self
        if not (np.abs(self.outline()) <= (361, 91)).all():  # the outermost pixels' centres may lie on the limits
            return self
        degrees = as_wkt(spatial_reference(horizontal(crs)).CloneGeogCS())
        own, there = self.outline(), Reprojection(crs, degrees, self.centre[0])(others)
        if not len(there := there[np.isfinite(there).all(axis=1)]):
            return self
        gap = np.maximum(own.min(axis=0) - there.max(axis=0), there.min(axis=0) - own.max(axis=0)).max()
        sides = [np.ptp(points, axis=0).max() for points in (own, there)]
        is_near = gap <= max(sides) and sides[1] >= MIN_PIXELS_SHARED * sides[0] / self.size.max()
        return replace(self, crs=degrees) if is_near else self

    def as_drawn(self) -> RasterGrid:
        """Where QGIS draws it, and so where features are digitised on it. QGIS ignores geolocation arrays."""
        return RasterGrid(self.width, self.height) if self.geolocation else self

    def outline(self) -> Array:
        """Points all over it, in map coordinates."""
        return self.to_map(self.spread(9))

    def turn_towards(self, crs: str, others: Array) -> float:
        """The degrees to add to its longitudes to meet points in `crs`. In another CRS, reprojecting sees to that."""
        is_possible = self.is_georeferenced and is_geographic(crs) and same_crs(self.crs, crs)
        return turn_towards(crs, self.outline(), others) if is_possible else 0.0

    def in_crs(self, crs: str, near: float, turn: float = 0.0) -> tuple[PointMap, PointMap]:
        """`to_map` and `to_pixels` for map coordinates in another CRS, whose longitudes lie around `near`.

        `turn` is added to its own x first.
        """
        there = Reprojection(self.crs, crs, near, self.datums)
        back, added = Reprojection(crs, self.crs, self.centre[0] + turn, self.datums), np.array([turn, 0])
        return (
            lambda positions: there(self.to_map(positions) + added),
            lambda points: self.to_pixels(back(points) - added),
        )

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_mappings"}

    @cached_property
    def _mappings(self) -> tuple[PointMap, PointMap]:
        if (matrix := self.matrix) is not None:
            inverse = invert(matrix)
            return (lambda positions: transform(matrix, positions)), (lambda points: transform(inverse, points))
        model = self.geolocation or _SensorModel(self)
        return model.forward, model.backward


def is_drawn_on_swath(grid: RasterGrid, points: Array, crs: str) -> bool:
    """Whether features that span `points` lie on a swath as QGIS draws it, and not on its ground."""
    if not grid.geolocation:
        return False

    def touches(positions: Array) -> bool:
        return bool((positions.max(axis=0) >= 0).all() and (positions.min(axis=0) <= grid.size).all())

    box = lattice(*np.linspace(points.min(axis=0), points.max(axis=0), 5).T).reshape(-1, 2)
    is_on_ground = bool(crs) and touches(grid.to_pixels(Reprojection(crs, grid.crs, grid.centre[0])(box)))
    return not is_on_ground and touches(grid.as_drawn().to_pixels(box))


def _across_antimeridian(gcps: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    """With longitudes that run on past 180°, if the raster keeps its shape better so. A world map does not."""
    given = np.array(gcps)
    if np.ptp(given[:, 2]) <= 180 or np.abs(given[:, 2:]).max() > 360:
        return gcps
    # A scene across 180° leaves the longitudes around 0 free, and one across 0 that counts to 360 those around 180.
    longitudes = given[:, 2] % 360 if given[:, 2].min() < 0 else (given[:, 2] + 180) % 360 - 180
    pixels = given[:, 0] + 1j * given[:, 1]

    def likeness(x: Array) -> float:
        """1 for a turned or mirrored copy of the pixel positions."""
        places = x * np.cos(np.radians(given[:, 3].mean())) + 1j * given[:, 3]
        return float(max(abs(np.corrcoef(each, places)[0, 1]) for each in (pixels, pixels.conj())))

    if np.ptp(longitudes) >= 180 or not likeness(longitudes) > likeness(given[:, 2]):
        return gcps
    return tuple((column, row, x, y) for (column, row, _, y), x in zip(gcps, longitudes.tolist()))


def _drawn_height(rpc: Mapping[str, str]) -> float:
    """The one that QGIS draws RPCs at. Some formats write a unit after the number."""
    with suppress(ValueError, IndexError):
        return float(rpc.get("HEIGHT_DEFAULT", rpc.get("HEIGHT_OFF", "")).split()[0])
    return 0.0


class _SensorModel:
    """GDAL's transformer for GCPs or RPCs, with the defaults that QGIS draws them by."""

    def __init__(self, grid: RasterGrid) -> None:
        self._lock = threading.Lock()
        with gdal_errors("Cannot use the raster's GCPs or RPCs", "Correct or remove them."):
            dataset = gdal.GetDriverByName("VRT").Create("", grid.width, grid.height, 0)
            if grid.gcps and is_geographic(grid.crs):  # a transform file may hold them as they were delivered
                grid = replace(grid, gcps=_across_antimeridian(grid.gcps))
            grid.write_to(dataset)
            # Newer GDAL unwraps longitudes by itself, and wrongly so for the corners of a world map.
            option = f"RPC_HEIGHT={grid.rpc_height!r}" if grid.rpc else "GCP_ANTIMERIDIAN_UNWRAP=NO"
            self._transformer = gdal.Transformer(dataset, None, [option])

    def forward(self, positions: Array) -> Array:
        return self._run(False, positions)

    def backward(self, points: Array) -> Array:
        # GDAL fits the two directions separately, so they disagree; iterating makes this the true inverse.
        positions = guess = self._run(True, points)
        for _ in range(2):
            positions = positions + guess - self._run(True, self.forward(positions))
        return positions

    def _run(self, inverse: bool, points: Array) -> Array:
        if not len(points):
            return points
        with self._lock, quiet_gdal():
            moved, succeeded = self._transformer.TransformPoints(inverse, points.tolist())
        return np.where(np.array(succeeded, bool)[:, None], np.array(moved)[:, :2], np.nan)
