"""Runs any method on one view of the layers after another, until it finds a match.

A view is a part of a large raster, all of it, all of it with looser start points, or the moving image mirrored.
Views differ in their frames and limits, so poses from two cannot compete as rivals do: the first match stands.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

from ..arrays import Array
from ..errors import InputError, NoReliableMatch, Status
from ..geometry import about, scaling, transform
from ..imaging.image import Image, Placement
from ..imaging.pair import Limits, Pair
from ..models.pose import Family, Model, Pose
from ..progress import SILENT, Progress
from ..refine.profile import CLEARLY_RIGHT
from ..results.verdict import Verdict
from ..verify.verifier import confidence_of, no_candidate
from .automatic import register_automatically
from .estimate import Method, estimate
from .proposers import Reach

# Few pictures are mirrored, and a second search is a second chance to be lucky. This is a third more support.
MIRRORED_CONFIDENCE = 0.7
RELAXED = 0.3  # of the moving image's diagonal: the matrix of one plane of an oblique view can miss a corner by this
MAX_QUICK_PIXELS = 3 * 10**8  # reading so many takes as long as the widest search of a part
OPENING = 0.2  # of a view's share of the progress bar
TENTATIVE = 0.14  # of the bar, for a view that a wider one may follow

_FARTHER = "Found no match around where the georeferencing says. Searching farther away."


class Area(Protocol):
    """The parts of two rasters that are read."""

    @property
    def pixels(self) -> int: ...

    def open(self, progress: Progress) -> Pair: ...

    def cuts(self, pose: Pose) -> bool:
        """Whether the whole rasters share ground under this pose that these parts do not hold."""


@dataclass(frozen=True)
class WholePair:
    """The `Area` of a pair that is in memory."""

    pair: Pair
    pixels: int = 0

    def open(self, progress: Progress) -> Pair:
        return self.pair

    def cuts(self, pose: Pose) -> bool:
        return False


@dataclass(frozen=True, eq=False)
class Result:
    area: int
    """Its number."""
    pair: Pair
    verdict: Verdict
    mirror: Array | None = None
    """What was done to the area's moving image to give that of `pair`, in the frame."""


class _View(NamedTuple):
    area: int
    method: Method
    message: str
    is_main: bool = False
    """Whether it is all of the layers as they were given, whose refusal is the one to report."""
    mirror: Array | None = None
    limits: Limits | None = None
    """In place of the pair's own."""
    stands: Callable[[Verdict], bool] = lambda verdict: verdict.status is Status.ACCEPTED


def search_views(
    areas: Sequence[Area],
    method: Method,
    model: Model,
    progress: Progress,
    restrict: Callable[[Pair, Verdict], Verdict] = lambda _, verdict: verdict,
) -> Result:
    """The first match, or else the refusal on the last area, which is the widest.

    `restrict` replaces a method's pose by one that the caller can use, before that is checked all over the overlap.
    """
    refused: Result | NoReliableMatch | None = None
    rest = progress
    for number, view in enumerate(_views(areas, method)):
        area = areas[view.area]
        share, rest = (rest, rest.quiet()) if view.is_main else (rest.part(0, TENTATIVE), rest.part(TENTATIVE, 1))
        if number:
            progress.on_message(view.message)
        try:
            pair = _as_seen(area.open(share.part(0, OPENING)), view)
        except InputError:
            if view.is_main:
                raise
            continue  # a part may be empty where the whole is not; any other fault will come up again
        within = partial(_within, None if area is areas[-1] else area, view.method, restrict)
        try:
            found = Result(view.area, pair, estimate(within, pair, model, share.part(OPENING, 1)), view.mirror)
        except NoReliableMatch as refusal:
            if view.is_main and refusal.status is not Status.UNMATCHED:
                raise
            refused = refusal if view.is_main else refused
            continue
        if view.stands(found.verdict):
            return found
        refused = found if view.is_main else refused
    if isinstance(refused, Result):
        return refused
    raise refused or no_candidate()


def _views(areas: Sequence[Area], method: Method) -> Iterator[_View]:
    widest, is_automatic = len(areas) - 1, method is register_automatically
    if widest and is_automatic and areas[widest].pixels <= MAX_QUICK_PIXELS:
        yield from (_View(area, _quickly, _FARTHER) for area in range(len(areas)))
    yield from (_View(area, method, "Searching nearby again, at more angles and scales.") for area in range(widest))
    # Any other refusal says that the layers do match as they are.
    yield _View(widest, method, _FARTHER, True, stands=lambda verdict: verdict.status is not Status.UNMATCHED)
    pair = areas[widest].open(SILENT)
    limits, anchors = pair.limits, pair.limits.anchors
    if anchors and is_automatic:  # two points on an oblique view say little of its scale, or of the rest of it
        diagonal = math.hypot(*pair.moving.pixels.pyramid.size) * pair.moving.pixel_size
        relaxed = replace(anchors, radius=max(anchors.radius, RELAXED * diagonal))
        wider = replace(limits, anchors=relaxed, knows_scale=limits.is_placed)
        yield _View(widest, method, "Widening the search: farther from the start points.", limits=wider)
    elif not anchors and not limits.is_placed:  # film may have been scanned from the back
        yield _View(
            widest,
            partial(register_automatically, reach=Reach.ANY_SCALE) if is_automatic else method,
            "Widening the search: the moving layer mirrored.",
            mirror=about(pair.moving.centre, scaling(-1, 1)),
            stands=lambda verdict: verdict.confidence >= MIRRORED_CONFIDENCE,
        )


def _quickly(pair: Pair, model: Family | None, progress: Progress) -> Verdict:
    verdict = register_automatically(pair, model, progress, Reach.SMALL_TURNS)
    if verdict.confidence < confidence_of(CLEARLY_RIGHT):
        raise no_candidate("no match is clear at small rotations")
    return verdict


def _within(
    area: Area | None,
    method: Method,
    restrict: Callable[[Pair, Verdict], Verdict],
    pair: Pair,
    model: Family | None,
    progress: Progress,
) -> Verdict:
    """`method`, but refusing a pose that rests on less ground than the whole rasters would share."""
    verdict = method(pair, model, progress)
    if area and area.cuts(verdict.pose):
        raise no_candidate("the match reaches beyond the part searched")
    return restrict(pair, verdict)


def _as_seen(pair: Pair, view: _View) -> Pair:
    """A mirror swaps left and right. Turned by 180°, that is also upside down."""
    mirror, lying = view.mirror, pair.moving.placement
    if mirror is None:
        return replace(pair, limits=view.limits) if view.limits else pair
    placement = Placement(
        lambda positions: transform(mirror, lying.to_frame(positions)),
        lambda points: lying.to_pixels(transform(mirror, points)),
    )
    return replace(pair, moving=Image(pair.moving.pixels, placement))
