"""The plugin on the QGIS that people have: no optional packages, no console, another language, things going on."""

import ast
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import qgis
from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingFeedback

import crossreg
from crossreg.core.geometry import translation
from crossreg.core.host import floor
from crossreg.core.kernels import runtime
from support import GROUND, ROOT, SAMPLE, read_raster, texture, write_raster

OPTIONAL = ["numba", "cv2", "pywt"]
ALGORITHMS = sorted(path.stem for path in (ROOT / "algorithms").glob("[a-z]*.py"))
PAIR = {"REFERENCE": str(SAMPLE / "red.tif"), "MOVING": str(SAMPLE / "nir_misplaced.tif")}
NEAR = {"MAX_SHIFT": 600, "MAX_ROTATION": 8, "MAX_SCALE": 1.02}  # keeps the slowest search short
TOLERANCES = {"SHIFT_X": 1.5, "SHIFT_Y": 1.5, "ROTATION": 0.02, "SCALE_X": 3e-4}  # each about 0.05 px


def bare_qgis(folder, runs, missing=(), **environment):
    """What a QGIS sees that runs a read-only copy of the plugin from a home folder with accents."""
    home, plan = folder / "Zoë Müller", folder / "plan.json"
    plugin = home / "plugins" / "crossreg"
    shutil.copytree(ROOT, plugin, ignore=shutil.ignore_patterns(".*", "__pycache__", "tests", "docs", "benchmarks"))
    installed = sorted(plugin.rglob("*"))
    subprocess.run(["chmod", "-R", "a-w", plugin], check=True)
    runs = {name: {**parameters, "OUTPUT": str(home / f"{name}.tif")} for name, parameters in runs.items()}
    result = folder / "result.json"
    plan.write_text(
        json.dumps({"plugins": str(plugin.parent), "missing": missing, "runs": runs, "result": str(result)})
    )
    own = {key: value for key, value in os.environ.items() if not key.startswith(("XDG_", "QGIS_", "PYTHONPATH"))}
    bindings = str(Path(qgis.__file__).parents[1])  # conda keeps them outside site-packages
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, [environment.get("PYTHONPATH"), bindings]))
    command = [sys.executable, "-B", ROOT / "tests" / "helpers" / "bare_qgis.py", plan]
    subprocess.run(command, env={**own, "HOME": str(home), **environment}, check=True, capture_output=True)
    subprocess.run(["chmod", "-R", "u+w", plugin], check=True)
    seen = json.loads(result.read_text())
    assert "crash" not in seen, seen["crash"]
    assert sorted(plugin.rglob("*")) == installed  # root could write there all the same
    return seen


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    folder, heights = tmp_path_factory.mktemp("dems"), 500 + 20 * texture((200, 200), 3)
    dems = {
        "REFERENCE": str(write_raster(folder / "old.tif", heights)),
        "MOVING": str(write_raster(folder / "new.tif", heights + 2, translation(70, -40) @ GROUND)),
    }
    return {"register": PAIR, "registerdivergence": {**PAIR, **NEAR}, "registerdem": dems}


@pytest.fixture(scope="module")
def usual_answers(plugin, jobs):
    import processing

    return {
        name: processing.run(f"crossreg:{name}", {**job, "OUTPUT": "TEMPORARY_OUTPUT"}) for name, job in jobs.items()
    }


@pytest.fixture(scope="module")
def german(tmp_path_factory):
    """The environment of a decimal-comma locale, built here because few machines have one installed."""
    folder = tmp_path_factory.mktemp("locales")
    command = ["localedef", "-i", "de_DE", "-f", "UTF-8", folder / "de_DE.UTF-8"]
    if not shutil.which("localedef") or subprocess.run(command, capture_output=True, check=False).returncode:
        return {}
    return {"LOCPATH": str(folder), "LC_ALL": "de_DE.UTF-8"}


