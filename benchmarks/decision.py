"""Runs the automatic method on generated pairs, true and unrelated, and reports by source.

usage: .venv/bin/python benchmarks/decision.py run DATA ROWS [--related 1000] [--unrelated 1000] [--seed 1]
       .venv/bin/python benchmarks/decision.py report ROWS ...
       .venv/bin/python benchmarks/decision.py rules DATA ROWS [RULE ...]

`run` adds a line to the file ROWS for each pair that it lacks. `report` also fits the threshold, the choice of model
and a factor on ACCURACY without each source in turn, and tests them on that source. `rules` switches each special rule
off, and runs the pairs again on which it had acted. DATA is the acceptance suite's.
"""

from __future__ import annotations

import argparse
import json
import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import Any, Dict

import checkout  # noqa: F401
import numpy as np
from generated.data import Case, Data
from generated.models import fitted, judged, options_of
from generated.related import related
from generated.rules import RULES, watching
from generated.unrelated import unrelated
from osgeo import gdal
from scipy import stats

from crossreg.core.errors import InputError, NoReliableMatch
from crossreg.core.geometry import rms, transform
from crossreg.core.host.threads import thread_count, thread_limit
from crossreg.core.methods.automatic import register_automatically
from crossreg.core.methods.views import WholePair, search_views
from crossreg.core.models.pose import Model
from crossreg.core.progress import SILENT

Row = Dict[str, Any]
OUTCOMES = ("right", "off", "wrong", "refused")
WORTH = {"right": 2, "off": 1, "refused": 0, "wrong": -4}
TOLERANCE = 1.5  # pixels, beyond the truth's own noise
STILL_THE_PLACE = 12  # likewise
PRECISE_TRUTH = 1.5  # pixels: ACCURACY is judged only where the truth is this good
load = lru_cache(Data)


def case_of(folder: Path, seed: int, is_related: bool, index: int) -> Case:
    rng = np.random.default_rng([seed, is_related, index])
    for _ in count():
        try:
            return (related if is_related else unrelated)(load(folder), index, rng)
        except InputError:  # a cut without data is no pair
            continue
    raise AssertionError


def attempt(job: tuple[Path, int, bool, int, str]) -> Row:
    gdal.UseExceptions()
    case, start = case_of(*job[:4]), time.process_time()
    row = dict(zip(("seed", "related", "index"), job[1:4]), source=case.source, kind=case.kind, noise=case.noise)
    row.update(outcome="refused" if case.truth else "right", confidence=0.0)
    with thread_limit(1), watching(job[4]) as acted, judged() as hypotheses:
        try:
            found = search_views([WholePair(case.pair)], register_automatically, Model.AUTOMATIC, SILENT)
        except NoReliableMatch:
            found = None
    row.update(seconds=time.process_time() - start, rules=sorted(acted))
    if found:
        pair, verdict = found.pair, found.verdict
        row.update(confidence=verdict.confidence, status=verdict.status.name, model=verdict.pose.family.name)
        if not verdict.refusal:
            row["outcome"] = "wrong"
        if case.truth:
            points = case.pair.moving.probes[case.pair.reference.covers(case.truth(case.pair.moving.probes))]
            seen, true = points if found.mirror is None else transform(found.mirror, points), case.truth(points)
            row["error"] = error = rms(verdict.pose.forward(seen) - true)
            if not verdict.refusal:
                row["models"] = options_of(hypotheses[-1], lambda pose: rms(pose.forward(seen) - true))
        if case.truth and not verdict.refusal:
            row["accuracy"] = claim = verdict.errors.rms / pair.finest_resolution(verdict.pose)
            if error <= TOLERANCE + case.noise:
                row["outcome"] = "right"
            elif error <= STILL_THE_PLACE + case.noise or error <= 2 * claim:
                row["outcome"] = "off"
    return row


def run(options: argparse.Namespace) -> None:
    done = {(row["seed"], row["related"], row["index"]) for row in rows_of([options.rows])}
    wanted = [(True, index) for index in range(options.related)] + [
        (False, index) for index in range(options.unrelated)
    ]
    jobs = [(options.data, options.seed, *one, "") for one in wanted if (options.seed, *one) not in done]
    with ProcessPoolExecutor(options.workers) as pool, options.rows.open("a") as file:
        for row in pool.map(attempt, jobs):
            print(json.dumps(row), file=file, flush=True)
    report(rows_of([options.rows]))


def rows_of(paths: Iterable[Path]) -> list[Row]:
    return [json.loads(line) for path in paths if path.exists() for line in path.read_text().splitlines()]


def table(header: Sequence[str], lines: Iterable[Sequence[object]]) -> None:
    for line in (header, ["---"] * len(header), *lines):
        print(f"| {' | '.join(map(str, line))} |")
    print()


def grouped(rows: Sequence[Row], key: str) -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for row in sorted(rows, key=lambda row: row[key]):
        groups[row[key]].append(row)
    return {**groups, "all": list(rows)} if rows else {}


def margin(row: Row) -> float:
    return math.sqrt(-math.log2(max(1 - row["confidence"], 1e-12)))


