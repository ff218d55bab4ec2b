import os

import pytest
from qgis.core import QgsProcessingContext, QgsProcessingException, QgsProject, QgsRasterLayer, QgsVectorLayer

from browser import ask
from stack_cases import about, write_reference, write_series, write_shifted
from support import qgis_process, read_raster


def test_layers_and_a_folder_give_layers_transforms_and_a_table(run, tmp_path):
    layer = QgsRasterLayer(str(write_shifted(tmp_path / "scene.tif", 90)), "=June")
    layer.renderer().setOpacity(0.25)
    write_shifted(tmp_path / "folder" / "scene.tif", -150)
    write_shifted(tmp_path / "folder" / "other.tif", 30)
    (tmp_path / "broken.tif").write_text("no raster")
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    result = run(
        "registerstack",
        context=context,
        REFERENCE=write_reference(tmp_path),
        MOVING=[layer, str(tmp_path / "broken.tif")],
        FOLDER=tmp_path / "folder",
        PATTERN="s*",
        GRID=1,
        EXTENSION="vrt",
        OUTPUT="TEMPORARY_OUTPUT",
        SUMMARY="TEMPORARY_OUTPUT",
    )
    rows = list(QgsVectorLayer(result["SUMMARY"]).getFeatures())
    assert [(row["name"], row["outcome"]) for row in rows] == [
        ("=June", "registered"),
        ("broken.tif", "failed"),
        ("scene.tif", "registered"),
    ]
    assert [row["shift_x"] for row in rows[::2]] == about(90, -150)
    assert (result["REGISTERED"], result["REFUSED"], result["FAILED"]) == (2, 0, 1)
    names = [os.path.relpath(path, result["OUTPUT"]) for path in (*result["LAYERS"], *result["TRANSFORMS"])]
    assert names == [
        "scene_registered.vrt",
        "scene_2_registered.vrt",
        "scene_registered.json",
        "scene_2_registered.json",
    ]
    assert read_raster(result["LAYERS"][0])[0].shape == (1, 200, 200)
    assert set(context.layersToLoadOnCompletion()) == set(result["LAYERS"])
    loaded = QgsRasterLayer(result["LAYERS"][0])
    context.layerToLoadOnCompletionDetails(loaded.source()).postProcessor().postProcessLayer(loaded, context, None)
    assert loaded.renderer().opacity() == 0.25


def test_the_moving_band_reaches_the_rasters_of_a_folder(run, tmp_path):
    write_shifted(tmp_path / "in" / "a.tif", 90)
    given = {"REFERENCE": write_reference(tmp_path), "FOLDER": tmp_path / "in", "OUTPUT": tmp_path / "out"}
    (row,) = QgsVectorLayer(run("registerstack", **given, MOVING_BAND=2)["SUMMARY"]).getFeatures()
    assert "no image band 2" in row["reason"]


@pytest.mark.parametrize(("folder", "words"), [(None, "no raster to register"), ("/no/such/folder", "does not exist")])
def test_a_run_without_rasters_says_so(run, tmp_path, folder, words):
    with pytest.raises(QgsProcessingException, match=words):
        run("registerstack", REFERENCE=write_reference(tmp_path), FOLDER=folder, OUTPUT=tmp_path / "out")


def test_qgis_process_takes_a_list_with_a_missing_file(tmp_path):
    moving = [f"MOVING={path}" for path in (write_shifted(tmp_path / "a.tif", 90), tmp_path / "gone.tif")]
    given = f"REFERENCE={write_reference(tmp_path)}", *moving, f"OUTPUT={tmp_path / 'out'}"
    results = qgis_process(tmp_path, "run", "crossreg:registerstack", "--", *given)["results"]
    assert (results["LAYERS"], results["FAILED"]) == ([str(tmp_path / "out" / "a_registered.tif")], 1)


def test_a_series_needs_no_reference_and_its_report_flickers(run, tmp_path):
    dates = write_series(tmp_path / "in", [(90, 0), (-30, 60), (-60, -60)])
    hostile = dates[2].rename(dates[2].with_name("<img src=x onerror=alert(1)>_20240315.tif"))
    result = run("registerstack", FOLDER=tmp_path / "in", OUTPUT=tmp_path / "out", REPORT=tmp_path / "stack.html")
    rows = {row["name"]: row for row in QgsVectorLayer(result["SUMMARY"]).getFeatures()}
    assert [float(rows[path.name]["shift_x"]) for path in (*dates[:2], hostile)] == about(90, -30, -60)
    script = """
        const shown = () => all(".flicker img").filter(image => image.offsetWidth).map(image => image.alt);
        const first = shown(), slider = all(".player input")[0];
        slider.value = 2;
        slider.dispatchEvent(new Event("input"));
        const widths = all("img").map(image => image.naturalWidth);
        return [first, shown(), Math.min(...widths), widths.length, all(".wide path").length, document.body.innerText];
    """
    first, last, narrowest, pictures, pairs, text = ask(result["REPORT"], script)
    assert (first, last, narrowest > 100, pictures, pairs) == ([dates[0].name] * 2, [hostile.name] * 2, True, 6, 3)
    assert "Registered 3 of 3" in text
    assert "days since 2024-01-15" in text
