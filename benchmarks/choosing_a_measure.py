"""Reruns the papers' experiments on real pairs, and prints the tables of docs/explanation/choosing-a-measure.md.

The data folder holds `scenes.json`, whose "pairs" are [name, reference, moving, tolerance], and the aligned rasters
that it names under `scenes/`.
"""

from __future__ import annotations

import argparse
import json
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import checkout  # noqa: F401
import numpy as np

from crossreg.core.arrays import Array
from crossreg.core.geometry import Grid, about, rotation, translation
from crossreg.core.host.threads import parallel_map, thread_limit
from crossreg.core.imaging.image import Placement
from crossreg.core.imaging.pair import Limits, Pair
from crossreg.core.imaging.prepare import prepare
from crossreg.core.imaging.source import ArraySource
from crossreg.core.measures.comparison import Comparison
from crossreg.core.measures.criterion import Criterion
from crossreg.core.measures.feasible import SearchSpace, profiles
from crossreg.core.measures.names import Binning, Measure, Sampling
from crossreg.core.methods.divergence.exhaustive import PoseGrid, exhaustive_search
from crossreg.core.models.pose import Pose
from crossreg.core.progress import SILENT
from crossreg.geo.reading.scene import open_scene

OVERLAPS = (1.0, 0.8, 0.6, 0.5, 0.4, 0.3)
FOUND = 3.0  # pixels of the searched level
PUBLISHED = Criterion(bins=8, binning=Binning.LINEAR, skip_empty=True)
AUTOMATIC = Criterion(high_pass=1.5, weigh_overlap=True)
J, MI, AG = Measure.JEFFREYS, Measure.MUTUAL_INFORMATION, Measure.ARITHMETIC_GEOMETRIC


def table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def pair_of(reference: Array, moving: Array) -> Pair:
    pixels = prepare(ArraySource(reference)), prepare(ArraySource(moving))
    return Pair.place(pixels, (Placement.affine(np.eye(3)),) * 2, Limits())


