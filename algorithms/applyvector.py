"""crossreg:applyvector"""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsFeatureSink,
    QgsGeometry,
    QgsProcessing,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
)

from ..core.errors import InputError
from ..core.progress import Progress
from .shared import parameters
from .shared.base import APPLY, Algorithm
from .shared.loading import do_not_load

if TYPE_CHECKING:
    from ..geo.vectors import FeatureMover
    from .shared.values import Values

_PROVIDER_URI = re.compile(r"\w{2,}:")  # such as "memory:" or "ogr:dbname=", but not a drive letter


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
        from ..geo.formats import driver_for
        from ..geo.staging import Staging
        from ..geo.transform_file import load_transform
        from ..geo.vectors import FeatureMover
        from .shared.layers import wkt_of

        source = self.parameterAsSource(values.parameters, "INPUT", values.context)
        if source is None:
            raise QgsProcessingException(self.invalidSourceError(values.parameters, "INPUT"))
        transform, target = values.file("TRANSFORM"), values.destination("OUTPUT") or "memory:"
        mover = FeatureMover(
            load_transform(transform), wkt_of(source.sourceCrs()), f"the layer '{source.sourceName()}'"
        )
        if _PROVIDER_URI.match(target):
            do_not_load(values.context, target)  # the sink lists it under its real id
            return {"OUTPUT": self._write(values, source, mover, progress)}
        driver_for(target, vector=True)
        with Staging([target], [transform, self._file_of_input(values)]) as staging:
            staged = replace(values, parameters={**values.parameters, "OUTPUT": staging.path(target)})
            self._write(staged, source, mover, progress)
        return {"OUTPUT": target}

    def _write(
        self, values: Values, source: QgsProcessingFeatureSource, mover: FeatureMover, progress: Progress
    ) -> str:
        """Gives the written layer's id."""
        crs = QgsCoordinateReferenceSystem.fromWkt(mover.crs)
        sink, written = self.parameterAsSink(
            values.parameters, "OUTPUT", values.context, source.fields(), source.wkbType(), crs
        )
        if sink is None:
            raise QgsProcessingException(self.invalidSinkError(values.parameters, "OUTPUT"))
        # An outline that crosses itself moves as well as any other.
        every = source.getFeatures(QgsFeatureRequest(), QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks)
        features = ((feature, bytes(feature.geometry().asWkb())) for feature in every)
        try:
            for feature, wkb in mover.move(features, source.featureCount(), progress):
                if wkb:
                    geometry = QgsGeometry()
                    geometry.fromWkb(wkb)
                    feature.setGeometry(geometry)
                if not sink.addFeature(feature, QgsFeatureSink.Flag.FastInsert):
                    raise InputError(
                        f"Cannot write feature {feature.id()} of the layer '{source.sourceName()}' "
                        f"({sink.lastError()}). Choose another output format."
                    )
        finally:
            del sink  # closing writes the file
        return str(written)

    def _file_of_input(self, values: Values) -> str:
        given = values.parameters["INPUT"]
        given = given.source if isinstance(given, QgsProcessingFeatureSourceDefinition) else given
        layer = self.parameterAsVectorLayer({"INPUT": given}, "INPUT", values.context)
        return "" if layer is None else str(layer.source().partition("|")[0])


ALGORITHM = ApplyVector