def holds(row: Row, factor: float = 1.0) -> bool:
    """Whether the claim is within a factor of two of the error, plus half a pixel."""
    claim, error = factor * row["accuracy"], row["error"]
    return bool(claim <= 2 * error + 0.5 and error <= 2 * claim + 0.5)


def report(rows: Sequence[Row]) -> None:
    true, false = ([row for row in rows if row["related"] == side] for side in (True, False))
    for key in ("kind", "source"):
        lines = []
        for name, own in grouped(true, key).items():
            counts = Counter(row["outcome"] for row in own)
            claims = [row for row in own if "accuracy" in row and row["noise"] <= PRECISE_TRUTH]
            low = sum(not holds(row) and row["error"] > row["accuracy"] for row in claims)
            lines.append(
                (name, len(own), *map(counts.__getitem__, OUTCOMES), len(claims), sum(map(holds, claims)), low)
            )
        table((key, "pairs", *OUTCOMES, "claims judged", "that hold", "too low"), lines)
    table(
        ("unrelated", "pairs", "from 0.45 to 0.5", "accepted"),
        (
            (name, len(own), *np.histogram([row["confidence"] for row in own], (0.45, 0.5, 1.1))[0])
            for name, own in grouped(false, "kind").items()
        ),
    )
    if false:
        accepted = sum(row["outcome"] == "wrong" for row in false)
        bound = stats.beta.ppf(0.95, accepted + 1, len(false) - accepted)
        print(f"The rate of false accepts is under {bound:.2%} with 95 % confidence.")
    if true:
        print(fitted([row for row in true if "models" in row]))
    if true and false:
        held_out(true, false)
    for row in rows:
        if row["outcome"] == "wrong":
            print("wrong:", json.dumps(row))


def held_out(true: Sequence[Row], false: Sequence[Row]) -> None:
    """Both fits are factors on what the code now has, so 1 says that it agrees with these pairs."""
    claims, factors = (
        [row for row in true if "accuracy" in row and row["noise"] <= PRECISE_TRUTH],
        np.arange(5, 25) / 10,
    )
    thresholds, scales, passed, held = [], [], 0, 0
    for source in {row["source"] for row in (*true, *false)}:
        thresholds.append(max((margin(row) for row in false if row["source"] != source), default=1))
        passed += sum(margin(row) > thresholds[-1] for row in false if row["source"] == source)
        scales.append(max(factors, key=lambda k: sum(holds(row, k) for row in claims if row["source"] != source)))
        held += sum(holds(row, scales[-1]) for row in claims if row["source"] == source)
    print(
        f"Without each source, the least support that refuses the other unrelated pairs is {min(thresholds):.2f} to "
        f"{max(thresholds):.2f} times the present one, and passes {passed} of the {len(false)} left out. "
        f"The best factor on ACCURACY is {min(scales)} to {max(scales)}, and holds for {held} of {len(claims)}."
    )


def gain(row: Row, without: Row) -> int:
    """By the outcome, and between two answers of one outcome by an error that differs by half, and by 0.3 pixels."""
    if row["outcome"] != without["outcome"] or "accuracy" not in row:
        return WORTH[row["outcome"]] - WORTH[without["outcome"]]
    low, high = sorted((row["error"], without["error"]))
    return int(np.sign(without["error"] - row["error"])) if high > max(1.5 * low, low + 0.3) else 0


def rules(options: argparse.Namespace) -> None:
    rows, lines = rows_of([options.rows]), []
    with ProcessPoolExecutor(options.workers) as pool:
        for rule in options.names or RULES:
            acted = [row for row in rows if rule in row["rules"]][: options.most]
            jobs = [(options.data, row["seed"], row["related"], row["index"], rule) for row in acted]
            gains, sources = [], Counter()
            for row, without in zip(acted, pool.map(attempt, jobs)):
                gains.append(gain(row, without))
                sources[row["source"]] += gains[-1]
            by_source = np.array(list(sources.values()))
            counts = (sum(np.array(gains) > 0), sum(np.array(gains) < 0), sum(by_source > 0), sum(by_source < 0))
            lines.append((rule, len(acted), *counts))
            print(*lines[-1], flush=True)
    table(("rule", "acts on", "pairs helped", "pairs harmed", "sources helped", "sources harmed"), lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(required=True)
    running, switching, reporting = map(commands.add_parser, ("run", "rules", "report"))
    for command, action in ((running, run), (switching, rules)):
        command.add_argument("data", type=Path)
        command.add_argument("rows", type=Path)
        command.add_argument("--workers", type=int, default=thread_count())
        command.set_defaults(action=action)
    for name, default in (("--related", 1000), ("--unrelated", 1000), ("--seed", 1)):
        running.add_argument(name, type=int, default=default)
    switching.add_argument("names", nargs="*")
    switching.add_argument("--most", type=int, help="pairs to run again for each rule")
    reporting.add_argument("rows", type=Path, nargs="+")
    reporting.set_defaults(action=lambda options: report(rows_of(options.rows)))
    options = parser.parse_args()
    options.action(options)


if __name__ == "__main__":
    main()
