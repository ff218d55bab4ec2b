"""How often each measure finds a shift at each overlap: the tables of docs/explanation/choosing-a-measure.md.

usage: .venv/bin/python benchmarks/choosing_a_measure.py DATA

DATA is laid out as for `published.py`.
"""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

import checkout  # noqa: F401
from papers.cases import PUBLISHED, Case, aligned, is_found, pair_of, scenes, table

from crossreg.core.geometry import translation
from crossreg.core.host.threads import parallel_map
from crossreg.core.measures.criterion import Criterion
from crossreg.core.measures.names import Measure
from crossreg.core.methods.divergence.exhaustive import PoseGrid
from crossreg.core.models.pose import Pose

OVERLAPS = (1.0, 0.8, 0.6, 0.5, 0.4, 0.3)
AUTOMATIC = Criterion(high_pass=1.5, weigh_overlap=True)


def overlap(data: Path) -> None:
    """Two 96 px windows of each pair, apart along x and again along y."""
    squares, side = [aligned(scene, 168) for scene in scenes(data).values()], 96
    cases = {share: [] for share in OVERLAPS}
    for share, (first, second) in ((share, square) for share in OVERLAPS for square in squares):
        apart, middle = round(side * (1 - share)), slice(36, 36 + side)
        for reference, moving in ((first, second), (first.T, second.T)):
            pair = pair_of(reference[middle, :side], moving[middle, apart : apart + side])
            cases[share].append(Case(pair, Pose(translation(apart, 0))))
    grid = PoseGrid(side, [0.0], [1.0], 0.25)

    def row(label: str, criterion: Criterion) -> list[object]:
        counts = [sum(parallel_map(lambda case: is_found(case, criterion, grid), cases[share])) for share in OVERLAPS]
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    overlap(parser.parse_args().data)
