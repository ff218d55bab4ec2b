"""Rasters whose pixels hold their own positions, and corrections built by hand, for tests of what is written."""

from dataclasses import dataclass

import numpy as np
from osgeo import gdal

from crossreg.core.geometry import about, invert, rotation, scaling, transform, translation
from crossreg.core.models.displacement import DisplacementField
from crossreg.core.models.pose import Family, Pose
from crossreg.geo import Output, Transform, apply
from crossreg.geo.placement.crs import as_wkt, spatial_reference
from crossreg.geo.placement.grid import RasterGrid, to_geotransform, to_matrix
from crossreg.geo.placement.reprojection import Reprojection
from support import CRS, GROUND, write_raster

SIZE = (160, 120)
CENTRE = transform(GROUND, np.array(SIZE) / 2)
UNPLACED = scaling(1, -1)
SHIFT = Pose(translation(100, -70))
TURN = Pose(translation(100, -70) @ about(CENTRE, rotation(17) @ scaling(1.04)), Family.SIMILARITY)
PERSPECTIVE = Pose(about(CENTRE, np.array([[1, 0.05, 60], [-0.03, 1, 20], [6e-5, -4e-5, 1]])), Family.PROJECTIVE)
# Mild enough for GCPs. Turned, because QGIS draws those by nearest neighbour, whose rounding averages out only then.
SLIGHT_PERSPECTIVE = Pose(
    TURN.matrix @ about(CENTRE, np.array([[1, 0, 0], [0, 1, 0], [6e-6, -4e-6, 1]])), Family.PROJECTIVE
)


def rippled(wavelength, size=SIZE):
    """A shift plus a field of 4 px along each axis, whose wavelength is in pixels."""
    resolution = wavelength / 12
    columns, rows = np.meshgrid(*(np.arange(-4, side / resolution + 6) * 2 * np.pi / 12 for side in size))
    offsets = 4 * 30 * np.array([np.sin(rows + 1) * np.cos(columns / 2), np.sin(columns) * np.cos(rows / 2)])
    return Pose(
        SHIFT.matrix, Family.LOCAL, DisplacementField(GROUND @ scaling(resolution) @ translation(-4, -4), offsets)
    )


def centres(size):
    return np.dstack(np.meshgrid(np.arange(size[0]) + 0.5, np.arange(size[1]) + 0.5))


def write_positions(path, matrix=GROUND, crs=CRS, size=SIZE):
    return write_raster(path, np.moveaxis(centres(size), -1, 0).astype("f4"), matrix, crs)


def with_gcps(path, to_map, size=SIZE):
    """Georeference an unplaced file by 16 GCPs."""
    positions = RasterGrid(*size).spread(4)
    gcps = tuple(map(tuple, np.c_[positions, to_map(positions)].tolist()))
    RasterGrid(*size, wkt(CRS), gcps=gcps).write_to(gdal.Open(str(path), gdal.GA_Update))
    return path


def write_rpcs(path, matrix, height):
    """Georeference an unplaced file by RPCs that agree with `matrix` at `height`, and lean 0.4 m east a metre."""
    dataset = gdal.Open(str(path), gdal.GA_Update)
    half, unit = np.array([dataset.RasterXSize, dataset.RasterYSize]) / 2, RasterGrid(2, 2).spread(5) - 1
    degrees = Reprojection(CRS, "EPSG:4326")(transform(matrix, (unit + 1) * half))
    middle = degrees.mean(axis=0)
    x, y = (10 * (degrees - middle)).T
    terms = np.zeros((20, 2))
    terms[[0, 1, 2, 4, 7, 8]] = np.linalg.lstsq(np.c_[x**0, x, y, x * y, x * x, y * y], unit, rcond=None)[0]
    terms[3, 0] = -0.4 * 500 / 30 / half[0]
    rpcs = {"LONG_OFF": middle[0], "LAT_OFF": middle[1], "HEIGHT_OFF": height}
    rpcs.update(LONG_SCALE=0.1, LAT_SCALE=0.1, HEIGHT_SCALE=500)
    for axis, size, numerator in zip(("SAMP", "LINE"), half, terms.T):
        rpcs.update({f"{axis}_OFF": size - 0.5, f"{axis}_SCALE": size})
        rpcs.update({f"{axis}_NUM_COEFF": numerator, f"{axis}_DEN_COEFF": np.eye(20)[0]})
    dataset.SetMetadata({name: " ".join(map(str, np.ravel(value).tolist())) for name, value in rpcs.items()}, "RPC")
    return path


def wkt(crs):
    return as_wkt(spatial_reference(crs)) if crs else ""


def grid(matrix=GROUND, crs=CRS, size=SIZE):
    return RasterGrid(*size) if matrix is None else RasterGrid(*size, wkt(crs), to_geotransform(matrix))


def grid_of(path):
    return RasterGrid.of(gdal.Open(str(path)))


def correction(pose, reference=None, moving=None):
    reference = reference or grid()
    return Transform(reference.crs, pose, reference, moving or grid())


def corrected(path, pose=TURN, name="out.tif", **options):
    """Apply `pose` to a raster that lies on GROUND, and open the result."""
    target, own = path.parent / name, grid_of(path)
    apply(path, correction(pose, own, own), Output(target, **options))
    return gdal.Open(str(target))


@dataclass
class Landing:
    """Where the pixels of a corrected raster of positions came from, and where they now lie in its CRS."""

    origins: np.ndarray
    points: np.ndarray

    @classmethod
    def of(cls, path, size=SIZE):
        dataset = gdal.Open(str(path))
        origins = np.moveaxis(dataset.ReadAsArray().astype("f8"), 0, -1)
        # Next to the edge a kernel has neighbours on one side only.
        inner = ((origins > 5) & (origins < np.array(size) - 5)).all(axis=-1)
        here = centres((dataset.RasterXSize, dataset.RasterYSize))[inner]
        if dataset.GetGCPCount() or dataset.GetMetadata("RPC"):
            points = np.array(gdal.Transformer(dataset, None, []).TransformPoints(False, here.tolist())[0])[:, :2]
        else:
            geotransform = dataset.GetGeoTransform(can_return_null=True)
            points = transform(to_matrix(geotransform) if geotransform else UNPLACED, here)
        return cls(origins[inner], points)

    def error(self, pose, to_pixels=lambda points: transform(invert(GROUND), points)):
        """The worst miss in the input's pixels."""
        assert len(self.points) > 1000
        return np.hypot(*(to_pixels(pose.backward(self.points)) - self.origins).T).max()
