"""The angles and scales that each sweep of the automatic method tries."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..geometry import about, rotation
from ..imaging.pair import Pair
from ..models.pose import Family, Pose, fit_pose
from .sweep import Sweep

# A peak survives an error of about 2 pixels at the image's edge, which sets the steps of angle and scale.
STEP_PIXELS = 6.5  # divided by the side, the step in radians; for scale, whose error counts less, a little more
SCALE_STEP_RATIO = 0.9
SHIFT_SIDE = 128
NEAR_ROTATION = 18.0  # degrees: a hand-placed image, or a radar track against north
NEAR_SCALE = 1.12
WIDE_SCALE = 2.0
ANY_SCALE = 16.0  # for an image whose pixel size is unknown
UPRIGHT = 5.0  # degrees: a sheet on a scanner, with north roughly up
MIN_FOOTPRINT = 48  # pixels of the coarser image across the smaller one: no verifier would accept less
# The larger footprint's side over the smaller one's. A search costs the square of that, so it goes by stages.
SIZE_RATIOS = (3.0, 5.0, 10.0, math.inf)
INSIDE = 0.4  # the least overlap of a small footprint within a large one. Sheets have margins, and references gaps
# A camera's tilt from straight down, and the direction of the far side from the picture's top, in degrees.
TILTS = ((30, 0), (18, 0), (42, 0), (30, 90), (30, 180), (30, 270))
FOCAL_LENGTH = 0.58  # of the picture's diagonal: the wide lens of a drone or a phone
TILTED_SIZE_RATIO = 3.0


def shifts_on_overview(pair: Pair) -> list[Sweep]:
    """A small image on what is held of a large one, where `shifts` would have to read all of that again."""
    large = max(pair.reference, pair.moving, key=lambda image: image.area)
    side = math.sqrt(pair.smaller_area(Pose())) / large.held_resolution
    is_useful = large.held_resolution > pair.finest_resolution(Pose()) and MIN_FOOTPRINT <= side < SHIFT_SIDE
    return [Sweep(int(side), peaks=6)] if is_useful else []


def shifts(_: Pair) -> list[Sweep]:
    return [Sweep(SHIFT_SIDE, peaks=6)]


def fine_shifts(_: Pair) -> list[Sweep]:
    return [Sweep(384, peaks=4)]


def small_turns(_: Pair, side: int = 80) -> list[Sweep]:
    return [_turning(side, NEAR_ROTATION, _scales(side, NEAR_SCALE))]


def fine_small_turns(pair: Pair) -> list[Sweep]:
    """On an image of fewer pixels, finer steps of angle and scale would only score the same peaks again."""
    across = int(math.sqrt(pair.smaller_area(Pose())) / pair.finest_resolution(Pose())) + 1
    return small_turns(pair, max(min(220, across), 80))


def any_turn(pair: Pair, side: int = 80, min_overlap: float = 0.15) -> list[Sweep]:
    """Images that nobody has georeferenced often show about the same ground, whatever their pixel counts."""
    return [_turning(side, 180, np.array([1.0, _same_ground(pair, Pose())]), min_overlap)]


def fine_any_turn(pair: Pair) -> list[Sweep]:
    return any_turn(pair, 128, 0.2)


def upright(pair: Pair) -> list[Sweep]:
    return [] if pair.limits.knows_scale else [_turning(72, UPRIGHT, _footprints(pair, 72, 1, SIZE_RATIOS[1]), INSIDE)]


def any_turn_and_scale(pair: Pair) -> list[Sweep]:
    widest = max(WIDE_SCALE, pair.limits.scale or 0) if pair.limits.knows_scale else WIDE_SCALE
    return [_turning(56, 180, _scales(56, widest), 0.25)]


def by_size(index: int, pair: Pair) -> list[Sweep]:
    """Any rotation, at the scales that `any_turn_and_scale` leaves and that lie in one band of `SIZE_RATIOS`."""
    if pair.limits.knows_scale:
        return []
    scales = _footprints(pair, 56, (1, *SIZE_RATIOS)[index], SIZE_RATIOS[index])
    return [_turning(56, 180, scales[np.abs(np.log(scales)) > math.log(WIDE_SCALE)], INSIDE)]


def fine_far_apart(pair: Pair) -> list[Sweep]:
    """The larger the reference, the more false peaks outrank a weak one that only 56 pixels show."""
    return [] if pair.limits.knows_scale else [_turning(80, 180, _footprints(pair, 80, *SIZE_RATIOS[:2]), INSIDE)]


def fine_any_scale(pair: Pair) -> list[Sweep]:
    is_raw = not pair.limits.knows_scale or pair.limits.anchors
    scales = _scales(80, WIDE_SCALE) if pair.limits.knows_scale else _footprints(pair, 80, 1, SIZE_RATIOS[0])
    return [_turning(80, 180, scales, INSIDE)] if is_raw else []


def part_anywhere(pair: Pair) -> list[Sweep]:
    """For a part of the moving image, where the whole would be from a little wider than the reference to a third."""
    scales = _footprints(pair, 48, 1, SIZE_RATIOS[1])
    return [_turning(48, 180, scales[scales < _same_ground(pair, Pose())], 0.6)]


def oblique(tilts: Sequence[tuple[float, float]], pair: Pair) -> list[Sweep]:
    is_raw = not pair.limits.knows_scale or pair.limits.anchors
    return [_oblique(pair, *tilt) for tilt in tilts] if is_raw else []


def _same_ground(pair: Pair, start: Pose) -> float:
    """The further scale at which both images are equally large."""
    return math.sqrt(pair.reference.area / pair.moving.area) / pair.scale(start)


def _scales(side: int, widest: float) -> Array:
    count = math.ceil(math.log(widest) / (SCALE_STEP_RATIO * STEP_PIXELS / side) - 0.25)
    return widest ** (np.arange(-count, count + 1) / max(count, 1))


def _footprints(pair: Pair, side: int, low: float, high: float) -> Array:
    """The scales at which either image is from `low` to `high` times as wide as the other."""
    scales = _scales(side, max(ANY_SCALE, pair.limits.scale or 0))
    ratios = np.exp(np.abs(np.log(scales / _same_ground(pair, Pose()))))
    pixels = np.maximum(pair.reference.pixel_size, pair.moving.pixel_size * scales)
    across = np.sqrt(np.minimum(pair.reference.area, pair.moving.area * scales**2)) / pixels
    return scales[(low <= ratios) & (ratios < high) & (across >= MIN_FOOTPRINT)]


def _turning(side: int, degrees: float, scales: Array, min_overlap: float = 0.15) -> Sweep:
    count = math.ceil(math.radians(degrees) / (STEP_PIXELS / side))
    if degrees < 180:
        return Sweep(side, np.linspace(-degrees, degrees, 2 * count + 1), scales, min_overlap=min_overlap)
    return Sweep(side, np.arange(count) * 180 / count, scales, both_ways=True, min_overlap=min_overlap)


def _oblique(pair: Pair, tilt: float, direction: float) -> Sweep:
    """Rotations and scales of the moving image as it would look from straight above, had the camera been tilted."""
    diagonal = math.hypot(*pair.moving.pixels.pyramid.size) * pair.moving.pixel_size
    cos, rise = math.cos(math.radians(tilt)), math.tan(math.radians(tilt)) / (FOCAL_LENGTH * diagonal)
    upright = np.array([[math.sqrt(cos), 0, 0], [0, 1 / math.sqrt(cos), 0], [0, rise, 1]])
    turn = pair.row_direction(Pose()) + direction
    matrix = about(pair.moving.centre, rotation(turn) @ upright @ rotation(-turn))
    start, anchors = Pose(matrix, Family.PROJECTIVE), pair.limits.anchors
    if anchors and pair.limits.knows_scale:
        placed = fit_pose(
            Family.SIMILARITY if anchors.turn_span < 180 else Family.TRANSLATION,
            start.forward(anchors.moving),
            anchors.reference,
        )
        return replace(_turning(56, 180, _scales(56, WIDE_SCALE)), start=Pose(placed.matrix @ matrix, start.family))
    scales = _same_ground(pair, start) * _scales(44, TILTED_SIZE_RATIO)
    return replace(_turning(44, 180, scales[scales <= 1.3 * _same_ground(pair, start)], INSIDE), start=start)


def within_limits(plan: Sweep, pair: Pair) -> Sweep:
    limits, step = pair.limits, STEP_PIXELS / plan.side
    degrees, factor = 180.0 if limits.rotation is None else limits.rotation, limits.scale or math.inf
    if limits.anchors:
        degrees, factor = min(degrees, limits.anchors.turn_span), min(factor, limits.anchors.scale_span)
    if degrees < (180 if plan.both_ways else max(plan.angles)):
        plan = replace(_turning(plan.side, degrees, np.array(plan.scales), plan.min_overlap), start=plan.start)
    scales: list[float] = []
    for scale in np.clip(plan.scales, 1 / factor, factor):
        if all(abs(math.log(scale / other)) > step / 4 for other in scales):
            scales.append(float(scale))
    return replace(plan, scales=scales)
