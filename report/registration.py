"""The report of a registration, accepted or not."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.imaging.pair import Pair
from ..core.inspection.composites import relief, shades
from ..core.progress import Progress
from ..core.results.error_map import ErrorMap
from ..core.results.verdict import Verdict
from .account import Account
from .charts import Axes, span_of
from .heights import height_differences
from .page import Html, columns, figure, join, paragraph, section, tag
from .palettes import ERROR_SPAN, ERRORS, SEQUENTIAL
from .pictures import colour_bar, picture, png_address
from .vectors import Vectors, arrows_and_scatter
from .views import View, before_and_after, checkerboards, side_by_side


def registration_page(
    account: Account,
    pair: Pair,
    verdict: Verdict,
    surface: Array,
    sentences: Sequence[str],
    progress: Progress,
    unmasked: Pair | None = None,
    unit: str = "",
) -> Html:
    """`surface` is the verdict's measure at whole-pixel shifts around the pose, and `sentences` describe the pose."""
    overview = View.of_overlap(pair, verdict.pose, relief if verdict.heights else shades)
    close_up = overview.close_up(verdict.tie_points)
    after = "Best candidate" if verdict.refusal else "After"
    words = tag("ul", *(tag("li", sentence) for sentence in sentences))
    steps = (
        lambda: side_by_side(pair) if verdict.refusal else None,
        lambda: _remaining_error(overview, verdict.errors) if verdict.errors else None,
        lambda: before_and_after(overview, close_up, after),
        lambda: checkerboards(overview, close_up),
        lambda: (
            height_differences(overview, verdict, verdict.heights, after, progress, unmasked, unit)
            if verdict.heights
            else None
        ),
        lambda: _tie_points(overview, verdict),
        lambda: section("Similarity surface", _surface(surface, verdict.measure.label)),
        lambda: section("The best candidate in words" if verdict.refusal else "The correction in words", words),
    )
    sections = []
    for step in steps:
        sections.append(step())
        progress.advance(len(sections) / len(steps))
    return account.page(*sections)


def _tie_points(view: View, verdict: Verdict) -> Html:
    ties = verdict.tie_points
    if not len(ties.kept):
        return section("Tie points", paragraph("No place could be matched on its own."))
    residuals = ties.residuals(verdict.pose) / view.pair.finest_resolution(verdict.pose)
    summary = (
        f"{ties.kept.sum():,} of {len(ties.kept):,} places, each matched on its own, agree with the result. A residual "
        "leads from where the correction puts a place to where it was found. Residuals that point every way are "
        "noise; a pattern calls for a richer model."
    )
    vectors = Vectors(ties.reference, residuals, ties.kept, "residual", "rejected")
    return section("Tie points", paragraph(summary), arrows_and_scatter(view, vectors, verdict.rmse))


def _surface(surface: Array, measure: str) -> Html:
    if np.isnan(surface).all():
        return paragraph("Too little overlaps to measure it.")
    reach, (low, high) = len(surface) / 2, span_of([surface])
    axes = Axes((-reach, reach), (-reach, reach), "further shift east (pixels)", "further shift north (pixels)")
    cells = png_address(((surface - low) / (high - low)).repeat(12, 0).repeat(12, 1), SEQUENTIAL)
    x, y = axes.place(np.zeros(2))
    cross = tag("path", d=f"M{x - 26} {y}h14m24 0h14M{x} {y - 26}v14m0 24v14", stroke="#fff", stroke_width=1.5)
    chart = axes.draw(tag("image", href=cells, **axes.area), cross)
    return columns(
        figure(
            join(chart, colour_bar(SEQUENTIAL, f"{low:.3g}", f"{high:.3g}")),
            f"{measure}, if the moving layer were shifted further. The cross marks the result.",
        ),
        join(
            paragraph("One sharp peak under the cross means that the layers' values agree there and nowhere near."),
            paragraph("A ridge fixes the position only across it. Several peaks mean ground that repeats."),
            paragraph(
                "A broad or faint peak is usual between unlike sensors, whose edges agree more than their values do. "
                "Go by the tie points then."
            ),
        ),
    )


def _remaining_error(view: View, errors: ErrorMap) -> Html:
    pixel, points = view.pair.finest_resolution(view.pose), view.grid.centres()
    pixels = np.where(errors.checked, errors.errors / pixel, np.nan)[errors.grid.cell_of(points)]
    pixels[~view.pair.shares(view.pose, points)] = np.nan
    shades = picture(pixels / ERROR_SPAN, "A map of the remaining error", ERRORS)
    return section(
        "Remaining error",
        paragraph("The whole overlap was matched again, far around the result. What disagrees counts too."),
        columns(
            figure(join(shades, colour_bar(ERRORS, "0", f"{ERROR_SPAN:g} px or more")), "Blank ground is unchecked."),
            figure(picture(view.reference, "The reference layer"), "The same ground on the reference."),
        ),
    )
