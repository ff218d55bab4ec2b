"""What the experiments share: pairs cut from aligned scenes with a known pose, and searches without the verifier."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from crossreg.core.arrays import Array
from crossreg.core.geometry import Grid, about, invert, rotation, scaling, translation
from crossreg.core.imaging.image import Placement
from crossreg.core.imaging.pair import Limits, Pair
from crossreg.core.imaging.prepare import prepare
from crossreg.core.imaging.source import ArraySource
from crossreg.core.measures.criterion import Criterion
from crossreg.core.measures.names import Binning
from crossreg.core.methods.divergence.exhaustive import PoseGrid, exhaustive_search
from crossreg.core.methods.divergence.method import APART
from crossreg.core.methods.divergence.plan import Plan
from crossreg.core.methods.divergence.pyramid_search import PyramidSearch
from crossreg.core.models.pose import Family, Pose
from crossreg.core.progress import SILENT
from crossreg.core.results.candidates import Candidate, best_distinct
from crossreg.geo.reading.scene import open_scene

FOUND = 3.0  # pixels of the level on which a pose is judged
PUBLISHED = Criterion(bins=8, binning=Binning.LINEAR, skip_empty=True)


class Case(NamedTuple):
    pair: Pair
    truth: Pose

    def error(self, pose: Pose) -> float:
        return self.pair.distance(self.truth, pose)


def table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def scenes(data: Path, kind: str = "pairs") -> dict[str, Pair]:
    listed = json.loads((data / "scenes.json").read_text())[kind]
    return {name: open_scene(*(data / "scenes" / file for file in files)).pair for name, *files, _ in listed}


def pair_of(reference: Array, moving: Array) -> Pair:
    pixels = prepare(ArraySource(reference)), prepare(ArraySource(moving))
    return Pair.place(pixels, (Placement.affine(np.eye(3)),) * 2, Limits())


def shared_square(scene: Pair, side: int) -> Grid:
    """The largest square in the middle of the overlap, at most `side` pixels across."""
    whole = scene.overlap_grid(Pose(), 1.0)
    length = min(whole.width, whole.height)
    resolution = max(length / side, 1)
    corner = whole.window((whole.width - length) // 2, (whole.height - length) // 2, 0, 0)
    return Grid(corner.x, corner.y, resolution, round(length / resolution), round(length / resolution))


def aligned(scene: Pair, side: int) -> tuple[Array, Array]:
    grid = shared_square(scene, side)
    return scene.reference.sample(grid)[0], scene.moving.sample(grid)[0]


def cut(scene: Pair, grid: Grid, side: int, corner: Sequence[float], angle: float, scale: float = 1.0) -> Case:
    """The reference on a grid, and a window of the moving image that is turned and scaled about its own middle."""
    truth = translation(*corner) @ about(np.full(2, side / 2), rotation(angle) @ scaling(scale))
    window = scene.moving.sample(Grid(0, 0, 1, side, side), Pose(invert(grid.matrix @ truth)))[0]
    return Case(pair_of(scene.reference.sample(grid)[0], window), Pose(truth))


def peaks(pair: Pair, criterion: Criterion, grid: PoseGrid, count: int = 1) -> list[Candidate]:
    return best_distinct(pair, exhaustive_search(pair, criterion, grid), count, APART)


def is_found(case: Case, criterion: Criterion, grid: PoseGrid) -> bool:
    """Whether the exhaustive search's highest peak is the right one."""
    best = max(exhaustive_search(case.pair, criterion, grid), key=lambda candidate: candidate.score, default=None)
    return best is not None and case.error(best.pose) <= FOUND * best.resolution


def error_after_descent(
    case: Case, plan: Plan, candidates: Sequence[Candidate], strides: dict[int, float] | None = None
) -> float:
    if not candidates:
        return math.inf
    descent = PyramidSearch(case.pair, plan, Family.SIMILARITY, SILENT, strides)
    return case.error(next(descent.finish(descent.descend(candidates, plan.criterion))))


def count_and_median(errors: Sequence[float]) -> tuple[int, str]:
    """Of the poses that were found."""
    found = [error for error in errors if error <= FOUND]
    return len(found), f"{np.median(found):.2f}" if found else ""
