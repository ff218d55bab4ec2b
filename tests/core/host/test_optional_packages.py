"""Packages that are missing, too old, or crash the process that imports them."""

import os
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy

from crossreg.core.errors import InputError
from crossreg.core.host import floor, optional
from crossreg.core.methods.features import sift
from crossreg.core.methods.features.proposals import propose_by_features
from crossreg.core.progress import SILENT
from support import NIR, RED, band, pair_of

START = "from crossreg.core.kernels.runtime import describe_path; print(describe_path())"


@pytest.fixture
def hint(monkeypatch, tmp_path):
    """hint(platform=...) is the error for a missing OpenCV in a Python with these values in `sys`."""
    monkeypatch.setattr(optional, "_attempt", optional._attempt.__wrapped__)
    monkeypatch.setitem(sys.modules, "cv2", None)

    def message(**given):
        with monkeypatch.context() as patch:
            for name, value in {"prefix": tmp_path, "base_prefix": tmp_path, **given}.items():
                patch.setattr(sys, name, str(value))
            with pytest.raises(InputError, match="SIFT needs opencv-python-headless") as error:
                optional.require("cv2", "SIFT")
        return str(error.value)

    return message


@pytest.mark.parametrize(("platform", "command"), [("win32", "OSGeo4W Shell"), ("linux", "python3-opencv")])
def test_a_missing_package_is_named_with_the_command_for_the_platform(hint, platform, command):
    assert command in hint(platform=platform)
    assert f"numpy=={np.__version__}" in hint(platform=platform)


@pytest.mark.parametrize(("app", "python"), [("QGIS-LTR.app", "bin/python3"), ("QGIS 4.app", "python")])
def test_on_macos_the_command_names_the_python_of_the_running_app(hint, tmp_path, app, python):
    programs = tmp_path / app / "Contents" / "MacOS"
    (programs / python).parent.mkdir(parents=True)
    (programs / python).touch()
    command = hint(platform="darwin", executable=programs / "QGIS").partition("restart QGIS: ")[2]
    assert shlex.split(command)[:4] == [str(programs / python), "-m", "pip", "install"]


@pytest.mark.parametrize("platform", ["win32", "darwin", "linux"])
def test_under_conda_the_command_is_condas(hint, tmp_path, platform):
    (tmp_path / "conda-meta").mkdir()
    command = shlex.split(hint(platform=platform).partition("restart QGIS: ")[2])
    assert command[:2] + command[-3:] == ["conda", "install", str(tmp_path), "py-opencv", f"numpy={np.__version__}"]


def test_in_a_virtual_environment_the_command_installs_into_it(hint):
    command = hint(prefix="/env", executable="/env/bin/python").partition("restart QGIS: ")[2]
    assert command.startswith("/env/bin/python -m pip install opencv")


def test_the_empty_folder_of_an_uninstalled_package_is_no_package(tmp_path, monkeypatch):
    (tmp_path / "pywt").mkdir()
    monkeypatch.setattr(optional, "_attempt", optional._attempt.__wrapped__)
    monkeypatch.delitem(sys.modules, "pywt", raising=False)
    monkeypatch.setattr(sys, "path", [str(tmp_path)])
    assert "only an empty folder" in optional.absence("pywt")
    del sys.modules["pywt"]


def start_with_numba(folder, source=None):
    """A new process, whose numba is this source text."""
    if source is not None:
        (folder / "numba.py").write_text(source)
    paths = os.pathsep.join([str(folder), os.environ["PYTHONPATH"]])
    environment = {**os.environ, "PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(folder), "CROSSREG_NO_NUMBA": ""}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-B", "-c", START], env=environment, **pipes)


def test_after_numba_has_crashed_the_process_the_next_starts_do_without_it(tmp_path):
    assert start_with_numba(tmp_path, "import os; os._exit(139)").communicate()[0] == ""
    for _ in range(2):
        said = start_with_numba(tmp_path).communicate()[0]
        assert said.startswith("Computing with numpy.")
        assert "crashed this program last time" in said
    Path(said.partition("delete ")[2].partition(" and restart")[0]).unlink()
    assert start_with_numba(tmp_path).communicate()[0] == ""
    assert start_with_numba(tmp_path, "__version__ = '9'").communicate()[0] == "Computing with numpy and numba 9.\n"


def test_an_import_that_another_process_is_still_in_is_no_crash(tmp_path):
    first = start_with_numba(tmp_path, "print(flush=True); input(); __version__ = '9'")
    first.stdout.readline()
    for process in (start_with_numba(tmp_path), first):
        assert process.communicate("\n")[0].strip() == "Computing with numpy and numba 9."
    assert list(tmp_path.rglob("importing-*")) == []


def test_an_opencv_without_sift_is_named_and_does_not_stop_the_automatic_search(monkeypatch):
    monkeypatch.setattr(sift, "opencv", lambda: SimpleNamespace(__version__="4.2.0", error=RuntimeError))
    assert propose_by_features(pair_of(band(RED), band(NIR)), SILENT) == []
    with pytest.raises(InputError, match=r"OpenCV 4\.2\.0 lacks.*4\.4"):
        sift.sift()


def test_every_library_below_the_floor_is_named(monkeypatch):
    assert floor.library_shortfall() == ""
    monkeypatch.setattr(np, "__version__", "1.17.4")
    monkeypatch.setattr(scipy, "__version__", "1.10.0rc1")
    assert floor.library_shortfall().startswith("CrossReg needs numpy 1.20 or later (this is 1.17.4). ")
    monkeypatch.setattr(scipy, "__version__", "1.3.3")
    assert "(this is 1.17.4) and scipy 1.5 or later (this is 1.3.3)" in floor.library_shortfall()


def test_the_python_api_says_what_is_too_old():
    script = "import scipy; scipy.__version__ = '1.4.1'; import crossreg.geo"
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False).stderr
    assert "ImportError: CrossReg needs scipy 1.5 or later (this is 1.4.1)" in said
