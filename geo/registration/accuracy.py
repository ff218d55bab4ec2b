"""The remaining error of a registration: in words, and as a raster."""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array
from ...core.geometry import invert
from ...core.methods.control import BY_POINTS
from ...core.models.pose import Model
from ...core.refine.profile import profile_of
from ...core.results.error_map import ErrorMap, Part, map_grid
from ...core.results.verdict import Verdict
from ..placement.grid import RasterGrid, to_geotransform
from ..reading.scene import Scene
from ..writing.formats import save_planes

MOST = 90  # per cent of the ground that a sentence's "within about" holds for
WORTH_SAYING = 0.02  # of the overlap
DOUBTFUL = 3.0  # pixels, RMS: more gives a warning, though no part was seen to be off
PARTS_NAMED = 2
_PLACES = (
    ("north-west corner", "north", "north-east corner"),
    ("west", "middle", "east"),
    ("south-west corner", "south", "south-east corner"),
)


def accuracy_sentence(scene: Scene, verdict: Verdict) -> str:
    """Such as "Within about 4 m over 85 % of the overlap; the north-east corner is about 60 m off."."""
    errors = verdict.errors
    if errors and verdict.found_by == BY_POINTS:
        if not errors.checked.any():
            return "The accuracy is unknown: no control point is spare to check the others."
        return f"Within about {_length(scene, errors, errors.rms)}, judging by the control points' own scatter."
    if errors is None or not errors.checked.any():
        return "The accuracy is unknown: no part of the overlap could be checked."
    good, unchecked, clauses = errors.checked & ~errors.off, errors.inside & ~errors.checked, []
    if good.any():
        within = _length(scene, errors, np.percentile(errors.errors[good], MOST))
        clauses.append(f"within about {within} over {_percent(errors, good)} of the overlap")
    if errors.off.any():
        clauses.append(_parts_off(scene, errors))
    if errors.share(unchecked) >= WORTH_SAYING:
        why = "too little detail" if 2 * errors.blank.sum() > unchecked.sum() else "detail that matches nowhere near"
        perhaps = _length(scene, errors, math.sqrt(np.mean(errors.errors[unchecked] ** 2)))
        clauses.append(f"{_percent(errors, unchecked)} could not be checked ({why}), and is taken to be {perhaps} off")
    sentence = "; ".join(clauses)
    return f"{sentence[0].upper()}{sentence[1:]}."


def advice_on_accuracy(scene: Scene, verdict: Verdict, asked: Model, may_resample: bool) -> str:
    """What to do about parts that are off, or may be. Empty if there is no call for it."""
    errors = verdict.errors
    if verdict.warning:
        return verdict.warning
    if errors is None or (not errors.off.any() and errors.rms <= DOUBTFUL * scene.pair.finest_resolution(verdict.pose)):
        return ""
    if verdict.found_by == BY_POINTS and not errors.checked.any():
        return "Nothing checks the control points. Add one more, or check the result by eye."
    if verdict.found_by == BY_POINTS:
        return "The control points scatter widely. Check those with the largest residuals, or add more."
    if not errors.off.any():
        return "The layers match too weakly to be sure of every part. Check the result by eye, or try other bands."
    bend = "choose the local model" + ("" if may_resample else " and an output grid that resamples")
    if errors.ground_motion:
        is_picture = scene.moving.grid.is_georeferenced and profile_of(scene.pair).has_tones
        cause = "a glacier or a landslide" if is_picture else "a part that was redrawn, rebuilt or creased"
        advice = (
            f"What is off lies within ground that fits, as {cause} does, so it was left as it is. "
            f"If the layer is distorted there instead, {bend}."
        )
    elif verdict.pose.displacement or asked is Model.LOCAL:
        advice = (
            "Even the local model cannot follow it. Do not rely on that part, or clip it and register it by itself."
        )
    else:
        advice = f"To bend the layer into place, {bend}."
    return f"{advice} The map of the remaining error (QUALITY) shows where."


def accuracy_warning(scene: Scene, errors: ErrorMap, advice: str) -> str:
    if not errors.off.any():
        return advice
    return f"{_percent(errors, errors.off)} of the overlap does not fit: {_parts_off(scene, errors)}. {advice}"


def write_quality(path: str, scene: Scene, verdict: Verdict) -> None:
    """In map units, which for degrees are those of latitude."""
    errors = verdict.errors or ErrorMap.unchecked(map_grid(scene.pair, verdict.pose))
    geotransform = to_geotransform(invert(scene.frame) @ errors.grid.matrix)
    grid = RasterGrid(errors.grid.width, errors.grid.height, scene.crs, geotransform)
    values = np.where(errors.checked, errors.errors * scene.pixel_size[1], np.nan)
    save_planes(path, values[None], grid, ["Remaining error (map units)"], {})


def _parts_off(scene: Scene, errors: ErrorMap) -> str:
    parts = errors.parts_off()
    named: dict[str, Part] = {}
    for part in parts[:PARTS_NAMED]:
        if part.weight >= parts[0].weight / 4:
            named.setdefault(_place(part), part)
    words = [f"{place} is about {_length(scene, errors, part.error)} off" for place, part in named.items()]
    if others := len(parts) - len(named):
        words.append(f"{others} more {'parts are' if others > 1 else 'part is'} off too")
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _place(part: Part) -> str:
    if part.share > 0.5:
        return "most of it"
    column, row = (int(3 * position) for position in part.position)
    return f"{'a patch in ' if part.share < 0.05 else ''}the {_PLACES[row][column]}"


def _percent(errors: ErrorMap, cells: Array) -> str:
    return f"{max(round(100 * errors.share(cells)), 1)} %"


def _length(scene: Scene, errors: ErrorMap, frame_units: float) -> str:
    return ground_length(scene, frame_units, errors.grid.middle)


def ground_length(scene: Scene, frame_units: float, at: Array, digits: int = 2) -> str:
    """In metres on the ground at a point of the frame, where the reference has a CRS."""
    length, unit = frame_units * scene.metres(at), "m"
    if math.isnan(length):
        length = frame_units * scene.pixel_size[1]
        unit = "map units" if scene.reference.grid.is_georeferenced else "reference pixels"
    length = float(f"{length:.{digits}g}")
    return f"{length:,.0f} {unit}" if length >= 10 ** (digits - 1) else f"{length:g} {unit}"
