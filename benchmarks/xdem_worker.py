"""xDEM's side of `xdem_comparison.py`, run by the Python that has xDEM: a job on each line in, an answer out."""

from __future__ import annotations

import json
import sys
import time
import warnings
from contextlib import redirect_stdout

import geopandas
import xdem


def correct(reference: str, moving: str, output: str, points: bool, dome: bool) -> None:
    dem = xdem.DEM(moving)
    steps = xdem.coreg.NuthKaab() + xdem.coreg.Deramp(poly_order=2) if dome else xdem.coreg.NuthKaab()
    if points:
        table = geopandas.read_file(reference).to_crs(dem.crs)
        steps.fit(table.assign(z=table.geometry.z), dem, z_name="z", random_state=1)
    else:
        fixed = xdem.DEM(reference)
        dem = dem.reproject(fixed, silent=True)
        steps.fit(fixed, dem, random_state=1)
    steps.apply(dem).to_file(output)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        start, failure = time.perf_counter(), None
        try:
            with redirect_stdout(sys.stderr):
                correct(**json.loads(line))
        except Exception as error:
            failure = repr(error)
        print(json.dumps([time.perf_counter() - start, failure]), flush=True)
