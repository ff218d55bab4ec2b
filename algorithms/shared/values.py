"""The values of one run's parameters, as the types that `geo` takes."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsMapLayerStyle,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingParameterRasterLayer,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
)

from ...core.errors import CrossRegError, InputError
from ...core.progress import SILENT, Progress
from ...geo.common.limits import PointPairs
from ...geo.common.target import Target
from ...geo.placement.photographs import USUAL_HEIGHT
from ...geo.placement.reprojection import DatumTransformations
from ...geo.reading.features import Features
from ...geo.reading.geotags import rough_grid
from ...geo.reading.mask import Polygons
from ...geo.reading.raster import Layer, Raster
from ...geo.reading.scene import SearchLimits
from ...geo.writing.options import Output, OutputGrid, Resampling
from .basemap import Excerpt, around_start_points, read_basemap
from .compat import is_cog_chosen
from .layers import (
    datums_of,
    describe_features,
    describe_layer,
    describe_lines,
    describe_mask,
    file_of,
    is_file,
    wkt_of,
)
from .loading import do_not_load
from .styles import style_of

BASEMAP_SHARE = 0.1  # of the progress bar


@dataclass(frozen=True)
class Values:
    algorithm: QgsProcessingAlgorithm
    parameters: dict[str, Any]
    context: QgsProcessingContext
    progress: Progress = SILENT
    """For reading a basemap."""
    styles: Mapping[str, QgsMapLayerStyle] = field(default_factory=dict)
    """Of the layers that were open before the run, by their ids."""

    def is_set(self, name: str) -> bool:
        if self.algorithm.parameterDefinition(name) is None:
            return False
        # Layers and rectangles have no text.
        return isinstance(self.parameters.get(name), (QgsMapLayer, QgsRectangle)) or bool(self.text(name))

    def text(self, name: str) -> str:
        return str(self.algorithm.parameterAsString(self.parameters, name, self.context))

    def number(self, name: str) -> float | None:
        return self.algorithm.parameterAsDouble(self.parameters, name, self.context) if self.is_set(name) else None

    def whole_number(self, name: str) -> int | None:
        return self.algorithm.parameterAsInt(self.parameters, name, self.context) if self.is_set(name) else None

    def choice(self, name: str) -> int:
        return int(self.algorithm.parameterAsEnum(self.parameters, name, self.context))

    def switch(self, name: str) -> bool:
        return bool(self.algorithm.parameterAsBoolean(self.parameters, name, self.context))

    def file(self, name: str) -> str:
        return str(self.algorithm.parameterAsFile(self.parameters, name, self.context))

    def destination(self, name: str) -> str | None:
        """The path of an output layer or file; None if it is skipped."""
        kind = self.algorithm.parameterDefinition(name).type()
        is_file = kind in ("fileDestination", "folderDestination")
        read = self.algorithm.parameterAsFileOutput if is_file else self.algorithm.parameterAsOutputLayer
        path = read(self.parameters, name, self.context)
        do_not_load(self.context, "")  # batch mode gives a skipped output as an empty name
        if path and kind == "rasterDestination" and is_cog_chosen(self.algorithm, self.parameters, name, self.context):
            path = Target.of(path)
            path.driver = "COG"
        return path or None

    def raster_layer(self, name: str) -> QgsRasterLayer:
        layer = self.algorithm.parameterAsRasterLayer(self.parameters, name, self.context)
        if layer is None and (source := self.text(name)):
            raster = Raster(source, name.lower())  # says why, if GDAL cannot open it either
            layer = self.context.temporaryLayerStore().addMapLayer(QgsRasterLayer(raster.source, raster.title))
        if layer is None:
            raise QgsProcessingException(self.algorithm.invalidRasterError(self.parameters, name))
        return layer

    def map_layer(self, name: str) -> QgsMapLayer:
        """A raster, or a vector layer where the parameter takes one too."""
        takes_any = self.algorithm.parameterDefinition(name).type() == "layer"
        if takes_any and self.algorithm.parameterAsRasterLayer(self.parameters, name, self.context) is None:
            vector = self.vector_layer(name)
            if vector is not None and vector.isValid() and vector.isSpatial():
                return vector
        return self.raster_layer(name)

    def features(self, name: str) -> Features:
        source, file = self.feature_source(name), self.file_of(name)
        if source is None:
            raise QgsProcessingException(self.algorithm.invalidSourceError(self.parameters, name))
        return replace(describe_features(source, file, file or source.sourceName()), datums=self.datums)

    def style(self, layer: QgsRasterLayer) -> QgsMapLayerStyle:
        return self.styles[layer.id()] if layer.id() in self.styles else style_of(layer)

    def layer(self, name: str) -> Layer:
        """With the band and masks of `parameters.layer_options`. A basemap as REFERENCE comes as a temporary file."""
        band, layer = self.whole_number(f"{name}_BAND"), self.map_layer(name)
        if isinstance(layer, QgsVectorLayer):
            described: Layer = self.features(name)
        else:
            described = self._basemap.layer if name == "REFERENCE" and self._basemap else describe_layer(layer)
        return self.masked(name, replace(described, band=band if band and band > 0 else None), layer)

    def masked(self, name: str, described: Layer, layer: QgsMapLayer) -> Layer:
        mask = self._mask(f"{name}_MASK", layer)
        mask_raster = describe_layer(self.raster_layer(key)) if self.is_set(key := f"{name}_MASK_RASTER") else None
        values = self.text("MASK_VALUES") if mask_raster and self.is_set("MASK_VALUES") else ""
        return replace(described, mask=mask, mask_raster=mask_raster, mask_values=values, datums=self.datums)

    @cached_property
    def datums(self) -> DatumTransformations:
        return datums_of(self.context)

    def vector_layer(self, name: str) -> QgsVectorLayer | None:
        """The whole layer behind a feature source, whatever is selected in it."""
        given = self.parameters.get(name)
        given = given.source if isinstance(given, QgsProcessingFeatureSourceDefinition) else given
        return self.algorithm.parameterAsVectorLayer({name: given}, name, self.context)

    def file_of(self, name: str) -> str:
        """The file of a feature source; empty if it has none."""
        layer = self.vector_layer(name)
        return "" if layer is None else file_of(layer)

    def output(self) -> Output:
        path = self.destination("OUTPUT")
        if path is None:
            raise QgsProcessingException(self.algorithm.invalidSinkError(self.parameters, "OUTPUT"))
        options = tuple(self.text("CREATION_OPTIONS").replace("|", " ").split())
        grid, resampling = OutputGrid(self.choice("GRID")), Resampling(self.choice("RESAMPLING"))
        return Output(path, grid, resampling, options, self.crs("TARGET_CRS"))

    def crs(self, name: str) -> str:
        """As WKT; empty if it is not set."""
        if self.algorithm.parameterDefinition(name) is None:
            return ""
        crs, given = self.algorithm.parameterAsCrs(self.parameters, name, self.context), self.parameters.get(name)
        if not crs.isValid() and isinstance(given, str) and given.strip():
            raise InputError(f"Cannot read the CRS '{given[:60]}' of {name}. Give a code such as EPSG:3035, or WKT.")
        return wkt_of(crs)

    def limits(self) -> SearchLimits:
        shift, turn, scale, overlap, initial = map(
            self.number, ("MAX_SHIFT", "MAX_ROTATION", "MAX_SCALE", "MIN_OVERLAP", "INITIAL_SCALE")
        )
        limits = SearchLimits(shift, turn, scale, overlap, initial, self._start_points())
        if self._basemap:  # which holds only the area
            return replace(limits, initial_scale=limits.initial_scale or self._basemap.initial_scale)
        area = self._area("SEARCH_EXTENT")
        return replace(
            limits, area=(area.xMinimum(), area.yMinimum(), area.xMaximum(), area.yMaximum()) if area else ()
        )

    def _area(self, name: str) -> QgsRectangle | None:
        """In the reference's CRS."""
        if not self.is_set(name):
            return None
        return self.algorithm.parameterAsExtent(self.parameters, name, self.context, self.map_layer("REFERENCE").crs())

    def _start_points(self) -> PointPairs | str | None:
        path = self.file("START_POINTS") if self.is_set("START_POINTS") else None
        lines = self.feature_source("START_LINES")
        if lines is None:
            return path
        if path:
            raise InputError("Both start points and start lines are given. Choose one of them.")
        pairs = describe_lines(lines, self.raster_layer("MOVING"), self.map_layer("REFERENCE"), self.context)
        return replace(pairs, file=self.file_of("START_LINES"))

    @cached_property
    def _basemap(self) -> Excerpt | None:
        """The part of the reference that this run needs, if only QGIS can read it."""
        layer = self.algorithm.parameterAsRasterLayer(self.parameters, "REFERENCE", self.context)
        if layer is None or is_file(layer):
            return None
        area = self._area("BASEMAP_EXTENT") or self._area("SEARCH_EXTENT")
        if isinstance(self.algorithm.parameterDefinition("MOVING"), QgsProcessingParameterRasterLayer):
            others = [self.raster_layer("MOVING")]
        else:
            others = self.algorithm.parameterAsLayerList(self.parameters, "MOVING", self.context)
        rasters = [Raster(replace(describe_layer(other), datums=self.datums), "moving") for other in others]
        control = self.file("CONTROL_POINTS") if self.is_set("CONTROL_POINTS") else None
        if area is None and (given := control or self._start_points()):
            area = around_start_points(given, rasters[0].grid, layer)
        grids = [rough_grid(raster, USUAL_HEIGHT) if area is None else raster.grid for raster in rasters]
        # Deleted with these values, or at the latest when QGIS empties its temporary folder.
        folder = tempfile.mkdtemp(prefix="crossreg-basemap-", dir=QgsProcessingUtils.tempFolder())
        delete = weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        progress = self.progress.part(0, BASEMAP_SHARE)
        try:
            return read_basemap(layer, grids, folder, progress, area=area, max_shift=self.number("MAX_SHIFT"))
        except CrossRegError:
            delete()
            raise

    def feature_source(self, name: str) -> QgsProcessingFeatureSource | None:
        if self.algorithm.parameterDefinition(name) is None:
            return None
        source = self.algorithm.parameterAsSource(self.parameters, name, self.context)
        if source is None and self.is_set(name):
            raise QgsProcessingException(self.algorithm.invalidSourceError(self.parameters, name))
        return source

    def _mask(self, name: str, raster: QgsMapLayer) -> Polygons | None:
        source = self.feature_source(name)
        return None if source is None else replace(describe_mask(source, raster, self.context), file=self.file_of(name))
