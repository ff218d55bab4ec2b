"""Scans at any scale, oblique views, sheets with margins, and where to search."""

import numpy as np
import pytest

from crossreg.core.geometry import about, transform, translation
from crossreg.geo import Model, Output, OutputGrid, Progress, SearchLimits, register
from sheets import miss, reference, scan, sheet
from support import GROUND, NIR, RED, band, motion, read_raster, refused, write_raster


@pytest.mark.parametrize(("scale", "side"), [(1 / 5, 700), (1 / 12, 1400)])
def test_a_fine_scan_of_a_small_part_is_found(tmp_path, scale, side):
    truth = motion((230, 60), 2, scale, centre=(0, 0))
    result = register(reference(tmp_path), scan(tmp_path, truth, (side, side), RED))
    assert miss(result, truth, (side, side)) < 0.3


def test_a_reference_inside_a_coarse_scan_is_found(tmp_path):
    fine = motion((100, 200), 0, 1 / 6, centre=(0, 0))
    part = write_raster(tmp_path / "part.tif", read_raster(scan(tmp_path, fine, (600, 600), RED))[0], GROUND @ fine)
    result = register(part, write_raster(tmp_path / "whole.tif", band(RED), None))
    assert miss(result, np.eye(3), (380, 420)) < 0.5


def test_an_oblique_view_is_found(tmp_path):
    tilted = np.array([[0.9, 0, 0], [0, 1.05, 0], [0, 0.0026, 1]])
    truth = motion((60, 60), 115, 0.75) @ about(np.array([150, 140.0]), tilted)
    result = register(reference(tmp_path), scan(tmp_path, truth))
    assert (result.transform.model, miss(result, truth) < 0.7) == (Model.PROJECTIVE, True)


def test_the_area_to_search_settles_ground_that_occurs_twice(tmp_path):
    twice = write_raster(tmp_path / "twice.tif", np.hstack([band(RED)] * 2))
    (west, north), (east, south) = transform(GROUND, np.array([[420, 0], [840, 380]]))
    result = register(twice, scan(tmp_path, translation(50, 40)), limits=SearchLimits(area=(west, south, east, north)))
    assert miss(result, translation(470, 40)) < 0.3
    with refused(tmp_path, "area to search"):
        register(twice, tmp_path / "scan.tif", limits=SearchLimits(area=(0, 0, 10, 10)))


@pytest.mark.parametrize("grid", [OutputGrid.OWN, OutputGrid.REFERENCE])
def test_a_sheet_is_matched_by_its_face_and_cut_to_it(tmp_path, grid):
    page, corners, truth = sheet()
    moving, output = write_raster(tmp_path / "sheet.tif", page, None), Output(tmp_path / "face.tif", grid)
    assert miss(register(reference(tmp_path), moving, output, cut_to_face=True), truth, page.shape) < 0.5
    (plane,), matrix = read_raster(output.path)
    rows, columns = np.nonzero(np.isfinite(plane))
    kept = transform(
        np.linalg.inv(GROUND) @ matrix, np.array([[columns.min(), rows.min()], [columns.max(), rows.max()]])
    )
    face = transform(truth, corners)
    assert kept == pytest.approx(np.array([face.min(axis=0), face.max(axis=0)]), abs=5)
    assert len(rows) == pytest.approx(380 * 340, rel=0.04)


def test_a_picture_without_a_neatline_is_not_cut(tmp_path):
    moving, warnings = write_raster(tmp_path / "plain.tif", band(NIR)[30:300, 40:350], None), []
    register(
        reference(tmp_path), moving, tmp_path / "a.tif", cut_to_face=True, progress=Progress(on_warning=warnings.append)
    )
    assert any("no neatline" in warning for warning in warnings)
    assert np.isfinite(read_raster(tmp_path / "a.tif")[0]).sum() == 270 * 310
    with refused(tmp_path, "needs resampling"):
        register(
            tmp_path / "reference.tif", moving, Output(tmp_path / "b.tif", OutputGrid.UNRESAMPLED), cut_to_face=True
        )
