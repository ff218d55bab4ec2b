"""Writes features to the sink OUTPUT, whole or not at all, and never over the layer that they come from."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDataSourceUri,
    QgsFeature,
    QgsFeatureSink,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProviderRegistry,
    QgsVectorLayer,
)

from ...core.errors import InputError
from ...geo.common.target import table_target
from ...geo.writing.containers import replace_layer
from ...geo.writing.conversion import scratch_file
from ...geo.writing.formats import driver_for
from ...geo.writing.staging import Staging
from .loading import do_not_load, load_instead
from .values import Values

_PROVIDER_URI = re.compile(r"(\w{2,}):(?://)?(.*)", re.DOTALL)  # such as "memory:" or "ogr:dbname=", not a drive letter


def write_features(
    values: Values,
    source: QgsProcessingFeatureSource,
    features: Iterable[QgsFeature],
    crs: QgsCoordinateReferenceSystem,
    inputs: Sequence[str],
    name: str = "INPUT",
) -> str:
    """With the fields and geometry type of `source`, the parameter `name`. Gives the id of the written layer."""
    algorithm, target = values.algorithm, values.destination("OUTPUT") or "memory:"

    def write(destination: object) -> str:
        given = {**values.parameters, "OUTPUT": destination}
        sink, written = algorithm.parameterAsSink(
            given, "OUTPUT", values.context, source.fields(), source.wkbType(), crs
        )
        if sink is None:
            raise QgsProcessingException(algorithm.invalidSinkError(values.parameters, "OUTPUT"))
        try:
            for feature in features:
                if not sink.addFeature(feature, QgsFeatureSink.Flag.FastInsert):
                    raise InputError(
                        f"Cannot write feature {feature.id()} of the layer '{source.sourceName()}' "
                        f"({sink.lastError()}). Choose another output format."
                    )
        finally:
            del sink  # closing writes the file
        return str(written)

    provider = _PROVIDER_URI.match(target)
    if provider is None:
        driver_for(target, vector=True)
        with Staging([table_target(target, Path(target).stem)], [*inputs, values.file_of(name)]) as staging:
            _write_file(write, str(staging.path(target)))
        return target
    uri = QgsDataSourceUri(provider[2])
    _check_is_not_input(values.vector_layer(name), uri)
    if provider[1] == "ogr" and uri.table():
        written = _write_table(write, uri)
        load_instead(values.context, target, written)
        return written
    do_not_load(values.context, target)  # the sink lists it under its real id
    features = list(features)  # so that a failure to move them comes before the sink replaces a table
    return write(values.parameters.get("OUTPUT"))


def _write_file(write: Callable[[str], str], path: str) -> None:
    """QGIS appends its own extension to one that it does not list for the format, as to GeoJSON's .json."""
    write(path)
    if not os.path.exists(path):
        extended = Path(path).parent.iterdir()
        for file in [file for file in extended if file.stem == Path(path).name and file.suffix != ".qmd"][:1]:
            file.rename(path)


def _write_table(write: Callable[[str], str], uri: QgsDataSourceUri) -> str:
    """One layer of a file that may hold others."""
    container, table, staged = uri.database(), uri.table(), QgsDataSourceUri(uri)

    def write_to(path: str) -> None:
        staged.setDatabase(str(path))
        write(f"ogr:{staged.uri(False)}")

    if os.path.exists(container):
        with scratch_file(os.path.abspath(container)) as scratch:
            write_to(scratch)
            replace_layer(scratch, container, table)
    else:
        with Staging([table_target(container, table)], []) as staging:
            write_to(staging.path(container))
    return f"{container}|layername={table}"


def _check_is_not_input(layer: QgsVectorLayer | None, uri: QgsDataSourceUri) -> None:
    if layer is None or not uri.table():
        return
    if layer.providerType() == "ogr":
        parts = QgsProviderRegistry.instance().decodeUri("ogr", layer.source())
        listed = [
            entry.split(layer.dataProvider().sublayerSeparator())[1] for entry in layer.dataProvider().subLayers()
        ]
        place, table = parts["path"], parts.get("layerName") or listed[parts.get("layerId") or 0]
    else:
        own = QgsDataSourceUri(layer.source())
        place, table = own.database(), own.table() if (own.host(), own.schema()) == (uri.host(), uri.schema()) else ""
    if os.path.realpath(place) == os.path.realpath(uri.database()) and table.casefold() == uri.table().casefold():
        raise InputError(f"Cannot write the table '{uri.table()}': it is one of the inputs. Choose another name.")
