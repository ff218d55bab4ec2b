"""The DEM methods, with the height correction and the refusals that they share."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...correlation.descriptors import SHADED_MOVING
from ...errors import NoReliableMatch, Status
from ...imaging.pair import Pair
from ...measures.criterion import Criterion
from ...measures.names import DemMethod
from ...models.pose import Family, Pose
from ...progress import Progress
from ...refine.profile import CLEARLY_RIGHT
from ...refine.selection import richest_allowed
from ...results.verdict import Verdict
from ...verify.verifier import no_candidate, verify
from ..automatic import register_automatically
from ..proposers import Reach
from .alignment import Alignment, align, level_at
from .canopy import open_ground
from .diagnosis import check_units, different_relief, flat_refusal, incoherent_refusal
from .heights_alone import level_alone
from .match import DemMatch, DemSettings, conclude
from .point_fit import PointPair
from .point_method import match_points
from .point_search import (
    DISTINCT,
    Places,
    PointSearch,
    fits_better_elsewhere,
    judge_place,
    same_surface,
    search_with_reference,
)
from .published import register_by_templates
from .templates import Templates, match_templates

MIN_SUCCESS = 0.25  # three times what chance gives: under it the templates' shift is no better than the search's
CONFIRMING = 0.5  # of the templates
SHADING_OFFSET = 1.0  # pixels: the search is right to less, and shading lies a quarter of a hill from its heights
_TOO_FEW = "too few heights can be compared"


def match_dems(pair: Pair, model: Family | None, settings: DemSettings, progress: Progress) -> DemMatch:
    """Raises `InputError` for heights in different units, and `NoReliableMatch` if there is no pose at all."""
    if isinstance(pair, PointPair):
        return match_points(pair, model, settings, progress)
    try:
        match = _match_rasters(pair, model, settings, progress)
    except NoReliableMatch:
        if second := _on_open_ground(pair, model, settings, progress):
            return second
        raise
    if match.verdict.refusal or (match.covariance is None and pair.limits.shift != 0):
        return _on_open_ground(pair, model, settings, progress) or match
    return match


def _on_open_ground(pair: Pair, model: Family | None, settings: DemSettings, progress: Progress) -> DemMatch | None:
    """A second try, if one DEM seems to be a surface model."""
    if (ground := open_ground(pair)) is None:
        return None
    seen = f"{ground.canopy_share:.0%} of {ground.name} is far rougher than the other DEM, like trees or buildings"
    with suppress(NoReliableMatch):
        match = _match_rasters(ground.pair, model, settings, progress.quiet())
        if not match.verdict.refusal:
            progress.on_warning(f"{seen}. The correction rests on the open ground.")
            return replace(match, open_ground=ground.pair)
    progress.on_warning(f"{seen}. If it is a surface model, mask them.")
    return None


def _match_rasters(pair: Pair, model: Family | None, settings: DemSettings, progress: Progress) -> DemMatch:
    if pair.limits.shift == 0:
        check_units(pair, Pose())
        return level_alone(pair, search_with_reference(pair, progress), settings, progress)
    if flat := flat_refusal(pair, noise=False):
        raise flat
    try:
        find = _by_templates if settings.method is DemMethod.PUBLISHED else _by_heights
        found = find(pair, model, settings, progress)
    except NoReliableMatch as failure:
        raise flat_refusal(pair, noise=True) or failure from None
    if isinstance(found, DemMatch):
        return found
    verdict, alignment = found.verdict, found.alignment
    if verdict.refusal:
        verdict = replace(verdict, refusal=flat_refusal(pair, noise=True) or verdict.refusal)
    is_published = settings.method is DemMethod.PUBLISHED
    covariance = np.eye(2) * found.templates.standard_error**2 / 2 if is_published else alignment.shift_covariance
    match = conclude(pair, verdict, alignment.level, alignment.sample, covariance, settings, progress)
    return replace(match, templates=found.templates)


class _Found(NamedTuple):
    verdict: Verdict
    templates: Templates
    alignment: Alignment


def _by_heights(pair: Pair, model: Family | None, settings: DemSettings, progress: Progress) -> _Found | DemMatch:
    """A sample of the heights finds a place nearby, whatever the bias. The automatic search finds any other."""
    search = search_with_reference(pair, progress)
    places = search.nearby()
    progress.advance(0.1)
    if found := _near(pair, search, places, model, settings, progress.part(0.1, 0.5)):
        return found
    lying = search.at(Pose())
    is_in_place = same_surface(lying) >= 1 and not fits_better_elsewhere(lying, places)
    try:
        # If the broad relief already agrees where it lies, the search by edges tries shifts only.
        found = _by_edges(pair, model, settings, progress.part(0.5, 1), is_in_place)
        if not (found.verdict.refusal and is_in_place):
            return found
    except NoReliableMatch:
        if not is_in_place:
            raise
    return level_alone(pair, search, settings, progress)


def _near(
    pair: Pair, search: PointSearch, places: Places, model: Family | None, settings: DemSettings, progress: Progress
) -> _Found | None:
    if places.margin < CLEARLY_RIGHT:
        return None
    best = places.fits[0]
    if richest_allowed(pair) > Family.TRANSLATION:
        turned = best.converged(Family.AFFINE, 8, 0.1)
        best = turned if turned.held_out_gain_over(best).exceeds(DISTINCT) else best
    templates, alignment = _finished(pair, best.pose, model, settings, progress.part(0, 0.7))
    if alignment is None or incoherent_refusal(alignment.fit.coherence):
        return None
    judged = judge_place(pair, places, replace(best, pose=alignment.pose, bias=None), search.side)
    # Agreeing heights and templates can accept a pose without the verifier, whose edges a dome may hide.
    if judged.refusal or model is not None or templates.success_rate < CONFIRMING:
        found = _verified(pair, templates, alignment, progress.part(0.7, 1))
        if not found.verdict.refusal:
            return found
        if judged.refusal or found.verdict.status is not Status.UNMATCHED:
            return None
    rmse = templates.ties.rmse(alignment.pose) / pair.finest_resolution(alignment.pose)
    verdict = Verdict(alignment.pose, judged.confidence, None, templates.ties, rmse, found_by="height differences")
    return _Found(verdict, templates, alignment)


def _by_edges(pair: Pair, model: Family | None, settings: DemSettings, progress: Progress, is_in_place: bool) -> _Found:
    searched = register_automatically(
        pair, model, progress.part(0, 0.5), Reach.SHIFTS if is_in_place else Reach.EVERYTHING
    )
    if is_in_place and searched.refusal and searched.status is Status.UNMATCHED:
        raise searched.refusal
    templates, alignment = _finished(pair, searched.pose, model, settings, progress.part(0.5, 0.8))
    if alignment is None:
        raise searched.refusal or no_candidate(_TOO_FEW)
    found = _verified(pair, templates, alignment, progress.part(0.8, 1))
    return _refused(found, different_relief()) if _is_shading(pair, searched, alignment.pose) else found


def _finished(
    pair: Pair, place: Pose, model: Family | None, settings: DemSettings, progress: Progress
) -> tuple[Templates, Alignment | None]:
    """The heights fix the position. The templates before that only give them a start."""
    check_units(pair, place)
    templates = match_templates(pair, place, settings.measure, settings.template_size, progress.part(0, 0.4))
    start = templates.pose if templates.success_rate >= MIN_SUCCESS else place
    return templates, align(pair, start, model, settings.tilt, progress.part(0.4, 1), settings.height_model)


def _by_templates(pair: Pair, model: Family | None, settings: DemSettings, progress: Progress) -> _Found:
    templates = register_by_templates(pair, model, settings.measure, settings.template_size, progress.part(0, 0.8))
    check_units(pair, templates.pose)
    alignment = level_at(pair, templates.pose, settings.tilt, progress, settings.height_model)
    if alignment is None:
        raise no_candidate(_TOO_FEW)
    found = _verified(pair, templates, alignment, progress.part(0.8, 1))
    by_measure = f"templates of {settings.measure.words}"
    found = found._replace(verdict=replace(found.verdict, found_by=by_measure, criterion=Criterion(settings.measure)))
    return _refused(found, different_relief()) if found.verdict.compared == SHADED_MOVING.name else found


def _verified(pair: Pair, templates: Templates, alignment: Alignment, progress: Progress) -> _Found:
    verdict = verify(pair, alignment.pose, progress, templates.ties if len(templates.ties.kept) else None)
    found = _Found(replace(verdict, found_by="height differences"), templates, alignment)
    incoherent = incoherent_refusal(alignment.fit.coherence)
    return _refused(found, incoherent) if incoherent else found


def _refused(found: _Found, refusal: NoReliableMatch) -> _Found:
    verdict = found.verdict
    confidence = verdict.confidence if verdict.refusal else 0.0
    return found._replace(verdict=replace(verdict, refusal=refusal, confidence=confidence))


def _is_shading(pair: Pair, searched: Verdict, finished: Pose) -> bool:
    """Whether one layer is a picture of the other's relief. Taken for heights, shading fits a few pixels off."""
    moved = pair.distance(searched.pose, finished) / pair.finest_resolution(finished)
    return searched.compared == SHADED_MOVING.name and not searched.refusal and moved > SHADING_OFFSET
