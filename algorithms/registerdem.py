"""crossreg:registerdem"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingParameterRasterDestination

from ..core.measures.names import DemMethod, Measure
from .shared import parameters
from .shared.registering import RegisteringAlgorithm
from .shared.styles import DIVERGING, colour_ramp, style_on_load

if TYPE_CHECKING:
    from ..geo.registration.result import Registration
    from .shared.values import Values

# Stored models hold positions in this list, so options are only ever appended.
MEASURES = (Measure.GRADIENT_MUTUAL_INFORMATION, Measure.MUTUAL_INFORMATION, Measure.CROSS_CORRELATION)
NUMBERS = {
    "SHIFT_Z": "Shift up (height units)",
    "TILT_X": "Tilt (height units per km east)",
    "TILT_Y": "Tilt (height units per km north)",
    "SUCCESS_RATE": "Templates that agree (%)",
    "STABLE_GROUND": "Stable ground (%)",
}
STATISTICS = {"RMS": "RMS", "MEDIAN": "Median", "NMAD": "NMAD"}
STAGES = ("BEFORE", "AFTER")
STYLE_SPAN = 3  # times the RMS difference: noise stays pale, and real change shows in full colour


class RegisterDem(RegisteringAlgorithm):
    ID = "registerdem"
    TITLE = "Register DEM"
    TAGS = "coregister,align,dem,dsm,dtm,elevation,lidar,difference,glacier,landslide,erosion,nuth,kaab"
    HELP = (
        "Aligns one DEM with another, in position and in height, precisely enough to difference them.",
        "The DEMs may differ in CRS and pixel size and lie far apart. Feet and metres are converted if a file "
        "declares its unit.",
        "In the automatic method, the search of 'Register raster' finds the place, and a fit to the height differences "
        "fixes it to a small fraction of a pixel. Templates only give the tie points and the success rate. In the "
        "published method, the templates and their measure alone find the shift, and the heights give only the "
        "vertical correction.",
        "Voids, level water and ground that has changed are left out by themselves, as long as about a third of the "
        "ground is stable. Use the masks for ground that you know has changed, such as glaciers: it is left out of "
        "the fit, and still corrected and differenced.",
        "Flat ground and unrelated DEMs end with 'No reliable match' and write nothing. For a DEM against an image, "
        "use 'Register raster (automatic)'.",
    )

    def define_method(self) -> None:
        parameters.add(
            self,
            parameters.switch(
                "TILT",
                "Also correct a tilt",
                "Correct the heights by a sloping plane instead of a constant. DEMs from stereo images or drones "
                "without ground control often need it. It takes stable ground spread over the whole overlap.",
            ),
            parameters.choice(
                "METHOD",
                "Method",
                "What finds the shift. The published method, of Ravanbakhsh and Fraser, slides templates over the "
                "whole DEM. It is slower and less precise, and needs DEMs that are not turned against each other.",
                DemMethod.labels(),
            ),
            parameters.choice(
                "MEASURE",
                "Template measure",
                "How the templates are scored. Gradient mutual information compares slopes; the others compare "
                "heights. It decides the shift only in the published method.",
                [measure.label for measure in MEASURES],
            ),
            parameters.number(
                "TEMPLATE_SIZE",
                "Template size (metres)",
                "The side of a template on the ground. If it is not set, 16 to 40 pixels of the coarser DEM, "
                "to suit the overlap.",
                (0.001, 1e7),
            ),
            advanced=True,
        )
        parameters.add(
            self,
            parameters.optional_output(
                QgsProcessingParameterRasterDestination,
                "DIFFERENCE",
                "Height difference",
                "The corrected DEM minus the reference, on the reference's grid. Red is lower and blue is higher.",
            ),
        )
        statistics = {
            f"{name}_{stage}": f"{label} of the height difference {stage.lower()}"
            for stage in STAGES
            for name, label in STATISTICS.items()
        }
        parameters.add_numbers(self, {**NUMBERS, **statistics})

    def register(self, values: Values, shared: dict[str, Any]) -> tuple[Registration, dict[str, Any]]:
        from ..geo.registration.dem import register_dem

        difference = values.destination("DIFFERENCE")
        result = register_dem(
            **shared,
            difference=difference,
            tilt=values.switch("TILT"),
            method=DemMethod(values.choice("METHOD")),
            measure=MEASURES[values.choice("MEASURE")],
            template_size=values.number("TEMPLATE_SIZE"),
        )
        outputs = {name: getattr(result, name.lower()) for name in NUMBERS}
        for stage in STAGES:
            for name in STATISTICS:
                value = getattr(getattr(result, stage.lower()), name.lower())
                outputs[f"{name}_{stage}"] = None if math.isnan(value) else value  # qgis_process prints JSON
        if difference:
            outputs["DIFFERENCE"] = difference
            reach = STYLE_SPAN * (outputs["RMS_AFTER"] or 1)
            style_on_load(values.context, difference, lambda layer: colour_ramp(layer, DIVERGING, (-reach, reach)))
        return result, outputs


ALGORITHM = RegisterDem
