"""A series of map sheets, with an index."""

import json
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from osgeo import gdal, ogr

from crossreg.core.block.ties import spread_over
from crossreg.core.errors import Cancelled, InputError
from crossreg.core.geometry import transform
from crossreg.core.imaging.image import Image
from crossreg.core.imaging.prepare import prepare
from crossreg.core.inspection.neatline import face
from crossreg.core.progress import Progress
from crossreg.geo import Layer, SearchLimits
from crossreg.geo.archive import fixing
from crossreg.geo.archive.hints import Hints
from crossreg.geo.archive.results import Results
from crossreg.geo.archive.running import register_archive
from crossreg.geo.archive.sheets import open_sheet
from crossreg.geo.archive.tasks import polygon
from crossreg.geo.reading.raster import Raster
from crossreg.geo.stack.frame import Position
from crossreg.geo.stack.journal import Record
from flights import Series
from sheets import points_file
from support import GROUND, RED, band, read_raster, refused, write_raster

SERIES, BLANK = Series(band(RED)), 3


def write_archive(folder):
    """The reference has nothing where the last sheet belongs."""
    plane, ((left, top), _, (right, bottom), _) = band(RED), SERIES.corners(BLANK)
    plane[top:bottom, left:right] = np.nan
    given = write_raster(folder / "reference.tif", plane, nodata=np.nan), SERIES.write(folder), folder / "out"
    more = {name: folder / file for name, file in (("footprints", "footprints.gpkg"), ("report", "report.html"))}
    return given, {**more, "index": SERIES.write_index(folder / "index.json"), "mosaic": folder / "mosaic.tif"}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, log = tmp_path_factory.mktemp("series"), []
    given, more = write_archive(folder)
    (given[1] / "<b>broken.tif").write_text("no raster")
    broken, *entries = register_archive(*given, **more, progress=Progress(on_message=log.append, on_warning=log.append))
    rows = [(row.items(), row.geometry() and row.geometry().Clone()) for row in layer_of(more["footprints"])]
    page, mosaic = more["report"].read_text(), read_raster(more["mosaic"])
    return SimpleNamespace(**locals())


def layer_of(path):
    file = ogr.Open(str(path))
    yield from file.GetLayer()


def test_each_file_has_its_outcome(run):
    assert [entry.outcome for entry in (run.broken, *run.entries)] == ["failed", *["registered"] * 3, "refused"]
    assert max(SERIES.error(entry, number) for number, entry in enumerate(run.entries[:BLANK])) < 0.5
    assert "'sheet03.tif.points'" in run.entries[BLANK].reason
    assert all(any(f"'{entry.name}'" in line for line in run.log) for entry in run.entries)


def test_the_first_sheets_are_guessed_by_their_corners_and_the_next_by_those(run):
    lines = (run.folder / "out" / "crossreg_matches" / "findings.jsonl").read_text().split("\n")[1:]
    matches = [line["value"] for line in map(json.loads, lines) if line["subject"][0] == "match"]
    assert [match["tried"] for match in matches if match["placed"]][:3] == [["corners"], ["series"], ["series"]]


def test_the_footprints_are_the_faces_in_the_order_of_review(run):
    assert [row["review"] for row, _ in run.rows] == [1, 2, 3, 4, 5]
    assert [(row["name"], shape) for row, shape in run.rows[:2]] == [("sheet03.tif", None), ("<b>broken.tif", None)]
    for row, shape in run.rows[2:]:
        true = polygon(transform(GROUND, SERIES.corners(int(row["name"][5:7]))))
        assert shape.SymDifference(true).Area() < 0.03 * true.Area()


def test_the_report_shows_the_worst_first_and_keeps_names_as_text(run):
    assert run.page.index("1. sheet03.tif") < run.page.index("2. &lt;b&gt;broken.tif") < run.page.index("sheet00.tif")
    assert run.page.count("<img") >= 4


def test_the_mosaic_has_no_margins_and_keeps_the_paper_as_it_is(run):
    (mosaic, _), matrix = run.mosaic
    area = np.isfinite(mosaic).sum() * matrix[0, 0] ** 2 / 30**2
    assert area == pytest.approx(3 * SERIES.side**2, rel=0.03)
    assert np.nanpercentile(mosaic, 80) == pytest.approx(240, abs=1)


