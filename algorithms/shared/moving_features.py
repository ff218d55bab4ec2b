"""Writes the features of a layer where a transform puts them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsProcessingException,
    QgsProcessingFeatureSource,
)

from ...core.progress import Progress
from ...geo.correction.vectors import FeatureMover
from ...geo.transforms.transform import Transform
from .layers import wkt_of
from .sinks import write_features

if TYPE_CHECKING:
    from .values import Values


def write_moved(values: Values, name: str, transform: Transform, inputs: list[str], progress: Progress) -> str:
    """From the feature source `name` into OUTPUT, which may not replace any of the `inputs`."""
    source = values.algorithm.parameterAsSource(values.parameters, name, values.context)
    if source is None:
        raise QgsProcessingException(values.algorithm.invalidSourceError(values.parameters, name))
    box, title = source.sourceExtent(), f"the layer '{source.sourceName()}'"
    extent = np.array([[box.xMinimum(), box.yMinimum()], [box.xMaximum(), box.yMaximum()]])
    mover = FeatureMover(transform, wkt_of(source.sourceCrs()), title, extent, values.datums)
    crs = QgsCoordinateReferenceSystem.fromWkt(mover.crs)
    return write_features(values, source, _moved(source, mover, progress), crs, inputs, name)


def _moved(source: QgsProcessingFeatureSource, mover: FeatureMover, progress: Progress) -> Iterator[QgsFeature]:
    # An outline that crosses itself moves as well as any other.
    every = source.getFeatures(QgsFeatureRequest(), QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks)
    features = ((feature, bytes(feature.geometry().asWkb())) for feature in every)
    for feature, wkb in mover.move(features, source.featureCount(), progress):
        if wkb:
            geometry = QgsGeometry()
            geometry.fromWkb(wkb)
            feature.setGeometry(geometry)
        yield feature
