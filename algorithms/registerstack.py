"""crossreg:registerstack"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterFile,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorDestination,
)

from ..core.progress import Progress
from .shared import parameters
from .shared.many_rasters import ManyRasters, Results
from .shared.registering import report_output
from .shared.translation import tr

if TYPE_CHECKING:
    from ..geo.reading.raster import Layer
    from ..geo.writing.options import Output
    from .shared.values import Values


class RegisterStack(ManyRasters):
    ID = "registerstack"
    TITLE = "Register many rasters"
    TAGS = "coregister,align,batch,stack,time series,folder,archive,tiles,strips,mosaic,joint,block adjustment"
    HELP = (
        "Registers many layers, or a folder of rasters, to one reference or to each other.",
        "With a reference, each is registered to it as by 'Register raster (automatic)'. Without one, or with 'Adjust "
        "all rasters together', each is matched with a few others and all corrections are solved at once. That suits "
        "a time series, and tiles or strips that overlap only their neighbours.",
        "The output folder gets NAME_registered.tif and its transform file for each, and a table of every outcome. A "
        "refusal or a bad file is a row in that table, and does not stop the rest.",
        "Sentinel-2, Landsat, HLS and PlanetScope scenes are taken as downloaded, also in a .zip or .tar. Each is "
        "matched once, without its clouds, and all its files get that one correction.",
        "A NetCDF or Zarr cube with a time axis gives NAME_registered.nc or .zarr on its own grid, and a row for each "
        "date.",
        "Run it again with the same output folder to go on after a cancel, or to add new rasters: what is done and "
        "unchanged is skipped.",
    )

    def define(self) -> None:
        parameters.add(self, *_inputs(), parameters.model(), parameters.grid())
        parameters.add(
            self,
            parameters.switch(
                "SKIP_DONE",
                "Skip rasters that are already done",
                "Skips a raster if it, the reference, the settings and its outputs are as an earlier run into the "
                "same folder left them. A joint run also reuses the pairs that it has matched.",
                default=True,
            ),
            parameters.switch(
                "LOAD_LAYERS",
                "Open the registered rasters",
                "Adds them to the project. Turn it off for a large archive.",
                default=True,
            ),
        )
        parameters.add(
            self,
            parameters.target_crs(),
            *parameters.output_options(),
            parameters.build(
                QgsProcessingParameterString,
                "EXTENSION",
                "Output format (file extension)",
                "Such as tif, vrt or img. A VRT holds no pixels, so it takes no space.",
                defaultValue="tif",
            ),
            *parameters.layer_options("REFERENCE"),
            parameters.number(
                "MOVING_BAND",
                "Moving band",
                "The number of the band to match on in every moving raster. If it is not set, the bands are chosen "
                "automatically for each.",
                (1, 65535),
            ),
            *_masks(),
            *parameters.limits(),
            parameters.keep_unverified(),
            advanced=True,
        )
        parameters.add(self, *_destinations())
        self.add_outputs()

    def register(self, values: Values, moving: list[Layer], output: Output, progress: Progress) -> Results:
        from ..core.models.pose import Model
        from ..geo.stack.running import register_stack

        paths = {name: values.destination(name) for name in ("SUMMARY", "REPORT")}
        entries = register_stack(
            values.layer("REFERENCE") if values.is_set("REFERENCE") else None,
            [replace(layer, band=values.whole_number("MOVING_BAND")) for layer in moving],
            output,
            joint=values.switch("JOINT"),
            pattern=values.text("PATTERN") or "*",
            mask_pattern=values.text("MASK_PATTERN"),
            mask_values=values.text("MASK_VALUES"),
            extension=values.text("EXTENSION"),
            model=Model(values.choice("MODEL")),
            limits=values.limits(),
            keep_unverified=values.switch("KEEP_UNVERIFIED"),
            skip_done=values.switch("SKIP_DONE"),
            summary=paths["SUMMARY"],
            report=paths["REPORT"],
            progress=progress,
        )
        return Results(entries, paths)


def _inputs() -> list[parameters.Parameter]:
    reference = parameters.any_reference()
    reference.setFlags(reference.flags() | parameters.Parameter.Flag.FlagOptional)
    reference.setHelp(
        f"{reference.help()} "
        + tr("If it is not set, the rasters are adjusted together, and stay where they lie on average.")
    )
    return [
        reference,
        parameters.build(
            QgsProcessingParameterMultipleLayers,
            "MOVING",
            "Moving layers (to be corrected)",
            "The rasters to correct. Give layers, a folder, or both. Their files are not changed.",
            layerType=QgsProcessing.SourceType.TypeRaster,
            optional=True,
        ),
        parameters.build(
            QgsProcessingParameterFile,
            "FOLDER",
            "Folder of rasters to correct",
            "Every raster in it is corrected, also those in archives and in the folders of satellite products, except "
            "the reference and the outputs of earlier runs.",
            behavior=QgsProcessingParameterFile.Behavior.Folder,
            optional=True,
        ),
        parameters.build(
            QgsProcessingParameterString,
            "PATTERN",
            "Files to take from the folder",
            "A pattern such as *_B4.tif. Start it with **/ to include subfolders.",
            defaultValue="*",
            optional=True,
        ),
        parameters.added(
            parameters.switch(
                "JOINT",
                "Adjust all rasters together",
                "Matches each raster with a few others as well as with the reference, which stays put. Rasters that "
                "miss the reference, or look unlike it, are then carried by their neighbours. Without a reference this "
                "is always done.",
            )
        ),
    ]


def _masks() -> list[parameters.Parameter]:
    return [
        parameters.build(
            QgsProcessingParameterString,
            "MASK_PATTERN",
            "Each raster's own mask (file name pattern)",
            "Such as {name}_clouds.tif or ../masks/*.tif, from the raster's own folder. What the * stands for must "
            "also be in the raster's name, and {name} is that name without its extension. The mask of a Sentinel-2, "
            "Landsat, HLS or PlanetScope scene is found without it. For a cube, give the name of a variable.",
            optional=True,
        ),
        parameters.mask_values(),
    ]


def _destinations() -> list[parameters.Parameter]:
    return [
        parameters.build(
            QgsProcessingParameterFolderDestination,
            "OUTPUT",
            "Output folder",
            "For the registered rasters, their transform files and crossreg_summary.csv. It may be the input folder.",
        ),
        parameters.build(
            QgsProcessingParameterVectorDestination,
            "SUMMARY",
            "Summary",
            "A table with a row for each raster: its outcome, shift and accuracy, or the reason why it has none.",
            type=QgsProcessing.SourceType.TypeVector,
            optional=True,
        ),
        report_output(
            "A web page on the whole stack: a flicker through the rasters before and after, each one's shift and "
            "accuracy over time, and the pairs that were matched."
        ),
    ]


ALGORITHM = RegisterStack
