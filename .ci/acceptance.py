"""Runs the acceptance suites on seed 1. Fails on any wrong or crashed case, and on fewer right than main has."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

# Right answers per suite. None is the suite's own default algorithm. Raise a count when main beats it.
REACHED = {
    None: {
        "shift": 26,
        "affine": 24,
        "landmarks": 20,
        "blind": 48,
        "subpixel": 12,
        "unrelated": 26,
        "dem": 12,
        "local": 4,
        "awkward": 34,
        "uneven": 24,
        "frames": 5,
    },
    # Their other suites would add ten minutes, mostly in the verifier that the default run already tests.
    "registerdivergence": {"shift": 24, "affine": 22},
    "registerfeatures": {"shift": 24, "affine": 22},
}


def shortfalls(rows: list[dict[str, str]], reached: dict[str, int]) -> list[str]:
    right = Counter(row["suite"] for row in rows if row["outcome"] == "right")
    bad = [f"{row['suite']}/{row['name']} {row['outcome']}" for row in rows if row["outcome"] in ("wrong", "crashed")]
    return bad + [
        f"{suite}: {right[suite]} right, {least} before" for suite, least in reached.items() if right[suite] < least
    ]


def main(runner: str) -> int:
    failures = []
    for algorithm, reached in REACHED.items():
        print(f"Acceptance: {algorithm or 'default algorithms'}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            rows = Path(folder, "rows.json")
            chosen = ["--algorithm", algorithm] if algorithm else []
            subprocess.run([runner, *reached, "--seed", "1", "--json", str(rows), *chosen], check=False)
            found = shortfalls(json.loads(rows.read_text()), reached) if rows.exists() else ["the run itself crashed"]
        failures += [f"{algorithm or 'default'}: {failure}" for failure in found]
    print("\n".join(failures) or "Acceptance: no case wrong or crashed, and no count has fallen.")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
