"""Paper 4: how many templates find their place when each moves over the whole of the other DEM."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from crossreg.core.imaging.pair import Pair
from crossreg.core.measures.names import Measure
from crossreg.core.methods.dem.published import SEARCH_SIDE, search_everywhere
from crossreg.core.methods.dem.templates import TOLERANCE
from crossreg.core.models.pose import Pose
from crossreg.core.progress import SILENT

from .cases import pair_of, scenes, table

MEASURES = (Measure.GRADIENT_MUTUAL_INFORMATION, Measure.MUTUAL_INFORMATION, Measure.CROSS_CORRELATION)
TEMPLATE_PIXELS = (13, 33)  # the paper's 0.4 and 1 km on 30 m pixels
SHIFT = (4, 4)  # pixels, as for its 8 m DEM


def _area(scene: Pair) -> Pair:
    """The middle of the overlap, on as many of the coarser DEM's pixels as the paper's areas have."""
    whole = scene.overlap_grid(Pose(), 1.0)
    width, height = min(whole.width, SEARCH_SIDE), min(whole.height, SEARCH_SIDE)
    grid = whole.window((whole.width - width) // 2, (whole.height - height) // 2, width, height)
    return pair_of(scene.reference.sample(grid)[0], scene.moving.sample(grid.window(*SHIFT, width, height))[0])


def _cell(pair: Pair, measure: Measure, side: int) -> str:
    found = search_everywhere(pair, measure, 1.0, side, SILENT)
    right = (np.abs(found.ties.reference - found.ties.moving - SHIFT) <= TOLERANCE).all(axis=1)
    return f"{right.mean():.0%} of {len(right)}, {np.hypot(*found.pose.matrix[:2, 2] - SHIFT):.2f} px".replace(
        "%", " %"
    )


def success_rates(data: Path) -> None:
    """Table 2."""
    areas = {name: _area(scene) for name, scene in scenes(data, "dem_pairs").items()}
    rows = (
        (name, side, *(_cell(pair, measure, side) for measure in MEASURES))
        for name, pair in areas.items()
        for side in TEMPLATE_PIXELS
    )
    header = ("pair", "template, px", *(measure.label for measure in MEASURES))
    table("Templates within 1.5 px of the true shift, and the error of the result", header, rows)
