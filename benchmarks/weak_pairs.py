"""How often `register` finds small parts of real multimodal pairs, where the evidence is near the verifier's threshold.

usage: .venv/bin/python benchmarks/weak_pairs.py DATA [--pairs 300] [--seed 1]

DATA holds `labelled.json` and the images that it lists. A part is cut from each image, and one of them is shifted by up
to a fifth of its side and turned by up to 15°.
"""

from __future__ import annotations

import argparse
import json
import math
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import checkout  # noqa: F401
import numpy as np
from false_accepts import read
from osgeo import gdal

from crossreg.core.arrays import Array
from crossreg.core.errors import InputError, NoReliableMatch
from crossreg.core.geometry import about, invert, rotation, scaling, transform, translation
from crossreg.core.host.threads import thread_count, thread_limit
from crossreg.core.imaging.image import Placement
from crossreg.core.imaging.pair import Limits, Pair
from crossreg.core.imaging.prepare import prepare
from crossreg.core.imaging.source import ArraySource
from crossreg.core.methods.automatic import register_automatically
from crossreg.core.methods.estimate import estimate
from crossreg.core.models.pose import Model, Pose, fit_pose
from crossreg.core.progress import SILENT

SIDES = (110, 200)  # pixels of the coarser image
RIGHT, OFF = 4, 12  # pixels; the landmarks fix a part's true place only to two or three
OUTCOMES = ("right", "off", "wrong", "refused")


def part(path: Path, to_frame: Array, centre: Array, side: float) -> tuple[ArraySource, Array]:
    """A square of an image around a point of the frame, and the map from its pixels to the frame."""
    planes, size = read(path), round(side / math.sqrt(abs(np.linalg.det(to_frame))))
    room = np.maximum(np.array(planes.shape[:0:-1]) - size, 0)
    x, y = (transform(invert(to_frame), centre) - size / 2).clip(0, room).astype(int)
    return ArraySource(planes[:, y : y + size, x : x + size].copy()), to_frame @ translation(x, y)


def attempt(job: tuple[Path, dict[str, Any], int, int]) -> str:
    folder, case, seed, index = job
    rng, points = np.random.default_rng([seed, index]), np.array(case["points"])
    onto = fit_pose(Model.AFFINE, points[:, 2:], points[:, :2])
    frame = scaling(1 / max(onto.scale_at(np.zeros(2)), 1))
    side, centre = rng.uniform(*SIDES), transform(frame, points[rng.integers(len(points)), :2])
    reference, fixed = part(folder / case["reference"], frame, centre, side)
    moving, true = part(folder / case["moving"], frame @ onto.matrix, centre, side)
    error = translation(*rng.uniform(-0.2, 0.2, 2) * side) @ about(centre, rotation(rng.uniform(-15, 15)))
    try:
        places = Placement.affine(fixed), Placement.affine(error @ true)
        pair = Pair.place((prepare(reference), prepare(moving)), places, Limits())
        with thread_limit(1):
            verdict = estimate(register_automatically, pair, Model.AUTOMATIC, SILENT)
    except (InputError, NoReliableMatch):
        return "refused"
    miss = pair.distance(verdict.pose, Pose(invert(error)))
    return "refused" if verdict.refusal else "right" if miss <= RIGHT else "off" if miss <= OFF else "wrong"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--pairs", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, default=thread_count())
    options = parser.parse_args()
    gdal.UseExceptions()
    cases = json.loads((options.data / "labelled.json").read_text())
    jobs = [(options.data, cases[index % len(cases)], options.seed, index) for index in range(options.pairs)]
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    with ProcessPoolExecutor(options.workers) as pool:
        for (_, case, _, index), outcome in zip(jobs, pool.map(attempt, jobs)):
            counts["radar" if case["name"].startswith(("sar", "SO")) else "other"][outcome] += 1
            if outcome == "wrong":
                print(f"pair {index} ({case['name']}) is wrong", flush=True)
    print(f"| kind | {' | '.join(OUTCOMES)} |\n|{' --- |' * 5}")
    for kind, found in counts.items():
        print(f"| {kind} | {' | '.join(str(found[outcome]) for outcome in OUTCOMES)} |")


if __name__ == "__main__":
    main()
