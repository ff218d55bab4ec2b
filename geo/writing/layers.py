"""A new vector file of one layer, in any format, read back once it is closed."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from osgeo import gdal, ogr, osr

from ...core.progress import Progress
from ..common.gdal_versions import CRASH_WHEN_FULL
from .formats import driver_for, finish, writing
from .read_back import read_back_features

GEOMETRY_OPTIONS = {"CSV": ["GEOMETRY=AS_WKT"]}  # without it, the geometries are dropped
WITHOUT_GEOMETRY = ("XLSX", "ODS")
FIXED_FIELDS = {"DXF": ("layer", "text", "linetype"), "DGN": ("level", "text")}  # these can be given no others


class NewLayer:
    def __init__(self, layer: ogr.Layer, driver: str) -> None:
        self._layer, self._driver = layer, driver
        self.count = 0
        """Of the features that any format keeps: some drop those that lack a geometry."""

    def add_fields(self, fields: Sequence[ogr.FieldDefn]) -> list[int]:
        """The index of each, since a format may shorten names. It is -1 if the format has no place for it."""
        own = self._layer.GetLayerDefn()
        if self._driver in FIXED_FIELDS:
            names = [field.GetName().lower() for field in fields]
            return [own.GetFieldIndex(name) if name in FIXED_FIELDS[self._driver] else -1 for name in names]
        first = own.GetFieldCount()
        self._layer.CreateFields(fields)
        return list(range(first, first + len(fields)))

    def new_feature(self) -> ogr.Feature:
        return ogr.Feature(self._layer.GetLayerDefn())

    def add(self, feature: ogr.Feature, geometry: ogr.Geometry | None) -> None:
        if geometry is not None and feature.GetGeomFieldCount():  # a spreadsheet has none
            feature.SetGeometry(geometry)
        if self._layer.CreateFeature(feature) != ogr.OGRERR_NONE:
            raise RuntimeError("a feature was refused")
        self.count += self._layer.GetGeomType() == ogr.wkbNone if geometry is None else not geometry.IsEmpty()


@contextmanager
def new_layer(
    path: str, name: str, crs: osr.SpatialReference | None, kind: int, options: Sequence[str]
) -> Iterator[NewLayer]:
    """Use it inside `gdal_errors`."""
    driver = driver_for(path, vector=True)
    with safe_path(path) as safe:
        dataset = driver.Create(safe, 0, 0, 0, gdal.GDT_Unknown)
        try:
            layer = dataset.CreateLayer(name, crs, kind, list(options))
            new = NewLayer(layer, driver.ShortName)
            layer.StartTransaction()
            yield new
            layer.CommitTransaction()
            finish(dataset)
        finally:
            dataset = layer = None  # an open file could not be moved or removed
    read_back_features(path, driver.ShortName, new.count)


@contextmanager
def safe_path(path: str) -> Iterator[str]:
    """Where GDAL should write `path`. Some drivers crash on a full disk, so their files are made in memory."""
    if driver_for(path, vector=True).ShortName not in CRASH_WHEN_FULL:
        yield path
        return
    folder = f"/vsimem/{uuid.uuid4().hex}"
    try:
        yield (made := f"{folder}/{os.path.basename(path)}")
        with writing(path):
            Path(path).write_bytes(gdal.VSIGetMemFileBuffer_unsafe(made))
    finally:
        for name in gdal.ReadDir(folder) or ():
            gdal.Unlink(f"{folder}/{name}")


def warn_of_losses(path: str, lost: Sequence[str], progress: Progress) -> None:
    """`lost` are the fields for which the format of `path` had no place."""
    driver, name = driver_for(path, vector=True).ShortName, os.path.basename(path)
    if driver in WITHOUT_GEOMETRY:
        progress.on_warning(f"The format of '{name}' holds no geometries, only the attributes. A .gpkg holds both.")
    if lost:
        progress.on_warning(f"The format of '{name}' has no place for the attributes {', '.join(lost)}. A .gpkg has.")
