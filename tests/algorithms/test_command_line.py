import json

import pytest

from support import SAMPLE, qgis_process


def test_qgis_process_registers_the_sample(tmp_path):
    layers = f"REFERENCE={SAMPLE / 'red.tif'}", f"MOVING={SAMPLE / 'nir_misplaced.tif'}"
    answer = qgis_process(tmp_path, "run", "crossreg:register", "--", *layers, f"OUTPUT={tmp_path / 'out.tif'}")
    results, truth = answer["results"], json.loads((SAMPLE / "truth.json").read_text())
    for name, tolerance in (("SHIFT_X", 6), ("SHIFT_Y", 6), ("ROTATION", 0.05), ("SCALE_X", 0.001)):
        assert results[name] == pytest.approx(truth[name], abs=tolerance)
    assert (tmp_path / "out.tif").exists()
