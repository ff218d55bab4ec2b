import json

import numpy as np
from osgeo import gdal
from qgis.core import QgsApplication, QgsProcessingModelAlgorithm

from support import FIXTURES, SAMPLE, SWIR, band, qgis_process, read_raster

MODEL = SAMPLE / "register_apply_compare.model3"


def test_the_modeler_finds_no_fault_in_the_example(plugin):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(MODEL))
    assert model.validate() == (True, [])


def test_no_released_algorithm_gains_a_parameter_that_stored_models_must_have(plugin):
    for name, released in json.loads((FIXTURES / "mandatory_v1.json").read_text()).items():
        parameters = QgsApplication.processingRegistry().algorithmById(f"crossreg:{name}").parameterDefinitions()
        assert {one.name() for one in parameters if not one.flags() & one.Flag.FlagOptional} <= set(released)


def test_the_example_model_puts_the_second_band_back(tmp_path):
    layers = {"REFERENCE": "red", "MOVING": "nir_misplaced", "SECOND_BAND": "swir_misplaced"}
    outputs = ("register:registered", "apply:corrected", "compare:checkerboard")
    given = [f"{name}={SAMPLE / layer}.tif" for name, layer in layers.items()]
    given += [f"{name}={tmp_path / name.partition(':')[2]}.tif" for name in outputs]
    results = qgis_process(tmp_path, "run", MODEL, "--", *given)["results"]
    registered, corrected, checkerboard = (results[name] for name in outputs)

    assert np.allclose(read_raster(registered)[1], read_raster(corrected)[1])
    on_truth = gdal.Translate(
        str(tmp_path / "laid.tif"),
        str(FIXTURES / "landsat.tif"),
        bandList=[1],
        outputType=gdal.GDT_Float32,
        scaleParams=[[0, 255, 0, 0]],
    )
    gdal.Warp(on_truth, corrected, resampleAlg="cubic")
    laid = on_truth.ReadAsArray()[80:300, 90:330]
    assert np.corrcoef(laid.ravel(), band(SWIR)[80:300, 90:330].ravel())[0, 1] > 0.97  # 0.9 at one pixel off
    picture = read_raster(checkerboard)[0]
    assert (len(picture), np.nanstd(picture[0]) > 30) == (4, True)
