"""After the adjustment, bends the rasters that no matrix fits, each onto its parent, from the root outward."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from ..errors import NoReliableMatch
from ..imaging.image import Placement
from ..imaging.pair import Limits, Pair
from ..imaging.prepare import Pixels
from ..methods.estimate import estimate
from ..models.pose import Family, Model, Pose
from ..progress import Progress
from .accuracy import ADRIFT, COVERED, AdjustedRaster
from .graph import edge
from .links import Breadth, Links


@dataclass(frozen=True, eq=False)
class Bend:
    pose: Pose
    error: float
    """Against the parent, in frame units."""
    checked: float
    off: float


def bend(
    pixels: tuple[Pixels, Pixels],
    lying: tuple[Placement, Placement],
    poses: tuple[Pose, Pose],
    model: Model,
    progress: Progress,
) -> Bend | None:
    """The arguments hold the parent, then the raster. None where a single registration would not bend it either."""
    pair = Pair.place(pixels, (lying[0].under(poses[0]), lying[1].under(poses[1])), Limits())
    try:
        verdict = estimate(Breadth.WIDE.method, pair, model, progress)
    except NoReliableMatch:
        return None
    found, errors = verdict.pose, verdict.errors
    if verdict.refusal or not found.displacement or not errors:
        return None
    pose = replace(found, matrix=found.matrix @ poses[1].matrix)
    return Bend(pose, errors.rms, errors.share(errors.checked), errors.share(errors.off))


def bend_outward(
    rasters: dict[int, AdjustedRaster],
    links: Links,
    model: Model,
    bend_all: Callable[[list[tuple[int, int]], dict[int, AdjustedRaster]], Iterable[Bend | None]],
) -> dict[int, AdjustedRaster]:
    """`bend_all` gets pairs of a parent and a raster, and where all rasters now stand. It answers in their order."""
    rasters = dict(rasters)
    settled = {node for node, own in rasters.items() if own.parent is None}
    while pairs := [(own.parent, node) for node, own in rasters.items() if own.parent in settled]:
        settled = {node for _, node in pairs}
        wanted = [(parent, node) for parent, node in pairs if _is_called_for(parent, node, rasters, links, model)]
        for (parent, node), found in zip(wanted, list(bend_all(wanted, rasters))):
            if found:
                own, above = rasters[node], rasters[parent]
                inherited = 0.0 if above.parent is None else above.accuracy * above.pixel
                # Beyond its parent it has only the matrix. The root is where it belongs, so nothing drifts from there.
                link, is_on_root, beyond = links[edge(parent, node)], above.parent is None, math.sqrt(own.beyond)
                is_held = is_on_root and own.beyond <= 0.5
                unbent, drift = (link.misfit, 0.0) if is_held else (own.accuracy, own.drift)
                accuracy = math.hypot(found.error / own.pixel, inherited / own.pixel, beyond * unbent)
                bent = replace(own, pose=found.pose, accuracy=accuracy, drift=beyond * drift)
                rasters[node] = replace(bent, checked=found.checked, off=found.off)
    return rasters


def _is_called_for(parent: int, node: int, rasters: dict[int, AdjustedRaster], links: Links, model: Model) -> bool:
    key = edge(parent, node)
    misfits = links[key].is_distorted or rasters[parent].pose.family is Family.LOCAL
    is_covered = links[key].cells[key.index(node), 0].mean() >= COVERED * rasters[node].shared
    is_covered |= rasters[parent].parent is None and rasters[node].drift > ADRIFT
    return is_covered and (model is Model.LOCAL or (model is Model.AUTOMATIC and misfits))
