"""Reruns the five papers' experiments on real pairs, and prints the tables of docs/explanation/published-methods.md.

usage: .venv/bin/python benchmarks/published.py DATA [--only EXPERIMENT ...]

DATA holds `scenes.json`, whose "pairs" and "dem_pairs" are [name, reference, moving, tolerance in pixels], and under
`scenes/` the rasters that it names, as their providers aligned them.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import checkout  # noqa: F401
from papers import arithmetic_geometric, dem_templates, small_overlap, swarm, wavelet_pyramid

EXPERIMENTS = {
    "1-space": small_overlap.search_space,
    "1-errors": small_overlap.registration_errors,
    "2-pyramid": wavelet_pyramid.pyramid_against_plain_search,
    "2-blocks": wavelet_pyramid.blocks_and_smoothing,
    "3-swarm": swarm.swarm_against_others,
    "4-templates": dem_templates.success_rates,
    "5-signals": arithmetic_geometric.signals,
    "5-pairs": arithmetic_geometric.against_mutual_information,
    "5-time": arithmetic_geometric.time_of_one_pose,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    arguments = parser.parse_args()
    for name in arguments.only:
        EXPERIMENTS[name](arguments.data)
