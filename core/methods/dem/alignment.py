"""The sub-pixel alignment of two DEMs, by least squares on the band-passed differences of their heights."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...host.lazy import lazy
from ...imaging.pair import Pair
from ...measures.names import HeightModel
from ...models.pose import PARAMETER_COUNT, Family, Pose, fit_pose
from ...progress import Progress
from ...refine.selection import Gain, simplest_model
from ...robust import cauchy_weights
from .bias import fit_bias, with_amplitudes_refitted
from .least_squares import WORTH_A_MODEL, HeightEquations, shift_covariance
from .levelling import CONSTANT, Level, fit_level
from .overlay import MIN_COUNT, SAMPLE_PIXELS, STRIDE, TILE_SIDE, Comparison, HeightOverlay
from .statistics import HeightSample, nmad
from .variogram import Scattered

MAX_ITERATIONS = 12
CONVERGED = 0.003  # pixels of a last step: the steps that would follow add up to less
PEAK_LOCKING = 0.0035  # pixels, RMS: the bias of interpolating, which is the same in every block and so shows in none
MAX_STEP = 1.0  # pixels: beyond this a slope no longer predicts a height
OUTLYING = 2.0  # times the usual scatter, at which a point's weight is halved
# Noise in the slopes shortens a Gauss-Newton step (regression dilution). It is divided by the share of the slopes'
# energy that both DEMs have, but by no less than this.
MIN_SHARED = 0.25
TILE_WAVES = 4  # tiles: a wave that is longer hardly shows within one
REFIT = 0.01  # pixels that the DEM may move before its bias is fitted again
PRECISE = 0.03  # pixels of standard error, under which no coarser level is tried
MAX_REDUCTION = 8  # covers a 30 m DEM that was resampled to 5 m
MIN_SIDE = 32  # pixels across the overlap on the coarsest level that is worth a try
MIN_ANISOTROPY = 0.005  # of the slopes' energy: less than this across a ridge is an artefact of the pixel grid
NEAR = 1.0  # pixels from the search's pose within which a simpler model is a safe start
MAX_SIMPLIFICATION = 2.0  # pixels that a simpler model may leave, however uncertain the richer one is
MIN_SIGNIFICANCE = 5.0  # standard errors by which a richer model must differ
# Pixels, RMS, by which it must move the DEM: a tenth shows in a difference map, and perspective is rarely real.
MIN_MOTION = {Family.SIMILARITY: 0.1, Family.AFFINE: 0.1, Family.PROJECTIVE: 0.5}
WORTHWHILE = {model: [Gain(motion, MIN_SIGNIFICANCE)] for model, motion in MIN_MOTION.items()}
WORTH_TESTING = Gain(0.005, 2.0)  # less than that is what interpolation itself gets wrong


@dataclass(frozen=True, eq=False)
class Alignment:
    """Two DEMs under a pose."""

    pose: Pose
    level: Level
    overlay: HeightOverlay
    comparison: Comparison
    fit: _Fit

    @property
    def sample(self) -> HeightSample:
        return self.overlay.sample(self.comparison)

    @property
    def error(self) -> float:
        """The standard error of the position, RMS over the overlap, in frame units."""
        return math.sqrt(np.trace(self.fit.covariance))

    @property
    def shift_covariance(self) -> Array:
        return self._noise_covariance() + np.eye(2) * (PEAK_LOCKING * self.overlay.resolution) ** 2

    def _noise_covariance(self) -> Array:
        overlay, fit = self.overlay, self.fit
        if not overlay.is_whole:  # the blocks of a large overlap are large enough
            return fit.covariance[:2, :2]
        influences = np.full((2, len(overlay.points)), np.nan)
        influences[:, fit.valid] = fit.equations.influences(fit.attenuation)
        used = _usable(overlay, self.comparison, self.level) & fit.valid
        residuals = self.comparison.difference[used] + self.level.correction.at(overlay.points[used])
        errors = Scattered(overlay.points[used], residuals, self.level.shape.term_count, STRIDE * overlay.resolution)
        return shift_covariance(fit.covariance, errors, overlay.detail(np.where(used, influences, np.nan))[:, used])


def align(
    pair: Pair,
    start: Pose,
    model: Family | None,
    tilt: bool,
    progress: Progress,
    heights: HeightModel = HeightModel.PLAIN,
) -> Alignment | None:
    """From a pose that is right to about a pixel. None if too little ground can be compared."""
    finest = pair.finest_resolution(start)
    if not pair.overlap(start):
        return None
    best = _most_precise(pair, _as_model(pair, start, model, NEAR * finest), None, progress)
    if best is None:
        return None
    best = _with_bias(best, heights, tilt, progress)
    # Stripes may have made a coarser level seem more precise, so the level is chosen again without them.
    if best.level.shape.wavenumbers and best.overlay.resolution > pair.finest_resolution(best.pose):
        best = _with_bias(_most_precise(pair, best.pose, best.level, progress.quiet()) or best, heights, tilt, progress)
    # The search may have chosen a richer model than the heights bear out.
    doubt = float(np.clip(MIN_SIGNIFICANCE * best.error / finest, MIN_MOTION[Family.SIMILARITY], MAX_SIMPLIFICATION))
    converged = _converge(best.overlay, _as_model(pair, best.pose, model, doubt * finest), best.level) or best
    converged = _with_richer_model(converged) if model is None else converged
    has_moved = pair.distance(best.pose, converged.pose) > REFIT * best.overlay.resolution
    return _with_bias(converged, heights, tilt, progress) if has_moved else converged


def _most_precise(pair: Pair, start: Pose, level: Level | None, progress: Progress) -> Alignment | None:
    """Where the finest detail is not shared, as in an oversampled or a wooded DEM, a coarser level is more precise."""
    finest, best = pair.finest_resolution(start), None
    side = pair.overlap_side(start) / finest
    reductions = [2**power for power in range(MAX_REDUCTION.bit_length()) if not power or side / 2**power >= MIN_SIDE]
    for done, reduction in enumerate(reductions):
        progress.advance(done / len(reductions))
        found = _converge(HeightOverlay(pair, start, reduction * finest, progress), start, level)
        if found and (best is None or found.error < best.error):
            best = found
        if best and best.error < PRECISE * finest:
            break
    return best


def level_at(pair: Pair, pose: Pose, tilt: bool, progress: Progress, heights: HeightModel) -> Alignment | None:
    """The heights' part alone, for a pose that was found otherwise and is not moved."""
    if not pair.overlap(pose):
        return None
    for reduction in (1, 2, 4):  # scattered voids can leave no pixel with a slope
        overlay = HeightOverlay(pair, pose, reduction * pair.finest_resolution(pose), progress)
        comparison = overlay.compare(pose)
        if np.count_nonzero(comparison.valid) >= MIN_COUNT:
            level = _level(overlay.sample(comparison), None)
            found = Alignment(pose, level, overlay, comparison, _Fit(overlay, comparison, level, Family.TRANSLATION))
            return _with_bias(found, heights, tilt, progress)
    return None


