"""Which of a sheet's straight lines is its neatline."""

import numpy as np
import pytest

from crossreg.core.geometry import invert, lattice, transform
from crossreg.core.imaging.image import Image
from crossreg.core.imaging.prepare import prepare
from crossreg.core.imaging.source import ArraySource
from crossreg.core.inspection.neatline import face
from support import NIR, band, motion, seen_through

CORNERS = np.array([[60, 50], [500, 50], [500, 410], [60, 410.0]])
ISLAND = lattice(np.linspace(205, 355, 9), np.linspace(175, 285, 9)).reshape(-1, 2)


def chart():
    """An island in a blank sea, under a grid that is as heavy as the neatline."""
    page = np.full((470, 570), 235, "f4")
    page[170:290, 200:360] = 160 + 0.3 * band(NIR)[100:220, 100:260].clip(0, 255)
    for row in range(50, 411, 72):
        page[row - 1 : row + 1, 59:501] = 0
    for column in range(60, 501, 88):
        page[49:411, column - 1 : column + 1] = 0
    return page


def face_of(page, tilt, grain=2):
    askew = motion(angle=tilt, centre=(285, 235))
    scan = np.nan_to_num(seen_through(page, askew, page.shape), nan=page[0, 0])
    scan += np.random.default_rng(0).normal(0, grain, scan.shape)
    found = face(Image(prepare(ArraySource(scan, "scan"))), transform(invert(askew), ISLAND))
    return found if found is None else transform(askew, found)


@pytest.mark.parametrize("tilt", [0, -3])
def test_grid_lines_in_open_sea_are_not_the_neatline(tilt):
    assert face_of(chart(), tilt) == pytest.approx(CORNERS, abs=4)


@pytest.mark.parametrize("tilt", [0, 3])
def test_the_neatline_is_taken_before_an_outer_frame_and_the_edge_of_the_paper(tilt):
    page = chart()
    page[40:42, 50:510] = page[418:420, 50:510] = page[40:420, 50:52] = page[40:420, 508:510] = 0
    page[40:50, 148:500:88] = 0  # the grid's ticks run on to the frame
    page[:16] = page[-16:] = page[:, :16] = page[:, -16:] = 10
    assert face_of(page, tilt) == pytest.approx(CORNERS, abs=4)


@pytest.mark.parametrize(("paper", "tilt"), [(235, 0), (255, 0), (255, 3)])
def test_ink_and_paper_without_grain_are_not_passed_over_as_nodata(paper, tilt):
    page = np.where(chart() == 235, np.float32(paper), chart())
    assert face_of(page, tilt, grain=0) == pytest.approx(CORNERS, abs=4)


def test_a_piece_from_the_middle_of_a_sheet_has_no_neatline():
    page = np.full((470, 570), 235, "f4")
    page[170:290, 200:360] = chart()[170:290, 200:360]
    page[50::72] = page[:, 60::88] = 0
    assert face_of(page, 0) is None
    assert face_of(page, 0, grain=0) is None
