"""Why two DEMs cannot be registered: flat ground, or heights in different units."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ...errors import InputError, NoReliableMatch
from ...imaging.image import Image
from ...imaging.pair import Pair
from ...models.pose import Pose
from .contrasts import MIN_COUNT as MIN_POINTS
from .overlay import MIN_COUNT, ROUNDING
from .statistics import nmad

LINES = 256  # rows, and as many columns, on which relief is measured
MIN_RELIEF = 1.5  # times the noise: white noise gives 1, and any real ground over 5
WHOLE_NUMBER_NOISE = math.sqrt(1 / 12)  # the standard deviation of rounding
MIN_COHERENCE = 0.15  # unrelated slopes give under 0.1, and a lidar DEM against a far smoother one over 0.5
OVERVIEW_SIDE = 128  # pixels across the overlap on which the units are compared
MIN_UNIT_RATIO = 1.5  # smoothing and real change alter the relief far less; fathoms against metres are 1.83
MIN_UNIT_GAIN = 3.0  # times by which rescaling must shrink the differences for a unit to be evident
UNIT_SLACK = 0.1  # of the ratio, within which it is given a name
UNITS = {"feet": 0.3048, "decimetres": 0.1, "centimetres": 0.01, "millimetres": 0.001}  # in metres
TO_LEVEL = "If the position is known to be right, set the maximum shift to 0 to correct the heights alone."


class DifferentUnits(InputError):
    def __init__(self, message: str, factor: float = 1.0) -> None:
        super().__init__(message)
        self.factor = factor
        """What the moving heights seem to need multiplying by."""


def flat_ground(name: str) -> NoReliableMatch:
    return NoReliableMatch(
        f"the ground in {name} is flat or one even slope, so no horizontal shift can be known",
        "Use DEMs that take in hills, banks or buildings, or register images of the same ground and apply that. "
        + TO_LEVEL,
    )


def flat_refusal(pair: Pair, noise: bool) -> NoReliableMatch | None:
    """The refusal if a DEM is a plane: but for its rounding, or also but for `noise`.

    A town on coarse pixels looks like noise and still matches, so that test only explains a failure.
    """
    return next((flat_ground(image.name) for image in (pair.reference, pair.moving) if is_flat(image, noise)), None)


def is_flat(image: Image, noise: bool) -> bool:
    heights = image.pixels.pyramid.whole(image.pixels.pyramid.first_held)[0]
    rows, columns = (plane[:: max(len(plane) // LINES, 1)].astype(np.float64) for plane in (heights, heights.T))
    known = rows[np.isfinite(rows)]
    if not len(known):
        return False
    floor = WHOLE_NUMBER_NOISE if (known == np.rint(known)).all() else 2 * ROUNDING * np.abs(known).max()
    # Relief is the residual from a fitted plane. That works on scattered heights too, such as a narrow corridor's.
    terms = np.column_stack([np.ones(len(known)), *np.nonzero(np.isfinite(rows))])
    relief = np.std(known - terms @ np.linalg.lstsq(terms, known, rcond=None)[0])
    return bool(relief <= MIN_RELIEF * (max(floor, _noise([rows, columns])) if noise else floor))


def _noise(lines: list[Array]) -> float:
    """From z(x − 1) − 2z(x) + z(x + 1), which is zero on any plane and has six times the variance of white noise."""
    bends = np.concatenate([np.diff(z, 2).ravel() for z in lines])
    bends = bends[np.isfinite(bends)]
    return math.sqrt(np.mean(bends**2) / 6) if len(bends) else 0.0


def incoherent_refusal(coherence: tuple[float, float]) -> NoReliableMatch | None:
    """The refusal if the slopes that both DEMs share do not fix the position in every direction."""
    worst, best = coherence
    if worst >= MIN_COHERENCE:
        return None
    if best >= 3 * MIN_COHERENCE:
        return NoReliableMatch(
            "the shared ground is flat along one direction, like a straight ridge, so no shift along it can be known",
            "Use DEMs that take in slopes facing several ways.",
        )
    return different_relief()


def different_relief() -> NoReliableMatch:
    return NoReliableMatch(
        "the two layers' values do not show the same relief",
        "Check that both are DEMs of the same ground. For a DEM against an image, use 'Register raster (automatic)'. "
        + TO_LEVEL,
    )


def check_units(pair: Pair, pose: Pose) -> None:
    """Raises if the aligned DEMs show one relief at two vertical scales."""
    if (rises := _rises(pair, pose)) is not None:
        check_relief(pair, *rises)


def check_relief(pair: Pair, reference_rises: Array, moving_rises: Array) -> None:
    """The same, from like differences between the heights of each."""
    if (ratio := _relief_ratio(reference_rises, moving_rises)) is not None:
        raise different_units(pair, ratio)


def different_units(pair: Pair, ratio: float) -> DifferentUnits:
    """`ratio` is the moving relief over the reference's."""
    moving, reference = pair.moving.name, pair.reference.name
    causes = [f"those of {moving} vary {abs(ratio):.3g} times as much as those of {reference}"]
    factor = float(f"{1 / abs(ratio):.3g}")
    if abs(abs(ratio) - 1) < UNIT_SLACK:
        causes, factor = [], 1
    for unit, metres in UNITS.items():
        for scale, units in ((metres, (unit, "metres")), (1 / metres, ("metres", unit))):
            if abs(abs(ratio) * scale - 1) < UNIT_SLACK:
                causes, factor = [f"{moving} seems to be in {units[0]} and {reference} in {units[1]}"], scale
    if ratio < 0:
        causes, factor = [*causes, f"{moving} falls where {reference} rises, like depths against heights"], -factor
    return DifferentUnits(
        f"The heights are in different units: {', and '.join(causes)}. "
        f"Multiply the moving layer by {factor:.6g} in the raster calculator, and run again.",
        factor,
    )