def _with_bias(found: Alignment, heights: HeightModel, tilt: bool, progress: Progress) -> Alignment:
    if heights is HeightModel.PLAIN and not tilt:
        return found
    overlay, sample = found.overlay, found.sample
    if not overlay.is_whole and heights is not HeightModel.PLAIN:
        # Tiles at even distances would alias stripes, so the shape is taken from coarse pixels of all the ground.
        box = overlay.pair.overlap_grid(found.pose, overlay.resolution) or overlay.pair.moving.grid(overlay.resolution)
        resolution = box.resolution * max(1.05 * math.sqrt(box.width * box.height / SAMPLE_PIXELS), 1)
        overview = HeightOverlay(overlay.pair, found.pose, resolution, progress)
        if len((coarse := overview.sample(overview.compare(found.pose))).points) >= MIN_COUNT:
            overlay, sample = overview, coarse
    level = fit_bias(sample, heights, tilt)
    # Smoothing attenuates the stripes, so their amplitudes are refitted to the residuals a few times.
    for over in (overlay, found.overlay, found.overlay) if level.shape.wavenumbers else ():
        longest = math.inf if over.is_whole else TILE_WAVES * TILE_SIDE * over.resolution
        level = with_amplitudes_refitted(over.sample(over.compare(found.pose, level.correction)), level, longest)
    if overlay is not found.overlay or level.shape.wavenumbers:
        found = replace(found, comparison=found.overlay.compare(found.pose, level.correction))
        level = _level(found.sample, level)
    return replace(found, level=level)


def _level(sample: HeightSample, known: Level | None) -> Level:
    """A constant, or a known shape with its offset fitted again."""
    points, differences, _, precision = sample
    return (
        known.recentred(points, differences, precision)
        if known
        else fit_level(points, differences, CONSTANT, precision)
    )


def _with_richer_model(plain: Alignment) -> Alignment:
    """The fit of a richer model, if the heights call for one."""

    @lru_cache(maxsize=None)
    def fit(model: Family) -> Alignment:
        if model is plain.pose.family:
            return plain
        simpler = fit(Family(model - 1))
        found = _converge(simpler.overlay, Pose(simpler.pose.matrix, model), simpler.level)
        return found if found and not plain.overlay.pair.broken_limit(found.pose) else simpler

    models = [model for model in PARAMETER_COUNT if model >= plain.pose.family]
    return fit(simplest_model(models, lambda richer, simpler: _gain(richer, fit(simpler)), WORTHWHILE))


