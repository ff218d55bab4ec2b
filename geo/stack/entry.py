"""What became of one raster of a stack, and of one pair."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum

from ...core.arrays import Array
from ..registration.result import shift_and_shape
from ..transforms.transform import Transform


class Outcome(str, Enum):
    REGISTERED = "registered"
    UNVERIFIED = "unverified"
    """The verifier refused, and the best candidate was written on request."""
    REFUSED = "refused"
    FAILED = "failed"
    """The raster could not be read or written."""

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True)
class StackEntry:
    """A row of the summary table. The numbers are those of `Registration`, and None where nothing was written."""

    name: str
    outcome: Outcome
    shift_x: float | None = None
    shift_y: float | None = None
    rotation: float | None = None
    scale_x: float | None = None
    scale_y: float | None = None
    rmse: float | None = None
    overlap: float | None = None
    confidence: float | None = None
    reason: str = ""
    """Why it was refused or failed, or any warning."""
    reused: bool = False
    """Whether an earlier run did the work."""
    source: str = ""
    output: str | None = None
    """The path of the registered raster."""
    transform: str | None = None
    """The path of its transform file."""
    accuracy: float | None = None
    checked: float | None = None
    pairs: int | None = None
    """In a joint run, how many matched pairs hold it in place."""
    group: int | None = None
    """In a joint run, which group of connected rasters it belongs to, from 1."""
    scene: str = ""
    """The satellite scene whose one correction it shares, if any."""
    accuracy_m: float | None = None
    """`accuracy` in metres on the ground."""


@dataclass(frozen=True)
class PairEntry:
    """A row of the table of pairs."""

    first: str
    second: str
    outcome: str
    """One of "used", "dropped" and "unmatched"."""
    confidence: float | None = None
    misclosure: float | None = None
    """How far apart the corrections leave what this pair matched, in pixels."""
    reason: str = ""
    rows: tuple[int | None, int | None] = (None, None)
    """Of the two rasters in the summary. None is the reference."""


NUMBERS = (
    "shift_x",
    "shift_y",
    "rotation",
    "scale_x",
    "scale_y",
    "rmse",
    "overlap",
    "confidence",
    "accuracy",
    "checked",
    "accuracy_m",
)


def numbers_of(entry: StackEntry) -> dict[str, float | None]:
    """For the summary in its transform file, as JSON can hold them."""
    values = {name: getattr(entry, name) for name in NUMBERS}
    return {name: value if value is not None and math.isfinite(value) else None for name, value in values.items()}


def with_shape(entry: StackEntry, transform: Transform, pixel_size: Array) -> StackEntry:
    """With the shift, the scales and the rotation of a transform at its raster's centre."""
    centre = transform.pixel_maps(transform.moving)[0](transform.moving.size[None] / 2)[0]
    x, y, scale_x, scale_y, rotation = shift_and_shape(transform.pose, centre, pixel_size)
    return replace(entry, shift_x=x, shift_y=y, scale_x=scale_x, scale_y=scale_y, rotation=rotation)
