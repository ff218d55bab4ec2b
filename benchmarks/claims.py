"""Plots the ACCURACY that each answer claims against its true error, from the acceptance suite's rows.

ACCEPTANCE/run SUITE ... --json ROWS
python3 benchmarks/claims.py ROWS ... --picture docs/images/claims.png        (needs matplotlib)
"""

from __future__ import annotations

import argparse
import json
from collections import defaultdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

SPAN = (0.01, 40)  # pixels


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="+", type=Path, help="a name that ends in -NOTE.json adds NOTE to its suites")
    parser.add_argument("--picture", type=Path, required=True)
    options = parser.parse_args()
    suites = defaultdict(list)
    for path in options.rows:
        for row in json.loads(path.read_text()):
            if row["error"] is not None and row.get("stated") is not None:
                suites[", ".join([row["suite"], *path.stem.split("-")[1:]])].append((row["error"], row["stated"]))

    figure = Figure((8.5, 6), layout="tight")
    axes = figure.subplots(subplot_kw={"xscale": "log", "yscale": "log", "xlim": SPAN, "ylim": SPAN})
    axes.fill_between(SPAN, np.divide(SPAN, 2), np.multiply(SPAN, 2), color="#eee", label="within a factor of 2")
    axes.plot(SPAN, SPAN, color="#999", linewidth=1)
    print("| suite | answers | median error | median claim | claims under half the error | worst error among those |")
    print("| --- " * 6 + "|")
    for number, (name, pairs) in enumerate(suites.items()):
        errors, claims = np.array(pairs).T
        axes.scatter(errors, claims, 14, marker="o^s"[number // 10], alpha=0.7, label=name)
        low = errors[claims < errors / 2]
        worst = f"{low.max():.1f}" if len(low) else ""
        print(f"| {name} | {len(pairs)} | {np.median(errors):.2f} | {np.median(claims):.2f} | {len(low)} | {worst} |")
    axes.set(xlabel="error at the check points (pixels)", ylabel="ACCURACY (pixels)")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    figure.savefig(options.picture, dpi=90)


if __name__ == "__main__":
    main()