def shared_square(scene: Pair, side: int) -> Grid:
    """The largest square in the middle of the overlap, at most `side` pixels across."""
    whole = scene.overlap_grid(Pose(), 1.0)
    length = min(whole.width, whole.height)
    step = max(length / side, 1)
    corner = whole.window((whole.width - length) // 2, (whole.height - length) // 2, 0, 0)
    return Grid(corner.x, corner.y, step, int(length / step), int(length / step))


def aligned(scene: Pair, side: int) -> tuple[Array, Array]:
    grid = shared_square(scene, side)
    return scene.reference.sample(grid)[0], scene.moving.sample(grid)[0]


def found(case: tuple[Pair, Pose], criterion: Criterion, grid: PoseGrid) -> bool:
    """Whether the exhaustive search's highest peak is the right one."""
    pair, truth = case
    best = max(exhaustive_search(pair, criterion, grid), key=lambda candidate: candidate.score, default=None)
    return best is not None and pair.distance(truth, best.pose) <= FOUND * best.step


def successes(cases: Sequence[tuple[Pair, Pose]], criterion: Criterion, grid: PoseGrid) -> int:
    return sum(parallel_map(lambda case: found(case, criterion, grid), cases))


def search_space(scenes: Sequence[Pair]) -> None:
    pairs, rows = [pair_of(*aligned(scene, 400)) for scene in scenes], []
    for bins, pad in ((64, True), (64, False), (255, False)):
        criterion, gains = replace(PUBLISHED, bins=bins), []
        for pair in pairs:
            curves = profiles(pair, Pose(), criterion, (J, MI), pad, SILENT)
            space = SearchSpace({(curve.measure, curve.axis): curve for curve in curves}, (J,), MI)
            gains += [] if space.doubt else [space.improvement(J)]
        low, median, high = np.percentile(gains, (0, 50, 100))
        rows.append((bins, "yes" if pad else "no", len(gains), f"{median:+.1f} %", f"{low:+.1f} to {high:+.1f} %"))
    header = ("bins", "zero padding", "pairs with a peak", "median", "range")
    table(f"Feasible search space of Jeffrey's divergence against mutual information, {len(pairs)} pairs", header, rows)


def overlap(scenes: Sequence[Pair]) -> None:
    """Two 96 px windows of each pair, apart along x and again along y."""
    squares, side = [aligned(scene, 168) for scene in scenes], 96
    cases = {share: [] for share in OVERLAPS}
    for share, (first, second) in ((share, square) for share in OVERLAPS for square in squares):
        apart, middle = round(side * (1 - share)), slice(36, 36 + side)
        for reference, moving in ((first, second), (first.T, second.T)):
            pair = pair_of(reference[middle, :side], moving[middle, apart : apart + side])
            cases[share].append((pair, Pose(translation(apart, 0))))
    grid = PoseGrid(side, [0.0], [1.0], 0.25)

    def row(label: str, criterion: Criterion) -> list[object]:
        counts = [successes(cases[share], criterion, grid) for share in OVERLAPS]
        return [label, *counts, sum(counts)]

    header = [*(f"{100 * share:.0f} %" for share in OVERLAPS), "all"]
    for title, criterion in (
        ("8 linear bins, no high-pass or weighting", PUBLISHED),
        ("the automatic preset", AUTOMATIC),
    ):
        rows = (row(measure.label, replace(criterion, measure=measure)) for measure in Measure)
        table(f"Places found of {len(cases[1.0])} at each overlap: {title}", ["measure", *header], rows)
    steps = {
        "8 linear bins": PUBLISHED,
        "and half a count in each cell": replace(PUBLISHED, skip_empty=False),
        "4 equal-frequency bins": Criterion(),
        "and the high-pass": Criterion(high_pass=1.5),
        "and weighed by the overlap": AUTOMATIC,
    }
    table("Jeffrey's divergence, step by step", ["settings", *header], (row(*step) for step in steps.items()))


def speed(scenes: Sequence[Pair]) -> None:
    pair, rows = pair_of(*aligned(scenes[0], 320)), []
    pose = Pose(about(pair.moving.centre, rotation(0.5)))

    def seconds(measure: Measure, bins: int, sampling: Sampling | None) -> float:
        criterion = replace(PUBLISHED, measure=measure, bins=bins)
        comparison, times = Comparison.near(pair, criterion, Pose(), 1.0), []
        for _ in range(100 if sampling is not None else 10):
            start = time.perf_counter()
            if sampling is None:
                exhaustive_search(pair, criterion, PoseGrid(96, [0.0], [1.0], 0.25))
            else:
                comparison.score(pose, sampling)
            times.append(time.perf_counter() - start)
        return min(times)

    for work, bins, sampling in (
        ("one pose of 320² px, bicubic", 255, Sampling.BICUBIC),
        ("one pose of 320² px, nearest", 255, Sampling.NEAREST),
        ("one pose of 320² px, nearest", 16, Sampling.NEAREST),
        ("every shift at 96 px", 8, None),
    ):
        with thread_limit(1):
            mutual, mean = (seconds(measure, bins, sampling) for measure in (MI, AG))
        rows.append((work, bins, f"{1000 * mutual:.2f}", f"{1000 * mean:.2f}", f"{100 * (1 - mean / mutual):+.0f} %"))
    header = ("work", "bins", "mutual information, ms", "arithmetic-geometric, ms", "time saved")
    table("Arithmetic-geometric mean divergence against mutual information", header, rows)


def blocks_and_smoothing(scenes: Sequence[Pair]) -> None:
    """A turned window of half the side inside each reference, searched at about 22 px as published."""
    cases = []
    for scene in scenes:
        grid = shared_square(scene, 192)
        for angle, corner in ((-20, 40), (135, 56)):
            truth = translation(corner, 48) @ about(np.array([48.0, 48.0]), rotation(angle))
            seen = scene.moving.sample(Grid(0, 0, 1, 96, 96), Pose(np.linalg.inv(grid.matrix @ truth)))[0]
            cases.append((pair_of(scene.reference.sample(grid)[0], seen), Pose(truth)))
    whole = Criterion(MI, 4, Binning.LINEAR, weigh_overlap=True)
    grid = PoseGrid(22, np.arange(-170, 181, 10.0).tolist(), np.linspace(0.8, 1.2, 5).tolist(), 0.5)
    rows = (
        (label, *(successes(cases, criterion, replace(grid, smooth=smooth)) for smooth in (False, True)))
        for label, criterion in (
            ("one histogram, 4 linear bins", whole),
            ("6×6 blocks, 4 linear bins each", replace(whole, block=6)),
            ("one histogram, as the automatic preset", replace(AUTOMATIC, measure=MI)),
        )
    )
    table(f"Poses found of {len(cases)} by mutual information at 22 px", ("score", "plain", "smoothed"), rows)


EXPERIMENTS = {"space": search_space, "overlap": overlap, "speed": speed, "blocks": blocks_and_smoothing}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    arguments = parser.parse_args()
    listed = json.loads((arguments.data / "scenes.json").read_text())["pairs"]
    opened = [open_scene(*(arguments.data / "scenes" / name for name in entry[1:3])).pair for entry in listed]
    for name in arguments.only:
        EXPERIMENTS[name](opened)
