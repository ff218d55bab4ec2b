"""Writes points and their attributes as a vector layer."""

from __future__ import annotations

from collections.abc import Mapping

from osgeo import gdal, ogr

from ..core.arrays import Array
from .crs import spatial_reference
from .formats import driver_for, finish, writing


def write_points(path: str, name: str, crs: str, points: Array, columns: Mapping[str, Array]) -> None:
    """Columns of integers or floats, named in at most ten letters, which is all that a Shapefile keeps."""
    driver = driver_for(path, vector=True)
    options = ["GEOMETRY=AS_XY"] if driver.ShortName == "CSV" else []  # or a CSV would drop the positions
    with writing(path):
        dataset = driver.Create(path, 0, 0, 0, gdal.GDT_Unknown)
        layer = dataset.CreateLayer(name, spatial_reference(crs) if crs else None, ogr.wkbPoint, options)
        for column, values in columns.items():
            layer.CreateField(ogr.FieldDefn(column, ogr.OFTInteger if values.dtype.kind == "i" else ogr.OFTReal))
        layer.StartTransaction()
        for index, (x, y) in enumerate(points):
            feature, point = ogr.Feature(layer.GetLayerDefn()), ogr.Geometry(ogr.wkbPoint)
            point.AddPoint_2D(x, y)
            feature.SetGeometry(point)
            for column, values in columns.items():
                feature.SetField(column, values[index].item())
            layer.CreateFeature(feature)
        layer.CommitTransaction()
        finish(dataset)
        del layer, dataset
