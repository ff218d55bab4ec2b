"""crossreg:registerdivergence"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..core.measures.names import (
    BLOCK_SIZES,
    MAX_CANDIDATES,
    MAX_DEPTH,
    WAVELETS,
    Binning,
    Finish,
    Measure,
    Preset,
    Sampling,
)
from .shared import measuring, parameters
from .shared.measuring import LEFT_TO_PRESET, chosen
from .shared.registering import RegisteringAlgorithm

if TYPE_CHECKING:
    from ..geo.registration.result import Registration
    from .shared.values import Values

OFF_ON = ("Off", "On")


class RegisterDivergence(RegisteringAlgorithm):
    ID = "registerdivergence"
    TITLE = "Register by divergence search"
    TAGS = "coregister,align,multimodal,jeffrey,mutual information,divergence,entropy,wavelet,pyramid,exhaustive"
    HELP = (
        "Moves one raster onto another by maximising a measure of their joint histogram, such as Jeffrey's "
        "divergence or mutual information.",
        "Every shift, angle and scale of a grid is scored at the top of a pyramid, and the best are carried down and "
        "finished to a fraction of a pixel. The chosen measure decides from start to end. The presets reproduce three "
        "published methods; the automatic one finds far more.",
        "Use it to apply or compare those methods, or as a second opinion. 'Register raster (automatic)' is faster "
        "and the better first choice. If the evidence is too weak, the run ends with 'No reliable match' and writes "
        "nothing.",
    )

    def define_method(self) -> None:
        parameters.add(self, *_measure_options(), *_search_options(), advanced=True)

    def register(self, values: Values, shared: dict[str, Any]) -> tuple[Registration, dict[str, Any]]:
        from ..core.methods.divergence.presets import DivergenceSettings
        from ..geo.registration.divergence import register_divergence

        def turned_on(name: str) -> bool | None:
            return bool(values.choice(name)) if values.is_set(name) else None

        settings = DivergenceSettings(
            preset=Preset(values.choice("PRESET")),
            measure=chosen(values, "MEASURE", Measure),
            separate_scales=values.switch("SEPARATE_SCALES") or None,
            bins=values.whole_number("BINS"),
            binning=chosen(values, "BINNING", Binning),
            high_pass=values.number("HIGH_PASS"),
            weigh_overlap=turned_on("WEIGH_OVERLAP"),
            wavelet=WAVELETS[values.choice("WAVELET")],
            depth=values.whole_number("DEPTH"),
            blocks=turned_on("BLOCKS"),
            block_size=values.whole_number("BLOCK_SIZE"),
            smoothing=turned_on("SMOOTHING"),
            angle_step=values.number("ANGLE_STEP"),
            scale_step=values.number("SCALE_STEP"),
            candidates=values.whole_number("CANDIDATES"),
            sampling=chosen(values, "SAMPLING", Sampling),
            finish=Finish(values.choice("FINISH")),
        )
        return register_divergence(**shared, settings=settings), {}


def _measure_options() -> list[parameters.Parameter]:
    return [
        parameters.choice(
            "PRESET",
            "Preset",
            "The values of all the options below that are not set. The published presets also bring their own model "
            "if the model is automatic.",
            Preset.labels(),
        ),
        measuring.choice(
            "MEASURE",
            "Measure",
            "What is maximised. The automatic preset uses Jeffrey's divergence.",
            Measure.labels(),
            None,
        ),
        parameters.switch(
            "SEPARATE_SCALES",
            "Separate scales in x and y",
            "Gives the similarity model five parameters: two shifts, two scales and a rotation. The search then tries "
            "every pair of scales, which takes several times as long. The small-overlap preset always does.",
        ),
        measuring.bins(),
        measuring.binning(None),
        measuring.high_pass(None),
        measuring.choice(
            "WEIGH_OVERLAP",
            "Weigh scores by the overlap",
            "Keeps small overlaps, which score high by chance, from winning the exhaustive search.",
            OFF_ON,
            None,
        ),
        measuring.choice(
            "BLOCKS",
            "Block-wise scores",
            "Scores the mean over small blocks that are binned each on its own values, not one histogram.",
            OFF_ON,
            None,
        ),
        parameters.number(
            "BLOCK_SIZE",
            "Block size (pixels)",
            "At the top level; it doubles on each level below. Setting it turns blocks on. If it is not set, about a "
            "quarter of the smaller layer's side there. Sizes over 8 are much slower.",
            BLOCK_SIZES,
        ),
    ]


def _search_options() -> list[parameters.Parameter]:
    return [
        parameters.choice(
            "WAVELET", "Wavelet", "The pyramid's low-pass filter. All but haar need PyWavelets.", WAVELETS
        ),
        parameters.number(
            "DEPTH",
            "Pyramid depth",
            "How often the layers are halved for the exhaustive search. If it is not set, the smaller is left 30 to "
            "128 pixels across, by the preset and the width of the search.",
            (0, MAX_DEPTH),
        ),
        parameters.number(
            "ANGLE_STEP",
            "Angle step (degrees)",
            "Of the exhaustive search. A search too large to finish is refused." + LEFT_TO_PRESET,
            (1e-6, 180.0),
        ),
        parameters.number(
            "SCALE_STEP", "Scale step", "Of the exhaustive search: 0.05 is 5 %." + LEFT_TO_PRESET, (1e-6, 1.0)
        ),
        measuring.choice(
            "SMOOTHING",
            "Smooth the scores",
            "Averages each score of the exhaustive search with its neighbours in shift, angle and scale.",
            OFF_ON,
            None,
        ),
        parameters.number(
            "CANDIDATES",
            "Candidates",
            "How many of the exhaustive search's peaks are carried down the pyramid." + LEFT_TO_PRESET,
            (1, MAX_CANDIDATES),
        ),
        measuring.sampling("Sampling in the finish", None),
        parameters.choice(
            "FINISH",
            "Finish",
            "The optimiser that finds the sub-pixel pose. The swarm is slower, and less easily caught by a small peak.",
            Finish.labels(),
        ),
    ]


ALGORITHM = RegisterDivergence
