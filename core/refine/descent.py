"""Carries a pose from the level where it was found down to the finest level on which the images still agree."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..correlation.ascent import Ascent, Fit
from ..correlation.descriptors import EDGES, PRECISE_EDGES, Descriptor
from ..correlation.windows import Overlay
from ..geometry import rms
from ..imaging.pair import Pair
from ..models.pose import Family, Pose
from ..progress import SILENT, Progress
from .profile import profile_of
from .selection import Thresholds, simplest_of

WINDOW_SIDE = 16  # pixels: small enough that a leftover rotation of some degrees does not smear a window's peak
RADIUS = 4
AFFINE_PIXELS = 70**2  # on a smaller overlap, stretch and shear only fit the noise
PROJECTIVE_PIXELS = 140**2
REACH = 1.2  # pixels: after a larger move the peaks were smeared or cut off, so the level is correlated again
MAX_ROUNDS = 3
MIN_Z = 12.0  # what unrelated fields reach once the pose is tuned to them
PRECISE_Z = 50.0  # from here the last level is good to hundredths of a pixel, where aliasing shows
MIN_GAIN = 0.55  # precision goes with the z-score over pixel size, so a finer level pays if it keeps half of it


@dataclass(frozen=True, eq=False)
class Match:
    """A pose tuned on one level."""

    descriptor: Descriptor
    overlay: Overlay
    ascent: Ascent
    fit: Fit
    noise: float
    """The standard deviation that the correlation would have between fields of white noise."""

    @property
    def z(self) -> float:
        return self.fit.total / self.noise

    @property
    def pose(self) -> Pose:
        return self.fit.pose

    @property
    def resolution(self) -> float:
        return self.overlay.resolution


def level_resolutions(pair: Pair, pose: Pose, coarsest: float) -> list[float]:
    """Pixel sizes that halve from at most `coarsest` down to the finest."""
    finest = pair.finest_resolution(pose)
    return [finest * 2**level for level in range(max(int(math.log2(coarsest / finest)), 0), -1, -1)]


def tune(
    pair: Pair,
    descriptor: Descriptor,
    pose: Pose,
    resolution: float,
    richest: Family = Family.AFFINE,
    rounds: int = MAX_ROUNDS,
    progress: Progress = SILENT,
) -> Match | None:
    """The best pose within a few pixels of `pose` on one level, or None if the images do not overlap there."""
    match = None
    for done in range(rounds):
        progress.check()
        overlay = Overlay(pair, descriptor, pose, resolution, progress=progress, reach=0 if done else RADIUS - 1)
        windows = overlay.windows(WINDOW_SIDE, RADIUS)
        noise = float(np.linalg.norm(windows.noise))
        if len(windows) < 2 or noise == 0:
            break
        ascent = Ascent(windows)
        fit = _climb(ascent, richest, profile_of(pair).model_gains)
        match, pose = Match(descriptor, overlay, ascent, fit, noise), fit.pose
        if _settled(fit):
            break
    return match


def _climb(ascent: Ascent, richest: Family, thresholds: Thresholds) -> Fit:
    """Stretch and perspective have to prove themselves: unchecked, they lead weak matches astray."""
    pixels, start = len(ascent.windows) * WINDOW_SIDE**2, ascent.best_shift()
    fit = ascent.climb(min(richest, Family.SIMILARITY), start)
    last = fit
    for model, least in ((Family.AFFINE, AFFINE_PIXELS), (Family.PROJECTIVE, PROJECTIVE_PIXELS)):
        if model <= richest and (pixels >= least or start.family >= model):
            last = ascent.climb(model, start if start.family >= model else last.pose)
            fit = simplest_of(ascent, [fit, last], thresholds)
    return fit


def settle(pair: Pair, match: Match, richest: Family, progress: Progress = SILENT) -> Match:
    """Tuned on its own level until it stays put."""
    if _settled(match.fit):
        return match
    return tune(pair, match.descriptor, match.pose, match.resolution, richest, progress=progress) or match


def descend(
    pair: Pair, first: Match, richest: Family, progress: Progress, until: Callable[[list[Match]], bool]
) -> list[Match]:
    """`first`, then its successors on finer and finer levels, up to and including one on which the match fades.

    It also stops once `until` is true of the matches so far.
    """
    matches, resolutions = [first], level_resolutions(pair, first.pose, first.resolution / 1.4)
    for done, resolution in enumerate(resolutions):
        progress.advance(done / len(resolutions))
        last = matches[-1]
        if (len(matches) > 1 and _fades(*matches[-2:])) or until(matches):
            break
        precise = first.descriptor is EDGES and resolution == resolutions[-1] and last.z > PRECISE_Z
        precise = precise and profile_of(pair).has_tones
        is_finer = resolution < last.resolution / 1.05
        if not is_finer and not precise:
            continue
        match = tune(
            pair, PRECISE_EDGES if precise else first.descriptor, last.pose, resolution, richest, progress=progress
        )
        if match is None:
            break
        matches = [*(matches if is_finer else matches[:-1]), match]
    return matches


def last_reliable(matches: list[Match]) -> Match:
    return matches[-2] if len(matches) > 1 and _fades(*matches[-2:]) else matches[-1]


def _fades(coarser: Match, finer: Match) -> bool:
    return finer.z < max(MIN_Z, MIN_GAIN * coarser.z)


def _settled(fit: Fit) -> bool:
    return rms(fit.shifts - fit.shifts.mean(axis=0)) < REACH and np.abs(fit.shifts).max() < RADIUS - 1
