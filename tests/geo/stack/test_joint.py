import csv
import re

import numpy as np
import pytest
from osgeo import gdal

import uneven
from crossreg.core.geometry import rms, transform, translation
from crossreg.geo import (
    Cancelled,
    InputError,
    Model,
    Output,
    OutputGrid,
    Progress,
    SearchLimits,
    load_transform,
    register_stack,
)
from crossreg.geo.stack import joint_tasks
from stack_cases import about, shifts_of, write_series, write_tile
from support import GROUND, RED, SWIR, band, motion, read_raster, seen_through, texture, write_raster

SHIFTS = [(90, 0), (-30, 60), (-60, -60), (45, 15), (-45, -15)]  # metres, with a mean of zero
FLAT = [shift for both in SHIFTS for shift in both]
NEAR = SearchLimits(max_shift=900, max_rotation=0, max_scale=1)  # keeps refusals quick


@pytest.fixture
def matched(monkeypatch):
    """The pairs of file names that are matched."""
    pairs, match = [], joint_tasks.match
    monkeypatch.setattr(joint_tasks, "match", lambda *task: pairs.append([one.path for one in task[1]]) or match(*task))
    return pairs


def pairs_in(folder):
    with open(folder / "crossreg_pairs.csv", encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_series_stays_where_it_lies_and_a_reference_stays_put(tmp_path):
    dates = write_series(tmp_path, SHIFTS)
    entries = register_stack(moving=dates, output=tmp_path / "free")
    assert shifts_of(entries) == about(*FLAT)
    assert all(0.05 < entry.accuracy < 0.4 and entry.checked > 90 and entry.overlap > 90 for entry in entries)
    assert {load_transform(entry.transform).model for entry in entries} == {Model.TRANSLATION}
    assert [entry.accuracy_m for entry in entries] == pytest.approx(
        [30 * entry.accuracy for entry in entries], rel=0.01
    )

    output = Output(tmp_path / "anchored", OutputGrid.REFERENCE)
    entries = register_stack(dates[0], dates, output, joint=True)
    assert shifts_of(entries) == about(*(np.array(SHIFTS) - SHIFTS[0]).ravel())
    assert (read_raster(entries[0].output)[0] == read_raster(dates[0])[0]).all()
    assert all((read_raster(entry.output)[1] == read_raster(dates[0])[1]).all() for entry in entries)


def test_a_rerun_reuses_the_pairs_after_a_cancel_with_new_dates_and_in_any_order(tmp_path, matched):
    dates, out = write_series(tmp_path, SHIFTS), tmp_path / "out"
    journal = out / "crossreg_pairs.jsonl"
    stop = Progress(is_cancelled=lambda: journal.exists() and '"breadth"' in journal.read_text())
    with pytest.raises(Cancelled):
        register_stack(None, dates[:4], out, progress=stop)
    done = journal.read_text().count('"breadth"')
    matched.clear()
    register_stack(None, dates[:4], out)
    assert 0 < len(matched) == 6 - done < 6
    matched.clear()
    journal.write_bytes(journal.read_bytes() + b'\n{"rasters": 3}\n[\xff')
    assert shifts_of(register_stack(None, dates, out)) == about(*FLAT)
    assert [str(dates[4]) in pair for pair in matched] == [True] * 4
    matched.clear()
    assert ([entry.reused for entry in register_stack(None, dates[::-1], out)], matched) == ([True] * 5, [])
    write_series(tmp_path, [(120, 0)])
    assert register_stack(None, dates, out)[0].shift_x == pytest.approx(114, abs=6)
    assert [str(dates[0]) in pair for pair in matched] == [True] * 4


def test_a_pair_that_matches_on_cloud_is_dropped_and_named(tmp_path):
    dates, warnings = write_series(tmp_path, SHIFTS, side=200), []
    # All that these two have in common is a cloud, which has drifted by 12 pixels.
    for path, column, missing in ((dates[1], 0, np.s_[:70]), (dates[2], 12, np.s_[130:])):
        (plane,), matrix = read_raster(path)
        plane[70:130], plane[missing] = 100 + 40 * texture((60, 220), 3)[:, column : column + 200], np.nan
        write_raster(path, plane.astype("f4"), matrix)
    entries = register_stack(None, dates, tmp_path / "out", progress=Progress(on_warning=warnings.append))
    assert shifts_of(entries) == about(*FLAT)
    (dropped,) = (pair for pair in pairs_in(tmp_path / "out") if pair["outcome"] == "dropped")
    assert (dropped["first"], dropped["second"], round(float(dropped["misclosure"]))) == (
        dates[1].name,
        dates[2].name,
        12,
    )
    assert f"The pair '{dates[1].name}' and '{dates[2].name}' was dropped" in warnings[0]
    assert dates[2].name in entries[1].reason
    assert entries[1].checked < 75 < entries[0].checked


def test_dates_that_match_only_each_other_and_bad_files_are_rows(tmp_path):
    dates = write_series(tmp_path, SHIFTS[:3])
    place = GROUND @ translation(100, 100)
    clouds = [
        write_raster(tmp_path / f"cloud{n}.tif", texture((120, 120), seed), place) for n, seed in enumerate((1, 1, 2))
    ]
    flat = write_raster(tmp_path / "flat.tif", np.ones((120, 120), "f4"), place)
    arguments = None, [*dates, *clouds, flat, tmp_path / "gone.tif"], tmp_path / "out"
    entries = register_stack(*arguments, limits=NEAR, report=tmp_path / "report.html")
    assert [entry.outcome for entry in entries] == ["registered"] * 3 + ["refused"] * 3 + ["failed"] * 2
    assert (shifts_of(entries[:3]), [entry.group for entry in entries[2:6]]) == (about(*FLAT[:6]), [1, 2, 2, None])
    assert "it matches 'cloud1.tif', but no match connects" in entries[3].reason
    assert "may be overcast" in entries[5].reason
    kept = register_stack(*arguments, limits=NEAR, keep_unverified=True)
    assert [(entry.outcome, entry.accuracy) for entry in kept[3:6]] == [("unverified", None)] * 3


def test_tiles_are_carried_by_their_neighbours_and_groups_are_reported(tmp_path):
    strip = [write_tile(tmp_path, 100 * n, 0, *SHIFTS[n]) for n in (1, 2)]
    apart = [write_tile(tmp_path, 100 * n, 240, *SHIFTS[3 + n]) for n in (0, 1)]
    reference, warnings = write_tile(tmp_path, 0, 0), []
    listening = Progress(on_warning=warnings.append)
    settings = {"joint": True, "limits": NEAR, "report": tmp_path / "report.html", "progress": listening}
    entries = register_stack(reference, strip + apart, tmp_path / "a", **settings)
    # The flicker shows where the two tiles overlap, which the reference does not reach.
    shown = re.findall(r'<img[^>]* alt="([^"]*)"', settings["report"].read_text("utf-8"))
    assert shown == [path.name for path in strip] * 2
    assert (shifts_of(entries[:2]), entries[0].accuracy < entries[1].accuracy) == (about(*FLAT[2:6]), True)
    assert [(entry.outcome, entry.group) for entry in entries[1:]] == [("registered", 1), *[("refused", 2)] * 2]
    assert "2 groups that no match connects" in warnings[0]

    output = Output(tmp_path / "b", OutputGrid.REFERENCE)
    entries = register_stack(None, strip + apart, output, limits=NEAR, report=tmp_path / "report.html")
    assert shifts_of(entries) == about(15, 60, -15, -60, *FLAT[6:])
    assert all("adjusted by itself" in entry.reason for entry in entries)
    assert all(np.isfinite(read_raster(entry.output)[0]).sum() > 0.95 * 130**2 for entry in entries)


def test_a_turned_one_another_crs_and_no_georeferencing_join_a_series(tmp_path):
    dates, turn = write_series(tmp_path, SHIFTS[:3], side=160), motion((100, 100), 30, centre=(80, 80))
    turned = write_raster(
        tmp_path / "turned.tif", seen_through(band(RED), turn, (160, 160)), GROUND @ translation(100, 100)
    )
    plain = write_raster(tmp_path / "plain.tif", band(SWIR)[120:270, 90:240], None)
    gdal.Warp(str(tmp_path / "degrees.tif"), str(dates[0]), dstSRS="EPSG:4326", resampleAlg="cubic", dstNodata=-1)
    entries = register_stack(
        dates[2], [*dates[:2], turned, plain, tmp_path / "degrees.tif"], tmp_path / "out", joint=True
    )
    anchored, spots = translation(60, 60) @ GROUND, np.array([[30.0, 30], [120, 40], [80, 130]])
    for entry, true in ((entries[2], turn), (entries[3], translation(90, 120))):
        found = load_transform(entry.transform)
        assert rms(found.pixel_maps(found.moving)[0](spots) - transform(anchored @ true, spots)) < 6
    assert shifts_of([entries[0], entries[4]]) == about(150, 60, 150, 60)


@pytest.mark.parametrize(("field", "model"), [("wobble", Model.LOCAL), ("landslide", Model.TRANSLATION)])
def test_a_distorted_date_is_bent_and_ground_that_moved_is_not(tmp_path, field, model):
    rows, columns = uneven.distorted(band(RED), getattr(uneven, field)).shape
    planes = [
        band(RED)[:rows, :columns],
        band(SWIR)[:rows, :columns],
        uneven.distorted(band(RED), getattr(uneven, field)),
    ]
    dates = [write_raster(tmp_path / f"{number}.tif", plane) for number, plane in enumerate(planes)]
    *sound, odd = register_stack(None, dates, tmp_path / "out")
    assert [load_transform(entry.transform).model for entry in (*sound, odd)] == [Model.TRANSLATION] * 2 + [model]
    assert all(entry.accuracy < 0.5 and not entry.reason for entry in sound)
    assert (odd.accuracy > 0.7, "does not fit" in odd.reason) == (model is not Model.LOCAL,) * 2


def test_limits_hold_for_each_raster_and_one_raster_is_too_few(tmp_path):
    dates = write_series(tmp_path, [(0, 0), (90, 0), (-90, 0), (180, 0)])
    entries = register_stack(dates[0], dates[1:], tmp_path / "out", joint=True, limits=SearchLimits(100, 0, 1))
    assert [entry.outcome for entry in entries] == ["registered", "registered", "refused"]
    assert "maximum shift" in entries[2].reason
    with pytest.raises(InputError, match="Give a reference, or more rasters"):
        register_stack(None, dates[0], tmp_path / "out")


@pytest.mark.parametrize(
    ("limits", "each"),
    [(SearchLimits(600, 0, 1), {"shift": (18, 0)}), (SearchLimits(None, 1.5, 1), {"angle": 1.3})],
    ids=["shift", "rotation"],
)
def test_two_rasters_may_each_be_off_by_the_limit_in_opposite_directions(tmp_path, limits, each):
    """Their own pair then differs by nearly twice the limit, and must still match."""
    paths = []
    for number, sign in enumerate((0, 1, -1)):
        moved = motion(**{name: np.multiply(sign, value) for name, value in each.items()})
        plane = seen_through(band(RED)[40:, 40:], moved, (200, 200))
        paths.append(write_raster(tmp_path / f"{number}.tif", plane))
    entries = register_stack(paths[0], paths[1:], tmp_path / "out", joint=True, limits=limits)
    assert [(str(entry.outcome), entry.pairs) for entry in entries] == [("registered", 2)] * 2
