"""crossreg:registerfeatures"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .shared import parameters
from .shared.registering import RegisteringAlgorithm

if TYPE_CHECKING:
    from ..geo.registration.result import Registration
    from .shared.values import Values


class RegisterFeatures(RegisteringAlgorithm):
    ID = "registerfeatures"
    TITLE = "Register by features and particle swarm"
    TAGS = "coregister,align,sift,keypoint,feature,hu,moments,pso,swarm,scale,perspective,oblique"
    HELP = (
        "Moves one raster onto another by matching SIFT keypoints, then lines up their edges with a particle swarm.",
        "Use it for a photograph in perspective, for layers without georeferencing whose pixel sizes differ several "
        "times, or when you want matched keypoints as tie points. Between unlike sensors, such as radar and optical, "
        "'Register raster (automatic)' finds more pairs.",
        "Unless you set the bands, each layer's band of highest entropy is matched. The log gives the fit before and "
        "after the swarm. If the evidence is too weak, the run ends with 'No reliable match' and writes nothing.",
        "It needs OpenCV (opencv-python-headless). Without it, the run says how to install it.",
    )

    def define_method(self) -> None:
        parameters.add(
            self,
            parameters.number(
                "MOMENT_WEIGHT",
                "Weight of the invariant moments",
                "The share that Hu's moments of the surrounding ground have in ranking the matches, beside the SIFT "
                "descriptors. 0 ranks by the descriptors alone.",
                (0.0, 1.0),
                default=0.2,
            ),
            parameters.number(
                "PARTICLES",
                "Particles in the swarm",
                "How many poses are tried at each step. More take longer in proportion, and seldom change the result.",
                (2, 500),
                default=32,
            ),
            parameters.number(
                "ITERATIONS",
                "Steps of the swarm",
                "On each level of detail. 0 turns the swarm off, and the result is the fit to the matched keypoints.",
                (0, 1000),
                default=60,
            ),
            advanced=True,
        )

    def register(self, values: Values, shared: dict[str, Any]) -> tuple[Registration, dict[str, Any]]:
        from ..geo.registration.features import register_features

        options: dict[str, Any] = {
            "moment_weight": values.number("MOMENT_WEIGHT"),
            "particles": values.whole_number("PARTICLES"),
            "iterations": values.whole_number("ITERATIONS"),
        }
        return register_features(**shared, **options), {}


ALGORITHM = RegisterFeatures
