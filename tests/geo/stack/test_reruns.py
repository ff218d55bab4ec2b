"""A stack replaces only what it wrote, and reuses only what nothing has changed."""

import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal

from crossreg.geo import Layer, Model, SearchLimits, register_stack
from crossreg.geo.reading.raster import Raster
from crossreg.geo.stack.digests import raster_digest
from crossreg.geo.stack.journal import Journal
from stack_cases import about, write_reference, write_shifted
from support import SAMPLE, read_raster, refused, write_raster

NEAR = SearchLimits(max_shift=300, max_rotation=0, max_scale=1)


@pytest.fixture
def stack(tmp_path):
    reference, moving = write_reference(tmp_path), write_shifted(tmp_path / "in" / "a.tif", 90)
    return lambda moving=moving, out="out", **options: register_stack(reference, moving, tmp_path / out, **options)


@pytest.mark.parametrize("edited", ["output", "transform"])
def test_an_edited_output_is_kept(stack, edited):
    path = Path(getattr(stack()[0], edited))
    path.write_bytes(content := path.read_bytes() + b" ")
    for _ in range(2):
        assert Path(stack(skip_done=False)[0].output).name == "a_2_registered.tif"
    assert path.read_bytes() == content


def test_an_edited_summary_is_kept(stack, tmp_path):
    stack()
    (tmp_path / "out" / "crossreg_summary.csv").write_text("my notes")
    for _ in range(2):
        stack()
    tables = {path.name: path.read_text() == "my notes" for path in (tmp_path / "out").glob("*.csv")}
    assert tables == {"crossreg_summary.csv": True, "crossreg_summary_2.csv": False}


def test_a_file_under_the_name_of_a_refused_raster_is_kept(stack, tmp_path):
    assert str(stack(limits=SearchLimits(max_shift=1, max_rotation=0, max_scale=1))[0].outcome) == "refused"
    (tmp_path / "out" / "a_registered.tif").write_text("mine")
    assert Path(stack()[0].output).name == "a_2_registered.tif"


def test_outputs_stay_the_stacks_own_in_a_copy_and_after_a_crash(stack, tmp_path):
    stack()
    shutil.copytree(tmp_path / "out", tmp_path / "copy")
    journal = tmp_path / "copy" / "crossreg_journal.jsonl"
    journal.write_text(journal.read_text().rsplit("\n", 2)[0])  # as if killed just after publishing
    assert Path(stack(out="copy")[0].output).name == "a_registered.tif"


def test_an_earlier_release_which_noted_no_checksums_still_owns_its_outputs(stack, tmp_path):
    stack()
    journal = tmp_path / "out" / "crossreg_journal.jsonl"
    lines = [line for line in journal.read_text().split("\n") if line and "wrote" not in json.loads(line)]
    journal.write_text("\n".join(lines))
    assert Journal(tmp_path / "out").claim([str(tmp_path / "in" / "a.tif")], ".tif")[0].output == "a_registered.tif"


def test_an_output_that_another_raster_reads_is_kept(stack, tmp_path):
    output = stack()[0].output
    gdal.BuildVRT(str(tmp_path / "mosaic.vrt"), [output]).FlushCache()
    before = Path(output).read_bytes()
    entries = stack([tmp_path / "in" / "a.tif", tmp_path / "mosaic.vrt"], model=Model.AFFINE)
    assert (Path(output).read_bytes(), str(entries[0].outcome)) == (before, "registered")


def test_a_mask_cannot_be_the_summary(stack, tmp_path):
    mask = shutil.copy(SAMPLE / "patches.geojson", tmp_path)
    with refused(tmp_path, "one of the inputs"):
        stack(Layer(tmp_path / "in", mask=mask), summary=mask)


def test_a_renamed_folder_still_hides_its_outputs(stack, tmp_path):
    stack(out="in")
    os.rename(tmp_path / "in", tmp_path / "renamed")
    assert [entry.name for entry in stack(tmp_path / "renamed")] == ["a.tif"]


def test_mended_start_points_are_used(stack, tmp_path):
    points, (x, y) = tmp_path / "s.points", (read_raster(tmp_path / "in" / "a.tif")[1] @ (80, 80, 1))[:2]
    for error, reused in ((0, False), (0, True), (30, False)):
        points.write_text(f"mapX,mapY,sourceX,sourceY\n{x + 90 + error},{y + 60},{x},{y}\n")
        assert stack(limits=SearchLimits(start_points=points))[0].reused == reused


def test_what_a_masks_sidecar_says_counts_but_its_statistics_do_not(tmp_path):
    mask = write_raster(tmp_path / "mask.tif", np.eye(9, dtype="u1"))
    layer = Layer(write_shifted(tmp_path / "a.tif", 0), mask_raster=mask)
    before = raster_digest(Raster(layer, "moving"))
    gdal.Info(str(mask), stats=True, reportHistograms=True)
    assert raster_digest(Raster(layer, "moving")) == before
    band = '<PAMRasterBand band="1"><NoDataValue>1</NoDataValue></PAMRasterBand>'
    Path(f"{mask}.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    assert raster_digest(Raster(layer, "moving")) != before


@pytest.mark.skipif(not gdal.GetDriverByName("Zarr"), reason="Zarr came with GDAL 3.4")
def test_zarr_stores_are_found_and_their_chunks_are_not(stack, tmp_path):
    (tmp_path / "stores").mkdir()
    gdal.Translate(str(tmp_path / "stores" / "a.zarr"), str(tmp_path / "in" / "a.tif"), format="Zarr")
    for reused, options in ((False, {}), (True, {}), (False, {"limits": NEAR})):
        (entry,) = stack(tmp_path / "stores", pattern="**/*", **options)
        assert ([entry.shift_x], entry.reused, Path(entry.output).name) == (about(90), reused, "a_registered.tif")


def test_a_drawn_reference_lies_where_an_executors_workers_see_it(tmp_path):
    places = []

    class Watching(ThreadPoolExecutor):
        def submit(self, work, worker, reference, *rest):
            places.append(reference.path)
            return super().submit(work, worker, reference, *rest)

    with Watching(1) as pool:
        (entry,) = register_stack(SAMPLE / "patches.geojson", SAMPLE / "nir_misplaced.tif", tmp_path, executor=pool)
    assert (str(entry.outcome), Path(places[0]).parents[1], os.path.exists(places[0])) == (
        "registered",
        tmp_path,
        False,
    )


def test_rasters_of_one_name_are_told_apart_in_the_pairs(tmp_path):
    paths = [write_shifted(tmp_path / year / "a.tif", east) for year, east in (("2023", 0), ("2024", 90))]
    register_stack(None, paths, tmp_path / "out")
    assert f'"{paths[0]}","{paths[1]}"' in (tmp_path / "out" / "crossreg_pairs.csv").read_text()