@pytest.mark.parametrize("ending", [".points", ".annotation.json"])
def test_its_own_point_files_place_a_sheet_where_nothing_matches(run, tmp_path, ending):
    shutil.copy(run.given[1] / "sheet01.tif", tmp_path / "copy.tif")
    shutil.copy(run.folder / "out" / f"sheet01_registered{ending}", tmp_path / f"copy{ending}")
    noise = write_raster(tmp_path / "noise.tif", np.random.default_rng(0).normal(size=band(RED).shape).astype("f4"))
    (entry,) = register_archive(noise, tmp_path / "copy.tif", tmp_path / "out")
    assert SERIES.error(entry, 1) < 0.5


def test_an_annotation_of_a_larger_copy_is_scaled_and_keeps_its_address(run, tmp_path):
    document = json.loads((run.folder / "out" / "sheet00_registered.annotation.json").read_text())
    image = document["target"]["source"]
    image.update(
        id="https://example.org/iiif/0", type="ImageService2", width=2 * image["width"], height=2 * image["height"]
    )
    for feature in document["body"]["features"]:
        feature["properties"] = {"pixelCoords": [2 * value for value in feature["properties"]["resourceCoords"]]}
    shutil.copy(run.given[1] / "sheet00.tif", tmp_path)
    (tmp_path / "sheet00.annotation.json").write_text(json.dumps({"type": "AnnotationPage", "items": [document]}))
    (entry,) = register_archive(run.given[0], tmp_path, tmp_path / "out")
    written = json.loads((tmp_path / "out" / "sheet00_registered.annotation.json").read_text())
    assert SERIES.error(entry, 0) < 0.5
    assert written["target"]["source"] == image


@pytest.mark.parametrize(("name", "text"), [("a.points", "x,y\n1,2"), ("a.annotation.json", '{"body": 1}')])
def test_a_bad_file_beside_a_scan_is_that_scans_row(run, tmp_path, name, text):
    shutil.copy(run.given[1] / "sheet00.tif", tmp_path / "a.tif")
    (tmp_path / name).write_text(text)
    (entry,) = register_archive(run.given[0], tmp_path, tmp_path / "out")
    assert entry.outcome == "failed"
    assert f"'{name}'" in entry.reason


def test_an_index_that_names_no_file_ends_the_run(run):
    with refused(run.folder, "its field 'year' names none of the files"):
        register_archive(*run.given, index=run.more["index"], index_field="year")
    with refused(run.folder, "has no field 'title'. Choose one of these: year, scan"):
        register_archive(*run.given, index=run.more["index"], index_field="title")


def test_a_fix_redoes_only_its_sheet_and_stays(run):
    out, (first, *_) = run.given[2], fixing.sheets_of(run.given[2])
    times = {path: path.stat().st_mtime_ns for path in out.glob("sheet*")}
    assert (first.name, first.reviewed, fixing.reference_of(out)) == ("sheet03.tif", False, str(run.given[0]))
    fixed = fixing.fix_sheet(out, first.source, points_file(run.folder / "fix.txt", SERIES.clicks(BLANK)).read_text())
    assert fixed.reviewed
    assert SERIES.error(fixed, BLANK) < 0.5
    assert times == {path: path.stat().st_mtime_ns for path in times}
    assert sum(row.geometry() is not None for row in layer_of(run.more["footprints"])) == 4
    assert np.isfinite(read_raster(run.more["mosaic"])[0][0]).mean() > 0.97
    assert [entry.reused for entry in register_archive(*run.given, **run.more)[1:]] == [True] * 4


def test_a_fix_in_a_copy_of_the_folder_leaves_the_original_alone(run, tmp_path):
    out, copy, heard = tmp_path / "out", tmp_path / "copy", []
    overviews = {"footprints": out / "footprints.gpkg", "report": tmp_path / "report.html"}
    register_archive(run.given[0], run.given[1] / "sheet00.tif", out, index=run.more["index"], **overviews)
    shutil.copytree(out, copy)
    times = {path: path.stat().st_mtime_ns for path in (*out.iterdir(), overviews["report"], copy / "footprints.gpkg")}
    (sheet,) = fixing.sheets_of(copy)
    assert (Path(sheet.output).parent, Path(sheet.transform).parent) == (copy, copy)
    points = points_file(tmp_path / "fix.txt", SERIES.clicks(0)).read_text()
    fixing.fix_sheet(copy, sheet.source, points, Progress(on_warning=heard.append))
    assert [path for path in times if path.stat().st_mtime_ns != times[path]] == [copy / "footprints.gpkg"]
    assert any("'report.html' is not made anew" in warning for warning in heard)


def test_a_first_run_keeps_a_points_file_that_lies_under_an_outputs_name(run, tmp_path):
    (own := tmp_path / "sheet00_registered.points").write_text("mine")
    (entry,) = register_archive(run.given[0], run.given[1] / "sheet00.tif", tmp_path, index=run.more["index"])
    assert (own.read_text(), "is kept" in entry.reason) == ("mine", True)


