"""The ways in which CrossReg reaches a user: the plugin ZIP, the Python package and the demo."""

import configparser
import json
import os
import re
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from support import ROOT, SAMPLE, qgis_process

TRUTH = json.loads((SAMPLE / "truth.json").read_text())
TOLERANCES = {"SHIFT_X": 6, "SHIFT_Y": 6, "ROTATION": 0.05}
VERSION = re.search(r"^version=(.+)", (ROOT / "metadata.txt").read_text(), re.MULTILINE)[1]

WITHOUT_QGIS = """
import importlib.metadata, json, pathlib, sys
sys.modules["qgis"] = None  # importing it now fails
import crossreg.geo, numpy
sample = pathlib.Path(crossreg.__file__).parent / "sample"
result = crossreg.geo.register(sample / "red.tif", sample / "nir_misplaced.tif", output="registered.tif")
print(json.dumps({
    "found": {name: getattr(result, name.lower()) for name in sys.argv[1:]},
    "file": crossreg.__file__,
    "version": importlib.metadata.version("crossreg"),
    "numpy": numpy.__file__,
}))
"""


def output_of(*command, cwd=None, **variables):
    environment = {**os.environ, "PYTHONPATH": "", **variables}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_true(found):
    for name, tolerance in TOLERANCES.items():
        assert float(found[name]) == pytest.approx(TRUTH[name], abs=tolerance)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree, committed under another name, with the litter that use leaves."""
    folder = tmp_path_factory.mktemp("source") / "any name"
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".git", ".venv", ".*_cache", "build", "dist"))
    for litter in ("core/__pycache__/pose.pyc", "sample/red.tif.aux.xml"):
        (folder / litter).parent.mkdir(exist_ok=True)
        (folder / litter).write_text("")
    git = "git", "-c", "user.name=CrossReg", "-c", "user.email=crossreg@example.org"
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "All"]):
        output_of(*git, *arguments, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def plugin_zip(repository, tmp_path_factory):
    with zipfile.ZipFile(
        output_of(repository / "scripts" / "package", tmp_path_factory.mktemp("zip")).strip()
    ) as built:
        yield built


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    output_of(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, repository)
    return folder / f"crossreg-{VERSION}-py3-none-any.whl"


def test_the_zip_follows_the_plugin_repositorys_rules(plugin_zip):
    names = plugin_zip.namelist()
    assert {name.split("/")[0] for name in names} == {"crossreg"}
    assert {"crossreg/LICENSE", "crossreg/__init__.py"} <= set(names)
    assert [
        name for name in names if re.search(r"/(\.|__pycache__|tests/|benchmarks/|scripts/)|\.aux\.xml", name)
    ] == []
    metadata = configparser.ConfigParser()
    metadata.read_string(plugin_zip.read("crossreg/metadata.txt").decode())
    for key in ("name", "qgisMinimumVersion", "description", "about", "version", "author"):
        assert metadata["general"][key]
    assert [key for key, value in metadata["general"].items() if "example.org" in value] == []
    assert f"crossreg/{metadata['general']['icon']}" in names


def test_the_zip_is_clean_under_bandit(plugin_zip, tmp_path):
    plugin_zip.extractall(tmp_path)
    report = json.loads(output_of(sys.executable, "-m", "bandit", "-qr", "-f", "json", "--exit-zero", tmp_path))
    assert [f"{each['filename']}:{each['line_number']}: {each['test_name']}" for each in report["results"]] == []
    assert report["errors"] == []
    assert report["metrics"]["_totals"]["loc"] > 1000


def test_the_zip_registers_the_sample_in_an_empty_profile(plugin_zip, tmp_path):
    plugins = tmp_path / "profiles" / "default" / "python" / "plugins"
    plugin_zip.extractall(plugins)
    sample = plugins / "crossreg" / "sample"
    layers = f"REFERENCE={sample / 'red.tif'}", f"MOVING={sample / 'nir_misplaced.tif'}"
    answer = qgis_process(tmp_path, "run", "crossreg:register", "--", *layers, f"OUTPUT={tmp_path / 'out.tif'}")
    assert_true(answer["results"])


def test_the_wheel_holds_what_the_zip_holds(wheel, plugin_zip):
    with zipfile.ZipFile(wheel) as built:
        assert sorted(name for name in built.namelist() if ".dist-info/" not in name) == sorted(plugin_zip.namelist())


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_package_registers_the_sample_without_qgis(repository, wheel, tmp_path, source):
    python = tmp_path / "venv" / "bin" / "python"
    output_of(sys.executable, "-m", "venv", "--system-site-packages", "--without-pip", tmp_path / "venv")
    requirement = wheel if source == "wheel" else f"git+{repository.as_uri()}"
    output_of(sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", requirement)
    answer = json.loads(output_of(python, "-c", WITHOUT_QGIS, *TOLERANCES, cwd=tmp_path, CROSSREG_NO_NUMBA="1"))
    assert_true(answer["found"])
    assert answer["file"].startswith(str(tmp_path / "venv"))
    assert (answer["version"], answer["numpy"]) == (VERSION, np.__file__)
    assert (tmp_path / "registered.tif").exists()
    assert output_of(python.with_name("crossreg"), "--version").strip() == f"crossreg {VERSION}"


def test_the_demo_prints_the_answer_beside_the_truth_and_leaves_the_users_profile_alone(tmp_path):
    home, results = tmp_path / "home", tmp_path / "my results"
    home.mkdir()
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # numba's, to save compiling
    user = {"HOME": str(home), "XDG_CONFIG_HOME": "", "XDG_DATA_HOME": "", "XDG_CACHE_HOME": cache}
    printed = output_of(ROOT / "scripts" / "demo", results.name, cwd=tmp_path, **user)
    rows = re.findall(r"^(?:shift|rotation).*\) +(\S+) +(\S+)$", printed, re.MULTILINE)
    assert_true({name: found for name, (found, _) in zip(TOLERANCES, rows)})
    assert [float(truth) for _, truth in rows] == [TRUTH[name] for name in TOLERANCES]
    named = re.findall(r": +(/.+)$", printed, re.MULTILINE)
    assert (len(named), sorted(named)) == (3, sorted(map(str, results.iterdir())))
    assert [path for path in home.rglob("*") if "qgis" in str(path.relative_to(home)).lower()] == []
