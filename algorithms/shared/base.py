"""The base of every algorithm: its identity, and CrossReg's errors and progress in QGIS's terms."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar

from qgis.core import (
    QgsMapLayerStyle,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsSettings,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QIcon

from ...core.errors import CrossRegError, InputError
from ...core.host import optional
from ...core.host.floor import library_shortfall
from ...core.progress import Progress
from .translation import tr

if TYPE_CHECKING:
    from .values import Values

ICON = str(Path(__file__).parents[2] / "icons" / "crossreg.svg")
USE_NUMBA = "CROSSREG_USE_NUMBA"

# Group id and title.
REGISTER = ("register", "Register")
APPLY = ("apply", "Apply")
INSPECT = ("inspect", "Inspect")


class Algorithm(QgsProcessingAlgorithm):
    ID: ClassVar[str]
    TITLE: ClassVar[str]
    GROUP: ClassVar[tuple[str, str]]
    TAGS: ClassVar[str]
    """Separated by commas."""
    HELP: ClassVar[tuple[str, ...]]
    """Paragraphs. The first one is also the tooltip."""
    _styles: Mapping[str, QgsMapLayerStyle] = MappingProxyType({})

    def define(self) -> None:
        """Add the parameters and outputs."""
        raise NotImplementedError

    def compute(self, values: Values, progress: Progress) -> dict[str, Any]:
        raise NotImplementedError

    def vector_inputs(self, values: Values) -> list[QgsVectorLayer]:
        """The layers behind every parameter that takes features."""
        names = [each.name() for each in self.parameterDefinitions() if each.type() in ("source", "vector", "layer")]
        layers = (values.vector_layer(name) for name in names if values.parameters.get(name))
        return [layer for layer in layers if layer is not None]

    def name(self) -> str:
        return self.ID

    def displayName(self) -> str:
        return tr(self.TITLE)

    def groupId(self) -> str:
        return self.GROUP[0]

    def group(self) -> str:
        return tr(self.GROUP[1])

    def tags(self) -> list[str]:
        return tr(self.TAGS).split(",")

    def shortDescription(self) -> str:
        return tr(self.HELP[0])

    def shortHelpString(self) -> str:
        return "\n\n".join(map(tr, self.HELP))

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        self.define()

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback | None
    ) -> bool:
        """Runs on the thread that owns the project's layers, where the user may restyle or remove them later."""
        from .styles import styles_of_open_layers

        self._styles = styles_of_open_layers(parameters.values(), context)
        return True

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback | None
    ) -> dict[str, Any]:
        from ...core.kernels.runtime import allow_numba, reporting_compiles

        allow_numba(QgsSettings().value(f"Processing/Configuration/{USE_NUMBA}", True, type=bool))
        listener = feedback or QgsProcessingFeedback()
        reached = 0.0

        def advance(fraction: float) -> None:
            nonlocal reached
            reached = max(reached, fraction)  # fetching a basemap moves the bar before the method starts from zero
            listener.setProgress(100 * reached)

        progress = Progress(
            advance,
            listener.pushInfo,
            listener.pushWarning,
            listener.isCanceled,
        )
        try:
            optional.require("scipy", "CrossReg")  # Linux packages of QGIS do not bring it
            if shortfall := library_shortfall():
                raise InputError(shortfall)
            from ...geo.common.inputs import note_dataset, recording
            from .layers import file_of
            from .values import Values

            with reporting_compiles(progress.on_message), recording():
                values = Values(self, parameters, context, progress, self._styles)
                for layer in self.vector_inputs(values):  # QGIS reads these, so `geo` never opens their files
                    note_dataset(file_of(layer))
                results = self.compute(values, progress)
            return {name: _plain(value) for name, value in results.items()}
        except CrossRegError as error:
            message = str(error)
        except MemoryError:
            message = "The computer ran out of memory. Close other programs, or clip the layers, and run it again."
        # Raised out here, it does not keep the error's frames alive, nor the files that they hold open.
        raise QgsProcessingException(message)


def _plain(value: Any) -> Any:
    """Qt takes neither a subclass of str nor one of numpy's scalars, and would pass on no value at all."""
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    if isinstance(value, str):
        return str(value)
    return value.item() if type(value).__module__ == "numpy" and not value.shape else value
