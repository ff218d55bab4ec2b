import csv
import os
import shutil
import zipfile

import numpy as np
import pytest
from osgeo import gdal

from crossreg.geo import Cancelled, InputError, Layer, Model, Output, OutputGrid, Progress, SearchLimits, load_transform
from crossreg.geo.common.target import table_target
from crossreg.geo.reading.scene import OpenedRaster
from crossreg.geo.stack.entry import Outcome, StackEntry
from crossreg.geo.stack.running import register_stack
from crossreg.geo.stack.table import write_table
from stack_cases import about, write_reference, write_shifted
from support import read_raster, texture, write_raster

NEAR = SearchLimits(max_shift=900, max_rotation=0, max_scale=1)  # keeps refusals quick


@pytest.fixture
def reference(tmp_path):
    return write_reference(tmp_path)


def rows_of(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_refusals_and_bad_files_stop_nothing_and_equal_names_do_not_collide(tmp_path, reference):
    unrelated = write_raster(tmp_path / "unrelated.tif", texture((160, 160), 1))
    (tmp_path / "broken.tif").write_bytes(b"II*\0 not much of a raster")
    twins = [write_shifted(tmp_path / "a" / "scene.tif", 90), write_shifted(tmp_path / "b" / "Scene.tiff", -150)]
    moving, fractions = [twins[0], unrelated, tmp_path / "broken.tif", tmp_path / "gone.tif", twins[1]], []
    entries = register_stack(reference, moving, tmp_path / "out", limits=NEAR, progress=Progress(fractions.append))

    rows = rows_of(tmp_path / "out" / "crossreg_summary.csv")
    assert [row["outcome"] for row in rows] == ["registered", "refused", "failed", "failed", "registered"]
    assert [float(row["shift_x"]) for row in rows if row["shift_x"]] == about(90, -150)
    assert rows[1]["reason"].startswith("No reliable match")
    assert "Cannot open the moving layer 'broken.tif'" in rows[2]["reason"]
    for entry, east in ((entries[0], 90), (entries[4], -150)):
        assert list(read_raster(entry.output)[1][:2, 2]) == about(700_600, 3_959_400)
        assert list(load_transform(entry.transform).pose.matrix[:2, 2]) == about(east, 60)
    assert len(os.listdir(tmp_path / "out")) == 2 * 2 + 2
    assert (fractions, fractions[-1]) == (sorted(fractions), 1)


def test_the_reference_is_prepared_once(tmp_path, reference, monkeypatch):
    prepared, original = [], OpenedRaster.__init__
    monkeypatch.setattr(OpenedRaster, "__init__", lambda self, *a: prepared.append(a[0].title) or original(self, *a))
    register_stack(reference, [write_shifted(tmp_path / f"{n}.tif", 90) for n in "abc"], tmp_path / "out")
    assert sorted(prepared) == ["a.tif", "b.tif", "c.tif", "reference.tif"]


def test_a_rerun_skips_only_what_is_done_and_unchanged(tmp_path, reference):
    a, b = (write_shifted(tmp_path / name / "scene.tif", 90) for name in "ab")

    def rerun(moving=(a, b), output=tmp_path / "out", **options):
        return register_stack(reference, moving, output, **options)

    def reused(**options):
        return [entry.reused for entry in rerun(**options)]

    first = rerun()
    gdal.Info(str(a), stats=True)  # leaves an .aux.xml, as QGIS does
    again = rerun(moving=(b, a))
    assert [(entry.reused, entry.output, entry.rmse) for entry in again[::-1]] == [
        (True, e.output, e.rmse) for e in first
    ]

    before = a.stat()
    os.utime(write_shifted(a, -150), ns=(before.st_atime_ns, before.st_mtime_ns))
    changed = rerun()
    assert ([entry.reused for entry in changed], [entry.shift_x for entry in changed]) == (
        [False, True],
        about(-150, 90),
    )
    moved = "<PAMDataset><GeoTransform>700300,30,0,3959400,0,-30</GeoTransform></PAMDataset>"
    b.with_suffix(".tif.aux.xml").write_text(moved)
    assert [entry.shift_x for entry in rerun()] == about(-150, 300)
    os.remove(first[0].transform)
    assert reused() == [False, True]
    shutil.copy(a, first[1].output)
    assert reused() == [True, False]
    assert reused(moving=(Layer(a, band=1), b)) == [False, True]
    write_reference(tmp_path)
    assert reused(moving=[b]) == [False]
    for setting in (
        {"skip_done": False},
        {"model": Model.AFFINE},
        {"limits": NEAR},
        {"output": Output(tmp_path / "out", OutputGrid.REFERENCE)},
    ):
        rerun(moving=[b])
        assert reused(moving=[b], **setting) == [False], setting


def test_a_damaged_journal_costs_only_work_and_no_foreign_file_is_replaced(tmp_path, reference):
    moving, out = write_shifted(tmp_path / "scene.tif", 90), tmp_path / "out"
    out.mkdir()
    (out / "scene_registered.json").write_text("mine")
    (entry,) = register_stack(reference, moving, out)
    journal = out / "crossreg_journal.jsonl"
    journal.write_bytes(journal.read_bytes().rpartition(b"\n")[0][:-20] + b"\n[1]\n\xff")  # within its attempt
    (again,) = register_stack(reference, moving, out)
    assert (again.reused, again.output, entry.output) == (False, entry.output, str(out / "scene_2_registered.tif"))
    assert register_stack(reference, moving, out)[0].reused
    assert (out / "scene_registered.json").read_text() == "mine"


@pytest.mark.parametrize("output", [".", "results"])
def test_a_folder_gives_its_rasters_but_no_sidecar_reference_or_output(tmp_path, reference, output):
    gdal.Open(str(write_shifted(tmp_path / "a.tif", 90))).BuildOverviews("AVERAGE", [2])
    gdal.Translate(str(tmp_path / "b.bil"), str(write_shifted(tmp_path / "deep" / "c.TIF", -150)), format="EHdr")
    for name in ("notes.txt", "._a.tif", "project.qgz"):
        (tmp_path / name).write_text("no raster")
    for folder in (output, output, "elsewhere"):
        entries = register_stack(reference, tmp_path, tmp_path / folder, pattern="**/*")
        assert [entry.name for entry in entries] == ["a.tif", "b.bil", "c.TIF"]
        assert [entry.shift_x for entry in entries] == about(90, -150, -150)
    assert [entry.name for entry in register_stack(reference, tmp_path, tmp_path / output)] == ["a.tif", "b.bil"]


def test_an_earlier_output_that_is_now_an_input_is_not_overwritten(tmp_path, reference):
    moving = write_shifted(tmp_path / "a.tif", 90)
    (first,) = register_stack(reference, moving, tmp_path)
    written = os.stat(first.output).st_mtime_ns
    (second,) = register_stack(first.output, moving, tmp_path)
    assert (second.outcome, os.stat(first.output).st_mtime_ns) == (Outcome.REGISTERED, written)


def test_a_folder_that_vanishes_during_the_search_hides_no_raster(tmp_path, reference, monkeypatch):
    """As the work folder of another run does."""
    for name in ("a", "z"):
        (tmp_path / "in" / name).mkdir(parents=True)
        write_shifted(tmp_path / "in" / name / f"{name}.tif", 90)
    work, scandir = tmp_path / "in" / "work", os.scandir
    work.mkdir()

    def vanish_first(folder):
        if str(folder) == str(work) and work.exists():
            work.rmdir()
        return scandir(folder)

    monkeypatch.setattr(os, "scandir", vanish_first)
    entries = register_stack(reference, tmp_path / "in", tmp_path / "out", pattern="**/*.tif")
    assert ([entry.shift_x for entry in entries], work.exists()) == (about(90, 90), False)


def test_a_cancel_keeps_what_is_finished_and_leaves_nothing_half_written(tmp_path, reference):
    moving, log = [write_shifted(tmp_path / f"{n}.tif", 90) for n in range(12)], []
    stop = Progress(on_message=log.append, is_cancelled=lambda: any("is registered" in line for line in log))
    with pytest.raises(Cancelled, match="finished are kept"):
        register_stack(reference, moving, tmp_path / "out", progress=stop)
    assert not list((tmp_path / "out").glob(".*"))
    assert 1 <= len(list((tmp_path / "out").glob("*.tif"))) < 12
    entries = register_stack(reference, moving, tmp_path / "out")
    assert ([entry.shift_x for entry in entries], sum(entry.reused for entry in entries)) == (about(*[90] * 12), 1)


def test_an_unverified_result_is_marked(tmp_path, reference):
    unrelated = write_raster(tmp_path / "unrelated.tif", texture((160, 160), 1))
    (entry,) = register_stack(reference, unrelated, tmp_path, limits=NEAR, keep_unverified=True)
    assert (entry.outcome, os.path.exists(entry.output)) == (Outcome.UNVERIFIED, True)
    assert "may be wrong" in entry.reason


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"pattern": "*.jp2"}, "no raster to register"),
        ({"pattern": "/*.tif"}, "Cannot use the pattern"),
        ({"extension": "nope"}, "no known format"),
        ({"summary": "table.nope"}, "no known format"),
    ],
)
def test_bad_settings_are_refused_before_any_work(tmp_path, reference, options, words):
    write_shifted(tmp_path / "in" / "a.tif", 90)
    with pytest.raises(InputError, match=words):
        register_stack(reference, tmp_path / "in", tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_reference_that_cannot_be_matched_ends_the_run(tmp_path):
    flat = write_raster(tmp_path / "flat.tif", np.ones((99, 99), "f4"))
    with pytest.raises(InputError, match=r"reference layer 'flat.tif': all its pixels have one value"):
        register_stack(flat, [write_shifted(tmp_path / f"{n}.tif", 90) for n in "ab"], tmp_path / "out")


def test_chips_are_found_on_a_reference_too_large_to_read_whole(tmp_path, reference):
    west, north, reach = 700_000, 3_960_000, 30 * 40_000
    vast = gdal.BuildVRT(
        str(tmp_path / "vast.vrt"),
        [str(reference)],
        outputBounds=(west - reach, north - reach, west + reach, north + reach),
        VRTNodata=0,
    )
    vast.FlushCache()
    (entry,) = register_stack(tmp_path / "vast.vrt", write_shifted(tmp_path / "a.tif", 90), tmp_path / "out")
    assert [entry.shift_x] == about(90)


NAMES = ["=1+1.tif", "@home", "-a.tif", "007", "2024-01-05", "1e5", "of:=1+1", 'a,"b"\né.tif', "2024-01-05.tif"]


@pytest.mark.parametrize(
    ("extension", "marked"), [("csv", NAMES[:6]), ("ods", ["of:=1+1"]), ("xlsx", []), ("gpkg", [])]
)
def test_names_stay_text_in_every_table(tmp_path, extension, marked):
    path = str(tmp_path / f"table.{extension}")
    write_table([StackEntry(name, Outcome.REGISTERED, shift_x=-1.5) for name in NAMES], table_target(path, "summary"))
    dataset = gdal.OpenEx(path)
    rows = [(row["name"], float(row["shift_x"])) for row in dataset.GetLayer(0)]
    assert rows == [("'" * (name in marked) + name, -1.5) for name in NAMES]
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as book:
            content = b"".join(map(book.read, book.namelist()))
        assert b"<f>" not in content
        assert b"table:formula" not in content
