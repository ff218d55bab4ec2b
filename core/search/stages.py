"""The automatic search: sweeps from the likeliest and cheapest to the widest."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..imaging.pair import Pair
from .sweep import Sweep

# A peak survives an error of about 2 pixels at the image's edge, which sets the steps of angle and scale.
STEP_PIXELS = 6.5  # divided by the side, the step in radians; for scale, whose error counts less, a little more
SCALE_STEP_RATIO = 0.9
NEAR_ROTATION = 18.0  # degrees: a hand-placed image, or a radar track against north
NEAR_SCALE = 1.12
WIDE_SCALE = 2.0


@dataclass(frozen=True)
class Stage:
    name: str
    """What it tries, for the log."""
    sweep: Sweep
    candidates: int
    """How many of its peaks deserve a closer look: more where more poses had a chance to be lucky."""


def stages(pair: Pair) -> list[Stage]:
    """Those that the pair's limits leave something to do for."""
    limits = pair.limits
    widest = max(WIDE_SCALE, limits.scale or 0)
    # Images that nobody has georeferenced often show about the same ground, whatever their pixel counts.
    same_ground = math.sqrt(pair.reference.area / pair.moving.area)
    planned = [
        Stage("any shift", Sweep(128, peaks=4), 2),
        Stage("small rotations and scales", _turning(80, NEAR_ROTATION, _scales(80, NEAR_SCALE)), 4),
        Stage("any rotation", _turning(80, 180, np.array([1.0, same_ground])), 4),
        Stage("any shift, in finer detail", Sweep(384, peaks=4), 2),
        Stage("any rotation and scale", _turning(56, 180, _scales(56, widest), 0.25), 14),
        Stage("small rotations and scales, in finer detail", _turning(220, NEAR_ROTATION, _scales(220, NEAR_SCALE)), 6),
        Stage("any rotation, in finer detail", _turning(128, 180, np.array([1.0, same_ground]), 0.2), 6),
    ]
    kept: dict[object, Stage] = {}
    finest_side = math.sqrt(min(pair.reference.area, pair.moving.area))
    for stage in planned:
        plan = _within_limits(stage.sweep, pair)
        key = (min(plan.side, finest_side), tuple(plan.angles), tuple(plan.scales))
        kept.setdefault(key, replace(stage, sweep=plan))
    return list(kept.values())


def _scales(side: int, widest: float) -> Array:
    count = math.ceil(math.log(widest) / (SCALE_STEP_RATIO * STEP_PIXELS / side) - 0.25)
    return widest ** (np.arange(-count, count + 1) / max(count, 1))


def _turning(side: int, degrees: float, scales: Array, min_overlap: float = 0.15) -> Sweep:
    count = math.ceil(math.radians(degrees) / (STEP_PIXELS / side))
    if degrees < 180:
        return Sweep(side, np.linspace(-degrees, degrees, 2 * count + 1), scales, min_overlap=min_overlap)
    return Sweep(side, np.arange(count) * 180 / count, scales, both_ways=True, min_overlap=min_overlap)


def _within_limits(plan: Sweep, pair: Pair) -> Sweep:
    limits, step = pair.limits, STEP_PIXELS / plan.side
    if limits.rotation is not None and limits.rotation < (180 if plan.both_ways else max(plan.angles)):
        plan = _turning(plan.side, limits.rotation, np.array(plan.scales), plan.min_overlap)
    scales: list[float] = []
    for scale in np.clip(plan.scales, 1 / (limits.scale or math.inf), limits.scale or math.inf):
        if all(abs(math.log(scale / other)) > step / 4 for other in scales):
            scales.append(float(scale))
    return replace(plan, scales=scales)
