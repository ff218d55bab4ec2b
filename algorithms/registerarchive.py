"""crossreg:registerarchive"""

from __future__ import annotations

from typing import TYPE_CHECKING

from qgis.core import (
    QgsAction,
    QgsFeatureRequest,
    QgsFillSymbol,
    QgsProcessing,
    QgsProcessingFeatureSource,
    QgsProcessingOutputFile,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorDestination,
    QgsRuleBasedRenderer,
    QgsVectorLayer,
)

from ..core.progress import Progress
from .shared import parameters
from .shared.loading import do_not_load
from .shared.many_rasters import ManyRasters, Results
from .shared.registering import report_output
from .shared.styles import style_on_load
from .shared.translation import tr

if TYPE_CHECKING:
    from ..geo.archive.index import IndexFeatures
    from ..geo.reading.raster import Layer
    from ..geo.writing.options import Output
    from .shared.values import Values


class RegisterArchive(ManyRasters):
    ID = "registerarchive"
    TITLE = "Georeference scans or photographs (a folder)"
    TAGS = "georeference,archive,batch,folder,scan,map,sheet,aerial,photograph,drone,bundle,orthorectify,mosaic,iiif"
    HELP = (
        "Places a folder of scanned maps or raw photographs on a reference, and lists those that need a look.",
        "A reference and a folder are enough. An index of polygons or points, existing georeferencing or a "
        "photograph's GPS tags narrow the search. Photographs that overlap are adjusted together, so their neighbours "
        "carry those that the reference misses. With a DEM they are orthorectified.",
        "The footprints are coloured by need of review, and the report shows every file over the reference, the "
        "worst first. A refusal or a bad file is a row of the table, and does not stop the rest.",
        "To fix a file, set three or more points on it in the Georeferencer, save them beside it as NAME.EXT.points, "
        "and run again with the same output folder. What is done and unchanged is skipped.",
    )

    def define(self) -> None:
        parameters.add(self, parameters.any_reference(), *_inputs())
        parameters.add(self, *_options(), *parameters.output_options(), parameters.grid(), advanced=True)
        parameters.add(self, parameters.target_crs(), *parameters.layer_options("REFERENCE"), advanced=True)
        parameters.add(self, *_destinations())
        self.addOutput(QgsProcessingOutputFile("SUMMARY", tr("Summary")))
        self.add_outputs()

    def register(self, values: Values, moving: list[Layer], output: Output, progress: Progress) -> Results:
        from ..geo.archive.running import register_archive

        paths = {name: values.destination(name) for name in ("FOOTPRINTS", "MOSAIC", "REPORT")}
        entries = register_archive(
            values.layer("REFERENCE"),
            moving,
            output,
            pattern=values.text("PATTERN") or "*",
            index=self._index(values),
            index_field=values.text("INDEX_FIELD"),
            area=values.limits().area,
            dem=values.layer("DEM") if values.is_set("DEM") else None,
            cut_to_face=values.switch("CUT_TO_FACE"),
            skip_done=values.switch("SKIP_DONE"),
            footprints=paths["FOOTPRINTS"],
            mosaic=paths["MOSAIC"],
            report=paths["REPORT"],
            progress=progress,
        )
        if not any(entry.output for entry in entries) and (mosaic := paths.pop("MOSAIC")):
            do_not_load(values.context, mosaic)
        style_on_load(values.context, paths["FOOTPRINTS"], style_footprints)
        return Results(entries, paths)

    def _index(self, values: Values) -> IndexFeatures | None:
        """As QGIS shows it: from any provider, with its filter, its selection and its unsaved edits."""
        from ..geo.archive.index import IndexFeatures
        from ..geo.common.inputs import note_dataset
        from .shared.layers import wkt_of

        source = values.feature_source("INDEX")
        if source is None:
            return None
        note_dataset(values.file_of("INDEX"))
        rows, shapes = [], []
        for one in source.getFeatures(
            QgsFeatureRequest(), QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        ):
            if one.hasGeometry():
                rows.append(tuple(cell if isinstance(cell, (str, int, float)) else "" for cell in one.attributes()))
                shapes.append(bytes(one.geometry().asWkb()))
        return IndexFeatures(tuple(source.fields().names()), tuple(rows), tuple(shapes), wkt_of(source.sourceCrs()))


