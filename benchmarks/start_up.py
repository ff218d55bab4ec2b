"""How long the plugin takes to load into a started QGIS, and how much compiling adds to the first run.

.venv/bin/python benchmarks/start_up.py
"""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import checkout

LOADS = 7
REGISTERING = ("register", "registerdivergence")


def child(algorithm: str) -> float:
    """Seconds to load the plugin, or else to run an algorithm on the sample."""
    from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingFeedback

    application = QgsApplication([], False)
    application.initQgis()
    sys.path.append(str(Path(application.pkgDataPath(), "python", "plugins")))
    import processing  # noqa: F401  QGIS loads it before any provider

    start = time.perf_counter()
    plugin = sys.modules["crossreg"].classFactory(None)
    plugin.initProcessing()
    if algorithm != "load":
        sample, start = checkout.ROOT / "sample", time.perf_counter()
        layers = {"REFERENCE": str(sample / "red.tif"), "MOVING": str(sample / "nir_misplaced.tif")}
        chosen, feedback = (
            application.processingRegistry().algorithmById(f"crossreg:{algorithm}"),
            QgsProcessingFeedback(),
        )
        if not chosen.run({**layers, "OUTPUT": "TEMPORARY_OUTPUT"}, QgsProcessingContext(), feedback)[1]:
            raise RuntimeError(feedback.textLog())
    return time.perf_counter() - start


def in_new_qgis(algorithm: str, cache: str) -> float:
    environment = {**os.environ, "QT_QPA_PLATFORM": "offscreen", "NUMBA_CACHE_DIR": cache}
    done = subprocess.run([sys.executable, __file__, algorithm], env=environment, capture_output=True, check=True)
    return float(done.stdout.split()[-1])


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        loads = [in_new_qgis("load", cache) for _ in range(LOADS)]
    print(f"loading the plugin: median {1000 * statistics.median(loads):.0f} ms")
    for algorithm in REGISTERING:
        with tempfile.TemporaryDirectory() as cache:
            first, later = in_new_qgis(algorithm, cache), in_new_qgis(algorithm, cache)
        print(f"{algorithm}: first run {first:.1f} s, after a restart {later:.1f} s, compiling {first - later:.1f} s")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(child(sys.argv[1]), flush=True)
        os._exit(0)  # QGIS's own shutdown is no part of the job
    main()
