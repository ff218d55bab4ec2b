"""The parameters that say which measure is taken, and how."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeVar

from qgis.core import QgsProcessingParameterEnum

from ...core.measures.names import MAX_BINS, MAX_HIGH_PASS, Binning, Measure, Option, Sampling
from . import parameters
from .parameters import Parameter
from .translation import tr

if TYPE_CHECKING:
    from .values import Values

Chosen = TypeVar("Chosen", bound=Option)
LEFT_TO_PRESET = " If it is not set, the preset decides."


def choice(name: str, label: str, help_text: str, options: Sequence[str], default: int | None) -> Parameter:
    """Without a default it may be left unset, for the preset to decide."""
    if default is not None:
        return parameters.choice(name, label, help_text, options, int(default))
    labels = list(map(tr, options))
    return parameters.build(
        QgsProcessingParameterEnum, name, label, help_text + LEFT_TO_PRESET, options=labels, optional=True
    )


def chosen(values: Values, name: str, kind: type[Chosen]) -> Chosen | None:
    return kind(values.choice(name)) if values.is_set(name) else None


def measures(help_text: str) -> Parameter:
    return parameters.build(
        QgsProcessingParameterEnum,
        "MEASURE",
        "Measures",
        help_text,
        options=list(map(tr, Measure.labels())),
        allowMultiple=True,
        defaultValue=[int(Measure.JEFFREYS)],
    )


def chosen_measures(values: Values) -> list[Measure]:
    return list(map(Measure, values.algorithm.parameterAsEnums(values.parameters, "MEASURE", values.context)))


def bins(default: int | None = None) -> Parameter:
    unset = " If it is not set, it suits the number of pixels." if default is None else ""
    help_text = f"Along each side of the joint histogram. Cross-correlation does not use it.{unset}"
    return parameters.number("BINS", "Bins", help_text, (2, MAX_BINS), default)


def binning(default: Binning | None) -> Parameter:
    help_text = "Equal frequency treats decibels, power and reflectance alike. Linear keeps the values' own spacing."
    return choice("BINNING", "Binning", help_text, Binning.labels(), default)


def high_pass(default: float | None) -> Parameter:
    help_text = (
        "Subtracts a Gaussian mean of this sigma first, so that edges count and slow changes of brightness do not. "
        "0 turns it off."
    ) + (LEFT_TO_PRESET if default is None else "")
    return parameters.number("HIGH_PASS", "High-pass (pixels)", help_text, (0.0, MAX_HIGH_PASS), default)


def sampling(label: str, default: Sampling | None) -> Parameter:
    help_text = (
        "How the moving layer is read between its pixels while it is scored. Partial volume shares each count among "
        "the four nearest pixels, which makes the measure smooth."
    )
    return choice("SAMPLING", label, help_text, Sampling.labels(), default)
