"""The report on how well two layers line up as they lie."""

from __future__ import annotations

from ..core.imaging.pair import Pair
from ..core.inspection.shifts import Shifts
from ..core.models.pose import Pose
from .account import Account
from .page import Html, paragraph, section
from .vectors import Vectors, arrows_and_scatter
from .views import View, checkerboards, side_by_side, unregistered_views


def alignment_page(account: Account, pair: Pair, shifts: Shifts) -> Html:
    if shifts.refusal:
        return account.page(side_by_side(pair))
    ties, pixel = shifts.ties, pair.finest_resolution(Pose())
    overview = View.of_overlap(pair, Pose()).including(ties.moving)
    close_up = overview.close_up(ties)
    vectors = Vectors(ties.moving, shifts.vectors / pixel, ties.kept, "shift", "unreliable")
    summary = (
        f"Each leads from a place on the moving layer to the same place on the reference, and comes from a window of "
        f"{shifts.window / pixel:,.0f} pixels. Only the reliable ones count towards the figures."
    )
    return account.page(
        section("Shift vectors", paragraph(summary), arrows_and_scatter(overview, vectors, vectors.accuracy.rmse)),
        unregistered_views(overview, close_up),
        checkerboards(overview, close_up),
    )
