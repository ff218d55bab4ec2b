"""The report of a stack: each raster's shift and accuracy, the graph of pairs, and a flicker before and after."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .charts import SERIES_COLOURS, WIDTH, Axes, drawing, legend, path, span_of
from .page import Html, asset, banner, columns, figure, join, key_figures, page, paragraph, section, table, tag
from .palettes import LENGTH_COLOURS, REJECTED
from .views import titled

_GOOD, _BAD, _DOUBTFUL, _REFERENCE = SERIES_COLOURS[0], LENGTH_COLOURS[-1][1], LENGTH_COLOURS[2][1], "#1c2733"
_PAIR_COLOURS = {"unmatched": "#d5dce3", "used": _GOOD, "dropped": _BAD}  # in the order in which they are drawn
_ROW_COLOURS = {"registered": _GOOD, "unverified": _DOUBTFUL, "refused": REJECTED, "failed": _BAD}
_BORDER = 14


@dataclass(frozen=True)
class Row:
    name: str
    outcome: str
    date: datetime.date | None
    shift_x: float | None
    shift_y: float | None
    accuracy: float | None
    checked: float | None
    reason: str
    centre: tuple[float, ...] | None = None
    """With y to the south. Set where the rasters lie side by side, and not on top of each other."""


@dataclass(frozen=True)
class Pairing:
    first: int | None
    """The number of a row. None is the reference."""
    second: int | None
    outcome: str
    misclosure: float | None = None


@dataclass(frozen=True)
class Frame:
    name: str
    before: str
    """The address of a picture."""
    after: str


def stack_page(
    rows: Sequence[Row],
    pairs: Sequence[Pairing],
    frames: Sequence[Frame],
    reference: str | None,
    is_joint: bool,
    unit: str,
) -> Html:
    """`unit` is that of the shifts."""
    counts, outcomes = Counter(row.outcome for row in rows), Counter(pair.outcome for pair in pairs)
    accuracies = [row.accuracy for row in rows if row.accuracy is not None]
    how = "The rasters were adjusted together, and stay where they lay on average."
    if reference:
        how = f"{'All were adjusted together, around' if is_joint else 'Each was matched with'} '{reference}'."
    is_clean = counts["registered"] == len(rows) and not any(row.reason for row in rows)
    tone = "good" if is_clean else "doubtful" if counts["registered"] else "bad"
    figures = [
        *((outcome.capitalize(), str(counts[outcome])) for outcome in _ROW_COLOURS if counts[outcome]),
        ("Median accuracy", f"{np.median(accuracies):.2f} px" if accuracies else "unknown"),
        ("Worst accuracy", f"{max(accuracies):.2f} px" if accuracies else "unknown"),
        *((f"Pairs {outcome}", str(outcomes[outcome])) for outcome in ("used", "dropped") if is_joint),
    ]
    return page(
        "Stack report",
        f"{len(rows)} raster{'s' * (len(rows) != 1)}" + (f" on {reference}" if reference else ""),
        banner(tone, f"Registered {counts['registered']} of {len(rows)}.", how),
        key_figures(figures),
        _flicker(frames) if frames else None,
        _over_time(rows, unit),
        _graph(rows, pairs, reference),
        section("Rasters", _table(rows, unit)),
        tag("script", asset("flicker.js")),
    )


def _flicker(frames: Sequence[Frame]) -> Html:
    def pictures(when: str) -> Html:
        images = (
            tag("img", src=getattr(frame, when), alt=frame.name, class_="picture", hidden="" if number else None)
            for number, frame in enumerate(frames)
        )
        return titled(when.capitalize(), tag("div", *images, class_="flicker"))

    controls = tag(
        "div",
        tag("button", "Play", type="button"),
        tag("input", type="range", min=0, max=len(frames) - 1, value=0, aria_label="The raster shown"),
        tag("output", frames[0].name),
        class_="player",
    )
    hint = (
        f"One place, as {len(frames)} of the rasters show it. Press Play: once they line up, the ground stands still."
    )
    return section("Before and after", paragraph(hint), controls, columns(pictures("before"), pictures("after")))


def _times(rows: Sequence[Row]) -> tuple[Array, str]:
    """Each row's place along the time axis, and that axis's label."""
    dates = [row.date for row in rows if row.date]
    if len(dates) < len(rows) or len(set(dates)) < 2:
        return np.arange(len(rows)) + 1.0, "raster, in the order of the table"
    return np.array([(day - min(dates)).days for day in dates], float), f"days since {min(dates).isoformat()}"


def _over_time(rows: Sequence[Row], unit: str) -> Html:
    times, label = _times(rows)
    east, north, accuracy = np.array([(row.shift_x, row.shift_y, row.accuracy) for row in rows], float).T

    def chart(series: dict[str, Array], y_label: str) -> Html:
        axes = Axes(span_of([times], 0.03), span_of([*series.values(), np.zeros(1)], 0.08), label, y_label, 240)
        missing = (path(axes.place(np.c_[[time, time], axes.y_span])) for time in times[np.isnan(east)])
        marks = [tag("path", d="".join(missing), stroke=REJECTED, stroke_dasharray="3 3")]
        for values, colour in zip(series.values(), SERIES_COLOURS):
            for row, value, place in zip(rows, values, axes.place(np.c_[times, values])):
                marks += [] if np.isnan(value) else [_dot(place, colour, f"{row.name}: {value:.3g}", len(rows))]
        keys = [*zip(series, SERIES_COLOURS), *[("not written", REJECTED)] * int(np.isnan(east).any())]
        return join(axes.draw(*marks), legend(keys))

    return section(
        "Shift and accuracy",
        columns(
            figure(chart({"east": east, "north": north}, f"shift ({unit})"), "How far each raster was moved."),
            figure(
                chart({"accuracy": accuracy}, "accuracy (pixels)"), "The error that is estimated to remain in each."
            ),
        ),
    )


def _graph(rows: Sequence[Row], pairs: Sequence[Pairing], reference: str | None) -> Html:
    is_map = any(row.centre for row in rows)
    places, height = _on_a_map(rows) if is_map else _in_a_line(rows)
    names: dict[int | None, str] = {None: reference or "", **{number: row.name for number, row in enumerate(rows)}}
    marks = []
    for pair in sorted(pairs, key=lambda pair: list(_PAIR_COLOURS).index(pair.outcome)):
        (x, y), (end_x, end_y) = places[pair.first], places[pair.second]
        rise = 0 if is_map else abs(end_x - x) / WIDTH * (height - _BORDER) + 4
        shape = f"M{x:.1f} {y:.1f}Q{(x + end_x) / 2:.1f} {(y + end_y) / 2 - 1.8 * rise:.1f} {end_x:.1f} {end_y:.1f}"
        words = tag("title", f"{names[pair.first]} and {names[pair.second]}: {pair.outcome}")
        width = 1.6 if pair.outcome == "dropped" else 0.6
        marks.append(tag("path", words, d=shape, fill="none", stroke=_PAIR_COLOURS[pair.outcome], stroke_width=width))
    marks += [
        _dot(places[n], _ROW_COLOURS[row.outcome], f"{row.name}: {row.outcome}", len(rows))
        for n, row in enumerate(rows)
    ]
    keys = [
        (f"{outcome} pair", _PAIR_COLOURS[outcome])
        for outcome in _PAIR_COLOURS
        if any(p.outcome == outcome for p in pairs)
    ]
    keys += [
        (f"{outcome} raster", colour)
        for outcome, colour in _ROW_COLOURS.items()
        if any(r.outcome == outcome for r in rows)
    ]
    where = "where it lies" if is_map else "in the order of time"
    if any(None in (pair.first, pair.second) for pair in pairs):
        marks.append(_dot(places[None], _REFERENCE, f"{reference}: the reference", 1))
        keys.append(("reference", _REFERENCE))
        where += ", and the reference stands to the left"
    caption = f"A dot is a raster, {where}. Point at a dot or a line for its name."
    dropped = [
        (f"{names[pair.first]} and {names[pair.second]}", f"{pair.misclosure:.1f} px")
        for pair in pairs
        if pair.outcome == "dropped"
    ]
    return section(
        "Pairs",
        tag("div", figure(join(drawing(height, "The graph of pairs", *marks), legend(keys)), caption), class_="wide"),
        table(dropped, ("Dropped pair", "Distance from what the other pairs say")) if dropped else None,
    )


def _in_a_line(rows: Sequence[Row]) -> tuple[dict[int | None, Array], float]:
    """The reference comes first."""
    ranks, height = np.argsort(np.argsort(_times(rows)[0], kind="stable")), 150.0
    xs = np.interp(ranks, (-1, len(rows) - 1), (_BORDER, WIDTH - _BORDER))
    return {None: np.array([_BORDER / 2, height - 8]), **dict(enumerate(np.c_[xs, 0 * xs + height - 8]))}, height


def _on_a_map(rows: Sequence[Row]) -> tuple[dict[int | None, Array], float]:
    """The reference, and any raster that could not be opened, stand to the left."""
    centres = np.array([row.centre or (np.nan, np.nan) for row in rows])
    centres -= np.nanmin(centres, axis=0)
    room = np.array([WIDTH - 5 * _BORDER, WIDTH / 2.5])
    centres /= (np.nanmax(centres, axis=0) / room).max()
    centres += (3 * _BORDER + (room[0] - np.nanmax(centres[:, 0])) / 2, _BORDER)
    height = float(np.nanmax(centres[:, 1]) + _BORDER)
    aside = np.array([np.nanmin(centres[:, 0]) - 2 * _BORDER, _BORDER / 2])
    return {None: aside, **dict(enumerate(np.where(np.isnan(centres), (_BORDER, height / 2), centres)))}, height


def _dot(place: Array, colour: str, words: str, among: int) -> Html:
    radius = float(np.clip(150 / among, 1, 3.2))
    return tag("circle", tag("title", words), cx=float(place[0]), cy=float(place[1]), r=radius, fill=colour)


def _table(rows: Sequence[Row], unit: str) -> Html:
    def cells(row: Row) -> Iterator[str]:
        yield from (row.name, row.outcome)
        for value, layout in ((row.shift_x, ".5g"), (row.shift_y, ".5g"), (row.accuracy, ".2f"), (row.checked, ".0f")):
            yield "" if value is None else format(value, layout).replace("-", "−", value < 0)
        yield row.reason

    header = ("Raster", "Outcome", f"East ({unit})", f"North ({unit})", "Accuracy (px)", "Checked (%)", "Remarks")
    return tag("div", table((list(cells(row)) for row in rows), header), class_="rasters")
