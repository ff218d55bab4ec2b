"""The base of the algorithms that register one pair: the parameters and outputs that all of them have."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

from qgis.core import (
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterVectorDestination,
)

from ...core.progress import Progress
from . import parameters
from .base import REGISTER, Algorithm, tr
from .styles import style_like

if TYPE_CHECKING:
    from ...geo.registration import Registration
    from .values import Values

NUMBERS = {
    "SHIFT_X": "Shift east (map units)",
    "SHIFT_Y": "Shift north (map units)",
    "SCALE_X": "Scale in x",
    "SCALE_Y": "Scale in y",
    "ROTATION": "Rotation (degrees anticlockwise)",
    "RMSE": "RMSE of the tie points (pixels)",
    "OVERLAP": "Overlap (%)",
    "CONFIDENCE": "Confidence (0 to 1)",
}


class RegisteringAlgorithm(Algorithm):
    GROUP = REGISTER
    MODEL_COUNT: ClassVar[int] = len(parameters.MODELS)

    def define_method(self) -> None:
        """Add the method's own parameters and outputs."""

    def register(self, values: Values, shared: dict[str, Any]) -> tuple[Registration, dict[str, Any]]:
        """Call the method's function in `geo` with the `shared` keyword arguments. Also gives its own outputs."""
        raise NotImplementedError

    def define(self) -> None:
        parameters.add(
            self, parameters.reference(), parameters.moving(), parameters.model(self.MODEL_COUNT), parameters.grid()
        )
        parameters.add(
            self,
            *parameters.output_options(),
            *parameters.layer_options("REFERENCE"),
            *parameters.layer_options("MOVING"),
            *parameters.limits(),
            parameters.keep_unverified(),
            advanced=True,
        )
        parameters.add(self, parameters.registered_raster(), *_extra_outputs())
        parameters.add_numbers(self, NUMBERS)
        self.define_method()

    def compute(self, values: Values, progress: Progress) -> dict[str, Any]:
        from ...core.pose import Model
        from ...geo.extras import Extras

        output = values.output()
        paths = {extra.name(): values.destination(extra.name()) for extra in _extra_outputs()}
        shared = {
            "reference": values.layer("REFERENCE"),
            "moving": values.layer("MOVING"),
            "output": output,
            "model": Model(values.choice("MODEL")),
            "limits": values.limits(),
            "keep_unverified": values.switch("KEEP_UNVERIFIED"),
            "extras": Extras(**{name.lower(): path for name, path in paths.items()}),
            "progress": progress,
        }
        result, own_outputs = self.register(values, shared)
        style_like(values.context, str(output.path), values.raster_layer("MOVING"))
        numbers = {name: getattr(result, name.lower()) for name in NUMBERS}
        return {"OUTPUT": output.path, **{name: path for name, path in paths.items() if path}, **numbers, **own_outputs}


def _extra_outputs() -> list[parameters.Parameter]:
    """Named as the fields of `Extras`."""
    return [
        parameters.optional_output(
            QgsProcessingParameterFileDestination,
            "TRANSFORM",
            "Transform file",
            "The registration as JSON. 'Apply registration to raster' corrects other rasters with it.",
            fileFilter=tr(parameters.TRANSFORM_FILTER),
        ),
        parameters.optional_output(
            QgsProcessingParameterVectorDestination,
            "TIE_POINTS",
            "Tie points",
            "The places that were matched, on the reference, each with its residual and whether it was kept.",
        ),
        parameters.optional_output(
            QgsProcessingParameterRasterDestination,
            "SURFACE",
            "Similarity surface",
            "Jeffrey's divergence at shifts around the result. A cell's map coordinates are its shift.",
        ),
    ]