def _as_model(pair: Pair, pose: Pose, model: Family | None, within: float) -> Pose:
    """The nearest pose of a model; for the automatic one, of the simplest model that comes `within` frame units."""
    points = pair.shared_points(pose)[0]
    for simpler in PARAMETER_COUNT if model is None else (model,):
        nearest = fit_pose(simpler, pose.backward(points), points)
        if pair.distance(pose, nearest) < within:
            break
    return nearest


def _converge(overlay: HeightOverlay, pose: Pose, level: Level | None) -> Alignment | None:
    """Gauss-Newton steps, on the ground that `level` calls stable, or on all of it."""
    if len(overlay.points) < MIN_COUNT:
        return None
    for _ in range(MAX_ITERATIONS):
        comparison = overlay.compare(pose, level.correction if level else None)
        if np.count_nonzero(_usable(overlay, comparison, level)) < MIN_COUNT:
            return None
        fit = _Fit(overlay, comparison, level, pose.family)
        motion = fit.step(MAX_STEP * overlay.resolution)
        pose = fit.equations.deformation.applied(motion, pose)
        if math.hypot(*motion) < CONVERGED * overlay.resolution:
            break
    return Alignment(pose, _level(overlay.sample(comparison), level), overlay, comparison, fit)


def _gain(richer: Family, found: Alignment) -> Gain:
    """By how much the further parameters of a richer model would move the DEM.

    However little that is, it counts as enough if it lowers the spread on blocks that were left out of the fit.
    """
    fit, count = _Fit(found.overlay, found.comparison, found.level, richer), PARAMETER_COUNT[found.pose.family]
    motion, error = math.hypot(*fit.step()[count:]), math.sqrt(np.trace(fit.covariance[count:, count:]))
    gain = Gain(motion / found.overlay.pair.finest_resolution(found.pose), motion / (error + 1e-30))
    if gain.exceeds(WORTH_TESTING) and not gain.exceeds(WORTHWHILE[richer][0]) and richer <= Family.AFFINE:
        own = fit.equations
        full, plain = (
            own.blocks.held_out(terms, own.residuals, own.weights) for terms in (own.design, own.design[:, :count])
        )
        if own.blocks.gain(full, plain, nmad(full[own.weights > 0])).exceeds(WORTH_A_MODEL):
            return Gain(math.inf, math.inf)
    return gain


class _Fit:
    """The equations of a comparison, with the mean of both DEMs' slopes."""

    def __init__(self, overlay: HeightOverlay, comparison: Comparison, level: Level | None, model: Family) -> None:
        slopes, self.valid = (comparison.reference_slopes + comparison.moving_slopes) / 2, comparison.valid
        weights = _weights(comparison.scatter, slopes, _usable(overlay, comparison, level), overlay.precision)
        self.coherence, self._shared = _coherence(comparison, slopes, weights, overlay.precision / overlay.resolution)
        """The share of the slopes' detail that both DEMs have, in the worst and in the best direction."""
        self.attenuation = np.eye(2) * max(self._shared, 1e-6)
        at = np.flatnonzero(self.valid)
        self.equations = HeightEquations(overlay.points[at], slopes.T[at], comparison.misfit[at], weights[at], model)

    def step(self, longest: float = math.inf) -> Array:
        shared = max(self._shared, MIN_SHARED)
        return self.equations.step(longest * shared)[0] / shared

    @lazy
    def covariance(self) -> Array:
        return self.equations.covariance(self.attenuation)


def _usable(overlay: HeightOverlay, comparison: Comparison, level: Level | None) -> Array:
    return comparison.valid & level.is_stable(overlay.points, comparison.difference) if level else comparison.valid


def _weights(scatter: Array, slopes: Array, usable: Array, precision: float) -> Array:
    """Cauchy weights of the local mean square misfit. Their scale comes from the steeper half, as plains fit anyhow."""
    roughness = (slopes**2).sum(axis=0)
    usual = np.median(scatter[usable & (roughness >= np.median(roughness[usable]))]) + precision**2 + 1e-30
    return np.where(usable, cauchy_weights(scatter, OUTLYING * usual), 0)


def _coherence(
    comparison: Comparison, slopes: Array, weights: Array, precision: float
) -> tuple[tuple[float, float], float]:
    """The share of the mean slopes' energy that both DEMs have: least and most over the directions, and overall."""
    energy = np.einsum("in,jn->ij", slopes * weights, slopes)
    shared = np.einsum("in,jn->ij", comparison.reference_slopes * weights, comparison.moving_slopes)
    floor = MIN_ANISOTROPY * np.trace(energy) + precision**2 * weights.sum() + 1e-30
    worst, best = np.sort(np.linalg.eigvals(np.linalg.solve(energy + floor * np.eye(2), shared + shared.T)).real) / 2
    return (float(worst), float(best)), float(np.trace(shared) / (np.trace(energy) + 1e-30))
