"""What every method returns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import NoReliableMatch, Status
from ..geometry import rms
from ..measures.criterion import Criterion
from ..measures.names import Measure
from ..models.heights import HeightCorrection
from ..models.pose import Pose
from .error_map import ErrorMap


@dataclass(frozen=True, eq=False)
class TiePoints:
    """Places found in both images: where each lies on the uncorrected moving image, and on the reference."""

    moving: Array
    reference: Array
    scores: Array
    """The method's own measure of each match; higher is better."""
    kept: Array
    """Whether it agrees with the result."""

    @classmethod
    def none(cls) -> TiePoints:
        return cls(np.empty((0, 2)), np.empty((0, 2)), np.empty(0), np.empty(0, bool))

    @property
    def clear(self) -> Array:
        """Which of the kept ones also score well. Blank paper and still water agree with any pose by chance."""
        return self.kept & (self.scores >= np.median(self.scores[self.kept]) / 2) if self.kept.any() else self.kept

    def residuals(self, pose: Pose) -> Array:
        """From where the pose puts each point to where it was found."""
        return self.reference - pose.forward(self.moving)

    def rmse(self, pose: Pose) -> float:
        """Of the kept ones. NaN without any."""
        return rms(self.residuals(pose)[self.kept]) if self.kept.any() else math.nan


class Alternative(NamedTuple):
    """Another place for the moving image."""

    pose: Pose
    confidence: float
    """That which it would have without any rival."""
    is_close: bool = True
    """Whether the pose fails to lead it."""


@dataclass(frozen=True, eq=False)
class Verdict:
    """A method's best pose in the working frame, and what the verifier made of it."""

    pose: Pose
    confidence: float
    """From 0 to 1; 0.5 or more exactly when the pose is accepted."""
    refusal: NoReliableMatch | None
    tie_points: TiePoints
    rmse: float
    """Of the kept tie points, in pixels of the coarser image. NaN without any."""
    compared: str = ""
    """What the verifier compared, in words."""
    heights: HeightCorrection | None = None
    errors: ErrorMap | None = None
    """None until the pose has been checked all over, and where the place itself is in doubt."""
    found_by: str = ""
    """What the method itself went by, in words, if not the same."""
    criterion: Criterion | None = None
    """The measure that found the pose, if the user chose one. A local model then follows it too."""
    warning: str = ""
    """What the result leaves undone, in place of the advice on its accuracy."""
    notes: tuple[str, ...] = ()
    """The method's own findings, a sentence each."""
    ground_unit: float = 1.0
    """The length of a frame unit in the unit of the heights, which slopes need."""
    alternatives: tuple[Alternative, ...] = ()
    """The best other places, the closest rival first."""

    @property
    def status(self) -> Status:
        return self.refusal.status if self.refusal else Status.ACCEPTED

    @property
    def measure(self) -> Measure:
        """The one that the log and the report show."""
        return self.criterion.measure if self.criterion else Measure.JEFFREYS
