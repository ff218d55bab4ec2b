"""The method of control points: they decide, and the images refine the result only within the points' own scatter."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..arrays import Array
from ..dense.spline import Observations, fit_displacement
from ..errors import InputError, NoReliableMatch
from ..geometry import rms
from ..imaging.pair import Pair
from ..models.anchors import Anchors
from ..models.pose import PARAMETER_COUNT, Family, Model, Pose
from ..progress import Progress
from ..refine.point_fit import USUAL_CLICK, PointFit, PointFitter, models_for
from ..results.error_map import ErrorMap, map_grid
from ..results.verdict import TiePoints, Verdict
from .estimate import Method, estimate

BY_POINTS = "control points"
CONFIDENCE = 0.5  # accepted on the user's word, which the images have not confirmed
MIN_TO_BEND = 6  # points, when the local model is asked for
MIN_TO_BEND_UNASKED = 12
# A spline is used unasked only if its cross-validated error is under this share of the matrix's.
BENDING_GAIN = 0.6
WORTH_BENDING = 1.0  # pixels, RMS
KNOTS_PER_POINT = 2  # along the distance between neighbours


@dataclass(frozen=True)
class ByControlPoints:
    """A `Method`, for a pair whose first `count` anchors are control points without blunders."""

    count: int
    asked: Model
    """Also automatic or local, which a method is not told."""
    simplest: Family
    """A layer without georeferencing has no size or angle that a shift could keep."""
    refine: Method | None
    """What matches the images. None goes by the points alone."""

    def __call__(self, pair: Pair, _: Family | None, progress: Progress) -> Verdict:
        anchors = cast(Anchors, pair.limits.anchors)
        moving, reference = anchors.moving[: self.count], anchors.reference[: self.count]
        models = models_for(self.asked.matrix_family, self.simplest)
        sizes = (pair.reference.pixel_size, pair.moving.pixel_size)
        fitter = PointFitter(moving, reference, models, pair.moving.hull, *sizes)
        fit, matched = fitter.simplest(), self._matched(pair, progress)
        if fit is None:
            return self._with_too_few(pair, fitter, matched)
        pose, variance = bent(fit, self.asked, progress)
        # A spline passes through the points, so the images' match is tested against the cross-validated variance.
        is_within = matched and rms(reference - matched.pose.forward(moving)) ** 2 <= 2 * variance
        if matched and (is_within if pose.displacement else fit.allows(matched.pose)):
            miss = rms(reference - matched.pose.forward(moving)) / fit.pixel
            note = f"The images refined the result, and the control points agree with it to {miss:.2f} pixels (RMS)."
            return replace(matched, notes=(*matched.notes, note))
        warning = ""
        if matched:
            warning = (
                f"The images match {pair.distance(pose, matched.pose) / fit.pixel:.1f} pixels from where the control "
                "points put the layer. The result follows the points. Rough ones are better as start points."
            )
        if pair.terrain:
            progress.on_warning("The DEM was not used: the control points alone do not give a camera.")
        if self.asked is Model.LOCAL and not pose.displacement:
            progress.on_warning(f"No local correction was added: that takes {MIN_TO_BEND} control points, well spread.")
        return _verdict(pair, pose, fit, _errors(pair, pose, fit, variance), warning)

    def _matched(self, pair: Pair, progress: Progress) -> Verdict | None:
        if self.refine is None:
            return None
        # The match may yet be rejected, so its warnings are only logged. If it is kept, its error map gives them again.
        quiet = replace(progress, on_warning=progress.on_message)
        try:
            verdict = estimate(self.refine, pair, self.asked, quiet)
        except NoReliableMatch:
            return None
        return None if verdict.refusal else verdict

    def _with_too_few(self, pair: Pair, fitter: PointFitter, matched: Verdict | None) -> Verdict:
        """The images give the shape, and the points the position."""
        if matched is None:
            model = fitter.models[0]
            needed = PARAMETER_COUNT[model] // 2
            raise InputError(
                f"Cannot place {pair.moving.name} by its control points, and the images do not match: the "
                f"{model.name.lower()} model takes {needed} points that lie apart{' and off one line' * (needed > 2)}. "
                f"Add points{' or choose a simpler model' * (needed > 2)}."
            )
        placed = matched.pose.forward(fitter.moving)
        fit = replace(fitter, moving=placed, models=(Family.TRANSLATION,)).simplest()
        if fit is None or fit.allows(Pose()):
            return matched
        field, shift = matched.pose.displacement, fit.pose.matrix
        pose = Pose(shift @ matched.pose.matrix, matched.pose.family, field and field.through(shift))
        warning = (
            f"The images match {math.hypot(*shift[:2, 2]) / fit.pixel:.1f} pixels from the control points. "
            "The result has the images' size and angle, and the points' position."
        )
        return _verdict(
            pair, pose, replace(fit, moving=fitter.moving), _errors(pair, pose, fit, fit.variance()), warning
        )


def bent(fit: PointFit, asked: Model, progress: Progress) -> tuple[Pose, float]:
    """The pose, with a field if that is asked for or predicts held-out points far better; and a point's variance."""
    count, plain = len(fit.moving), (fit.pose, fit.variance(USUAL_CLICK if fit.degrees_of_freedom < 4 else 0.1))
    least = {Model.LOCAL: MIN_TO_BEND, Model.AUTOMATIC: MIN_TO_BEND_UNASKED}.get(asked, math.inf)
    is_asked, extent = asked is Model.LOCAL, np.ptp(fit.reference, axis=0)
    if count < least or extent.min() < fit.pixel or not (is_asked or rms(fit.residuals) > WORTH_BENDING * fit.pixel):
        return plain
    spacing = math.sqrt(extent.prod() / count) / KNOTS_PER_POINT
    seen = Observations(fit.reference, -fit.residuals, np.ones(count))
    spline = fit_displacement(seen, spacing, fit.pixel, progress)
    held_out = fit.residuals / np.maximum(1 - fit.leverage(fit.reference), 0.1)[:, None]
    if not is_asked and rms(spline.misses) > BENDING_GAIN * rms(held_out):
        return plain
    return Pose(fit.pose.matrix, Family.LOCAL, spline.displacement), rms(spline.misses) ** 2 / 2


def _errors(pair: Pair, pose: Pose, fit: PointFit, variance: float) -> ErrorMap:
    """By how much one more point would miss. Checked is where the fit is surer than a single point."""
    grid = map_grid(pair, pose)
    inside = pair.shares(pose, grid.centres())
    leverage: Array = fit.leverage(grid.centres().reshape(-1, 2)).reshape(grid.shape)
    checked = inside & (leverage <= 1) & (fit.degrees_of_freedom > 0)
    return replace(
        ErrorMap.unchecked(grid), inside=inside, checked=checked, errors=np.sqrt(2 * variance * (1 + leverage))
    )


def _verdict(pair: Pair, pose: Pose, fit: PointFit, errors: ErrorMap, warning: str) -> Verdict:
    count = len(fit.moving)
    ties = TiePoints(fit.moving, fit.reference, np.ones(count), np.ones(count, bool))
    rmse = ties.rmse(pose) / pair.finest_resolution(pose)
    return Verdict(pose, CONFIDENCE, None, ties, rmse, errors=errors, found_by=BY_POINTS, warning=warning)
