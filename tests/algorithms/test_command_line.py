import json
from types import SimpleNamespace

import pytest

from crossreg.algorithms.shared import command
from support import SAMPLE, qgis_process


def test_qgis_process_registers_the_sample(tmp_path):
    layers = f"REFERENCE={SAMPLE / 'red.tif'}", f"MOVING={SAMPLE / 'nir_misplaced.tif'}"
    answer = qgis_process(tmp_path, "run", "crossreg:register", "--", *layers, f"OUTPUT={tmp_path / 'out.tif'}")
    results, truth = answer["results"], json.loads((SAMPLE / "truth.json").read_text())
    for name, tolerance in (("SHIFT_X", 6), ("SHIFT_Y", 6), ("ROTATION", 0.05), ("SCALE_X", 0.001)):
        assert results[name] == pytest.approx(truth[name], abs=tolerance)
    assert (tmp_path / "out.tif").exists()


@pytest.mark.parametrize(
    ("platform", "prefix", "program"),
    [
        ("win32", "apps/qgis-ltr", "bin/qgis_process-qgis-ltr.bat"),
        ("win32", "apps/qgis", "bin/qgis_process-qgis.bat"),
        ("darwin", "QGIS-LTR.app/Contents/MacOS", "QGIS-LTR.app/Contents/MacOS/bin/qgis_process"),
    ],
)
def test_the_report_names_the_program_that_the_installer_made(monkeypatch, tmp_path, platform, prefix, program):
    folders = dict.fromkeys(("prefixPath", "applicationDirPath"), lambda: str(tmp_path / prefix))
    monkeypatch.setattr(command, "QgsApplication", SimpleNamespace(**folders))
    monkeypatch.setattr(command, "sys", SimpleNamespace(platform=platform))
    assert command._program() == "qgis_process"
    (tmp_path / program).parent.mkdir(parents=True)
    (tmp_path / program).touch()
    assert command._program() == str(tmp_path / program)
