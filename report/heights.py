"""The sections on a DEM's height differences from the reference."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ..core.arrays import Array
from ..core.geometry import Grid
from ..core.methods.dem.interpolation import Interpolator
from ..core.methods.dem.points import PointPair
from ..core.methods.dem.residuals import residuals
from ..core.methods.dem.statistics import HeightStatistics, nmad
from ..core.models.heights import HeightCorrection
from ..core.models.pose import Pose
from ..core.progress import Progress
from ..core.results.verdict import Verdict
from .charts import Series, line_chart, span_of
from .page import Html, columns, figure, join, paragraph, section, table
from .palettes import DIVERGING, SEQUENTIAL
from .pictures import colour_bar, picture
from .views import View, titled

BINS = 81  # odd, so that one is centred on zero
SHOWN_PERCENTILE = 95  # the scale ends here, so that blunders do not flatten everything else
DOT_RADIUS = 3.5  # pixels of a map
CHARTED = 20_000  # heights
MAX_BINS, MIN_BIN = 16, 20  # of a chart, and heights in each


def height_differences(view: View, verdict: Verdict, heights: HeightCorrection, after: str, progress: Progress) -> Html:
    """Maps on the view's grid, and figures from a sample at full resolution."""
    states = {"Before": (Pose(), HeightCorrection(0)), after: (view.pose, heights)}
    found = {name: residuals(view.pair, *state, progress) for name, state in states.items()}
    samples = {name: differences for name, (_, differences) in found.items()}
    reaches = [float(np.percentile(np.abs(sample), SHOWN_PERCENTILE)) for sample in samples.values() if len(sample)]
    reach = float(f"{max(reaches, default=0):.2g}") or 1.0
    bar, maps = colour_bar(DIVERGING, f"−{reach:g}", f"+{reach:g}"), []
    for name, state in states.items():
        plane = _dots(view.grid, *found[name]) if isinstance(view.pair, PointPair) else _differences(view, *state)
        maps.append(titled(name, join(picture(0.5 + plane / (2 * reach), "Height differences", DIVERGING), bar)))
    curves = [_histogram(name, sample, reach) for name, sample in samples.items()]
    differences = section(
        "Height differences",
        columns(
            *maps,
            figure(
                line_chart(curves, "moving minus reference height", "share of the heights (%)", [0]),
                "A misplaced DEM differs like a hillshade. What is left after the correction is noise and real change.",
            ),
            figure(
                table([_row(name, sample) for name, sample in samples.items()], ("", "Median", "NMAD", "RMS")),
                "Moving minus reference, in the reference's height unit, over all shared ground. NMAD is the standard "
                "deviation without the outliers.",
            ),
        ),
    )
    charts = _by_terrain(view, verdict.ground_unit, heights, *found[after], progress)
    return join(differences, section("Removed bias, and residuals by terrain", columns(_bias(view, heights), *charts)))


def _differences(view: View, pose: Pose, heights: HeightCorrection) -> Array:
    grid = view.grid
    return view.pair.moving.sample(grid, pose)[0] - view.pair.reference.sample(grid)[0] + heights.at(grid.centres())


def _dots(grid: Grid, points: Array, values: Array) -> Array:
    """Each point's value on the pixels around it."""
    plane = np.full(grid.shape, np.nan)
    if not len(points):
        return plane
    inside = (np.abs(grid.centres()[grid.cell_of(points)] - points) <= grid.step).all(axis=1)
    plane[grid.cell_of(points[inside])] = values[inside]
    distances, nearest = ndimage.distance_transform_edt(np.isnan(plane), return_indices=True)
    return np.where(distances <= DOT_RADIUS, plane[tuple(nearest)], np.nan)


def _bias(view: View, heights: HeightCorrection) -> Html:
    centres = view.grid.centres()
    bias = np.where(np.isfinite(view.after), -heights.at(centres), np.nan)
    if heights.is_plane and not any(heights.tilt):
        return paragraph(f"The bias that was removed is a constant: {-heights.offset:+,.3f} everywhere.")
    low, high = span_of([bias])
    shades = picture((bias - low) / (high - low), "A map of the removed bias", SEQUENTIAL)
    return figure(
        join(shades, colour_bar(SEQUENTIAL, f"{low:+,.3f}", f"{high:+,.3f}")),
        "The bias that was removed. It should not look like a glacier, a pit or a wood: if it does, mask those.",
    )


def _by_terrain(
    view: View, unit: float, heights: HeightCorrection, points: Array, differences: Array, progress: Progress
) -> list[Html]:
    picks = np.random.default_rng(0).permutation(len(points))[:CHARTED]
    points, differences, dem = points[picks], differences[picks], view.pair.moving
    elevations, slopes = Interpolator(dem, view.pair.finest_step(view.pose), progress).at(points, view.pose)
    east, south = slopes.T / unit
    charts = (
        (np.degrees(np.arctan(np.hypot(east, south))), "slope (°)", "The spread usually grows with the slope."),
        (
            np.degrees(np.arctan2(-east, south)) % 360,
            "aspect (° clockwise from north)",
            "A median that follows a cosine means that a shift is left.",
        ),
        (
            elevations + heights.at(points),
            "elevation",
            "A median that changes with elevation is real change, or a bias that was not removed.",
        ),
    )
    return [figure(line_chart(_binned(by, differences), label, "residual"), caption) for by, label, caption in charts]


def _binned(by: Array, differences: Array) -> list[Series]:
    """In bins of equal counts."""
    order = np.argsort(by)[: np.count_nonzero(np.isfinite(by))]
    groups = np.array_split(order, int(np.clip(len(order) // MIN_BIN, 1, MAX_BINS))) if len(order) else []
    middles = np.array([np.median(by[group]) for group in groups])
    return [
        Series(name, middles, np.array([statistic(differences[group]) for group in groups]))
        for name, statistic in (("Median", np.median), ("NMAD", nmad))
    ]


def _histogram(name: str, sample: Array, reach: float) -> Series:
    """As steps."""
    counts, edges = np.histogram(sample, BINS, (-reach, reach))
    return Series(name, edges.repeat(2)[1:-1], (100 * counts / (len(sample) or math.nan)).repeat(2))


def _row(name: str, sample: Array) -> list[str]:
    figures = HeightStatistics.of(sample)
    if not len(sample):
        return [name, "no overlap", "", ""]
    return [name, f"{figures.median:+,.3f}", f"{figures.nmad:,.3f}", f"{figures.rms:,.3f}"]