@pytest.mark.parametrize("fault", ["missing", "broken"])
def test_the_same_answers_without_the_optional_packages(tmp_path, jobs, usual_answers, german, fault):
    if fault == "missing":
        seen = bare_qgis(tmp_path, jobs, OPTIONAL, **german)
        assert seen["decimal_point"] == ("," if german else ".")
    else:
        for name, error in zip(OPTIONAL, ("OSError", "AttributeError", "SystemExit")):
            (tmp_path / f"{name}.py").write_text(f"raise {error}('built for another numpy')")
        seen = bare_qgis(tmp_path, jobs, PYTHONPATH=str(tmp_path))
    assert seen["listed"] == ALGORITHMS
    for name, usual in usual_answers.items():
        found = seen["runs"][name]
        assert "OUTPUT" in found, found["log"]
        assert "Computing with numpy" in found["log"]
        for number, tolerance in TOLERANCES.items():
            assert found[number] == pytest.approx(usual[number], abs=tolerance), (name, number)
        (planes, place), (usual_planes, usual_place) = read_raster(found["OUTPUT"]), read_raster(usual["OUTPUT"])
        assert place == pytest.approx(usual_place, abs=3)
        assert np.nanmean(planes) == pytest.approx(np.nanmean(usual_planes), rel=0.002)


def test_loading_imports_nothing_heavy(tmp_path):
    seen = bare_qgis(tmp_path, {})
    heavy = {*OPTIONAL, "matplotlib", "scipy", "numpy"}
    assert "crossreg.provider.provider" in seen["imported"]
    assert [name for name in seen["imported"] if name.partition(".")[0] in heavy or "crossreg.geo" in name] == []


def test_without_scipy_the_plugin_loads_and_says_what_to_install(tmp_path):
    seen = bare_qgis(tmp_path, {"register": PAIR}, ["scipy"])
    assert seen["listed"] == ALGORITHMS
    assert "CrossReg needs scipy" in seen["runs"]["register"]["log"]
    assert "Traceback" not in seen["runs"]["register"]["log"]


def test_with_an_old_scipy_the_plugin_loads_and_says_what_is_too_old(tmp_path):
    (tmp_path / "scipy.py").write_text("__version__ = '1.3.3'")
    seen = bare_qgis(tmp_path, {"register": PAIR}, PYTHONPATH=str(tmp_path))
    assert seen["listed"] == ALGORITHMS
    assert "needs scipy 1.5 or later (this is 1.3.3)" in seen["runs"]["register"]["log"]
    assert "Traceback" not in seen["runs"]["register"]["log"]


def test_on_python_3_7_the_plugin_loads_and_says_what_is_too_old(monkeypatch):
    for name in ("__init__.py", "plugin.py", "core/__init__.py", "core/host/floor.py"):
        ast.parse((ROOT / name).read_text(), feature_version=(3, 7))
    iface = Mock()
    monkeypatch.setattr(floor, "sys", Mock(version_info=(3, 7, 9)))
    loaded = crossreg.classFactory(iface)
    loaded.initGui()
    loaded.unload()
    assert "needs Python 3.8 or later (this is 3.7.9)" in iface.messageBar().pushCritical.call_args[0][1]


def test_two_algorithms_at_once(tmp_path, jobs, usual_answers):
    def run_alone(name):
        algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"crossreg:{name}")
        parameters = {**jobs[name], "OUTPUT": str(tmp_path / f"{name}.tif")}
        return algorithm.run(parameters, QgsProcessingContext(), QgsProcessingFeedback())[0]

    names = ["register", "registerdem"]
    with ThreadPoolExecutor(2) as pool:
        for name, found in zip(names, pool.map(run_alone, names)):
            assert found["SHIFT_X"] == usual_answers[name]["SHIFT_X"]
            assert np.array_equal(*(read_raster(r["OUTPUT"])[0] for r in (found, usual_answers[name])), equal_nan=True)


def test_unloading_and_reloading(plugin, run, usual_answers):
    from processing.core.ProcessingConfig import ProcessingConfig

    registry = QgsApplication.processingRegistry()
    plugin.unload()
    try:
        assert registry.providerById("crossreg") is None
        assert "CROSSREG_USE_NUMBA" not in ProcessingConfig.settings
        again = crossreg.classFactory(None)
        again.initProcessing()
        again.initGui()  # the desktop calls both
        found = run("register", **PAIR, OUTPUT="TEMPORARY_OUTPUT")
        again.unload()
    finally:
        plugin.initProcessing()
    assert found["SHIFT_X"] == usual_answers["register"]["SHIFT_X"]


def test_the_setting_turns_numba_off(run):
    from processing.core.ProcessingConfig import ProcessingConfig

    feedback = QgsProcessingFeedback()
    ProcessingConfig.setSettingValue("CROSSREG_USE_NUMBA", False)
    try:
        run("register", feedback, **PAIR, OUTPUT="TEMPORARY_OUTPUT")
    finally:
        ProcessingConfig.setSettingValue("CROSSREG_USE_NUMBA", True)
        runtime.allow_numba(True)
    assert "numba is turned off" in feedback.textLog()
