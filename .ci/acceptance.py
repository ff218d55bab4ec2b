"""Runs the acceptance suites on seed 1. Fails on any wrong or crashed case, and on fewer right than main has.

usage: acceptance.py RUNNER [--slow]
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

DIVERGENCE, FEATURES = "--algorithm registerdivergence", "--algorithm registerfeatures"
# The runner's options, and the right answers per suite. Raise a count when main beats it.
REACHED = {
    "": {
        "shift": 26,
        "affine": 24,
        "landmarks": 20,
        "blind": 49,
        "subpixel": 12,
        "unrelated": 26,
        "dem": 12,
        "local": 4,
        "awkward": 34,
        "uneven": 24,
        "frames": 7,
        "relief": 4,
        "scans": 8,
        "points": 6,
        "heights": 11,
        "tiles": 32,
        "bands": 8,
    },
    DIVERGENCE: {"shift": 25},
    FEATURES: {"shift": 24},
    f"{DIVERGENCE} --only thermal-talca": {"unrelated": 2},
    f"{FEATURES} --only thermal-talca": {"unrelated": 2},
}
# These would take CI past half an hour.
SLOW = {
    "": {"hinted": 14, "vectors": 22, "strangers": 13, "series": 76},
    DIVERGENCE: {"affine": 22},
    FEATURES: {"affine": 22},
    "--set METHOD=1": {"dem": 12},
    **{
        f"{DIVERGENCE} --set PRESET={preset}": {"shift": right, "unrelated": 26}
        for preset, right in ((1, 16), (2, 22), (3, 16))
    },
}


def shortfalls(rows: list[dict[str, str]], reached: dict[str, int]) -> list[str]:
    right = Counter(row["suite"] for row in rows if row["outcome"] == "right")
    bad = [f"{row['suite']}/{row['name']} {row['outcome']}" for row in rows if row["outcome"] in ("wrong", "crashed")]
    return bad + [
        f"{suite}: {right[suite]} right, {least} before" for suite, least in reached.items() if right[suite] < least
    ]


def main(runner: str, slow: bool) -> int:
    failures = []
    for options, reached in (SLOW if slow else REACHED).items():
        print(f"Acceptance: {options or 'defaults'}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            rows = Path(folder, "rows.json")
            subprocess.run([runner, *reached, "--seed", "1", "--json", str(rows), *options.split()], check=False)
            found = shortfalls(json.loads(rows.read_text()), reached) if rows.exists() else ["the run itself crashed"]
        failures += [f"{options or 'defaults'}: {failure}" for failure in found]
    print("\n".join(failures) or "Acceptance: no case wrong or crashed, and no count has fallen.")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], "--slow" in sys.argv[2:]))
