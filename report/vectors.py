"""Error vectors as arrows on the map and as a scatter."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.geometry import invert, transform
from ..core.inspection.statistics import Accuracy, spread_evenly
from .charts import WIDTH, Axes, drawing, legend, path, round_up
from .page import Html, columns, figure, join, tag
from .palettes import LENGTH_COLOURS, REJECTED, length_labels
from .pictures import png_address
from .views import View

MAX_ARROWS = 400  # more hide each other
MAX_DOTS = 1500
MAX_ARROW = 36  # drawing units: a typical arrow stays short enough to belong to its place
MIN_REACH = 0.05  # pixels: differences below this are rounding, and are not magnified any further
_BARBS = np.array([[-0.87, 0.5], [-0.87, -0.5]])  # of an arrow that points along x


@dataclass(frozen=True, eq=False)
class Vectors:
    places: Array
    """In the working frame."""
    errors: Array
    """In pixels of the coarser raster, x east and y south."""
    kept: Array
    name: str
    """What one error is, such as "residual"."""
    left_out: str
    """What one that is not kept is called."""

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy.of(self.errors[self.kept])

    @property
    def reach(self) -> float:
        """A length that most of those which matter stay under."""
        return max(Accuracy.of(self.errors[self.kept if self.kept.any() else ~self.kept]).ce90, MIN_REACH)

    def colours(self) -> Array:
        starts, colours = map(np.array, zip(*LENGTH_COLOURS))
        classes = np.searchsorted(starts, np.hypot(*self.errors.T), "right") - 1
        return np.where(self.kept, colours[classes], REJECTED)

    def shown(self, count: int) -> Array:
        """The indices of an even selection, in the order of drawing: the kept ones on top."""
        chosen = spread_evenly(self.places, count)
        return chosen[np.argsort(self.kept[chosen], kind="stable")]


def arrows_and_scatter(view: View, vectors: Vectors, rmse: float) -> Html:
    return columns(_arrow_map(view, vectors), _scatter(vectors, rmse))


def _arrow_map(view: View, vectors: Vectors) -> Html:
    grid, shown, colours = view.grid, vectors.shown(MAX_ARROWS), vectors.colours()
    zoom = WIDTH / grid.width
    height, tails = grid.height * zoom, transform(invert(grid.matrix), vectors.places) * zoom
    room = min(0.6 * math.sqrt(WIDTH * height / len(shown)), MAX_ARROW)
    true_size = view.pair.finest_resolution(view.pose) / grid.resolution * zoom  # of a pixel, in the drawing
    magnified = max(round_up(0.6 * room / vectors.reach / true_size), 1)
    marks = []
    for index in shown:
        shaft = vectors.errors[index] * true_size * magnified
        if not vectors.kept[index]:
            shaft = shaft * room / max(math.hypot(*shaft), room)  # or false matches would cross the whole map
        marks.append(tag("path", d=_arrow(tails[index], shaft), stroke=colours[index]))
    backdrop = tag(
        "image",
        href=png_address(view.reference[::2, ::2], ("#8f99a3", "#ffffff")),
        width=WIDTH,
        height=height,
        preserveAspectRatio="none",
    )
    entries = [*zip(length_labels(), (colour for _, colour in LENGTH_COLOURS)), (vectors.left_out, REJECTED)]
    size = f"magnified {magnified:,.0f} times" if magnified > 1 else "at its true length"
    part = f" {len(shown)} of {len(tails):,} are shown." if len(shown) < len(tails) else ""
    return figure(
        join(
            drawing(height, f"Map of the {vectors.name}s", backdrop, tag("g", *marks, class_="arrows")),
            legend(entry for entry in entries if entry[1] in colours),
        ),
        f"Each {vectors.name} over the reference, {size}.{part}",
    )


def _arrow(tail: Array, shaft: Array) -> str:
    head, length = tail + shaft, math.hypot(*shaft)
    x, y = shaft / max(length, 1e-9) * min(0.45 * length, 5)
    left, right = head + _BARBS @ np.array([[x, y], [-y, x]])
    return path(np.array([tail, head])) + path(np.array([left, head, right]))


def _scatter(vectors: Vectors, rmse: float) -> Html:
    north_up, colours = vectors.errors * (1, -1), vectors.colours()
    reach = max(1.6 * vectors.reach, 1.1 * np.nan_to_num(rmse))
    axes = Axes((-reach, reach), (-reach, reach), f"{vectors.name} east (pixels)", f"{vectors.name} north (pixels)")
    inside = np.abs(north_up).max(axis=1) < reach
    marks = [
        tag("circle", cx=round(x, 1), cy=round(y, 1), r=2.6, fill=colours[index], fill_opacity=0.7)
        for index in vectors.shown(MAX_DOTS)
        if inside[index]
        for x, y in [axes.place(north_up[index])]
    ]
    x, y = axes.place(np.zeros(2))
    for line, (name, radius, dashes) in enumerate((("RMSE", rmse, "none"), ("CE90", vectors.accuracy.ce90, "5 4"))):
        if math.isfinite(radius):
            left, top = axes.area["x"] + 10, axes.area["y"] + 16 + 17 * line
            size = axes.place(np.array([radius, 0]))[0] - x
            marks.append(tag("circle", cx=x, cy=y, r=size, class_="mark", stroke_dasharray=dashes))
            marks.append(tag("path", d=f"M{left} {top}h24", class_="mark", stroke_dasharray=dashes))
            marks.append(tag("text", f"{name} {radius:,.2f} px", x=left + 30, y=top + 4))
    beyond = f" Beyond the frame: {np.count_nonzero(~inside)}." if not inside.all() else ""
    return figure(
        axes.draw(*marks), f"CE90 is the circle that holds 90 % of them, the {vectors.left_out} aside.{beyond}"
    )
