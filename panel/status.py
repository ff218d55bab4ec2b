"""What the panel says of a scan: a tone, a headline and details, as `Form.say` takes them."""

from __future__ import annotations

import math

from ..algorithms.shared.translation import tr
from .editor import State
from .table import length


def status_while_busy(state: State) -> tuple[str, ...]:
    advice = tr("You can go on adding points.")
    if state.placing and state.marks.guides:
        advice += tr(" Cancel leaves it where you put it.")
    return "plain", tr("Snapping…" if state.placing else "Searching…"), advice


def status_of(state: State, has_choices: bool, is_dragging: bool, unit: str) -> tuple[str, ...]:
    attempt, placing = state.attempt, state.placing
    by_hand = tr("Or click a place on the scan, then the same on the map. Two that lie far apart are best.")
    if attempt is None and placing is None:
        return "plain", tr("Pan the map to about where the scan belongs, and press Find."), by_hand
    if attempt is None:
        how = tr("Drag the scan, or a corner to turn and scale it.") if is_dragging else ""
        return "plain", tr("Placed by hand, and not checked."), how
    if placing is None:
        advice = tr("Try a candidate below." if has_choices else "Zoom the map to the right ground and try again.")
        return "bad", tr("No reliable match."), f"{advice} {by_hand}", attempt.summary, *attempt.warnings
    error = placing.check_rmse(state.marks)
    checks = tr("The check points are off by {} {} (RMS).").format(length(error), unit) * math.isfinite(error)
    headline = "Matched." if attempt.is_matched else "The images do not confirm this place."
    if attempt.choices:
        headline = "Matched, but a close call. Compare the candidates below."
    if not attempt.is_matched and state.marks.is_bound:
        headline = "Placed by the control points."
    is_good = (attempt.is_matched or state.marks.is_bound) and not (attempt.warnings or attempt.choices)
    return "good" if is_good else "doubtful", tr(headline), checks, attempt.summary, *attempt.warnings
