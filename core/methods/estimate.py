"""The one decision: runs a method, checks its matrix all over the overlap, accepts or refuses it, and may bend it."""

from __future__ import annotations

from dataclasses import replace
from typing import Callable, Optional

from ..dense.accuracy import error_map
from ..errors import NoReliableMatch, Status
from ..imaging.pair import Pair
from ..models.pose import Family, Model
from ..progress import Progress
from ..refine.profile import descriptors_for
from ..results.verdict import Verdict
from ..verify.furniture import may_be_residue, only_furniture, without_furniture
from ..verify.overprint import may_be_overprint, perhaps_overprint, without_overprint
from ..verify.verifier import refused
from .bending import Dense
from .distorted import reconsidered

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
    dense = Dense(pair, descriptor, model, progress.quiet())
    field = dense.field(verdict.pose, model is Model.LOCAL, progress.part(0.6, 0.95))
    if verdict.status.may_bend:
        verdict, field = reconsidered(dense, verdict, field)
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
            return pair, refused(verdict, only_furniture())
    if may_be_overprint(pair, verdict.pose, progress.quiet()):
        return pair, refused(verdict, perhaps_overprint())
    return ground or without_overprint(pair, verdict.pose) or pair, verdict
