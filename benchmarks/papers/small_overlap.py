"""Paper 1: Jeffrey's divergence against mutual information and three other divergences."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from crossreg.core.imaging.pair import Pair
from crossreg.core.measures.criterion import Criterion
from crossreg.core.measures.feasible import SearchSpace, profiles
from crossreg.core.measures.names import Axis, Measure, Sampling
from crossreg.core.methods.divergence.exhaustive import PoseGrid
from crossreg.core.models.pose import Pose
from crossreg.core.progress import SILENT

from .cases import FOUND, PUBLISHED, aligned, cut, pair_of, peaks, scenes, shared_square, table

J, MI = Measure.JEFFREYS, Measure.MUTUAL_INFORMATION
RIVALS = (J, MI, Measure.CHI_SQUARE, Measure.LIN_K, Measure.KOLMOGOROV)
SIDE = 128
SHOWCASE = (0.2, 0.25), 5.46  # the paper's shift as a share of the side, and its rotation


def _space(pair: Pair, criterion: Criterion, pad: bool) -> SearchSpace:
    curves = profiles(pair, Pose(), criterion, (J, MI), pad, SILENT)
    return SearchSpace({(curve.measure, curve.axis): curve for curve in curves}, (J,), MI)


def search_space(data: Path) -> None:
    """Tables 3 to 5."""
    rows = []
    for name, scene in scenes(data).items():
        pair = pair_of(*aligned(scene, 400))
        settings = ((255, False), (64, False), (64, True))
        spaces = [_space(pair, replace(PUBLISHED, bins=bins), pad) for bins, pad in settings]
        by_axis = ["" if spaces[0].doubt else f"{100 * (spaces[0].ratio(J, axis) - 1):+.0f}" for axis in Axis]
        overall = ["no peak" if space.doubt else f"{space.improvement(J):+.1f}" for space in spaces]
        rows.append((name, *by_axis, *overall))
    header = ("pair", "shift x", "shift y", "scale x", "scale y", "rotation", "overall", "64 bins", "64 bins, padded")
    table("Per cent by which Jeffrey's feasible search space exceeds that of mutual information", header, rows)


def registration_errors(data: Path) -> None:
    """Table 2: each measure's highest value over a grid of all five parameters, with nothing weighed or refined."""
    grid = PoseGrid(48, [0, 5, 10], [0.7, 0.85, 1, 1.2, 1.5], 0.3, separate_scales=True, sampling=Sampling.NEAREST)
    (shares, angle), rows, found = SHOWCASE, [], []
    for name, scene in scenes(data).items():
        reference = shared_square(scene, round(1.3 * SIDE)).window(0, 0, SIDE, SIDE)
        case = cut(scene, reference, SIDE, SIDE * np.array(shares), angle)
        best = [peaks(case.pair, replace(PUBLISHED, measure=measure), grid)[0] for measure in RIVALS]
        rows.append((name, *(f"{case.error(each.pose):.0f}" for each in best)))
        found.append([case.error(each.pose) <= FOUND * SIDE / grid.side for each in best])
    rows.append((f"within {FOUND * SIDE / grid.side:.0f} px", *np.sum(found, axis=0)))
    table(f"Error of the highest pose, in pixels of {SIDE}", ("pair", *(measure.label for measure in RIVALS)), rows)
