"""Measures each wait that users feel beside its peer, and rewrites those rows of docs/benchmarks.md and the README.

usage: PYTHON benchmarks/speed.py ACCEPTANCE [GROUP ...] [--folder FOLDER] [--dry-run]

PYTHON needs QGIS, numba, OpenCV and itk-elastix, and the machine must be otherwise idle. All times are on the clock.
"""

from __future__ import annotations

import argparse
import contextlib
import importlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path
from statistics import median
from typing import Any, Dict, NamedTuple

import checkout
import large_rasters
import numpy as np
from osgeo import gdal

from crossreg.core.kernels import runtime

Case = Dict[str, Any]
PAGES = (checkout.ROOT / "docs" / "benchmarks.md", checkout.ROOT / "README.md")
SAMPLE = {
    "reference": str(checkout.ROOT / "sample" / "red.tif"),
    "moving": str(checkout.ROOT / "sample" / "nir_misplaced.tif"),
}
FIXTURES = checkout.ROOT / "tests" / "fixtures"
STACKED = large_rasters.Scene("stacked", (2500, 2500), (2500, 2500), (3.3, -7.6), 0.5)
STACK = 20
WINDOW, MISPLACED = 0.8, 0.05  # of each side

# Prints the seconds that an algorithm takes in a new QGIS.
IN_NEW_QGIS = """
import json, os, sys, time
from qgis.core import QgsApplication, QgsProcessingException
application = QgsApplication([], False)
application.initQgis()
sys.path.append(os.path.join(application.pkgDataPath(), "python", "plugins"))
import processing, crossreg
plugin = crossreg.classFactory(None)
plugin.initProcessing()
start = time.perf_counter()
try:
    processing.run("crossreg:register", json.loads(sys.argv[1]))
except QgsProcessingException as error:
    assert "No reliable match" in str(error), error
print(time.perf_counter() - start, flush=True)
os._exit(0)
"""
ONE_BY_ONE = """
import sys
from crossreg.core.host.threads import thread_limit
from crossreg.geo import Extras, register
reference, *rasters, folder = sys.argv[1:]
with thread_limit(1):
    for number, path in enumerate(rasters):
        register(reference, path, f"{folder}/{number}.tif", extras=Extras(f"{folder}/{number}.json"))
"""


class Row(NamedTuple):
    work: str
    """The first cell, by which the pages' rows are found."""
    ours: float
    peer: str
    theirs: float
    note: str = ""

    def __str__(self) -> str:
        ratio = self.ours / self.theirs
        said = f"{1 / ratio:.1f} times as fast" if ratio < 0.5 else f"{ratio:.{2 if ratio < 2 else 1}f} times as long"
        ours, theirs = (f"{value:.{2 if value < 1 else 1}f} s" for value in (self.ours, self.theirs))
        return f"| {self.work} | {ours}{self.note} | {self.peer} | {theirs} | {said} |"


def timed(work: Callable[..., object], *arguments: Any) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def in_turn(works: Sequence[Callable[[Any], float]], items: Sequence[Any]) -> list[tuple[float, ...]]:
    """The seconds of each work on each item. They take turns, because the machine's speed drifts."""
    return list(zip(*([work(item) for work in works] for item in items)))


