"""The DEM methods, with the height correction and the refusals that they share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from ...correlation.descriptors import SHADED_MOVING
from ...errors import NoReliableMatch
from ...imaging.pair import Pair
from ...measures.criterion import Criterion
from ...measures.names import DemMethod, Measure
from ...models.pose import Model, Pose
from ...progress import Progress
from ...results.verdict import Verdict
from ...verify.verifier import no_candidate, verify
from ..automatic import register_automatically
from .alignment import Alignment, align, level_at
from .diagnosis import check_units, different_relief, flat_refusal, incoherent_refusal
from .levelling import fit_level
from .published import register_by_templates
from .templates import Templates, match_templates

MIN_SUCCESS = 0.25  # three times what chance gives: under it the templates' shift is no better than the search's
TILT_GAIN = 1.5  # times by which a tilt would shrink the differences on stable ground before it is suggested
MOSTLY_STABLE = 0.5  # with less, the changed ground could be the part that was taken for stable
SHADING_OFFSET = 1.0  # pixels: the search is right to less, and shading lies a quarter of a hill from its heights
_TOO_FEW = "too few heights can be compared"


@dataclass(frozen=True)
class DemSettings:
    measure: Measure = Measure.GRADIENT_MUTUAL_INFORMATION
    template_size: float | None = None
    """Frame units. None suits it to the overlap."""
    tilt: bool = False
    method: DemMethod = DemMethod.AUTOMATIC


@dataclass(frozen=True, eq=False)
class DemMatch:
    verdict: Verdict
    templates: Templates
    alignment: Alignment


def match_dems(pair: Pair, model: Model, settings: DemSettings, progress: Progress) -> DemMatch:
    """Raises `InputError` for heights in different units, and `NoReliableMatch` if there is no pose at all."""
    if flat := flat_refusal(pair, noise=False):
        raise flat
    try:
        find = _by_templates if settings.method is DemMethod.PUBLISHED else _by_heights
        templates, alignment, is_shading = find(pair, model, settings, progress.part(0, 0.8))
    except NoReliableMatch as failure:
        raise flat_refusal(pair, noise=True) or failure from None

    ties = templates.ties if len(templates.ties.kept) else None
    verdict = verify(pair, alignment.pose, progress.part(0.8, 1), ties)
    verdict = replace(verdict, heights=alignment.level.correction, found_by="height differences")
    if settings.method is DemMethod.PUBLISHED:
        criterion = Criterion(settings.measure)
        verdict = replace(verdict, found_by=f"templates of {settings.measure.words}", criterion=criterion)
        is_shading = verdict.compared == SHADED_MOVING.name
    incoherent = different_relief() if is_shading else incoherent_refusal(alignment.coherence)
    if verdict.refusal or incoherent:
        refusal = flat_refusal(pair, noise=True) or incoherent or verdict.refusal
        verdict = replace(verdict, refusal=refusal, confidence=verdict.confidence if verdict.refusal else 0.0)
    else:
        _advise(alignment, settings.tilt, progress)
    return DemMatch(verdict, templates, alignment)


class _Found(NamedTuple):
    templates: Templates
    alignment: Alignment
    is_shading: bool = False


def _by_heights(pair: Pair, model: Model, settings: DemSettings, progress: Progress) -> _Found:
    """The automatic search finds the place, and the heights fix it. The templates between only give that a start."""
    searched = register_automatically(pair, model, progress.part(0, 0.6))
    check_units(pair, searched.pose)
    templates = match_templates(pair, searched.pose, settings.measure, settings.template_size, progress.part(0.6, 0.75))
    start = templates.pose if templates.success_rate >= MIN_SUCCESS else searched.pose
    alignment = align(pair, start, model, settings.tilt, progress.part(0.75, 1))
    if alignment is None:
        raise searched.refusal or no_candidate(_TOO_FEW)
    return _Found(templates, alignment, _is_shading(pair, searched, alignment.pose))


def _by_templates(pair: Pair, model: Model, settings: DemSettings, progress: Progress) -> _Found:
    templates = register_by_templates(pair, model, settings.measure, settings.template_size, progress)
    check_units(pair, templates.pose)
    alignment = level_at(pair, templates.pose, templates.standard_error, settings.tilt, progress)
    if alignment is None:
        raise no_candidate(_TOO_FEW)
    return _Found(templates, alignment)


def _is_shading(pair: Pair, searched: Verdict, finished: Pose) -> bool:
    """Whether one layer is a picture of the other's relief. Taken for heights, shading fits a few pixels off."""
    moved = pair.distance(searched.pose, finished) / pair.finest_step(finished)
    return searched.compared == SHADED_MOVING.name and not searched.refusal and moved > SHADING_OFFSET


def _advise(alignment: Alignment, tilt: bool, progress: Progress) -> None:
    level, overlay, valid = alignment.level, alignment.overlay, alignment.comparison.valid
    if level.stable_share < MOSTLY_STABLE:
        progress.on_warning(
            f"Only {level.stable_share:.0%} of the shared ground seems unchanged, and the height correction rests on "
            "that part. Check it in the difference raster, or mask the ground that has changed."
        )
    if not tilt:
        tilted = fit_level(overlay.points[valid], alignment.comparison.difference[valid], True, overlay.precision)
        if TILT_GAIN * tilted.tolerance < level.tolerance and tilted.stable_share >= MOSTLY_STABLE:
            progress.on_warning("One DEM seems tilted against the other. Turn on the tilt correction to remove that.")
