from qgis.core import QgsVectorLayer

from support import SAMPLE, read_raster


def test_bands_are_aligned_and_the_corrections_applied_again(run, tmp_path):
    source = SAMPLE / "bands_apart.tif"
    given = {"INPUT": source, "TABLE": "TEMPORARY_OUTPUT", "TRANSFORM": tmp_path / "camera.json"}
    result = run("alignbands", **given, REFERENCE_BAND=3, OUTPUT=tmp_path / "aligned.tif")
    rows = [(row["name"], round(row["shift_x"])) for row in QgsVectorLayer(result["TABLE"]).getFeatures()]
    assert rows == [("red", 3), ("near infrared", 7), ("short-wave infrared", 0)]
    assert (result["ALIGNED"], result["UNMATCHED"]) == (2, 0)
    again = run("apply", INPUT=source, TRANSFORM=result["TRANSFORM"], OUTPUT=tmp_path / "again.tif")
    assert read_raster(again["OUTPUT"])[0].tobytes() == read_raster(result["OUTPUT"])[0].tobytes()