def test_a_rerun_gives_a_doubt_that_other_files_have_raised_since(run, tmp_path, monkeypatch):
    given, adjusted = (run.given[0], run.given[1] / "sheet00.tif", tmp_path), Results._adjusted
    (before,) = register_archive(*given, index=run.more["index"])
    monkeypatch.setattr(Results, "_adjusted", lambda own, bar: own._notes[0].append("A doubt.") or adjusted(own, bar))
    (after,) = register_archive(*given, index=run.more["index"])
    assert after.reason == f"{before.reason} A doubt.".strip()


def test_a_folder_without_an_archive_cannot_be_reviewed(tmp_path):
    with pytest.raises(InputError, match="holds no archive"):
        fixing.sheets_of(tmp_path)


def test_after_a_cancel_it_goes_on_and_an_edited_points_file_is_kept(tmp_path):
    series, log = Series(band(RED), 2, 1), []
    given = write_raster(tmp_path / "reference.tif", band(RED)), series.write(tmp_path), tmp_path / "sheets"
    index = series.write_index(tmp_path / "index.json", points=True)
    with pytest.raises(Cancelled):
        register_archive(
            *given, index=index, progress=Progress(on_message=log.append, is_cancelled=lambda: len(log) > 1)
        )
    log.clear()
    entries = register_archive(*given, index=index, progress=Progress(on_message=log.append))
    assert not any("lies on" in line for line in log)
    edited = Path(entries[0].output).with_suffix(".points")
    edited.write_text("mine")
    entries = register_archive(*given, index=index, cut_to_face=True)
    assert [series.error(entry, number) < 0.5 for number, entry in enumerate(entries)] == [True, True]
    assert edited.read_text() == "mine"
    assert "is kept" in entries[0].reason


def test_a_palette_and_grey_sheets_make_one_mosaic_in_colour(run, tmp_path):
    for name in ("sheet00.tif", "sheet01.tif"):
        shutil.copy(run.given[1] / name, tmp_path)
    dataset, table = gdal.Open(str(tmp_path / "sheet00.tif"), gdal.GA_Update), gdal.ColorTable()
    table.CreateColorRamp(0, (0, 0, 0), 255, (255, 255, 0))
    dataset.GetRasterBand(1).SetColorTable(table)
    del dataset
    register_archive(run.given[0], tmp_path, tmp_path / "out", index=run.more["index"], mosaic=tmp_path / "mosaic.png")
    red, _, blue, _ = read_raster(tmp_path / "mosaic.png")[0]
    assert (np.nanmax(blue[:, :200]), np.nanmedian(red[:, :200]) > 200) == (0, True)
    assert np.array_equal(blue[:, -200:], red[:, -200:], equal_nan=True)


def test_a_false_neatline_does_not_set_the_scale_of_the_polygons_search(run):
    reference, corners = Raster(run.given[0], "reference"), SERIES.corners(0).astype(float)
    position = Position.of(reference.grid, reference.grid, "")
    layer, record = Layer(run.given[1] / "sheet00.tif"), Record("sheet00.tif", "none.tif")
    sheet = open_sheet(layer, record, run.folder, position, transform(GROUND, corners))
    meridians = replace(sheet, neatline=np.array([[120, 0], [200, 0], [200, 330], [120, 330.0]]))
    (search,) = Hints(position, SearchLimits(), 0).searches(meridians, None)
    assert search.limits.initial_scale == pytest.approx(1 / SERIES.ENLARGED, rel=0.2)


def test_a_neatline_is_laid_on_its_quadrangle_corner_to_corner(run):
    reference, corners = Raster(run.given[0], "reference"), SERIES.corners(0).astype(float)
    position = Position.of(reference.grid, reference.grid, "")
    layer, record = Layer(run.given[1] / "sheet00.tif"), Record("sheet00.tif", "none.tif")
    sheet = open_sheet(layer, record, run.folder, position, transform(GROUND, corners))
    neatline = face(Image(prepare(Raster(layer, "moving"))), spread_over((sheet.face + sheet.face.mean(axis=0)) / 2, 9))
    search = Hints(position, SearchLimits(), 0).searches(replace(sheet, neatline=neatline), None)[0]
    rows = np.array(search.limits.start_points.rows)
    belongs = transform(GROUND @ SERIES.matrix(0), sheet.grid.to_pixels(rows[:, :2]))
    assert (search.name, rows[:, 2:]) == ("corners", pytest.approx(belongs, abs=3 * 30))