def style_footprints(layer: QgsVectorLayer) -> None:
    """Colours them by need of review, and lets the map open each one's files."""
    from ..geo.registration.accuracy import DOUBTFUL

    doubtful = f"coalesce(\"reason\", '') <> '' OR coalesce(\"accuracy\", 1e9) > {DOUBTFUL}"
    root = QgsRuleBasedRenderer.Rule(None)
    for colour, opacity, rule, label in (
        ("213,50,30", 90, doubtful, "check by eye"),
        ("230,159,0", 45, f'NOT ({doubtful}) AND "accuracy" > 1', f"1 to {DOUBTFUL:g} px"),
        ("0,158,115", 0, f'NOT ({doubtful}) AND "accuracy" <= 1', "within 1 px"),
    ):
        paint = {"color": f"{colour},{opacity}", "outline_color": f"{colour},255", "outline_width": "0.5"}
        root.appendChild(QgsRuleBasedRenderer.Rule(QgsFillSymbol.createSimple(paint), 0, 0, rule, tr(label)))
    layer.setRenderer(QgsRuleBasedRenderer(root))
    layer.setDisplayExpression('"review" || \'. \' || "name"')
    # The paths are opened as addresses. Neither a shell nor Python ever sees them.
    for title, path in (
        ("Open the registered raster", '"output"'),
        ("Open the original", '"source"'),
        ("Open the folder of results", 'file_path("output")'),
    ):
        action = QgsAction(
            QgsAction.ActionType.OpenUrl, tr(title), f"[% {path} %]", "", False, "", {"Feature", "Canvas"}
        )
        layer.actions().addAction(action)


def _inputs() -> list[parameters.Parameter]:
    kinds = QgsProcessing.SourceType
    return [
        parameters.build(
            QgsProcessingParameterFile,
            "FOLDER",
            "Folder of scans or photographs",
            "They need no georeferencing, and are not changed. NAME.EXT.points or NAME.points beside one gives its "
            "control points, or start points if there are under three. So does a IIIF NAME.annotation.json.",
            behavior=QgsProcessingParameterFile.Behavior.Folder,
            optional=True,
        ),
        parameters.build(
            QgsProcessingParameterFeatureSource,
            "INDEX",
            "Index (where each file lies, roughly)",
            "A polygon or a point for each file, in any CRS: a series' sheet lines, or a flight's photo centres.",
            types=[kinds.TypeVectorPolygon, kinds.TypeVectorPoint],
            optional=True,
        ),
        parameters.build(
            QgsProcessingParameterField,
            "INDEX_FIELD",
            "Index field with the file's name",
            "With or without the extension, in any letter case. If it is not set, the field that names the most files.",
            parentLayerParameterName="INDEX",
            optional=True,
        ),
        parameters.raster(
            "DEM",
            "DEM (to orthorectify photographs)",
            "Heights of the ground, in any CRS and unit. Every file is then taken for a photograph.",
            optional=True,
        ),
        parameters.switch(
            "CUT_TO_FACE",
            "Cut off margins and film borders",
            "Leaves them out of each registered raster. The mosaic never has them.",
        ),
        parameters.switch(
            "LOAD_LAYERS", "Open the registered rasters", "Turn it off for a large archive.", default=True
        ),
    ]


def _options() -> list[parameters.Parameter]:
    return [
        parameters.build(
            QgsProcessingParameterString,
            "PATTERN",
            "Files to take from the folder",
            "A pattern such as *.jpg. Start it with **/ to include subfolders.",
            defaultValue="*",
            optional=True,
        ),
        parameters.build(
            QgsProcessingParameterMultipleLayers,
            "MOVING",
            "Further scans or photographs",
            "Layers to take as well as the folder's files, or instead of them.",
            layerType=QgsProcessing.SourceType.TypeRaster,
            optional=True,
        ),
        parameters.build(
            QgsProcessingParameterExtent,
            "SEARCH_EXTENT",
            "Area to search",
            "The part of the reference in which all files belong. If it is not set, all of it. A basemap needs it.",
            optional=True,
        ),
        parameters.switch(
            "SKIP_DONE",
            "Skip what is already done",
            "Reuses the matches and the outputs of earlier runs into the same folder, where nothing has changed.",
            default=True,
        ),
    ]


def _destinations() -> list[parameters.Parameter]:
    return [
        parameters.build(
            QgsProcessingParameterFolderDestination,
            "OUTPUT",
            "Output folder",
            "For the registered rasters, their transform, Georeferencer and IIIF files, and crossreg_summary.csv.",
        ),
        parameters.build(
            QgsProcessingParameterVectorDestination,
            "FOOTPRINTS",
            "Footprints",
            "The outline of each placed file, and a row without one for each other. The field 'review' is 1 for the "
            "file that most needs a look.",
            type=QgsProcessing.SourceType.TypeVectorPolygon,
            optional=True,
        ),
        parameters.optional_output(
            QgsProcessingParameterRasterDestination,
            "MOSAIC",
            "Mosaic",
            "All placed files in one raster, without margins or film borders. Photographs get even tones.",
        ),
        report_output("A contact sheet, the worst first: each file over the reference, with its error or its refusal."),
    ]


ALGORITHM = RegisterArchive
