"""The page of the feasible search space."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ..core.measures.feasible import Profile, SearchSpace
from ..core.measures.names import Axis
from .charts import Series, line_chart
from .page import Html, banner, columns, figure, key_figures, page, paragraph, section, table

CEILING = 2.0  # times the right pose's value: at the last few pixels of overlap a measure is far off the chart


def search_space_page(space: SearchSpace, units: Mapping[Axis, str], reference: str, moving: str) -> Html:
    measures = (*space.measures, space.baseline)
    rows = [
        [f"{axis.label} ({units[axis]})", *(_interval(space, space.profiles[measure, axis]) for measure in measures)]
        for axis in Axis
    ]
    rows.append(["Geometric mean", *(_gain(space.improvement(measure)) for measure in space.measures), "baseline"])
    charts = [
        figure(
            line_chart(
                [_series(space.profiles[measure, axis]) for measure in measures],
                f"{axis.label} ({units[axis]})",
                "Value over that at the right pose",
                [end for measure in measures for end in space.profiles[measure, axis].interval],
            ),
            f"{axis.label}. Dashed lines are the ends of the intervals.",
        )
        for axis in Axis
    ]
    return page(
        "Feasible search space",
        f"{moving[:1].upper()}{moving[1:]} on {reference}",
        banner("doubtful", "The intervals mean little", space.doubt) if space.doubt else None,
        key_figures(
            (f"{measure.label}, against {space.baseline.label.lower()}", _gain(space.improvement(measure)))
            for measure in space.measures
        ),
        section(
            "Intervals",
            paragraph(
                "Each parameter is changed alone. Within its interval no pose scores above the right one, so a "
                "search that stays inside it cannot be led astray. Longer is better."
            ),
            table(rows, ["Parameter", *(measure.label for measure in measures)]),
        ),
        section(
            "Curves",
            paragraph(f"An interval ends where its curve rises above 1. Curves are cut off at {CEILING:g}."),
            columns(*charts),
        ),
    )


def _series(profile: Profile) -> Series:
    relative = profile.values / (abs(profile.peak) or 1)
    return Series(profile.measure.label, profile.positions, np.minimum(relative, CEILING))


def _interval(space: SearchSpace, profile: Profile) -> str:
    ends = " to ".join(f"{end:,.5g}".replace("-", "−") for end in profile.interval)
    if profile.measure is space.baseline:
        return ends
    return f"{ends} ({_gain(100 * (space.ratio(profile.measure, profile.axis) - 1))})"


def _gain(per_cent: float) -> str:
    return f"{per_cent:+.1f} %".replace("-", "−") if math.isfinite(per_cent) else "unknown"
