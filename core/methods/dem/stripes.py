"""Stripes across a satellite's track, which its jitter leaves: waves of several lengths that run in one direction."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from ...arrays import Array
from .blocks import solve
from .levelling import Level, Shape, fit_level
from .statistics import HeightSample

CELLS = 128  # along the overlap's longer side, so up to half as many stripes are found
PADDING = 2  # puts a frequency within a quarter of a cycle, from where least squares converges
MIN_CYCLES = 1.75  # along the track: a longer wave cannot be told from a dome, or from one valley's change
STEPS = 4
FLATTENED = 0.3  # of their height: what smoothing may have taken from the stripes that were fitted


def with_another_wave(points: Array, differences: Array, level: Level, precision: float) -> Level:
    """The first wave may run in any direction, and later ones follow it."""
    known = np.reshape(level.shape.wavenumbers, (-1, 2))
    residuals = np.clip(differences + level.correction.at(points), -level.tolerance, level.tolerance)
    residuals *= np.where(level.is_stable(points, differences), 1, 0.5)
    wavenumber = _strongest(points, residuals - residuals.mean(), known[0] if len(known) else None)
    level = fit_level(points, differences, _shape(level.shape, np.r_[known, [wavenumber]]), precision)
    for _ in range(STEPS):
        level = fit_level(points, differences, _tuned(points, differences, level), precision, level)
    return level


def with_amplitudes_refitted(sample: HeightSample, level: Level, longest: float) -> Level:
    """Of the waves up to that length."""
    correction, points = level.correction, sample.points
    short = np.array([math.hypot(*wave[:2]) * longest >= math.tau for wave in correction.waves])
    terms = np.column_stack([np.cos(correction.phases(points)).T * short, np.ones(len(points))])
    left = -sample.differences - correction.at(points)
    more = solve(terms, left, np.abs(left) <= level.tolerance + FLATTENED * sum(w.amplitude for w in correction.waves))
    waves = tuple(wave._replace(amplitude=wave.amplitude + float(by)) for wave, by in zip(correction.waves, more))
    return replace(level, correction=replace(correction, waves=waves))


def cycles(points: Array, wavenumber: Array) -> Array:
    """How many waves lie across the points, for wavenumbers (..., 2). Exact for points that fill a rectangle's axis."""
    variance = np.einsum("...i,ij,...j->...", wavenumber, np.cov(points.T), wavenumber)
    return np.sqrt(12 * variance.clip(0)) / (2 * np.pi)


def _shape(shape: Shape, wavenumbers: Array) -> Shape:
    return replace(shape, wavenumbers=tuple((x, y) for x, y in wavenumbers.tolist()))


def _strongest(points: Array, residuals: Array, track: Array | None) -> Array:
    """The wavenumber of the highest peak of the periodogram."""
    axes = np.eye(2) if track is None else track[None] / np.hypot(*track)
    places = points @ axes.T
    cell = np.ptp(places, axis=0).max() / CELLS + 1e-12
    sums = np.zeros((PADDING * CELLS,) * len(axes), np.float32)
    np.add.at(sums, tuple(np.rint((places - places.min(axis=0)) / cell).astype(int).T), residuals)
    frequencies = [fft.fftfreq(len(sums), cell)] * (len(axes) - 1) + [fft.rfftfreq(len(sums), cell)]
    wavenumbers = 2 * np.pi * np.stack(np.meshgrid(*frequencies, indexing="ij"), axis=-1).reshape(-1, len(axes)) @ axes
    power = np.abs(fft.rfftn(sums)).ravel() * (cycles(points, wavenumbers) >= MIN_CYCLES)
    return wavenumbers[power.argmax()]


def _tuned(points: Array, differences: Array, level: Level) -> Shape:
    """One Gauss-Newton step in the track's direction and in each wave's length."""
    correction, wavenumbers = level.correction, np.array(level.shape.wavenumbers)
    along = wavenumbers[0] / (np.hypot(*wavenumbers[0]) + 1e-30)
    across, numbers = np.array([-along[1], along[0]]), wavenumbers @ along
    waves = zip(correction.waves, correction.phases(points))
    rates = np.array([-wave.amplitude * np.sin(phase) for wave, phase in waves])
    centred = points - correction.origin
    changes = np.column_stack([*(rates * (centred @ along)), numbers @ rates * (centred @ across)])
    sizes = changes.std(axis=0) + 1e-30
    design = np.c_[changes / sizes, level.shape.terms(points)]
    *longer, turn = solve(design, -differences, level.is_stable(points, differences))[: len(sizes)] / sizes
    tuned = np.outer(numbers + longer, along + turn * across)
    is_sound = (cycles(points, tuned - wavenumbers) < 1).all() and (cycles(points, tuned) >= MIN_CYCLES).all()
    return _shape(level.shape, tuned) if is_sound else level.shape
