"""Would the divergence search help `register` on the pairs that it refuses, as a proposer or as a second opinion?

usage: .venv/bin/python benchmarks/second_opinion.py CASES_JSON [CASES_JSON ...] [--every N]

Build the cases with `ACCEPTANCE/run SUITE ... --keep DIR`. Include `unrelated`, which shows what either would cost.
"""

from __future__ import annotations

import argparse
import json
import time
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any, Mapping

import checkout  # noqa: F401
import numpy as np

from crossreg.core.errors import InputError, NoReliableMatch, Status
from crossreg.core.geometry import rms
from crossreg.core.imaging.pair import Pair
from crossreg.core.measures.comparison import Comparison
from crossreg.core.methods.automatic import register_automatically
from crossreg.core.methods.divergence.method import search_divergence
from crossreg.core.methods.divergence.presets import AUTOMATIC, DivergenceSettings
from crossreg.core.models.pose import Pose
from crossreg.core.progress import SILENT
from crossreg.core.refine.descent import level_resolutions
from crossreg.core.results.verdict import Verdict
from crossreg.geo.reading.scene import open_scene

SAME_PLACE = 0.04  # of the overlap's side
LEVEL_SIDE = 100  # pixels across the overlap, at least


def is_the_place(case: Mapping[str, Any], pair: Pair, pose: Pose) -> bool:
    if case["points"] is None:
        return False
    points = np.array(case["points"])
    reference, moving = pair.reference.placement.to_frame(points[:, :2]), pair.moving.placement.to_frame(points[:, 2:])
    return rms(pose.forward(moving) - reference) < SAME_PLACE * pair.overlap_side(pose)


def significance(pair: Pair, pose: Pose) -> float:
    """Of Jeffrey's divergence at a pose, on the level where it is highest."""
    resolutions = level_resolutions(pair, pose, pair.overlap_side(pose) / LEVEL_SIDE)[:3]
    return max(
        Comparison.near(pair, AUTOMATIC.criterion, pose, resolution).significance(pose) for resolution in resolutions
    )


def by_divergence(pair: Pair) -> Verdict | None:
    with suppress(NoReliableMatch, InputError):
        return search_divergence(DivergenceSettings(), pair, None, SILENT)
    return None


def main(files: list[Path], every: int) -> None:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    opinions, seconds = defaultdict(list), np.zeros(2)
    cases = [case for file in files for case in json.loads(file.read_text()) if "parameters" not in case]
    unrelated = [case for case in cases if case["points"] is None]
    for case in [case for case in cases if case["points"]] + unrelated[::every]:
        pair, start = open_scene(case["reference"], case["moving"]).pair, time.process_time()
        try:
            first = register_automatically(pair, None, SILENT)
        except NoReliableMatch:
            continue
        if first.status is not Status.UNMATCHED:  # those go on to the local model
            continue
        middle, second = time.process_time(), by_divergence(pair)
        seconds += middle - start, time.process_time() - middle
        kind = "right" if is_the_place(case, pair, first.pose) else "wrong"
        kind = "unrelated" if case["points"] is None else f"related, refused pose {kind}"
        row = Counter(refused=1)
        if second:
            row["found"] = is_the_place(case, pair, second.pose)
            row["accepted"] = second.refusal is None
            row["agrees"] = pair.distance(first.pose, second.pose) < SAME_PLACE * pair.overlap_side(first.pose)
        counts[kind] += row
        opinions[kind].append(significance(pair, first.pose))
        print(case["suite"], case["name"], kind, sorted(+row), f"{opinions[kind][-1]:.1f}", flush=True)
    print(
        "\n| pairs | refused by `register` | place found | accepted | same place as `register` | significance there |"
    )
    print("| --- " * 6 + "|")
    for kind, count in sorted(counts.items()):
        cells = " | ".join(str(count[name]) for name in ("refused", "found", "accepted", "agrees"))
        print(f"| {kind} | {cells} | {min(opinions[kind]):.1f} to {max(opinions[kind]):.1f} |")
    print(
        f"\nThe refusals took {seconds[0]:.0f} s of processor time, and the divergence search {seconds[1]:.0f} s more."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", type=Path, nargs="+")
    parser.add_argument("--every", type=int, default=1, help="take only every Nth unrelated pair")
    options = parser.parse_args()
    main(options.cases, options.every)
