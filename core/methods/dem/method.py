"""The DEM method: the automatic search, then templates, then least squares on the heights."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...correlation.descriptors import SHADED_MOVING
from ...errors import NoReliableMatch
from ...imaging.pair import Pair
from ...measures.names import Measure
from ...models.pose import Model, Pose
from ...progress import Progress
from ...results.verdict import Verdict
from ...verify.verifier import no_candidate, verify
from ..automatic import register_automatically
from .alignment import Alignment, align
from .diagnosis import check_units, different_relief, flat_refusal, incoherent_refusal
from .levelling import fit_level
from .templates import Templates, match_templates

TILT_GAIN = 1.5  # times by which a tilt would shrink the differences on stable ground before it is suggested
MOSTLY_STABLE = 0.5  # with less, the changed ground could be the part that was taken for stable
SHADING_OFFSET = 1.0  # pixels: the search is right to less, and shading lies a quarter of a hill from its heights


@dataclass(frozen=True)
class DemSettings:
    measure: Measure = Measure.GRADIENT_MUTUAL_INFORMATION
    template_size: float | None = None
    """Frame units. None suits it to the overlap."""
    tilt: bool = False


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
        searched = register_automatically(pair, model, progress.part(0, 0.5))
    except NoReliableMatch as failure:
        raise flat_refusal(pair, noise=True) or failure from None
    check_units(pair, searched.pose)
    templates = match_templates(pair, searched.pose, settings.measure, settings.template_size, progress.part(0.5, 0.6))
    alignment = align(pair, templates.pose, model, settings.tilt, progress.part(0.6, 0.8))
    if alignment is None:
        raise flat_refusal(pair, noise=True) or searched.refusal or no_candidate("too few heights can be compared")

    ties = templates.ties if len(templates.ties.kept) else None
    verdict = verify(pair, alignment.pose, progress.part(0.8, 1), ties)
    verdict = replace(verdict, heights=alignment.level.correction, compared="height differences")
    incoherent = incoherent_refusal(alignment.coherence)
    if _is_shading(pair, searched, alignment.pose):
        incoherent = different_relief()
    if verdict.refusal or incoherent:
        refusal = flat_refusal(pair, noise=True) or incoherent or verdict.refusal
        verdict = replace(verdict, refusal=refusal, confidence=verdict.confidence if verdict.refusal else 0.0)
    else:
        _advise(alignment, settings.tilt, progress)
    return DemMatch(verdict, templates, alignment)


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