class Bench:
    def __init__(self, acceptance: Path, folder: Path, scratch: Path) -> None:
        self.acceptance, self.folder, self.scratch = acceptance, folder, scratch
        (scratch / "crossreg").symlink_to(checkout.ROOT)
        # A cache of its own, and bytecode as after an installation.
        os.environ.update(NUMBA_CACHE_DIR=str(scratch / "cache"), QT_QPA_PLATFORM="offscreen")
        os.environ.update(PYTHONPATH=str(scratch), PYTHONPYCACHEPREFIX=str(scratch / "bytecode"))
        for name in ("PYTHONDONTWRITEBYTECODE", "CROSSREG_NO_NUMBA", "CROSSREG_ALWAYS_NUMBA"):
            os.environ.pop(name, None)
        self.python("-m", "crossreg", "register", *SAMPLE.values(), CROSSREG_ALWAYS_NUMBA="1")  # fills the cache

    def new_folder(self) -> str:
        return tempfile.mkdtemp(dir=self.scratch)

    def python(self, *words: object, **environment: str) -> str:
        command = [sys.executable, *map(str, words)]
        done = subprocess.run(
            command, env={**os.environ, **environment}, cwd=self.scratch, capture_output=True, text=True
        )
        if done.returncode:
            sys.exit(done.stderr)
        return done.stdout

    def cases(self, *suites: str) -> list[Case]:
        """Those of two plain rasters, which the peers can take."""
        return [case for case in self._cases if case["suite"] in suites and "parameters" not in case]

    @cached_property
    def _cases(self) -> list[Case]:
        kept, suites = self.scratch / "cases", ("shift", "sheets", "archive")
        self.python(self.acceptance / "run", *suites, "--keep", kept, "--plugin", checkout.ROOT, "--only", "no case")
        return json.loads((kept / "cases.json").read_text())

    def parameters(self, case: Case) -> dict[str, str]:
        folder = self.new_folder()
        outputs = {"OUTPUT": f"{folder}/registered.tif", "TRANSFORM": f"{folder}/transform.json"}
        return {"REFERENCE": case["reference"], "MOVING": case["moving"], **outputs}

    @cached_property
    def _processing(self) -> Any:
        from qgis.core import QgsApplication

        self._application = QgsApplication([], False, self.new_folder())
        self._application.initQgis()
        sys.path.append(os.path.join(self._application.pkgDataPath(), "python", "plugins"))
        self._plugin = sys.modules["crossreg"].classFactory(None)
        self._plugin.initProcessing()
        processing = importlib.import_module("processing")
        processing.run("crossreg:register", self.parameters(SAMPLE))  # loads the libraries
        return processing

    def register(self, case: Case) -> float:
        """Through Processing, with the raster and the transform file. A refusal counts."""
        from qgis.core import QgsProcessingException

        run, parameters, start = self._processing.run, self.parameters(case), time.perf_counter()
        try:
            run("crossreg:register", parameters)
        except QgsProcessingException as error:
            if "No reliable match" not in str(error):
                raise
        return time.perf_counter() - start

    def register_without_numba(self, case: Case) -> float:
        os.environ["CROSSREG_NO_NUMBA"] = "1"
        try:
            seconds = self.register(case)
            if runtime.numba_in_use():
                sys.exit("numba could not be turned off.")
            return seconds
        finally:
            del os.environ["CROSSREG_NO_NUMBA"]

    def peer(self, name: str) -> Callable[[Case], float]:
        sys.path.insert(0, str(self.acceptance))
        register = getattr(importlib.import_module("peers"), name)

        def run(case: Case) -> None:
            with contextlib.suppress(Exception):  # a peer's way of refusing
                register(case)

        register({**self.cases("shift")[0], **SAMPLE})  # loads its libraries, and shows that it works
        return partial(timed, run)


def old_maps(bench: Bench) -> Iterator[Row]:
    ours, theirs = in_turn([bench.register, bench.peer("sift")], bench.cases("sheets", "archive"))
    yield Row("an old map or photograph, the median", median(ours), "SIFT with RANSAC", median(theirs))
    yield Row("the slowest of them, refusals included", max(ours), "that median of SIFT", median(theirs))


def command(bench: Bench) -> Iterator[Row]:
    works = [
        lambda _: timed(bench.python, "-m", "crossreg", "register", *SAMPLE.values(), f"{bench.new_folder()}/out.tif"),
        lambda _: timed(bench.python, "-c", "import numpy, scipy; from osgeo import gdal"),
    ]
    ours, theirs = map(median, in_turn(works, range(9)))
    yield Row("`crossreg register` on the sample", ours, "importing numpy, scipy and GDAL", theirs)


def first_run(bench: Bench) -> Iterator[Row]:
    def later(case: Case, **environment: str) -> float:
        return float(bench.python("-c", IN_NEW_QGIS, json.dumps(bench.parameters(case)), **environment).split()[-1])

    def first(case: Case) -> float:
        shutil.rmtree(bench.scratch / "bytecode" / bench.scratch.relative_to("/"))  # CrossReg's own
        return later(case, NUMBA_CACHE_DIR=bench.new_folder())

    later(SAMPLE)  # for the libraries' bytecode
    for work, cases in (("the sample", [SAMPLE] * 3), ("an old map", bench.cases("sheets")[:1])):
        ours, theirs = map(median, in_turn([first, later], cases))
        yield Row(f"the first run after installing, on {work}", ours, "that after a restart, all compiled", theirs)


def shift(bench: Bench) -> Iterator[Row]:
    ours, theirs = map(median, in_turn([bench.register, bench.peer("elastix")], bench.cases("shift")))
    yield Row("a small pair from different sensors", ours, "elastix", theirs)


