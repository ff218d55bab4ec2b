"""Weak matches of a chosen strength, town plans, and pages with furniture."""

import numpy as np
from scipy import ndimage

from crossreg.core.imaging.pair import Limits
from crossreg.core.methods import proposers
from crossreg.core.methods.automatic import register_automatically
from crossreg.core.methods.views import WholePair, search_views
from crossreg.core.models.pose import Model, Pose
from crossreg.core.progress import SILENT
from crossreg.core.results.candidates import Candidate
from crossreg.core.search.proposer import Proposer
from support import motion, pair_of, texture

SCAN = Limits(knows_scale=False, is_placed=False)


def searched(reference, moving, limits=None, model=Model.AUTOMATIC):
    """The result of all that `register` does between opening and writing."""
    return search_views([WholePair(pair_of(reference, moving, limits))], register_automatically, model, SILENT)


def guess_only(monkeypatch, *shifts, resolution=1.5):
    """In place of the searches, so that a test of the decision does not depend on what a sweep happens to find."""

    def entry(shift):
        guess = Candidate(Pose(motion(shift)), 1.0, resolution)
        return proposers.Entry("a guess", proposers.Reach.SHIFTS, 1, lambda _: Proposer(lambda *_: [guess]))

    monkeypatch.setattr(proposers, "PROPOSERS", tuple(map(entry, shifts)))


def alike_in(patch, seed, side=120):
    """Like `texture((side, side), 0)` in a central square of `patch` pixels, through noise, and unrelated around it."""
    image, square = texture((side, side), seed), (slice((side - patch) // 2, (side + patch) // 2),) * 2
    image[square] = 0.7 * (image + texture((side, side), 0))[square]
    return image


def streets(side, seed):
    """Thin lines that run one way in each of many quarters: reduced, they are an even grey."""
    rng, (rows, columns) = np.random.default_rng(seed), np.indices((side, side))
    centres = np.ones((side, side), bool)
    centres[tuple(rng.integers(side, size=(2, (side // 28) ** 2)))] = False
    quarter = tuple(ndimage.distance_transform_edt(centres, return_distances=False, return_indices=True))
    angle, period = (rng.uniform(*span, (side, side))[quarter] for span in ((0, np.pi), (6, 8)))
    return np.cos(2 * np.pi * (columns * np.cos(angle) + rows * np.sin(angle)) / period).astype("f4")


def lettering(shape, seed):
    """A mask of bold, crooked strokes."""
    return np.abs(ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2.5)) < 0.025


def on_page(ground):
    """In a frame, with a legend below. The ground starts at (20, 20)."""
    page = np.pad(
        np.interp(ground, np.percentile(ground, (1, 99)), (40, 220)), ((20, 70), (20, 20)), constant_values=240
    )
    page[18:20, 18:-18] = page[-70:-68, 18:-18] = page[18:-68, 18:20] = page[18:-68, -20:-18] = 5
    legend = page[-60:-8, 20:-20]
    legend[lettering(legend.shape, 0)] = 5
    return page + np.random.default_rng(int(ground.sum()) % 1000).normal(0, 2, page.shape)


def watermarked(ground):
    marks = lettering(ground.shape, 0) & (np.indices(ground.shape)[0] % 60 < 22)
    return np.where(marks, (ground + 2 * np.percentile(ground, 99.5)) / 3, ground)
