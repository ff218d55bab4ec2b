"""crossreg:measure"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingParameterVectorDestination

from ..core.progress import Progress
from .shared import parameters
from .shared.base import INSPECT, Algorithm
from .shared.command import command_line
from .shared.registering import report_output
from .shared.styles import arrows, style_on_load

if TYPE_CHECKING:
    from .shared.values import Values

NUMBERS = {
    "SHIFT_X": "Mean shift east (map units)",
    "SHIFT_Y": "Mean shift north (map units)",
    "MEAN_MAP": "Mean length of the shifts (map units)",
    "RMSE_MAP": "RMSE (map units)",
    "CE90_MAP": "CE90 (map units)",
    "MEAN_PIXELS": "Mean length of the shifts (pixels)",
    "RMSE_PIXELS": "RMSE (pixels)",
    "CE90_PIXELS": "CE90 (pixels)",
    "VECTOR_COUNT": "Number of vectors",
    "RELIABLE_COUNT": "Number of reliable vectors",
}


class MeasureAlignment(Algorithm):
    ID = "measure"
    TITLE = "Measure alignment"
    GROUP = INSPECT
    TAGS = "accuracy,rmse,ce90,quality,check,offset,displacement,shift,vectors"
    HELP = (
        "Measures how well two rasters line up as they lie, and changes neither.",
        "A grid of small windows is matched, each on its own. Every point of the output leads from a place on the "
        "moving layer to the same place on the reference. Vectors over water, cloud or changed ground are marked "
        "unreliable, and are left out of the mean, the RMSE and the CE90. Pixels are those of the coarser layer.",
        "If the layers have nothing in common, the run ends with 'No reliable match'.",
    )

    def define(self) -> None:
        parameters.add(
            self,
            parameters.reference(),
            parameters.raster("MOVING", "Moving layer (to be checked)", "The raster whose position is measured."),
        )
        parameters.add(self, *parameters.layer_options("REFERENCE"), *parameters.layer_options("MOVING"), advanced=True)
        parameters.add(
            self,
            parameters.build(
                QgsProcessingParameterVectorDestination,
                "OUTPUT",
                "Shift vectors",
                "A point for each window, with its shift in map units and in pixels, and whether it is reliable.",
            ),
            report_output("A web page with the vectors, their scatter, and the layers under a swipe slider."),
        )
        parameters.add_numbers(self, NUMBERS)

    def compute(self, values: Values, progress: Progress) -> dict[str, Any]:
        from ..geo.inspection.misalignment import measure
        from ..geo.registration.reporting import Report

        output, page = values.destination("OUTPUT"), values.destination("REPORT")
        report = Report(page, command_line(values)) if page else None
        result = measure(values.layer("REFERENCE"), values.layer("MOVING"), output, report=report, progress=progress)
        style_on_load(values.context, output, lambda layer: arrows(layer, "shift", "reliable", "unreliable"))
        numbers = {name: getattr(result, name.lower()) for name in NUMBERS}
        return {"OUTPUT": output, **({"REPORT": page} if page else {}), **numbers}


ALGORITHM = MeasureAlignment
