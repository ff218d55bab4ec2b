"""crossreg:similaritysurface"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingParameterRasterDestination

from ..core.measures.names import Axis, Binning, Sampling
from ..core.progress import Progress
from .shared import measuring, parameters
from .shared.base import INSPECT, Algorithm
from .shared.styles import colour_ramp, style_on_load

if TYPE_CHECKING:
    from .shared.values import Values

NUMBERS = {
    "BEST_X": "Best cell: value of the horizontal axis",
    "BEST_Y": "Best cell: value of the vertical axis",
    "BEST_VALUE": "Best cell: the first measure",
    "BEST_OVERLAP": "Best cell: overlap (%)",
}
AXES = {"X": ("Horizontal", Axis.SHIFT_X), "Y": ("Vertical", Axis.SHIFT_Y)}


class SimilaritySurface(Algorithm):
    ID = "similaritysurface"
    TITLE = "Similarity surface"
    GROUP = INSPECT
    TAGS = "divergence,jeffrey,mutual information,correlation,peak,landscape,cost,ambiguity"
    HELP = (
        "Maps how well two rasters agree as the moving one is shifted, scaled or turned.",
        "Each cell is one change of two parameters, and each band is one measure. One sharp peak means a clear "
        "match; a ridge or several peaks mean that the ground cannot settle it.",
        "A surface over both shifts is drawn on the map: each cell lies where that shift would take the centre of "
        "the overlap. Other surfaces have their axes in the layer's metadata.",
    )

    def define(self) -> None:
        parameters.add(
            self,
            parameters.reference(),
            parameters.moving(),
            measuring.measures("One band for each. The best cell is that of the first."),
            parameters.stored_transform(
                "The surface is centred on this correction. If it is not set, on the layers as they lie.", optional=True
            ),
        )
        for name, (word, default) in AXES.items():
            parameters.add(
                self,
                parameters.choice(
                    f"{name}_AXIS", f"{word} axis", "The parameter that changes.", Axis.labels(), int(default)
                ),
                parameters.number(
                    f"{name}_RANGE",
                    f"{word} range (either way)",
                    "In the reference's map units, as a change of scale (0.1 is 0.9 to 1.1), or in degrees. If it is "
                    "not set: a quarter of the smaller layer, 0.25, or 25°.",
                    (0.0, 1e9),
                ),
            )
            step = parameters.number(
                f"{name}_STEP",
                f"{word} step",
                "In the range's unit. If it is not set, up to 50 either way.",
                (0.0, 1e9),
            )
            parameters.add(self, step, advanced=True)
        parameters.add(
            self,
            *parameters.layer_options("REFERENCE"),
            *parameters.layer_options("MOVING"),
            parameters.number(
                "MIN_OVERLAP",
                "Minimum overlap (%)",
                "Of the smaller raster. Cells with less are nodata, because small overlaps score high by chance.",
                (0.0, 100.0),
                30.0,
            ),
            measuring.bins(),
            measuring.binning(Binning.EQUAL_FREQUENCY),
            measuring.high_pass(0.0),
            measuring.sampling("Sampling", Sampling.NEAREST),
            advanced=True,
        )
        parameters.add(
            self,
            parameters.build(
                QgsProcessingParameterRasterDestination, "OUTPUT", "Similarity surface", "One band for each measure."
            ),
        )
        parameters.add_numbers(self, NUMBERS)

    def compute(self, values: Values, progress: Progress) -> dict[str, Any]:
        from ..geo.inspection.surface import SurfaceAxis, similarity_surface

        x_axis, y_axis = (
            SurfaceAxis(
                Axis(values.choice(f"{name}_AXIS")), values.number(f"{name}_RANGE"), values.number(f"{name}_STEP")
            )
            for name in AXES
        )
        output = values.destination("OUTPUT")
        surface = similarity_surface(
            values.layer("REFERENCE"),
            values.layer("MOVING"),
            output,
            measures=measuring.chosen_measures(values),
            x_axis=x_axis,
            y_axis=y_axis,
            transform=values.file("TRANSFORM") or None,
            bins=values.whole_number("BINS"),
            binning=Binning(values.choice("BINNING")),
            high_pass=values.number("HIGH_PASS") or 0.0,
            sampling=Sampling(values.choice("SAMPLING")),
            min_overlap=values.number("MIN_OVERLAP") or 0.0,
            progress=progress,
        )
        style_on_load(values.context, output, colour_ramp)
        return {"OUTPUT": output, **{name: getattr(surface, name.lower()) for name in NUMBERS}}


ALGORITHM = SimilaritySurface
