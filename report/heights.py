"""The sections on a DEM's height differences from the reference."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ..core.arrays import Array
from ..core.geometry import Grid
from ..core.imaging.pair import Pair
from ..core.methods.dem.interpolation import Interpolator
from ..core.methods.dem.match import residuals
from ..core.methods.dem.point_fit import PointPair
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
NOISE_SPAN, CHANGE_PERCENTILE = 4, 98  # NMADs, and of the ground that differs by more
DOT_RADIUS = 3.5  # pixels of a map
CHARTED = 20_000  # heights
MAX_BINS, MIN_BIN = 16, 20  # of a chart, and heights in each


def colour_span(differences: Array) -> float:
    """Where a diverging ramp for a plane of them should end, so that noise stays pale and changes can be told apart."""
    known = differences[np.isfinite(differences)]
    if not len(known):
        return 1.0
    noise = abs(float(np.median(known))) + NOISE_SPAN * nmad(known)
    sizes = np.abs(np.nan_to_num(differences))
    changed = sizes[ndimage.binary_erosion(sizes > noise)]  # single blunders would stretch the ramp
    return float(f"{np.percentile(changed, CHANGE_PERCENTILE) if len(changed) else noise:.2g}") or 1.0


def height_differences(
    view: View,
    verdict: Verdict,
    heights: HeightCorrection,
    after: str,
    progress: Progress,
    unmasked: Pair | None = None,
    unit: str = "",
) -> Html:
    """Maps on the view's grid, and figures from a sample at full resolution. `unit` is the symbol of the heights'."""
    states = {"Before": (Pose(), HeightCorrection(0)), after: (view.pose, heights)}
    found = {name: residuals(view.pair, *state, progress) for name, state in states.items()}
    samples = {name: differences for name, (_, differences) in found.items()}
    reaches = [float(np.percentile(np.abs(sample), SHOWN_PERCENTILE)) for sample in samples.values() if len(sample)]
    reach, unit = float(f"{max(reaches, default=0):.2g}") or 1.0, unit or "height units"
    whole, is_points = View.of_overlap(unmasked, view.pose) if unmasked else view, isinstance(view.pair, PointPair)
    planes = {
        name: _dots(view.grid, *found[name]) if is_points else _differences(whole, *states[name]) for name in states
    }
    span = max(reach, colour_span(planes[after]))
    bar = colour_bar(DIVERGING, f"−{span:g} {unit}", f"+{span:g} {unit}")
    maps = [
        titled(name, join(picture(0.5 + plane / (2 * span), "Height differences", DIVERGING), bar))
        for name, plane in planes.items()
    ]
    curves = [histogram(name, sample, reach) for name, sample in samples.items()]
    header = ("", *(f"{name} ({unit})" for name in ("Median", "NMAD", "RMS")))
    differences = section(
        "Height differences",
        paragraph("The maps show the masked ground too. The fit and all figures leave it out.") if unmasked else None,
        columns(
            *maps,
            figure(
                line_chart(curves, f"moving minus reference height ({unit})", "share of the heights (%)", [0]),
                "A misplaced DEM differs like a hillshade. What is left after the correction is noise and real change.",
            ),
            figure(
                table([_row(name, sample) for name, sample in samples.items()], header),
                "Moving minus reference, over all shared ground outside the masks. NMAD is the standard deviation "
                "without the outliers. These figures are vertical; the accuracy and the tie points are horizontal.",
            ),
        ),
    )
    charts = _by_terrain(view, verdict.ground_unit, unit, heights, *found[after], progress)
    bias = _bias(view, heights, unit)
    return join(differences, section("Removed bias, and residuals by terrain", columns(bias, *charts)))


def _differences(view: View, pose: Pose, heights: HeightCorrection) -> Array:
    grid = view.grid
    return view.pair.moving.sample(grid, pose)[0] - view.pair.reference.sample(grid)[0] + heights.at(grid.centres())


def _dots(grid: Grid, points: Array, values: Array) -> Array:
    """Each point's value on the pixels around it."""
    plane = np.full(grid.shape, np.nan)
    if not len(points):
        return plane
    inside = (np.abs(grid.centres()[grid.cell_of(points)] - points) <= grid.resolution).all(axis=1)
    plane[grid.cell_of(points[inside])] = values[inside]
    distances, nearest = ndimage.distance_transform_edt(np.isnan(plane), return_indices=True)
    return np.where(distances <= DOT_RADIUS, plane[tuple(nearest)], np.nan)


def _bias(view: View, heights: HeightCorrection, unit: str) -> Html:
    centres = view.grid.centres()
    bias = np.where(np.isfinite(view.after), -heights.at(centres), np.nan)
    if heights.is_plane and not any(heights.tilt):
        return paragraph(f"The bias that was removed is a constant: {-heights.offset:+,.3f} {unit} everywhere.")
    low, high = span_of([bias])
    shades = picture((bias - low) / (high - low), "A map of the removed bias", SEQUENTIAL)
    return figure(
        join(shades, colour_bar(SEQUENTIAL, f"{low:+,.3f} {unit}", f"{high:+,.3f} {unit}")),
        "The bias that was removed. It should not look like a glacier, a pit or a wood: if it does, mask those.",
    )


def _by_terrain(
    view: View,
    ground_unit: float,
    unit: str,
    heights: HeightCorrection,
    points: Array,
    differences: Array,
    progress: Progress,
) -> list[Html]:
    picks = np.random.default_rng(0).permutation(len(points))[:CHARTED]
    points, differences, dem = points[picks], differences[picks], view.pair.moving
    elevations, slopes = Interpolator(dem, view.pair.finest_resolution(view.pose), progress).at(points, view.pose)
    east, south = slopes.T / ground_unit
    charts = (
        (np.degrees(np.arctan(np.hypot(east, south))), "slope (°)", "The spread usually grows with the slope."),
        (
            np.degrees(np.arctan2(-east, south)) % 360,
            "aspect (° clockwise from north)",
            "A median that follows a cosine means that a shift is left.",
        ),
        (
            elevations + heights.at(points),
            f"elevation ({unit})",
            "A median that changes with elevation is real change, or a bias that was not removed.",
        ),
    )
    return [
        figure(line_chart(_binned(by, differences), label, f"residual ({unit})"), caption)
        for by, label, caption in charts
    ]


def _binned(by: Array, differences: Array) -> list[Series]:
    """In bins of equal counts."""
    order = np.argsort(by)[: np.count_nonzero(np.isfinite(by))]
    groups = np.array_split(order, int(np.clip(len(order) // MIN_BIN, 1, MAX_BINS))) if len(order) else []
    middles = np.array([np.median(by[group]) for group in groups])
    return [
        Series(name, middles, np.array([statistic(differences[group]) for group in groups]))
        for name, statistic in (("Median", np.median), ("NMAD", nmad))
    ]


def histogram(name: str, sample: Array, reach: float) -> Series:
    """As steps."""
    counts, edges = np.histogram(sample, BINS, (-reach, reach))
    return Series(name, edges.repeat(2)[1:-1], (100 * counts / (len(sample) or math.nan)).repeat(2))


def _row(name: str, sample: Array) -> list[str]:
    figures = HeightStatistics.of(sample)
    if not len(sample):
        return [name, "no overlap", "", ""]
    return [name, f"{figures.median:+,.3f}", f"{figures.nmad:,.3f}", f"{figures.rms:,.3f}"]
