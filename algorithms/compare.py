"""crossreg:compare"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingException, QgsProcessingParameterRasterDestination

from ..core.progress import Progress
from .shared import parameters
from .shared.base import INSPECT, Algorithm

if TYPE_CHECKING:
    from .shared.values import Values

MODES = (
    "Checkerboard",
    "False colour (reference magenta, moving green)",
    "Edges of the moving layer over the reference",
)


class Compare(Algorithm):
    ID = "compare"
    TITLE = "Checkerboard and overlay"
    GROUP = INSPECT
    TAGS = "compare,checkerboard,chessboard,overlay,false colour,edges,check,visual"
    HELP = (
        "Shows two rasters in one, as they lie, so that you can see whether they line up.",
        "On a checkerboard, roads and shores should run straight through the squares' borders. In false colour, "
        "a misplacement shows as green and magenta fringes; it suits layers that look alike. The edge overlay suits "
        "unlike sensors.",
        "Each layer is stretched by itself. The result covers their overlap, with the pixels of the coarser one.",
    )

    def define(self) -> None:
        parameters.add(
            self,
            parameters.reference(),
            parameters.raster("MOVING", "Moving layer (to be checked)", "The raster to show with the reference."),
            parameters.choice("MODE", "Show as", "How the two layers are combined into one picture.", MODES),
        )
        parameters.add(
            self,
            parameters.number(
                "SQUARE_SIZE",
                "Size of the checkerboard's squares (pixels)",
                "If it is not set, an eighth of the overlap's width, and at most 256.",
                (1, 1_000_000),
            ),
            *parameters.layer_options("REFERENCE"),
            *parameters.layer_options("MOVING"),
            advanced=True,
        )
        parameters.add(
            self,
            parameters.build(
                QgsProcessingParameterRasterDestination,
                "OUTPUT",
                "Comparison",
                "A picture in red, green, blue and alpha, in the reference's CRS.",
            ),
        )

    def compute(self, values: Values, progress: Progress) -> dict[str, Any]:
        from ..geo.inspection.comparison import CompareMode, compare

        output = values.destination("OUTPUT")
        if output is None:
            raise QgsProcessingException(self.invalidSinkError(values.parameters, "OUTPUT"))
        compare(
            values.layer("REFERENCE"),
            values.layer("MOVING"),
            output,
            mode=CompareMode(values.choice("MODE")),
            square_size=values.whole_number("SQUARE_SIZE"),
            progress=progress,
        )
        return {"OUTPUT": output}


ALGORITHM = Compare
