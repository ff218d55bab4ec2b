"""From QGIS's layers, with what the user has set on them, to what `geo` reads."""

from __future__ import annotations

import re
from collections.abc import Iterator

from osgeo import ogr
from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsReadWriteContext,
    QgsRectangle,
)
from qgis.PyQt.QtXml import QDomDocument

from ...core.arrays import Array
from ...core.errors import InputError
from ...geo.common.limits import PointPairs
from ...geo.placement.reprojection import DatumTransformations
from ...geo.reading.features import Features
from ...geo.reading.mask import Polygons
from ...geo.reading.raster import Layer
from ...geo.reading.sources import Source

_AUTHENTICATION = re.compile(r" authcfg='[^']+'")


def file_of(layer: QgsMapLayer) -> str:
    """Empty if it has none."""
    return str(QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path") or "")


def is_file(layer: QgsRasterLayer) -> bool:
    """Whether GDAL can read it without QGIS."""
    return bool(layer.providerType() == "gdal")


def describe_layer(layer: QgsRasterLayer, band: int | None = None) -> Layer:
    if not is_file(layer):
        raise InputError(f"Cannot read the layer '{layer.name()}': it is not a file. Export it as a GeoTIFF first.")
    if not layer.isValid():
        path, options = _split_source(_AUTHENTICATION.sub("", layer.source()))
        return Layer(path, layer.name(), band, open_options=options)  # opening it will say what is wrong
    # QGIS puts the name and password of an authentication configuration into the address.
    is_signed = _AUTHENTICATION.search(layer.source())
    path, options = _split_source(layer.dataProvider().dataSourceUri(True) if is_signed else layer.source())
    assigned = None if layer.crs() == layer.dataProvider().crs() else wkt_of(layer.crs())
    return Layer(path, layer.name(), band, assigned, _extra_nodata(layer), open_options=options)


def describe_mask(source: QgsProcessingFeatureSource, raster: QgsMapLayer, context: QgsProcessingContext) -> Polygons:
    request, crs = QgsFeatureRequest().setNoAttributes(), source.sourceCrs()
    project = context.project()
    if not raster.crs().isValid() and project is not None and project.crs().isValid():
        # QGIS draws such a raster's coordinates as if they were the project's.
        request.setDestinationCrs(project.crs(), context.transformContext())
        crs = QgsCoordinateReferenceSystem()
    # Outlines drawn by hand often cross themselves; `geo` repairs them.
    features = source.getFeatures(request, QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks)
    return Polygons(tuple(bytes(each.geometry().asWkb()) for each in features if each.hasGeometry()), wkt_of(crs))


def describe_features(source: QgsProcessingFeatureSource, file: str, address: str) -> Features:
    """As QGIS shows them: from any provider, with the layer's filter and its unsaved edits."""

    def within(box: Array) -> Iterator[ogr.Geometry]:
        request = QgsFeatureRequest().setNoAttributes().setFilterRect(QgsRectangle(*box.ravel().tolist()))
        for feature in source.getFeatures(request, QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks):
            if feature.hasGeometry():
                yield ogr.CreateGeometryFromWkb(bytes(feature.geometry().asWkb()))

    box = source.sourceExtent()
    is_empty = box.isNull() or not source.featureCount()
    extent = () if is_empty else (box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum())
    crs, files = wkt_of(source.sourceCrs()), (file,) if file else ()
    return Features(address, source.sourceName(), crs=crs, extent=extent, within=within, files=files)


def datums_of(context: QgsProcessingContext) -> DatumTransformations:
    """The project's choices, by which its map draws layers of different CRSs over each other."""
    document, project, operations = QDomDocument(), context.project(), []
    root = document.createElement("root")
    context.transformContext().writeXml(root, QgsReadWriteContext())  # its own list leaves out CRSs without a code
    pairs = root.elementsByTagName("srcDest")
    for pair in (pairs.item(index).toElement() for index in range(pairs.count())):
        source, target = QgsCoordinateReferenceSystem(), QgsCoordinateReferenceSystem()
        source.readXml(pair.firstChildElement("src"))
        target.readXml(pair.firstChildElement("dest"))
        operations.append((wkt_of(source), wkt_of(target), pair.attribute("coordinateOp")))
    usable = tuple(operation for operation in operations if all(operation))
    return DatumTransformations(usable, wkt_of(project.crs()) if usable and project is not None else "")


def describe_lines(
    source: QgsProcessingFeatureSource, moving: QgsRasterLayer, reference: QgsMapLayer, context: QgsProcessingContext
) -> PointPairs:
    """Each line's first vertex in the moving layer's coordinates, and its last in the reference's."""
    project, ends = context.project(), []
    for layer, index in ((moving, 0), (reference, -1)):
        # QGIS draws the coordinates of a layer without a CRS as if they were the project's.
        crs = layer.crs() if layer.crs().isValid() or project is None else project.crs()
        request = QgsFeatureRequest().setNoAttributes().setDestinationCrs(crs, context.transformContext())
        features = source.getFeatures(request, QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks)
        vertices = [list(part.vertices()) for feature in features for part in feature.geometry().constParts()]
        ends.append([(line[index].x(), line[index].y()) for line in vertices if line])
    if not ends[0] or len(ends[0]) != len(ends[1]):
        raise InputError(
            f"Cannot use the start lines '{source.sourceName()}': it has no line, or one beyond a layer's CRS. "
            "Draw lines from places on the moving layer to the same places on the reference."
        )
    return PointPairs(tuple((*start, *end) for start, end in zip(*ends)))


def wkt_of(crs: QgsCoordinateReferenceSystem) -> str:
    return str(crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL)) if crs.isValid() else ""


def _split_source(source: str) -> tuple[str, tuple[str, ...]]:
    """What GDAL opens, and its open options, from QGIS's "path|option:NAME=VALUE|layername=table"."""
    path, keys, options = Source.parse(source)
    return path, (*options, f"TABLE={keys['layername']}") if "layername" in keys else options


def _extra_nodata(layer: QgsRasterLayer) -> tuple[float, ...]:
    """The layer's "additional no data" values. QGIS holds them scaled."""
    provider, values = layer.dataProvider(), set()
    for band in range(1, layer.bandCount() + 1):
        scale, offset = provider.bandScale(band) or 1, provider.bandOffset(band)
        is_float = provider.sourceDataType(band) in (Qgis.DataType.Float32, Qgis.DataType.Float64)
        for span in provider.userNoDataValues(band):
            if span.min() == span.max():
                stored = (span.min() - offset) / scale
                values.add(stored if is_float or (scale, offset) == (1, 0) else float(round(stored)))
    return tuple(sorted(values))
