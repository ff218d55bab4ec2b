"""Styles an output layer when QGIS loads it."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from qgis.core import (
    QgsColorRampShader,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsRasterLayer,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

SEQUENTIAL = ("#1b1f4b", "#33638d", "#2a9d8f", "#8fd16a", "#fdf06a")
DIVERGING = ("#b2182b", "#ef8a62", "#f7f7f7", "#67a9cf", "#2166ac")


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, style: Callable[[QgsMapLayer], None]) -> None:
        super().__init__()
        self._style = style

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        self._style(layer)
        layer.triggerRepaint()


# QGIS keeps only the C++ half of a post-processor. Without a reference here its Python half is collected.
_stylers: list[_Styler] = []


def style_on_load(context: QgsProcessingContext, path: str | None, style: Callable[[QgsMapLayer], None]) -> None:
    if path and context.willLoadLayerOnCompletion(path):
        _stylers.append(_Styler(style))
        context.layerToLoadOnCompletionDetails(path).setPostProcessor(_stylers[-1])


def style_like(context: QgsProcessingContext, path: str, original: QgsRasterLayer) -> None:
    """Draw a corrected raster as its original is drawn."""
    if context.willLoadLayerOnCompletion(path) and original.renderer():
        renderer = original.renderer().clone()
        style_on_load(context, path, lambda layer: layer.setRenderer(renderer.clone()))


def colour_ramp(
    layer: QgsRasterLayer, colours: Sequence[str] = SEQUENTIAL, span: tuple[float, float] | None = None
) -> None:
    """Draw band 1 through `colours`, over `span` or else its own range."""
    if span is None:
        statistics = layer.dataProvider().bandStatistics(1)
        span = statistics.minimumValue, statistics.maximumValue
    low, high = span
    stops = [low + (high - low) * index / (len(colours) - 1) for index in range(len(colours))]
    ramp = QgsColorRampShader(low, high)
    ramp.setColorRampItemList(
        [QgsColorRampShader.ColorRampItem(stop, QColor(colour), f"{stop:.3g}") for stop, colour in zip(stops, colours)]
    )
    ramp.setSourceColorRamp(ramp.createColorRamp())
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    layer.setRenderer(renderer)