def without_numba(bench: Bench) -> Iterator[Row]:
    for work, cases in (("a small pair", bench.cases("shift")), ("an old map", bench.cases("sheets")[::5])):
        ours, theirs = map(median, in_turn([bench.register_without_numba, bench.register], cases))
        yield Row(f"{work} without numba", ours, "with numba", theirs)


def misplaced_windows(source: gdal.Dataset, folder: str) -> list[str]:
    rng, size = np.random.default_rng(1), np.array([source.RasterXSize, source.RasterYSize])
    paths = [f"{folder}/moving{index}.tif" for index in range(STACK)]
    for path in paths:
        corner = rng.uniform(0, 1 - WINDOW, 2) * size
        part = gdal.Translate(path, source, srcWin=[int(value) for value in (*corner, *WINDOW * size)])
        geotransform = np.array(part.GetGeoTransform())
        geotransform[[0, 3]] += rng.uniform(-MISPLACED, MISPLACED, 2) * size * geotransform[[1, 5]]
        part.SetGeoTransform(geotransform.tolist())
        part.FlushCache()
    return paths


def stack(bench: Bench) -> Iterator[Row]:
    """Windows of the tests' infrared band against their red one, and of a generated pair."""
    folder, landsat = bench.new_folder(), str(FIXTURES / "landsat.tif")
    small = f"{folder}/red.tif", f"{folder}/infrared.tif"
    for path, band in zip(small, (1, 3)):
        gdal.Translate(path, landsat, bandList=[band])
    large_rasters.generate(STACKED, bench.folder, FIXTURES)

    def together(paths: list[str]) -> float:
        start = time.perf_counter()
        said = bench.python("-m", "crossreg", "register-stack", *paths, bench.new_folder(), "--json")
        if {entry["outcome"] for entry in json.loads(said)["result"]} != {"registered"}:
            sys.exit("Not all of the stack was registered.")
        return time.perf_counter() - start

    def by_script(paths: list[str]) -> float:
        return timed(bench.python, "-c", ONE_BY_ONE, *paths, bench.new_folder())

    for size, (reference, moving), rounds in (("300", small, 5), ("2,000", STACKED.paths(bench.folder), 1)):
        paths = [str(reference), *misplaced_windows(gdal.Open(str(moving)), bench.new_folder())]
        ours, theirs = map(median, in_turn([together, by_script], [paths] * rounds))
        work = f"`crossreg register-stack` on {STACK} rasters about {size} pixels across"
        yield Row(work, ours, "a script's loop, on one thread", theirs)


def large(bench: Bench) -> Iterator[Row]:
    large_rasters.generate(large_rasters.TILE, bench.folder, FIXTURES)
    ours = json.loads(bench.python(large_rasters.__file__, bench.folder, "tile", "--child").splitlines()[-1])
    theirs = large_rasters.time_gdalwarp(large_rasters.TILE, bench.folder)
    (bench.folder / "registered.tif").unlink()
    if ours["error"] > 0.5:
        sys.exit(f"The large pair is {ours['error']:.1f} pixels off.")
    memory = f", {ours['memory']:.0f} MB"
    yield Row("two rasters of 10,980² pixels", ours["seconds"], "`gdalwarp`, given the answer", theirs, memory)


GROUPS = {
    group.__name__.replace("_", "-"): group
    for group in (command, first_run, stack, large, shift, without_numba, old_maps)
}


def write(row: Row) -> None:
    """The manual has every row, and the README some."""
    for page in PAGES:
        text, count = re.subn(rf"(?m)^\| {re.escape(row.work)} \|.*", lambda _: str(row), page.read_text("utf-8"))
        if not count and page == PAGES[0]:
            sys.exit(f"{page} has no row for '{row.work}'.")
        page.write_text(text, "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("acceptance", type=Path, help="the folder with `run` and `peers.py`")
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=" ".join(GROUPS))
    parser.add_argument("--folder", type=Path, help="where to keep the large pair for the next run")
    parser.add_argument("--dry-run", action="store_true", help="print the rows, and change no page")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(GROUPS):
        parser.error(f"no such group: {', '.join(unknown)}")
    gdal.UseExceptions()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.folder or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        bench = Bench(options.acceptance.resolve(), folder, Path(scratch))
        for name in options.groups or GROUPS:
            for row in GROUPS[name](bench):
                print(row, flush=True)
                if not options.dry_run:
                    write(row)


if __name__ == "__main__":
    main()
    os._exit(0)  # QGIS's own shutdown is no part of the job
