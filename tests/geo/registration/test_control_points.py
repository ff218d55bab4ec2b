"""Points that bind a result or check it, and what is said of a scan."""

import math

import numpy as np
import pytest

from crossreg.core.geometry import about, lattice, scaling, transform, translation
from crossreg.geo import Extras, Model, NoReliableMatch, Progress, SearchLimits, register
from crossreg.geo.placement.ground import metres_per_unit
from sheets import CLICKS, clicked, miss, points_file, reference, scan
from support import GROUND, NIR, RED, band, motion, refused, seen_through, texture, write_raster

TURNED = motion((60, 50), 8, 0.9)
STRETCHED = motion((60, 50), 188, (0.95, 0.88))
OBLIQUE = TURNED @ about(np.array([150, 140.0]), np.array([[1, 0, 0], [0, 1, 0], [4e-4, -2e-4, 1]]))
MIRRORED = TURNED @ about(np.array([150, 140.0]), scaling(-1, 1))


def unmatched(folder):
    return write_raster(folder / "scan.tif", texture((280, 300), 1), None)


def bound(folder, moving, rows, **options):
    warnings = []
    file, progress = points_file(folder / "scan.points", rows), Progress(on_warning=warnings.append)
    return register(reference(folder), moving, control_points=file, progress=progress, **options), warnings


@pytest.mark.parametrize(
    ("truth", "count", "model"),
    [
        (TURNED, 2, Model.SIMILARITY),
        (STRETCHED, 4, Model.AFFINE),
        (OBLIQUE, 10, Model.PROJECTIVE),
        (MIRRORED, 3, Model.SIMILARITY),
    ],
)
@pytest.mark.usefixtures("only_near")
def test_points_place_what_cannot_be_matched_by_the_simplest_model(tmp_path, truth, count, model):
    extras = Extras(report=tmp_path / "a.html", quality=tmp_path / "q.tif")
    result, warnings = bound(tmp_path, unmatched(tmp_path), clicked(truth, count), extras=extras)
    assert (result.transform.model, miss(result, truth) < 0.01) == (model, True)
    assert math.isnan(result.accuracy) == (count == 2)
    assert [warning[:14] for warning in warnings] == ["Nothing checks"] * (count == 2)


@pytest.mark.usefixtures("only_near")
def test_points_on_a_georeferenced_raster_can_be_a_pure_shift(tmp_path):
    moving = write_raster(tmp_path / "moving.tif", texture((280, 300), 1))
    rows = clicked(translation(20, 30), 6, noise=0.3)
    rows[:, 2:] = transform(GROUND, CLICKS[:6])
    result, _ = bound(tmp_path, moving, rows)
    assert result.transform.model is Model.TRANSLATION
    assert (result.shift_x, result.shift_y) == pytest.approx((600, -900), abs=10)


@pytest.mark.usefixtures("only_near")
def test_many_points_bend_a_distorted_sheet(tmp_path):
    def truth(at):
        return transform(GROUND @ TURNED, at + 5 * np.sin(at[:, ::-1] / 50))

    at = lattice(np.linspace(10, 290, 7), np.linspace(10, 270, 7)).reshape(-1, 2)
    result, warnings = bound(tmp_path, unmatched(tmp_path), np.c_[truth(at), at * (1, -1)])
    found = result.transform.forward(CLICKS * (1, -1))
    assert (result.transform.model, warnings) == (Model.LOCAL, [])
    assert np.abs(found - truth(CLICKS)).max() < 30


def test_images_refine_rough_points_but_do_not_overrule_careful_ones(tmp_path):
    moving = scan(tmp_path, TURNED, source=RED)
    assert miss(bound(tmp_path, moving, clicked(TURNED, 8, noise=2))[0], TURNED) < 0.2
    for count in (1, 2, 8):
        result, warnings = bound(tmp_path, moving, clicked(translation(9, 12) @ TURNED, count))
        assert miss(result, translation(9, 12) @ TURNED) < 0.3
        assert "The images match 15." in warnings[0] or "The images match 14.9" in warnings[0]


@pytest.mark.usefixtures("only_near")
def test_blunders_are_named_and_left_out(tmp_path):
    rows = clicked(STRETCHED, 10, noise=0.2)
    rows[2, 0] += 1e6  # a slip of the keyboard
    rows[6, :2] += 600
    result, warnings = bound(tmp_path, unmatched(tmp_path), rows)
    assert [warning[:15] for warning in warnings] == ["Control point 3", "Control point 7"]
    assert miss(result, STRETCHED) < 0.3


