"""The section that maps the remaining error."""

from __future__ import annotations

import numpy as np

from ..core.results.error_map import ErrorMap
from .page import Html, columns, figure, join, paragraph, section
from .palettes import ERROR_SPAN, ERRORS
from .pictures import colour_bar, picture
from .views import View


def remaining_error(view: View, errors: ErrorMap) -> Html:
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
