"""crossreg:register"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .shared import parameters
from .shared.registering import RegisteringAlgorithm

if TYPE_CHECKING:
    from ..geo.registration.result import Registration
    from .shared.values import Values


class Register(RegisteringAlgorithm):
    ID = "register"
    TITLE = "Register raster (automatic)"
    TAGS = "coregister,align,georeference,shift,match,sar,radar,thermal,drone,scan,orthorectify,vector"
    HELP = (
        "Moves a raster onto another, whatever made them, or onto a vector layer, without control points.",
        "Pick the layer that lies in the right place and the layer to correct, and press Run. They may differ in "
        "CRS, pixel size and bands, and need no georeferencing. The search looks near first, then widens by itself "
        "to any position, any angle and half to twice the scale. Without georeferencing it covers a factor of 16 "
        "either way, and oblique views.",
        "The log says what was found. If the evidence is too weak, or fits two places, the run ends with "
        "'No reliable match' and writes no layer.",
    )

    def reference(self) -> parameters.Parameter:
        return parameters.any_reference()

    def define_method(self) -> None:
        dem = parameters.raster(
            "DEM",
            "DEM (to orthorectify a photograph)",
            "Heights of the ground, in any CRS and unit. A camera is then solved from the tie points, so that a raw "
            "photograph of hills lands on their ridges and in their valleys alike.",
            optional=True,
        )
        cut = parameters.switch(
            "CUT_TO_FACE",
            "Cut a scanned sheet to the map's face",
            "Leaves the margins and the legend out of the result, along the neatline, so that sheets can be mosaicked.",
        )
        parameters.add(self, *parameters.hints(), dem, parameters.added(cut), advanced=True)

    def register(self, values: Values, shared: dict[str, Any]) -> tuple[Registration, dict[str, Any]]:
        from ..geo import register

        dem = values.layer("DEM") if values.is_set("DEM") else None
        return register(**shared, dem=dem, cut_to_face=values.switch("CUT_TO_FACE")), {}


ALGORITHM = Register