def _rises(pair: Pair, pose: Pose) -> Array | None:
    """Of the reference and the moving DEM, over long distances: neither smoothing, a bias nor a tilt changes those."""
    resolution = pair.overlap_side(pose) / OVERVIEW_SIDE
    grid = pair.overlap_grid(pose, max(resolution, pair.finest_resolution(pose)))
    if grid is None:
        return None
    both = np.array([pair.reference.sample(grid, cubic=False)[0], pair.moving.sample(grid, pose, cubic=False)[0]])
    lag = max(min(grid.shape) // 8, 1)
    rises = [(z[:, lag:] - z[:, :-lag]).reshape(2, -1) for z in (both, both.swapaxes(1, 2))]
    rises = [rise[:, np.isfinite(rise).all(axis=0) & rise.all(axis=0)] for rise in rises]
    if min(rise.shape[1] for rise in rises) < MIN_COUNT:
        return None
    return np.hstack([rise - np.median(rise, axis=1, keepdims=True) for rise in rises])


def _relief_ratio(reference: Array, moving: Array) -> float | None:
    """The moving relief over the reference's, if that is evidently not 1."""
    clear = np.abs(reference) > np.median(np.abs(reference))
    ratio = float(np.median(moving[clear] / reference[clear])) if clear.any() else 1.0
    if ratio == 0 or 1 / MIN_UNIT_RATIO < ratio < MIN_UNIT_RATIO:
        return None
    # The misfit is in the unit of the DEM with the larger numbers, or a ratio near zero would always seem to fit.
    misfit = nmad(moving - ratio * reference) / min(abs(ratio), 1)
    return ratio if MIN_UNIT_GAIN * misfit < nmad(moving - reference) else None


def too_few(count: int, needed: int = MIN_POINTS) -> NoReliableMatch:
    advice = "Check the points' CRS, height field and masks."
    if needed == MIN_POINTS:
        advice += (
            " About 100 are enough on hilly ground. With fewer, set the maximum shift to 0 to correct the heights."
        )
    return NoReliableMatch(f"too few points lie on the DEM ({count}, and at least {needed} are needed)", advice)
