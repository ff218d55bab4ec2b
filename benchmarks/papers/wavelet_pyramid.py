"""Paper 2: an exhaustive search at the top of a pyramid, against the searches that it is meant to replace."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from crossreg.core.geometry import translation
from crossreg.core.host.threads import parallel_map
from crossreg.core.measures.criterion import Criterion
from crossreg.core.measures.names import Binning, Measure, Preset, Sampling
from crossreg.core.methods.divergence.exhaustive import PoseGrid, exhaustive_search
from crossreg.core.methods.divergence.method import APART, grid_strides
from crossreg.core.methods.divergence.optimisers import powell
from crossreg.core.methods.divergence.plan import Plan, Stage
from crossreg.core.methods.divergence.presets import DivergenceSettings, plan_for
from crossreg.core.models.pose import Pose
from crossreg.core.results.candidates import Candidate, best_distinct

from .cases import Case, count_and_median, cut, error_after_descent, is_found, peaks, scenes, shared_square, table

MI = Measure.MUTUAL_INFORMATION
SIDE, TOP = 96, 24
SHOWCASE = -20.284, 1.0776
STAGE = Stage(TOP, angle_step=10, scale_step=0.1)


def _cases(data: Path, poses: list[tuple[tuple[int, int], float, float]]) -> list[Case]:
    """Windows of half the side inside each reference."""
    return [
        cut(scene, shared_square(scene, 2 * SIDE), SIDE, *pose) for scene in scenes(data).values() for pose in poses
    ]


def pyramid_against_plain_search(data: Path) -> None:
    cases = _cases(data, [((32, 56), *SHOWCASE), ((58, 40), 12, 0.94)])
    preset = plan_for(DivergenceSettings(Preset.WAVELET_PYRAMID))
    plain = Plan(Criterion(MI, 8, Binning.LINEAR), (), halvings=True, level_optimiser=powell)
    angles, scales = np.arange(-30, 31, 10.0).tolist(), [0.9, 1, 1.1]
    grid = PoseGrid(TOP, angles, scales, 0.5, resolution=SIDE / TOP, sampling=Sampling.NEAREST)
    middle = Pose(translation(SIDE / 2, SIDE / 2))

    def without_pyramid(case: Case) -> float:
        return error_after_descent(
            case, plain, peaks(case.pair, plain.criterion, replace(grid, side=SIDE, resolution=1))
        )

    def on_pyramid(smooth: bool, count: int = 1) -> Callable[[Case], float]:
        def error(case: Case) -> float:
            top = exhaustive_search(case.pair, preset.criterion, replace(grid, smooth=smooth), unsmoothed_too=count > 1)
            candidates = best_distinct(case.pair, top, count, APART)
            return error_after_descent(case, preset, candidates, grid_strides(case.pair, STAGE))

        return error

    searches: dict[str, Callable[[Case], float]] = {
        "Powell's method from the middle": lambda case: error_after_descent(case, plain, [Candidate(middle, 0, 1)]),
        "the same down a pyramid": lambda case: error_after_descent(case, plain, [Candidate(middle, 0, 16)]),
        "exhaustive at full resolution, one histogram": without_pyramid,
        "exhaustive on the pyramid, as published": on_pyramid(True),
        "the same without smoothing": on_pyramid(False),
        f"the same with preset 2's {preset.candidates} peaks of both": on_pyramid(True, preset.candidates),
    }
    rows = []
    for name, search in searches.items():
        start = time.process_time()
        errors = [search(case) for case in cases]
        rows.append((name, *count_and_median(errors), f"{(time.process_time() - start) / len(cases):.2f}"))
    table(f"Poses found of {len(cases)}", ("search", "found", "median error, px", "processor s a pair"), rows)


def blocks_and_smoothing(data: Path) -> None:
    """The top level alone, at the published 22 px and over every angle."""
    cases = _cases(data, [((40, 48), -20, 1), ((56, 48), 135, 1)])
    whole = Criterion(MI, 4, Binning.LINEAR, weigh_overlap=True)
    angles, scales = np.arange(-170, 181, 10.0).tolist(), np.linspace(0.8, 1.2, 5).tolist()

    def found(criterion: Criterion, smooth: bool) -> int:
        grid = PoseGrid(22, angles, scales, 0.5, smooth=smooth, sampling=Sampling.NEAREST)
        return sum(parallel_map(lambda case: is_found(case, criterion, grid), cases))

    rows = (
        (label, found(criterion, False), found(criterion, True))
        for label, criterion in (
            ("one histogram, 4 linear bins", whole),
            ("6 × 6 blocks, 4 linear bins each", replace(whole, block=6)),
        )
    )
    table(f"Highest peak right, of {len(cases)}", ("score", "plain", "smoothed"), rows)
