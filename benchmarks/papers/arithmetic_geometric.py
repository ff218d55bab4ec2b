"""Paper 5: the arithmetic-geometric mean divergence against mutual information and cross-correlation."""

from __future__ import annotations

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from crossreg.core.geometry import about, rotation
from crossreg.core.host.threads import thread_limit
from crossreg.core.measures.all_shifts import shift_surface
from crossreg.core.measures.comparison import Comparison
from crossreg.core.measures.names import Binning, Measure, Sampling
from crossreg.core.measures.registry import DEFINITIONS
from crossreg.core.methods.divergence.arithmetic_geometric import PLAN
from crossreg.core.methods.divergence.exhaustive import PoseGrid
from crossreg.core.models.pose import Pose

from .cases import (
    PUBLISHED,
    aligned,
    count_and_median,
    cut,
    error_after_descent,
    pair_of,
    peaks,
    scenes,
    shared_square,
    table,
)

MEASURES = (Measure.ARITHMETIC_GEOMETRIC, Measure.MUTUAL_INFORMATION, Measure.CROSS_CORRELATION)
SIDE = 128
POSES = [((20, 40), -10.2, 0.9856), ((44, 24), 12.2, 0.991)]  # angles and leftover scales of the paper's table 2


def signals(_: Path, count: int = 100, length: int = 400, reach: int = 50) -> None:
    """Figure 3: smooth random signals u against v = −u²."""
    rng, hits = np.random.default_rng(0), dict.fromkeys(MEASURES, 0)
    for u in ndimage.gaussian_filter1d(rng.normal(size=(count, 1, 1, length + 2 * reach)), 4):
        v, shifts = -(u[..., reach:-reach] ** 2), (range(1), range(2 * reach + 1))
        for measure in MEASURES:
            hits[measure] += shift_surface(DEFINITIONS[measure], u, v, 16, Binning.LINEAR, *shifts)[0].argmax() == reach
    table(f"Highest at the right shift, of {count}", [measure.label for measure in MEASURES], [list(hits.values())])


def against_mutual_information(data: Path) -> None:
    """Tables 1 and 2: the paper's search with each measure."""
    cases = [cut(scene, shared_square(scene, 192), SIDE, *pose) for scene in scenes(data).values() for pose in POSES]
    grid = PoseGrid(32, np.arange(-15, 16, 5.0).tolist(), [1.0], 0.5, resolution=SIDE / 32, sampling=Sampling.BICUBIC)
    errors, seconds = np.zeros((2, len(MEASURES), len(cases)))
    for column, case in enumerate(cases):
        for row, measure in enumerate(MEASURES):
            plan, start = replace(PLAN, criterion=replace(PLAN.criterion, measure=measure)), time.process_time()
            errors[row, column] = error_after_descent(case, plan, peaks(case.pair, plan.criterion, grid))
            seconds[row, column] = time.process_time() - start
    rows = (
        (measure.label, *count_and_median(own), f"{np.median(times):.2f}")
        for measure, own, times in zip(MEASURES, errors, seconds)
    )
    table(f"Poses found of {len(cases)}", ("measure", "found", "median error, px", "median processor s"), rows)


def time_of_one_pose(data: Path) -> None:
    pair, rows = pair_of(*aligned(next(iter(scenes(data).values())), 256)), []
    pose = Pose(about(pair.moving.centre, rotation(0.5)))
    for bins, sampling in ((255, Sampling.BICUBIC), (255, Sampling.NEAREST), (16, Sampling.NEAREST)):
        comparisons = [Comparison.near(pair, replace(PUBLISHED, measure=m, bins=bins), Pose(), 1) for m in MEASURES[:2]]
        times = np.zeros((200, len(comparisons)))
        with thread_limit(1):
            for turn, index in np.ndindex(times.shape):
                start = time.perf_counter()
                comparisons[index].score(pose, sampling)
                times[turn, index] = 1000 * (time.perf_counter() - start)
        mean, mutual = times.min(axis=0)
        rows.append(
            (sampling.name.lower(), bins, f"{mean:.2f}", f"{mutual:.2f}", f"{100 * (1 - mean / mutual):+.0f} %")
        )
    header = ("sampling", "bins", "arithmetic-geometric, ms", "mutual information, ms", "time saved")
    table("One pose of 256 × 256 px", header, rows)
