"""crossreg:applyvector"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsProcessing,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
)

from ..core.progress import Progress
from .shared import parameters
from .shared.base import APPLY, Algorithm

if TYPE_CHECKING:
    from ..geo.correction.vectors import FeatureMover
    from .shared.values import Values


class ApplyVector(Algorithm):
    ID = "applyvector"
    TITLE = "Apply registration to vector"
    GROUP = APPLY
    TAGS = "transform,correct,features,digitised,digitized,labels,annotations"
    HELP = (
        "Moves features that were digitised on the moving raster, so that they follow it to its right place.",
        "Attributes, Z and M are kept, and curves stay curves. Lines get more vertices only where the model bends "
        "them. The layer may be in any CRS; the result is in the reference's.",
    )

    def define(self) -> None:
        parameters.add(
            self,
            parameters.build(
                QgsProcessingParameterFeatureSource,
                "INPUT",
                "Input layer",
                "Points, lines or polygons that lie on the moving layer as it was before the correction.",
                types=[QgsProcessing.SourceType.TypeVectorAnyGeometry],
            ),
            parameters.stored_transform("The 'Transform file' output of a registration."),
            parameters.build(
                QgsProcessingParameterFeatureSink, "OUTPUT", "Moved", "The same features, lying on the reference."
            ),
        )

    def compute(self, values: Values, progress: Progress) -> dict[str, Any]:
        import numpy as np

        from ..geo.correction.vectors import FeatureMover
        from ..geo.transforms.file import load_transform
        from .shared.layers import wkt_of
        from .shared.sinks import write_features

        source = self.parameterAsSource(values.parameters, "INPUT", values.context)
        if source is None:
            raise QgsProcessingException(self.invalidSourceError(values.parameters, "INPUT"))
        transform, name = values.file("TRANSFORM"), f"the layer '{source.sourceName()}'"
        box = source.sourceExtent()
        extent = np.array([[box.xMinimum(), box.yMinimum()], [box.xMaximum(), box.yMaximum()]])
        mover = FeatureMover(load_transform(transform), wkt_of(source.sourceCrs()), name, extent, values.datums)
        crs = QgsCoordinateReferenceSystem.fromWkt(mover.crs)
        return {"OUTPUT": write_features(values, source, _moved(source, mover, progress), crs, [transform])}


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


ALGORITHM = ApplyVector
