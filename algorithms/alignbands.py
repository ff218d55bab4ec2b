"""crossreg:alignbands"""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBand,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterVectorDestination,
)

from ..core.progress import Progress
from .shared import parameters
from .shared.base import REGISTER, Algorithm
from .shared.styles import style_like
from .shared.translation import tr

if TYPE_CHECKING:
    from .shared.values import Values

COUNTS = {"ALIGNED": "Bands moved", "UNMATCHED": "Bands that could not be matched"}


class AlignBands(Algorithm):
    ID = "alignbands"
    TITLE = "Align the bands of a raster"
    GROUP = REGISTER
    TAGS = "coregister,band,multispectral,hyperspectral,drone,camera,lens,fringe,vnir,swir"
    HELP = (
        "Brings the bands of one raster onto one of them, where they lie apart and edges show coloured fringes.",
        "Use it for multi-lens drone cameras, hyperspectral cubes and old scanners. Each band is matched with those "
        "that look most like it, so blue reaches thermal by way of the bands between. The result has the input's grid "
        "and all of its bands. The reference band is not touched, nor is a band that cannot be matched.",
        "Save the transform file to correct the other captures of a flight with 'Apply registration to raster'.",
    )

    def define(self) -> None:
        parameters.add(
            self,
            parameters.raster("INPUT", "Input layer", "A raster of two or more bands. Its file is not changed."),
            parameters.build(
                QgsProcessingParameterBand,
                "REFERENCE_BAND",
                "Reference band",
                "The band that stays as it is. If it is not set, the one that matches the others best.",
                parentLayerParameterName="INPUT",
                optional=True,
            ),
            parameters.choice(
                "MODEL",
                "Model",
                "How each band may be deformed. Automatic picks the simplest of translation, similarity, affine and "
                "projective that the evidence supports, and bends where none of them fits.",
                parameters.MODELS,
            ),
        )
        parameters.add(self, *parameters.output_options(), advanced=True)
        parameters.add(
            self,
            parameters.build(
                QgsProcessingParameterRasterDestination, "OUTPUT", "Aligned", "Every band, on the input's grid."
            ),
            parameters.build(
                QgsProcessingParameterVectorDestination,
                "TABLE",
                "Band corrections",
                "A table with a row for each band: its shift, rotation, scale and accuracy, or why it has none.",
                type=QgsProcessing.SourceType.TypeVector,
                optional=True,
            ),
            parameters.optional_output(
                QgsProcessingParameterFileDestination,
                "TRANSFORM",
                "Transform file",
                "The corrections as JSON. 'Apply registration to raster' corrects other captures with it.",
                fileFilter=tr(parameters.TRANSFORM_FILTER),
            ),
        )
        parameters.add_numbers(self, COUNTS)

    def compute(self, values: Values, progress: Progress) -> dict[str, Any]:
        from ..core.models.pose import Model
        from ..geo import align_bands

        output, style = values.output(), values.style(values.raster_layer("INPUT"))
        paths = {name: values.destination(name) for name in ("TABLE", "TRANSFORM")}
        band = values.whole_number("REFERENCE_BAND")
        rows = align_bands(
            values.layer("INPUT"),
            output,
            reference_band=band if band and band > 0 else None,
            model=Model(values.choice("MODEL")),
            transform=paths["TRANSFORM"],
            table=paths["TABLE"],
            progress=progress,
        )
        style_like(values.context, str(output.path), style)
        counts = Counter(row.outcome.upper() for row in rows)
        written = {name: path for name, path in paths.items() if path}
        return {"OUTPUT": output.path, **written, **{name: counts[name] for name in COUNTS}}


ALGORITHM = AlignBands
