"""The section on two DEMs' height differences."""

from __future__ import annotations

import math

import numpy as np

from ..core.arrays import Array
from ..core.methods.dem.overlay import HeightOverlay
from ..core.methods.dem.statistics import HeightStatistics
from ..core.models.pose import Pose
from ..core.progress import Progress
from ..core.results.verdict import HeightCorrection
from .charts import Series, line_chart
from .page import Html, columns, figure, join, section, table
from .palettes import DIVERGING
from .pictures import colour_bar, picture
from .views import View, titled

BINS = 81  # odd, so that one is centred on zero
SHOWN_PERCENTILE = 95  # the scale ends here, so that blunders do not flatten everything else


def height_differences(view: View, heights: HeightCorrection, after: str, progress: Progress) -> Html:
    """Maps on the view's grid, and figures from a sample at full resolution."""
    pair, states = view.pair, {"Before": (Pose(), HeightCorrection(0)), after: (view.pose, heights)}
    samples = {
        name: HeightOverlay(pair, pose, pair.finest_step(pose), progress).differences(pose, correction)
        for name, (pose, correction) in states.items()
    }
    reaches = [float(np.percentile(np.abs(sample), SHOWN_PERCENTILE)) for sample in samples.values() if len(sample)]
    reach = float(f"{max(reaches, default=0):.2g}") or 1.0
    bar = colour_bar(DIVERGING, f"−{reach:g}", f"+{reach:g}")
    maps = (
        titled(
            name, join(picture(0.5 + _differences(view, *state) / (2 * reach), "Height differences", DIVERGING), bar)
        )
        for name, state in states.items()
    )
    curves = [_histogram(name, sample, reach) for name, sample in samples.items()]
    return section(
        "Height differences",
        columns(
            *maps,
            figure(
                line_chart(curves, "moving minus reference height", "share of the pixels (%)", [0]),
                "A misplaced DEM differs like a hillshade. What is left after the correction is noise and real change.",
            ),
            figure(
                table([_row(name, sample) for name, sample in samples.items()], ("", "Median", "NMAD", "RMS")),
                "Moving minus reference, in the DEMs' height unit, over all shared ground. NMAD is the standard "
                "deviation without the outliers.",
            ),
        ),
    )


def _differences(view: View, pose: Pose, heights: HeightCorrection) -> Array:
    grid = view.grid
    return view.pair.moving.sample(grid, pose)[0] - view.pair.reference.sample(grid)[0] + heights.at(grid.centres())


def _histogram(name: str, sample: Array, reach: float) -> Series:
    """As steps."""
    counts, edges = np.histogram(sample, BINS, (-reach, reach))
    return Series(name, edges.repeat(2)[1:-1], (100 * counts / (len(sample) or math.nan)).repeat(2))


def _row(name: str, sample: Array) -> list[str]:
    figures = HeightStatistics.of(sample)
    if not len(sample):
        return [name, "no overlap", "", ""]
    return [name, f"{figures.median:+,.3f}", f"{figures.nmad:,.3f}", f"{figures.rms:,.3f}"]
