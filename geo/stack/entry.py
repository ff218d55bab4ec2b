"""What became of one raster of a stack."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum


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
)
