"""The lines and polygons of a vector layer, read an area at a time."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from osgeo import gdal, ogr

from ...core.arrays import Array
from ..common.gdal_errors import gdal_errors, is_of_kind, open_quietly
from ..placement.crs import as_wkt, spatial_reference
from .raster import Layer, LayerLike, as_layer
from .sources import ARCHIVES, Source, check_file_name, inside_archive, members
from .vector_file import VectorFile, vector_in

Box = Array
"""The lowest and the highest corner."""


@dataclass(frozen=True)
class Features(Layer):
    """A vector layer. Its `crs` is always set."""

    extent: tuple[float, ...] = ()
    """West, south, east and north. Empty without features."""
    within: Callable[[Box], Iterable[ogr.Geometry]] = field(default=lambda _: ())
    """The geometries that may reach into a box. Each is valid until the next is asked for."""
    files: tuple[str, ...] = ()
    table: str = ""
    """Its name within its file."""
    file: VectorFile | None = None
    """Open, with the source's filter, unless QGIS reads the layer."""

    def __post_init__(self) -> None:
        """Users never make one, so there is nothing to check."""


def as_features(layer: LayerLike) -> Features | None:
    """None unless it is a vector layer. One of several in a file is named as in QGIS: "city.gpkg|layername=roads"."""
    if isinstance(layer, Features):
        return layer
    layer = as_layer(layer)
    source = Source.parse(layer.path)
    check_file_name(path := source.path)
    if not source.keys.keys() & {"layername", "layerid", "subset", "geometrytype"}:
        archive = inside_archive(path)
        if is_of_kind(archive, gdal.OF_RASTER) and open_quietly(archive, gdal.OF_RASTER):
            return None
        if archive != path and any(open_quietly(file, gdal.OF_RASTER) for file in members(archive, gdal.OF_RASTER)):
            return None
    is_local = os.path.exists(path) or path.startswith(tuple(ARCHIVES.values()))
    dataset = open_quietly(vector_in(source), gdal.OF_VECTOR) if is_local else None
    if dataset is None or not dataset.GetLayerCount():
        return None
    return open_features(replace(layer, name=layer.name or source.keys.get("layername", "")), None)


def open_features(layer: Layer, table: str | None) -> Features:
    """`table` takes the place of any that the layer's path names."""
    source = Source.parse(layer.path)
    source = source._replace(keys={**source.keys, "layername": table}) if table else source
    title = layer.name or os.path.basename(source.path)
    problem = f"Cannot read the layer '{title}'"
    name = f"the vector file '{os.path.basename(source.path)}'"
    with gdal_errors(f"Cannot open {name}", "Check that it is a vector file that GDAL can read."):
        file = VectorFile(source, name)

    def within(box: Box) -> Iterator[ogr.Geometry]:
        with gdal_errors(problem, "Check that QGIS can draw it."):
            file.layer.SetSpatialFilterRect(*box.ravel().tolist())
            yield from file.shapes()

    with gdal_errors(problem, "Check that QGIS can draw it."):
        extent = file.layer.GetExtent(can_return_null=True) if file.layer.GetFeatureCount() else None
    crs = crs_of(file.layer) if layer.crs is None else layer.crs and as_wkt(spatial_reference(layer.crs, title))
    return Features(
        **{**options_of(layer), "path": file.path, "name": title, "crs": crs},
        extent=tuple(np.take(extent, [0, 2, 1, 3]).tolist()) if extent else (),
        within=within,
        table=file.table,
        files=file.files,
        file=file,
    )


def options_of(layer: Layer) -> dict[str, Any]:
    """What any kind of layer has."""
    return {each.name: getattr(layer, each.name) for each in fields(Layer)}


def crs_of(layer: ogr.Layer) -> str:
    """A GeoPackage cannot leave the CRS out, and names a placeholder instead."""
    crs = layer.GetSpatialRef()
    return "" if crs is None or (crs.GetName() or "").startswith("Undefined ") else as_wkt(crs)
