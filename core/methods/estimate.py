"""The one decision: runs a method, checks its matrix all over the overlap, accepts or refuses it, and may bend it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Callable, Optional

from ..correlation.descriptors import Descriptor
from ..correlation.tie_points import tie_points
from ..correlation.windows import Overlay
from ..dense.accuracy import error_map
from ..dense.coarse_to_fine import FieldFit, fit_field, refit
from ..dense.correlation import correlate
from ..dense.ground_motion import is_ground_motion, patches_in_distorted
from ..dense.pointwise import by_measure
from ..errors import NoReliableMatch, Status
from ..imaging.image import Image
from ..imaging.pair import Limits, Pair
from ..models.pose import Family, Model, Pose
from ..progress import Progress
from ..refine.profile import descriptors_for, profile_of
from ..results.verdict import Verdict
from ..verify.furniture import may_be_residue, only_furniture, without_furniture
from ..verify.overprint import may_be_overprint, perhaps_overprint, without_overprint
from ..verify.verifier import REFUSED, TIE_WINDOW, verify

WORTH_BENDING = 1.0  # pixels, RMS: a smaller field does not pay for resampling a raster that nobody asked to bend
MIN_BEND = 0.15  # likewise, when asked: two bands of one scene disagree locally by this much
FAR_BEYOND = 0.05  # of the moving image, outside the reference
CONVERGED = 0.5  # of the distance between two rival matrices, which the fields that start from them may keep
MAX_PARALLAX = 0.4  # of the overlap's side: a rival farther off is another place, not another part of this one
WELL_CHECKED = 2 / 3  # of the overlap

Method = Callable[[Pair, Optional[Family], Progress], Verdict]
"""Given a matrix's family, or None to choose one, returns its best matrix with the verifier's verdict.

Raises `NoReliableMatch` only if it has no pose at all.
"""


def estimate(method: Method, pair: Pair, model: Model, progress: Progress) -> Verdict:
    """The verdict has an error map unless the place itself is in doubt."""
    model = Model.LOCAL if pair.terrain else model
    pair, verdict = _on_ground(method, pair, model.matrix_family, progress.part(0, 0.6))
    # A displacement field has too many parameters to test against chance, so the place must have passed without one.
    # A method that brings its own error map has checked the pose by other evidence than the images' detail.
    if verdict.status in (Status.UNMATCHED, Status.FURNITURE) or verdict.errors:
        return verdict
    descriptor = max(descriptors_for(pair), key=lambda descriptor: descriptor.name == verdict.compared)
    dense = _Dense(pair, descriptor, model, progress.quiet())
    field = dense.field(verdict.pose, model is Model.LOCAL, progress.part(0.6, 0.95))
    if verdict.status.may_bend:
        verdict, field = _reconsidered(dense, verdict, field)
    if verdict.status is Status.ACCEPTED:
        return dense.finished(verdict, field)
    return replace(verdict, errors=error_map(pair, field, verdict.pose) if verdict.status is Status.MISPLACED else None)


def _on_ground(method: Method, pair: Pair, model: Family | None, progress: Progress) -> tuple[Pair, Verdict]:
    """If the method has only laid one page's furniture on the other's, it searches again with that masked."""
    verdict = method(pair, model, progress)
    if verdict.status is Status.UNMATCHED or verdict.errors or verdict.heights:
        return pair, verdict
    if ground := without_furniture(pair, verdict, progress.quiet()):
        progress.on_message("The pages share a frame, a legend or a mark. Searching again without it.")
        try:
            pair, verdict = ground, method(ground, model, progress.quiet())
        except NoReliableMatch:
            raise only_furniture() from None
        if verdict.status is Status.UNMATCHED or may_be_residue(pair, verdict):
            return pair, replace(verdict, refusal=only_furniture(), confidence=min(verdict.confidence, REFUSED))
    if may_be_overprint(pair, verdict.pose, progress.quiet()):
        return pair, replace(verdict, refusal=perhaps_overprint(), confidence=min(verdict.confidence, REFUSED))
    return ground or without_overprint(pair, verdict.pose) or pair, verdict


@dataclass(frozen=True)
class _Dense:
    """Dense matching of one pair, by the descriptor that found its place."""

    pair: Pair
    descriptor: Descriptor
    model: Model
    progress: Progress

    def field(self, start: Pose, always: bool, progress: Progress) -> FieldFit:
        return fit_field(self.pair, partial(correlate, self.descriptor), start, progress, always)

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


def _reconsidered(dense: _Dense, verdict: Verdict, field: FieldFit) -> tuple[Verdict, FieldFit]:
    """In a distorted image each part fits a different matrix, so the verifier finds rivals or misfits.

    It is accepted if one displacement field matches most of the overlap, and the verifier passes the image once that
    field has straightened it.
    """
    pair, refused = dense.pair, (verdict, field)
    if not (field.is_decisive and field.pose.displacement):
        return refused
    if verdict.status is Status.AMBIGUOUS:
        rivals = [other.pose for other in verdict.alternatives if other.is_close]
        if not rivals or not profile_of(pair).fields_decide_rivals:
            return refused
        for rival in rivals:
            if (won := _against_rival(dense, verdict, field, rival)) is None:
                return refused
            verdict, field = won
    if dense.confirmed(field) < WELL_CHECKED:
        return refused
    straightened = Image(pair.moving.pixels, pair.moving.placement.under(field.pose))
    again = verify(Pair(pair.reference, straightened, Limits(shift=pair.limits.shift)), Pose(), dense.progress)
    return refused if again.refusal else (replace(verdict, refusal=None, confidence=again.confidence), field)


def _against_rival(dense: _Dense, verdict: Verdict, field: FieldFit, rival: Pose) -> tuple[Verdict, FieldFit] | None:
    """Of the fields that start from two rival matrices, the one that confirms more of the overlap.

    On a distorted image both converge to one. Those of roofs and of the ground, seen from aside, do not.
    """
    pair, distance = dense.pair, dense.pair.distance(field.start, rival)
    if distance > MAX_PARALLAX * pair.overlap_side(field.start):
        return None
    other, farthest = dense.field(rival, True, dense.progress), max(distance, field.rival_distance)
    apart, ours, theirs = pair.distance(field.pose, other.pose), dense.confirmed(field), dense.confirmed(other)
    if apart > CONVERGED * distance:
        warning = (
            f"Parts of the layers also match about {apart / pair.finest_resolution(rival):.0f} pixels from this "
            "result, as tall buildings do. The result follows what most of the overlap confirms: check it by eye."
        )
        verdict = replace(verdict, warning=warning)
        if theirs >= ours:
            # The rival's matrix has less support, so it may stand only as the start of a displacement field.
            will_bend = dense.model in (Model.AUTOMATIC, Model.LOCAL) and other.is_decisive and other.pose.displacement
            if theirs == ours or not will_bend:
                return None
            seen, field = verify(pair, rival, dense.progress), other
            verdict = replace(verdict, pose=rival, tie_points=seen.tie_points, rmse=seen.rmse)
    return verdict, replace(field, rival_distance=farthest)