@pytest.mark.parametrize(("count", "model"), [(1, Model.AUTOMATIC), (2, Model.AFFINE)])
@pytest.mark.usefixtures("only_near")
def test_too_few_points_and_no_match_are_an_error(tmp_path, count, model):
    files = reference(tmp_path), unmatched(tmp_path)
    points = points_file(tmp_path / "a.points", clicked(TURNED, count))
    with refused(tmp_path, f"takes {count + 1} points"):
        register(*files, tmp_path / "out.tif", control_points=points, model=model)


def test_check_points_measure_without_pulling_and_are_never_replaced(tmp_path):
    rows = clicked(TURNED, 4) + np.array([90, 120, 0, 0])
    files, checks = (
        (reference(tmp_path), scan(tmp_path, TURNED, source=RED)),
        points_file(tmp_path / "check.points", rows),
    )
    result = register(*files, check_points=checks)
    assert (result.check_rmse, miss(result, TURNED)) == (pytest.approx(150, abs=5), pytest.approx(0, abs=0.2))
    with refused(tmp_path, "check.points"):
        register(*files, check_points=checks, extras=Extras(gcps=checks))
    with refused(tmp_path, "the check points 'reference.tif'"):
        register(*files, check_points=files[0])


@pytest.mark.parametrize("given", ["start", "control"])
def test_a_turned_raster_reports_its_rotation_when_given_points(tmp_path, given):
    truth = motion((40, 30), 5)
    moving = write_raster(tmp_path / "turned.tif", seen_through(band(NIR), truth))
    points = points_file(tmp_path / "a.points", np.c_[clicked(truth, 2)[:, :2], transform(GROUND, CLICKS[:2])])
    options = {"limits": SearchLimits(start_points=points)} if given == "start" else {"control_points": points}
    result = register(reference(tmp_path), moving, **options)
    assert (result.transform.model, result.rotation) == (Model.SIMILARITY, pytest.approx(-5, abs=0.05))


def test_a_scan_is_told_where_it_lies_and_not_how_far_it_moved(tmp_path):
    lines, report = [], tmp_path / "report.html"
    files = reference(tmp_path), scan(tmp_path, TURNED)
    result = register(*files, extras=Extras(report=report), progress=Progress(on_message=lines.append))
    for text in (" ".join(lines), report.read_text()):
        assert "° N, 78.7" in text
        assert "a pixel is 27 m on the ground" in text
        assert "Shift:" not in text
        assert "scaled by" not in text
    assert result.accuracy_m == pytest.approx(30 * result.accuracy, rel=0.001)


@pytest.mark.parametrize(("side", "said"), [(120, ["Only 17 %"]), (170, [])])
def test_a_match_of_a_small_part_of_a_scan_may_be_that_of_an_inset(tmp_path, side, said):
    warnings, part = [], write_raster(tmp_path / "part.tif", band(RED)[:side, :side])
    register(part, scan(tmp_path, np.eye(3), source=RED), progress=Progress(on_warning=warnings.append))
    assert [warning[:9] for warning in warnings if "inset" in warning] == said


@pytest.mark.parametrize(
    ("crs", "point", "metres"),
    [
        ("EPSG:3857", (0, 8_399_738), (0.5013, 0.5004)),
        ("EPSG:4326", (179.99995, 60), (55_800, 111_412)),
        ("EPSG:2264", (2_100_000, 740_000), (0.3048, 0.3048)),
        ("EPSG:3031", (0, 0), (1.028, 1.028)),
        ("EPSG:27572", (600_000, 2_200_000), (1, 1)),
        ('LOCAL_CS["site",UNIT["foot",0.3048]]', (5, 5), (0.3048, 0.3048)),
    ],
)
def test_map_units_are_measured_on_the_ground(crs, point, metres):
    assert metres_per_unit(crs, np.array(point, float)) == pytest.approx(metres, rel=0.001)


@pytest.mark.usefixtures("only_near")
def test_a_refused_scan_is_advised_to_say_where_it_lies(tmp_path):
    with pytest.raises(NoReliableMatch, match="Say roughly where it lies"):
        register(reference(tmp_path), unmatched(tmp_path))
