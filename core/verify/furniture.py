"""Furniture: a frame, a legend, a graticule or a watermark, which two pages share whatever ground they show.

It matches at the pose that lays page on page, as strong strokes that are alike in both. Ground that matches there also
agrees between its strong edges, even where most of it is cloud or has changed. Ground between furniture does not.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..correlation.descriptors import EDGES
from ..correlation.windows import Overlay
from ..errors import NoReliableMatch, Status
from ..geometry import Grid
from ..imaging.filters import smooth
from ..imaging.outline import grown
from ..imaging.pair import Pair
from ..models.pose import Pose
from ..progress import Progress
from ..refine.profile import IMAGES
from ..results.verdict import Verdict
from . import evidence
from .pages import (
    FAINT,
    fine_detail,
    is_page_on_page,
    is_pixel_on_pixel,
    likeness,
    masked,
    page_on_page,
    shared_strokes,
)

# A correlation, and the share of the strokes that reach it. Changed ground had at most 0.27, and a frame 0.45 or more.
EXACT, MIN_EXACT = 0.85, 0.3
LINE_SIGMAS = (10.0, 0.3)  # along and across a ruled line, which stands out from the ground only over its length
LINE_CORRELATION = 0.75
STANDS_OUT = 2.0  # times the mean energy between the strokes
MIN_SUPPORT = 4.0  # by edges alone: strokes that give less are not what the pose rests on
MIN_REST = 0.15  # of the page must have detail in either layer between the strokes, or nothing speaks against the pose
MAX_REST_CORRELATION = 0.06  # under cloud, the clear ground between its strong edges still gives more
# Strokes are never masked whole, so the rest keeps this much support, and this share of that of the whole page.
RESIDUE = (1.5, 0.3)
RESIDUE_CONFIDENCE = 0.65  # a second search, tuned to what the mask left, reached 0.61 between unrelated pages


def only_furniture() -> NoReliableMatch:
    return NoReliableMatch(
        "the layers match only in what their pages share, such as a frame, a legend or a watermark",
        "The ground within does not match. Check that both show the same place: neighbouring sheets need a reference "
        "that covers them.",
        Status.FURNITURE,
    )


def without_furniture(pair: Pair, verdict: Verdict, progress: Progress) -> Pair | None:
    """The pair with its furniture masked, if that is all that the verdict's pose, or a close rival, rests on."""
    rivals = (other.pose for other in verdict.alternatives if other.confidence >= 0.5)
    poses = (match for pose in (verdict.pose, *rivals) if (match := page_on_page(pair, pose, progress)))
    match = next(poses, None)
    grid = match and pair.overlap_grid(match.pose, match.resolution)
    strokes = _strokes_if_alone(pair, match.pose, grid) if match and grid else None
    if not match or not grid or strokes is None or not (rest := masked(pair, match.pose, grid, strokes)):
        return None
    left, whole = (max(_support(one, match.pose, match.resolution * zoom) for zoom in (1, 2)) for one in (rest, pair))
    return rest if left < RESIDUE[0] + RESIDUE[1] * whole and whole > MIN_SUPPORT else None


def may_be_residue(ground: Pair, verdict: Verdict) -> bool:
    """Whether a match of the masked pages is weak enough, and near enough, to rest on what is left of the furniture."""
    return not verdict.refusal and verdict.confidence < RESIDUE_CONFIDENCE and is_page_on_page(ground, verdict.pose)


def _strokes_if_alone(pair: Pair, pose: Pose, grid: Grid) -> Array | None:
    """The mask of the strong strokes that both share, if much that is unrelated lies between them.

    They must be exact copies, unless they lie pixel on pixel: a translucent mark takes on the ground beneath it.
    """
    detail = fine_detail(pair, pose, grid)
    correlation, energies = likeness(detail)
    alike = correlation[shared_strokes(correlation, energies, 0)]
    if np.count_nonzero(alike > EXACT) <= MIN_EXACT * len(alike) and not is_pixel_on_pixel(pair, pose):
        return None
    strokes = shared_strokes(correlation, energies)
    between = ~strokes & np.isfinite(detail[0])
    for sigmas in (LINE_SIGMAS, LINE_SIGMAS[::-1]):
        along, line_energies = likeness(smooth(detail, *sigmas))
        # A black frame would outweigh the graticule on dark ground.
        usual = np.minimum(line_energies[:, between].sum(axis=1) / max(between.sum(), 1) * STANDS_OUT, 1)
        is_line = (line_energies > usual[:, None, None]).all(axis=0)
        # In either polarity: the face may be lighter than the margin on one page, and darker on the other.
        strokes |= grown((np.abs(along) > LINE_CORRELATION) & is_line, 2)
    rest = ~strokes & (energies.max(axis=0) > FAINT)
    has_much = np.count_nonzero(rest) > MIN_REST * np.count_nonzero(np.isfinite(detail[0]))
    return strokes if has_much and correlation[rest].mean() < MAX_REST_CORRELATION else None


def _support(pair: Pair, pose: Pose, resolution: float) -> float:
    windows = Overlay(pair, EDGES, pose, resolution).windows(IMAGES.window_side, evidence.RADIUS)
    return evidence.support([evidence.combined_score(evidence.z_scores(windows))]).net if len(windows) else 0.0
