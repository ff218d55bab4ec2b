"""Transforms with known mappings, and geometries of every kind, for the tests of moving features."""

import numpy as np
from osgeo import gdal, ogr

from crossreg.core.geometry import translation
from crossreg.core.models.displacement import DisplacementField
from crossreg.core.models.pose import Family, Pose
from crossreg.geo.placement.crs import as_wkt, spatial_reference
from crossreg.geo.placement.grid import RasterGrid, to_geotransform, to_matrix
from crossreg.geo.transforms.file import to_json
from crossreg.geo.transforms.transform import Transform
from support import CRS, GROUND

WKT = as_wkt(spatial_reference(CRS))
PLACED = RasterGrid(420, 380, WKT, to_geotransform(GROUND))
SHIFT = Pose(translation(100, -200))

# Each geometry, with a and b for eastings and c and d for northings.
KINDS = [
    "POINT ({a} {c})",
    "POINT ZM ({a} {c} 5 6)",
    "MULTIPOINT M (({a} {c} 1),({b} {d} 2))",
    "LINESTRING M ({a} {c} 1,{b} {d} 2)",
    "MULTILINESTRING Z (({a} {c} 1,{b} {d} 2),({a} {d} 3,{b} {c} 4))",
    "POLYGON (({a} {c},{b} {d},{a} {d},{b} {c},{a} {c}))",
    "MULTIPOLYGON ZM ((({a} {c} 1 2,{b} {c} 3 4,{b} {d} 5 6,{a} {c} 1 2)))",
    "CIRCULARSTRING Z ({a} {c} 1,{b} {c} 2,{b} {d} 3)",
    "COMPOUNDCURVE (({a} {d},{a} {c}),CIRCULARSTRING ({a} {c},{b} {c},{b} {d}))",
    "MULTISURFACE (CURVEPOLYGON (CIRCULARSTRING ({a} {c},{b} {d},{a} {c})))",
    "GEOMETRYCOLLECTION (POINT ({a} {c}),LINESTRING ({a} {c},{b} {d}))",
]


def placed(kind, east=0, north=0):
    """A geometry of `KINDS` on the raster, as OGR spells it."""
    wkt = kind.format(a=701_000 + east, b=711_000 + east, c=3_950_000 + north, d=3_959_000 + north)
    return ogr.CreateGeometryFromWkt(wkt).ExportToIsoWkt()


def bent():
    """A shift and a smooth field of about 3 px."""
    coefficients = np.random.default_rng(1).normal(0, 150, (2, 9, 10))
    return Pose(
        SHIFT.matrix, Family.LOCAL, DisplacementField(to_matrix((700_000, 1400, 0, 3_960_000, 0, -1400)), coefficients)
    )


def transform_file(folder, pose=SHIFT, moving=PLACED, reference=PLACED):
    path = folder / "transform.json"
    path.write_text(to_json(Transform(reference.crs, pose, reference, moving)))
    return path


def write_features(path, geometries, crs=CRS, names=("features",)):
    dataset = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
    for name in names:
        layer = dataset.CreateLayer(name, spatial_reference(crs) if crs else None, ogr.wkbUnknown)
        layer.CreateFields([ogr.FieldDefn("a long label", ogr.OFTString), ogr.FieldDefn("count", ogr.OFTInteger64)])
        for index, wkt in enumerate(geometries):
            feature = ogr.Feature(layer.GetLayerDefn())
            feature.SetFID(10 * index + 3)
            feature["a long label"], feature["count"] = f"{name} é{index}", 2**40 if index else None
            feature.SetGeometry(wkt and ogr.CreateGeometryFromWkt(wkt))
            layer.CreateFeature(feature)
    return path


def read_features(path):
    dataset = gdal.OpenEx(str(path))
    return [feature.Clone() for feature in dataset.GetLayer(0)]
