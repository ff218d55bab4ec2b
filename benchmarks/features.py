"""What Hu's moments and the swarm each add to registration by features, and how far keypoints reach.

    .venv/bin/python benchmarks/features.py DATA ablation|reach

DATA holds `scenes.json`, which lists pairs under `scenes/` that their providers aligned.
docs/explanation/features.md describes
the two tables.
"""

from __future__ import annotations

import argparse
import json
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import checkout  # noqa: F401
import numpy as np

from crossreg.core.arrays import Array
from crossreg.core.errors import InputError, NoReliableMatch
from crossreg.core.geometry import Grid, about, invert, rms, rotation, scaling, transform, translation
from crossreg.core.host.threads import parallel_map
from crossreg.core.imaging.bands import highest_entropy_band
from crossreg.core.imaging.image import Image
from crossreg.core.imaging.pair import Pair
from crossreg.core.imaging.prepare import prepare
from crossreg.core.imaging.source import ArraySource
from crossreg.core.methods.features.coarse_fit import TOLERANCE
from crossreg.core.methods.features.matching import MOMENT_WEIGHT
from crossreg.core.methods.features.method import FeatureMethod
from crossreg.core.methods.features.proposals import proposals, propose_by_features
from crossreg.core.models.pose import Family, Pose, fit_pose
from crossreg.core.progress import SILENT
from crossreg.geo.reading.scene import open_scene

VARIANTS = {
    "SIFT alone": FeatureMethod(0, iterations=0),
    "with moments": FeatureMethod(MOMENT_WEIGHT, iterations=0),
    "with the swarm": FeatureMethod(0),
    "with both": FeatureMethod(MOMENT_WEIGHT),
}
BEST_MATCHES = 100
FOUND = 3  # of a candidate's pixels: near enough for refinement to take over
# Magnification, the share of the scene's width that is shown, and how much wider its near edge is than its far one.
VIEWS = {
    **{f"{factor} times finer": (factor, 0.6, 1) for factor in (2, 4, 10)},
    **{f"{factor} times coarser": (1 / factor, 1, 1) for factor in (2, 4, 7, 10)},
    **{f"perspective {ratio} : 1": (1, 0.8, ratio) for ratio in (1.5, 2, 3)},
}


@dataclass(frozen=True)
class Case:
    """Check points are in the frame: where they lie on the moving image, and where they belong."""

    pair: Pair
    moving: Array
    reference: Array
    tolerance: float

    @property
    def truth(self) -> Pose:
        return fit_pose(Family.PROJECTIVE, self.moving, self.reference)

    def error(self, pose: Pose) -> float:
        """In pixels of the coarser image."""
        return rms(pose.forward(self.moving) - self.reference) / self.pair.finest_resolution(self.truth)


def aligned_pairs(data: Path) -> Iterator[tuple[Pair, float]]:
    for _, *files, tolerance in json.loads((data / "scenes.json").read_text())["pairs"]:
        yield open_scene(*(data / "scenes" / name for name in files), rule=highest_entropy_band).pair, tolerance


def view(aligned: Pair, tolerance: float, angle: float, zoom: float, shown: float, ratio: float) -> Case:
    """The reference against a turned, magnified and tilted picture of the moving image, without georeferencing."""
    side = round(shown * zoom * math.sqrt(aligned.overlap(Pose()) * aligned.smaller_area(Pose())))
    middle, tilt = np.full(2, side / 2), np.eye(3)
    tilt[2, 1] = (ratio - 1) / (ratio + 1) / (side / 2)
    truth = translation(*aligned.overlap_centre(Pose()) - middle)
    truth = truth @ about(middle, rotation(angle) @ scaling(1 / zoom) @ tilt)
    picture = aligned.moving.sample(Grid(0, 0, 1, side, side), Pose(invert(truth)))
    pair = Pair(aligned.reference, Image(prepare(ArraySource(picture, "the view"))))
    points = pair.moving.probes[pair.reference.covers(transform(truth, pair.moving.probes))]
    return Case(pair, points, transform(truth, points), tolerance)


def error_of(method: FeatureMethod, case: Case) -> float:
    """Infinite for a refusal."""
    try:
        verdict = method(case.pair, None, SILENT)
    except NoReliableMatch:
        return math.inf
    return math.inf if verdict.refusal else case.error(verdict.pose)


def true_share(case: Case, moment_weight: float) -> float:
    """Of the best-ranked matches of the first search."""
    matches = next(proposals(case.pair, moment_weight, SILENT)).matches
    return float(np.mean(matches.misses(case.truth)[:BEST_MATCHES] < TOLERANCE))


def ablation(data: Path) -> None:
    random = np.random.default_rng(0)
    cases = [
        view(*aligned, random.uniform(-15, 15), random.uniform(0.9, 1.1), 0.7, 1) for aligned in aligned_pairs(data)
    ]
    errors = np.array(parallel_map(lambda case: [error_of(method, case) for method in VARIANTS.values()], cases)).T
    common = errors[:, np.isfinite(errors).all(axis=0)]
    shares = {weight: np.mean([true_share(case, weight) for case in cases]) for weight in (0, MOMENT_WEIGHT)}
    print(f"{len(cases)} pairs; errors are over the {common.shape[1]} that every variant accepts.\n")
    print(f"| variant | within tolerance | median px | mean px | true among the best {BEST_MATCHES} matches |")
    print("| --- " * 5 + "|")
    for (name, method), own, shared in zip(VARIANTS.items(), errors, common):
        right, share = np.sum(own <= [case.tolerance for case in cases]), 100 * shares[method.moment_weight]
        print(f"| {name} | {right} | {np.median(shared):.2f} | {shared.mean():.2f} | {share:.1f} % |")


def reach(data: Path) -> None:
    random, pairs = np.random.default_rng(0), list(aligned_pairs(data))
    print("| the moving image is | found, one image | found, two sensors or dates | median s |\n" + "| --- " * 4 + "|")
    for name, shape in VIEWS.items():
        found: dict[bool, list[bool]] = {True: [], False: []}
        seconds = []
        references = {pair.reference.name + str(pair.reference.area): pair.reference for pair, _ in pairs}
        for pair in [*(Pair(image, image) for image in references.values()), *(pair for pair, _ in pairs)]:
            try:
                case = view(pair, FOUND, random.uniform(0, 360), *shape)
            except InputError:  # reduced to fewer pixels than any method takes
                continue
            start = time.perf_counter()
            candidates = propose_by_features(case.pair, SILENT)
            seconds.append(time.perf_counter() - start)
            misses = [rms(c.pose.forward(case.moving) - case.reference) / c.resolution for c in candidates]
            found[pair.reference is pair.moving].append(min(misses, default=math.inf) < FOUND)
        counts = " | ".join(f"{sum(results)} of {len(results)}" for results in found.values())
        print(f"| {name} | {counts} | {np.median(seconds):.2f} |", flush=True)


def main() -> None:
    tables = {"ablation": ablation, "reach": reach}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("table", choices=tables)
    arguments = parser.parse_args()
    tables[arguments.table](arguments.data)


if __name__ == "__main__":
    main()
