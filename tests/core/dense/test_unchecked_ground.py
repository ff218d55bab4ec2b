"""What is claimed for ground that could not be checked stays near the true error, and would not with other settings."""

from functools import lru_cache, partial

import numpy as np
import pytest
from scipy import ndimage

from crossreg.core.correlation.descriptors import EDGES
from crossreg.core.dense import accuracy
from crossreg.core.dense.coarse_to_fine import fit_field
from crossreg.core.dense.correlation import correlate
from crossreg.core.models.pose import Pose
from crossreg.core.progress import SILENT
from support import RED, SWIR, band, motion, pair_of, texture
from uneven import SHAPE, SHIFT, crease, distorted, lens, seam, true_error, wobble

ROWS = np.indices(SHAPE)[0]


def clouded(where, image):
    cloud = texture(SHAPE, 1)
    return np.where(where, image.mean() + image.std() * cloud / cloud.std(), image)


def speckled(image):
    return image + 4 * image.std() * np.random.default_rng(0).normal(size=SHAPE)


HALF, ALL_BUT_A_STRIP, BARS = (partial(clouded, where) for where in (ROWS > 160, ROWS > 90, ROWS % 80 > 45))


@lru_cache(maxsize=None)
def fitted(field, hidden, bends):
    """The arguments of `error_map`."""
    pair = pair_of(band(RED), hidden(distorted(band(SWIR), field)))
    found = fit_field(pair, partial(correlate, EDGES), Pose(motion(SHIFT)), SILENT, bends)
    return pair, found, found.pose if bends else found.start


@pytest.mark.parametrize(
    ("field", "hidden", "bends", "span", "setting", "fault"),
    [
        (wobble, HALF, True, (0.5, 2), "EXTRAPOLATION", 2.0),
        (wobble, HALF, True, (0.5, 2), "MAX_EXTRAPOLATED", 0.1),
        (wobble, HALF, False, (0.7, 1.8), "MAX_EXTRAPOLATED", 6.0),
        (seam, speckled, False, (0.7, 1.25), "DISTORTED", 0.0),
        (seam, speckled, False, (0.7, 1.25), "DISTORTED", 1.0),
        (crease, ALL_BUT_A_STRIP, True, (0.43, 2), "SUPPORTING", 0.1),
        (crease, BARS, True, (1, 3), "SUPPORTING", 1.0),
        (lens, BARS, True, (1, 3), "UNSUPPORTED", 2.0),
    ],
)
def test_the_claim_is_in_proportion_to_the_true_error(monkeypatch, field, hidden, bends, span, setting, fault):
    arguments = fitted(field, hidden, bends)
    least, most = true_error(arguments[-1], field) * np.array(span)
    assert least < accuracy.error_map(*arguments).rms < most
    monkeypatch.setattr(accuracy, setting, fault)
    assert not least < accuracy.error_map(*arguments).rms < most


def test_the_claim_rises_gradually_from_the_edge_of_a_cloud(monkeypatch):
    def edge_over_middle():
        errors = accuracy.error_map(*fitted(wobble, HALF, True))
        depth = ndimage.distance_transform_edt(~errors.checked) * errors.inside
        return np.median(errors.errors[depth == 1]) / np.median(errors.errors[depth > 8])

    assert edge_over_middle() < 0.6
    monkeypatch.setattr(accuracy, "EXTRAPOLATION", 0.005)
    assert edge_over_middle() > 0.75
