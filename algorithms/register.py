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
    TAGS = "coregister,align,georeference,shift,match,sar,radar,thermal,drone,scan"
    HELP = (
        "Moves one raster onto another, whatever sensors made them, without control points or a starting guess.",
        "Pick the layer that lies in the right place and the layer to correct, and press Run. They may differ in "
        "CRS, pixel size and bands, and need no georeferencing. The search looks near first, then widens by itself "
        "to any position, any angle and half to twice the scale. Without georeferencing it covers a factor of 16 "
        "either way, and oblique views.",
        "The log says what was found. If the evidence is too weak, or fits two places, the run ends with "
        "'No reliable match' and writes no layer.",
    )

    def define_method(self) -> None:
        parameters.add(self, *parameters.hints(), advanced=True)

    def register(self, values: Values, shared: dict[str, Any]) -> tuple[Registration, dict[str, Any]]:
        from ..geo import register

        return register(**shared), {}


ALGORITHM = Register
