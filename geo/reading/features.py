"""The lines and polygons of a vector layer, read an area at a time."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from osgeo import gdal, ogr

from ...core.arrays import Array
from ...core.errors import InputError
from ..common.gdal_errors import gdal_errors, open_quietly
from ..placement.crs import as_wkt, spatial_reference
from .raster import Layer, LayerLike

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

    def __post_init__(self) -> None:
        """Users never make one, so there is nothing to check."""


def as_features(layer: LayerLike) -> Features | None:
    """None unless it is a vector layer. One of several in a file is named as in QGIS: "city.gpkg|layername=roads"."""
    if isinstance(layer, Features):
        return layer
    layer = layer if isinstance(layer, Layer) else Layer(layer)
    path, _, wanted = os.fspath(layer.path).partition("|layername=")
    if not wanted and gdal.IdentifyDriverEx(path, gdal.OF_RASTER) and open_quietly(path, gdal.OF_RASTER):
        return None
    dataset = open_quietly(path, gdal.OF_VECTOR) if os.path.exists(path) else None
    if dataset is None or not dataset.GetLayerCount():
        return None
    return open_features(replace(layer, path=path, name=layer.name or wanted), wanted or None)


def open_features(layer: Layer, table: str | None) -> Features:
    path = os.fspath(layer.path)
    title = layer.name or os.path.basename(path)
    name, problem = f"the vector file '{os.path.basename(path)}'", f"Cannot read the layer '{title}'"
    with gdal_errors(f"Cannot open {name}", "Check that it is a vector file that GDAL can read."):
        dataset = gdal.OpenEx(path, gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR)
        source = choose_layer(dataset, table, name)

    def within(box: Box) -> Iterator[ogr.Geometry]:
        with gdal_errors(problem, "Check that QGIS can draw it."):
            own = dataset.GetLayerByName(source.GetName())  # through the dataset, which this keeps open
            own.SetSpatialFilterRect(*box.ravel().tolist())
            yield from (shape for feature in own if (shape := feature.GetGeometryRef()))

    with gdal_errors(problem, "Check that QGIS can draw it."):
        extent = source.GetExtent(can_return_null=True) if source.GetFeatureCount() else None
    crs = crs_of(source) if layer.crs is None else layer.crs and as_wkt(spatial_reference(layer.crs, title))
    return Features(
        **{**options_of(layer), "name": title, "crs": crs},
        extent=tuple(np.take(extent, [0, 2, 1, 3]).tolist()) if extent else (),
        within=within,
        table=source.GetName(),
        files=(path, *(dataset.GetFileList() or ())),
    )


def options_of(layer: Layer) -> dict[str, Any]:
    """What any kind of layer has."""
    return {each.name: getattr(layer, each.name) for each in fields(Layer)}


def choose_layer(dataset: gdal.Dataset, wanted: str | None, name: str) -> ogr.Layer:
    every = map(dataset.GetLayer, range(dataset.GetLayerCount()))
    layers = {layer.GetName(): layer for layer in every if layer.GetGeomType() != ogr.wkbNone}
    if not layers:
        raise InputError(f"Cannot use {name}: it has no layer with geometries. Choose another file.")
    if wanted is None and len(layers) == 1:
        return next(iter(layers.values()))
    if wanted not in layers:
        cause = "it has several layers" if wanted is None else f"it has no layer '{wanted}'"
        raise InputError(f"Cannot use {name}: {cause}. Give one of these as the layer: {', '.join(layers)}.")
    return layers[wanted]


def crs_of(layer: ogr.Layer) -> str:
    """A GeoPackage cannot leave the CRS out, and names a placeholder instead."""
    crs = layer.GetSpatialRef()
    return "" if crs is None or (crs.GetName() or "").startswith("Undefined ") else as_wkt(crs)
