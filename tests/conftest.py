"""Makes the checkout importable as `crossreg`, whatever its folder is called, and loads the plugin into QGIS."""

import atexit
import os
import shutil
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

PLUGINS = Path(tempfile.mkdtemp(prefix="crossreg-tests-"))
(PLUGINS / "crossreg").symlink_to(Path(__file__).resolve().parent.parent)
atexit.register(shutil.rmtree, PLUGINS)
sys.path.insert(0, str(PLUGINS))
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(PLUGINS), os.environ.get("PYTHONPATH")]))

os.environ["PROJ_NETWORK"] = "OFF"  # conda turns it on, and PROJ would then download datum grids
os.environ["CROSSREG_ALWAYS_NUMBA"] = "1"  # or the rounding would depend on which tests ran before

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")

HAS_QGIS = find_spec("qgis") is not None  # no QGIS can be had for the oldest libraries
collect_ignore = [] if HAS_QGIS else ["algorithms", "panel", "test_docs.py", "test_shipping.py"]


@pytest.fixture(scope="session", autouse=True)
def _no_raster_outlives_qgis(request):
    """Ending QGIS frees every GDAL dataset. Python would free one that it still holds again, and might crash."""
    from support import open_rasters

    if HAS_QGIS:
        request.getfixturevalue("qgis_app")
    yield
    assert open_rasters() == []


@pytest.fixture(scope="session")
def plugin(qgis_app, qgis_processing):
    import crossreg

    loaded = crossreg.classFactory(None)
    loaded.initProcessing()
    yield loaded
    loaded.unload()


@pytest.fixture
def run(plugin):
    """run("register", REFERENCE=...) runs an algorithm as the Python console would. Paths may be `Path`s."""
    import processing

    def run_algorithm(name, feedback=None, context=None, **parameters):
        given = {key: str(value) if isinstance(value, Path) else value for key, value in parameters.items()}
        return processing.run(f"crossreg:{name}", given, feedback=feedback, context=context)

    return run_algorithm


@pytest.fixture
def beside_the_sample(tmp_path, monkeypatch):
    shutil.copytree(PLUGINS / "crossreg" / "sample", tmp_path / "work" / "sample")
    monkeypatch.chdir(tmp_path / "work")
    return tmp_path / "work"


@pytest.fixture(params=["numba", "numpy"])
def either_path(request):
    """Runs a test on the compiled kernels, and again on their twins."""
    from crossreg.core.kernels import runtime

    runtime.allow_numba(request.param == "numba")
    if request.param == "numba" and runtime.numba_in_use() is None:
        pytest.skip("numba is not available")
    yield request.param
    runtime.allow_numba(True)


@pytest.fixture
def only_near(monkeypatch):
    """For tests of what follows a refusal, which would otherwise wait for the widest searches to fail."""
    from crossreg.core.methods import proposers

    near = tuple(entry for entry in proposers.PROPOSERS if entry.reach <= proposers.Reach.SMALL_TURNS)
    monkeypatch.setattr(proposers, "PROPOSERS", near)
