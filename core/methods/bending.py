"""Checks a matrix all over the overlap, and bends the correction where no matrix fits."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from ..correlation.descriptors import Descriptor
from ..correlation.tie_points import tie_points
from ..correlation.windows import Overlay
from ..dense.accuracy import error_map
from ..dense.coarse_to_fine import FieldFit, fit_field, refit
from ..dense.correlation import correlate
from ..dense.ground_motion import is_ground_motion, patches_in_distorted
from ..dense.pointwise import by_measure
from ..imaging.pair import Pair
from ..models.pose import Model, Pose
from ..progress import Progress
from ..refine.profile import profile_of
from ..results.verdict import Verdict
from ..verify.verifier import TIE_WINDOW

WORTH_BENDING = 1.0  # pixels, RMS: a smaller field does not pay for resampling a raster that nobody asked to bend
MIN_BEND = 0.15  # likewise, when asked: two bands of one scene disagree locally by this much
FAR_BEYOND = 0.05  # of the moving image, outside the reference
WELL_CHECKED = 2 / 3  # of the overlap


class Dense:
    """Dense matching of one pair, by the descriptor that found its place."""

    def __init__(self, pair: Pair, descriptor: Descriptor, model: Model, progress: Progress) -> None:
        self.pair, self.descriptor, self.model, self.progress = pair, descriptor, model, progress
        self._rival_fields: dict[Pose, FieldFit] = {}

    def field(self, start: Pose, always: bool, progress: Progress) -> FieldFit:
        return fit_field(self.pair, partial(correlate, self.descriptor), start, progress, always)

    def rival_field(self, start: Pose) -> FieldFit:
        if start not in self._rival_fields:
            self._rival_fields[start] = self.field(start, True, self.progress)
        return self._rival_fields[start]

    def confirmed(self, field: FieldFit) -> float:
        """The share of the overlap that matches under a field."""
        errors = error_map(self.pair, field, field.start)
        return errors.share(errors.checked)

    def finished(self, verdict: Verdict, field: FieldFit) -> Verdict:
        """An accepted verdict with its error map, and with the field if that is asked for or no matrix fits."""
        pair, progress, errors = self.pair, self.progress, error_map(self.pair, field, verdict.pose)
        pixel, rows = pair.finest_resolution(field.start), pair.row_direction(field.start)
        size = pair.distance(field.start, field.pose) / pixel
        may_bend = self.model is Model.AUTOMATIC and verdict.confidence >= profile_of(pair).bending_confidence
        if self.model is Model.LOCAL:
            bend = self._by_chosen_measure(verdict, field)
            if pair.distance(bend.start, bend.pose) / pixel >= MIN_BEND:
                return self._bent(verdict, field, bend.pose)
            if bend.pose.displacement:
                progress.on_message("No local correction was added: one global model already fits.")
            else:
                progress.on_warning("No local correction was added: too few tie points were clear.")
        elif errors.off.any() and is_ground_motion(errors, pixel, rows):
            errors = replace(errors, ground_motion=True)
        elif may_bend and size >= WORTH_BENDING and (bend := self._by_chosen_measure(verdict, field)).pose.displacement:
            progress.on_message(f"No matrix fits: the best leaves {size:.1f} pixels. So the correction bends.")
            moved = patches_in_distorted(errors, pixel, rows)
            if moved.any():
                bend = refit(pair, bend, progress, lambda at: moved[errors.grid.cell_of(field.start.forward(at))])
            return self._bent(verdict, field, bend.pose, ground_motion=bool(moved.any()))
        return replace(verdict, errors=errors)

    def _by_chosen_measure(self, verdict: Verdict, field: FieldFit) -> FieldFit:
        """The field by the user's measure, if there is one. That by the descriptor still gives the error map."""
        if verdict.criterion is None:
            return field
        return fit_field(self.pair, partial(by_measure, verdict.criterion), verdict.pose, self.progress, always=True)

    def _bent(self, verdict: Verdict, field: FieldFit, pose: Pose, ground_motion: bool = False) -> Verdict:
        pair, progress = self.pair, self.progress
        followed = verdict.criterion.measure.words if verdict.criterion else self.descriptor.name
        progress.on_message(f"The local model follows {followed}.")
        if pair.terrain:
            progress.on_message(f"Solved for a camera and its lens, and orthorectified with {pair.terrain.name}.")
        if (beyond := 1 - pair.reference.covers(pose.forward(pair.moving.probes)).mean()) > FAR_BEYOND:
            progress.on_message(
                f"{beyond:.0%} of the moving layer lies beyond the reference. There the bend is a guess."
            )
        errors = replace(error_map(pair, field, pose), ground_motion=ground_motion)
        if (checked := errors.share(errors.checked)) < WELL_CHECKED:
            progress.on_warning(
                f"Only {checked:.0%} of the overlap gave tie points. Elsewhere the local model is a guess."
            )
        clearest = min(field.levels, key=lambda level: level.standard_error)
        windows = Overlay(pair, self.descriptor, pose, clearest.layout.resolution, progress=progress).windows(
            *TIE_WINDOW
        )
        ties = tie_points(windows, pose)
        # The field was fitted to the same ground, so a point held out of it would miss by this much more.
        rmse = math.hypot(ties.rmse(pose), math.sqrt(2) * field.standard_error) / pair.finest_resolution(pose)
        return replace(verdict, pose=pose, tie_points=ties, rmse=rmse, errors=errors)
