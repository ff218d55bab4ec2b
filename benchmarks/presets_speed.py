"""Times the published presets beside elastix on the plugin's sample, in turn in one process.

usage: PYTHON benchmarks/presets_speed.py ACCEPTANCE

ACCEPTANCE and PYTHON are as for `speed.py`.
"""

from __future__ import annotations

import argparse
import importlib
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from checkout import ROOT

from crossreg import geo
from crossreg.core.measures.names import Preset


def seconds(work: Callable[[], object]) -> float:
    """Of processor time on all threads, which other jobs disturb less than they do the clock."""
    start = time.process_time()
    work()
    return time.process_time() - start


def main(acceptance: Path) -> None:
    sys.path.insert(0, str(acceptance))
    elastix = importlib.import_module("peers").elastix
    print("| moving | preset | processor s | elastix, processor s | ratio |\n" + "| --- " * 5 + "|")
    for index, name in enumerate(("nir", "swir")):
        files = [str(ROOT / "sample" / file) for file in ("red.tif", f"{name}_misplaced.tif")]
        peer = partial(elastix, {"reference": files[0], "moving": files[1], "suite": "affine", "points": None})
        if not index:  # imports and compiling are paid once
            peer()
            geo.register_divergence(*files)
        for preset in list(Preset)[1:]:
            ours = seconds(partial(geo.register_divergence, *files, settings=geo.DivergenceSettings(preset)))
            theirs = seconds(peer)
            print(f"| {name} | {preset.value} | {ours:.1f} | {theirs:.1f} | {ours / theirs:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("acceptance", type=Path)
    main(parser.parse_args().acceptance)
