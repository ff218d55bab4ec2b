"""A short cut for a pair that is plainly alike, as neighbouring bands are: one sweep, and a few bounded passes."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from ..correlation.ascent import Ascent, Fit
from ..correlation.descriptors import EDGES, PRECISE_EDGES
from ..correlation.windows import Overlay, Windows
from ..dense.accuracy import error_map
from ..dense.coarse_to_fine import FieldFit
from ..dense.correlation import Density, Layout, standardised
from ..dense.matching import match_densely
from ..geometry import translation
from ..imaging.pair import Pair
from ..models.pose import Family, Pose
from ..progress import Progress
from ..refine.descent import tune
from ..refine.profile import CLEARLY_RIGHT, IMAGES
from ..refine.selection import simplest_fit
from ..results.candidates import DISTINCT, best_distinct
from ..results.verdict import TiePoints, Verdict
from ..search.sweep import Sweep, sweep
from ..verify import evidence
from ..verify.rivals import WORTH_A_LOOK
from ..verify.verifier import confidence_of

SWEEP = Sweep(80, peaks=3)
SAMPLE = Density(IMAGES.window_side, 36, 320**2, 48, 16)
LARGER_SAMPLE = Density(IMAGES.window_side, 100, 480**2, 48, 81)
PRECISE = 0.08  # pixels of standard error: the larger sample is taken only above this
ZOOM = 12  # from one pass to the next: a pose that is good to a fifth of a pixel stays within the finer one's reach
NEAR_ENOUGH = 4  # pixels to one of the sweep's: its peak then needs no tuning before the finest pass
REACH = 4.0  # pixels: windows that had to move further were smeared, and are correlated again
MAX_PASSES = 3  # at the finest level
UNEVEN = 0.3  # pixels, RMS: more of a field that no matrix holds needs the full check


def match_quickly(pair: Pair, model: Family | None, progress: Progress) -> Verdict | None:
    """None at the least sign of a rival, of weak evidence or of a part that does not fit. It never refuses."""
    peaks = best_distinct(pair, sweep(pair, EDGES, SWEEP, progress=progress), 2, DISTINCT)
    if not peaks or (len(peaks) > 1 and peaks[1].score > WORTH_A_LOOK * peaks[0].score):
        return None
    pose, pixel_size, finest = peaks[0].pose, peaks[0].resolution, pair.finest_resolution(peaks[0].pose)
    if pixel_size > NEAR_ENOUGH * finest:
        first = tune(pair, EDGES, pose, pixel_size, Family.AFFINE, 1, progress)
        pose = first.ascent.climb(Family.AFFINE, first.pose).pose if first else pose
    else:  # by whole pixels, which need no resampling
        pose = Pose(translation(*np.rint(pose.matrix[:2, 2] / finest) * finest))
    sample, passes = SAMPLE, 0
    while passes < MAX_PASSES:
        progress.check()
        pixel_size = max(pixel_size / ZOOM, finest)
        layout = Layout.over(pair, pose, pixel_size, sample, evidence.RADIUS)
        windows = layout and Overlay(pair, PRECISE_EDGES, pose, pixel_size, layout.tiles).windows(
            layout.side, layout.radius
        )
        if not layout or not windows:
            return None
        ascent = Ascent(windows)
        fit = ascent.climb(model or Family.PROJECTIVE, ascent.best_shift())
        fit = fit if model else simplest_fit(ascent, fit)
        pose, passes = fit.pose, passes + (pixel_size == finest)
        if pixel_size > finest or np.abs(fit.shifts).max() > REACH:
            continue
        if sample is LARGER_SAMPLE or layout.is_dense or fit.uncertainty <= PRECISE:
            return _checked(pair, layout, _recentred(windows, fit))
        sample = LARGER_SAMPLE
    return None


def _recentred(windows: Windows, fit: Fit) -> Windows:
    """As if they had been correlated under the fit's pose. What leaves a surface on one side enters on the other."""
    frequencies = fft.fftfreq(windows.surfaces.shape[1])
    across, down = np.exp(2j * np.pi * fit.shifts.T[..., None] * frequencies)
    surfaces = fft.ifft2(fft.fft2(windows.surfaces) * down[:, :, None] * across[:, None]).real.astype(np.float32)
    return replace(windows, pose=fit.pose, centres=windows.centres + fit.shifts * windows.resolution, surfaces=surfaces)


def _checked(pair: Pair, layout: Layout, windows: Windows) -> Verdict | None:
    pose = windows.pose
    support = evidence.support([evidence.combined_score(evidence.z_scores(windows))])
    margin = support.net / evidence.needed_support(pair, pose)
    if margin < CLEARLY_RIGHT:
        return None
    seen = match_densely(standardised(windows), layout)
    if seen.has_unmatched_part or seen.signal > (UNEVEN * layout.resolution) ** 2:
        return None
    errors = error_map(pair, FieldFit(pose, pose, (seen,)), pose)
    return Verdict(pose, confidence_of(margin), None, TiePoints.none(), math.nan, EDGES.name, errors=errors)
