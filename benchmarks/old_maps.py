"""Runs `register` on new cuts and pairings of the suite's old maps, with and without their own ground on the reference.

usage: .venv/bin/python benchmarks/old_maps.py CASES_JSON [--seed 1] [--only TEXT]

Build the cases with `ACCEPTANCE/run sheets archive --keep DIR`. Each old map is cropped to 70 to 100 % of its sides,
resized, turned, and sought on every raster of its town that shows enough of it. Then its ground is masked out of that
raster, which leaves the other blocks of the same town, drawn in the same style: it must be refused.
"""

from __future__ import annotations

import argparse
import json
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, Dict, NamedTuple

import checkout  # noqa: F401
import numpy as np
from osgeo import gdal, osr
from scipy import ndimage

from crossreg import geo
from crossreg.core.arrays import Array
from crossreg.core.geometry import invert, lattice, rms, rotation, scaling, transform, translation
from crossreg.core.host.threads import thread_count, thread_limit
from crossreg.core.models.pose import Family, fit_pose

Case = Dict[str, Any]
OUTCOMES = ("right", "off", "wrong", "refused")
LOOSER = 1.3  # times the suite's tolerance: a new pairing adds the errors of two truths
MIN_SHOWN = 0.3  # of the map's check points, and of the reference once its ground is masked


class Job(NamedTuple):
    sheet: Case
    on: Case
    """The case whose reference is searched."""
    seed: Sequence[int]
    has_ground: bool


def town_of(case: Case) -> str:
    return case["name"].split("-")[0]


def pairings(cases: Sequence[Case]) -> Iterator[tuple[Case, Case]]:
    """But not a map with its own edition, nor the drone's frames, whose truth is no matrix."""
    maps = [case for case in cases if case.get("truth") == "publisher" and "parameters" not in case]
    for sheet in maps:
        edition = sheet["name"].split("-")[1]
        for reference, on in {case["reference"]: case for case in maps if town_of(case) == town_of(sheet)}.items():
            if edition not in Path(reference).name:
                yield sheet, on


def places_on(sheet: Case, reference: gdal.Dataset) -> Array:
    """Of the sheet's check points, in the map coordinates of any reference."""
    own = gdal.Open(sheet["reference"])
    places = transform(matrix_of(own), np.array(sheet["points"])[:, :2])
    moved = osr.CoordinateTransformation(own.GetSpatialRef(), reference.GetSpatialRef()).TransformPoints(places)
    return np.array(moved)[:, :2]


def matrix_of(raster: gdal.Dataset) -> Array:
    return np.vstack([np.reshape(raster.GetGeoTransform(), (2, 3))[:, [1, 2, 0]], (0, 0, 1)])


def recut(path: str, target: Path, rng: np.random.Generator) -> tuple[Array, Array]:
    """Writes the new scan. Gives the matrix from the old pixels to its own, and the corners of the part kept."""
    planes = np.array(gdal.Open(path).ReadAsArray(), ndmin=3)
    whole = np.array(planes.shape[:0:-1])
    size = (whole * rng.uniform(0.7, 1, 2)).astype(int)
    left, top = corner = rng.integers(whole - size + 1)
    turn = rotation(rng.uniform(0, 360) if rng.random() < 0.5 else 90 * rng.integers(4)) @ scaling(
        rng.uniform(0.7, 1.1)
    )
    outline = transform(turn, lattice(*np.array([(0, 0), size]).T).reshape(-1, 2))
    matrix = translation(*-outline.min(axis=0)) @ turn
    pixels = lattice(*map(np.arange, np.ptp(outline, axis=0).astype(int))) + 0.5
    at = np.moveaxis(transform(invert(matrix), pixels), -1, 0)[::-1] - 0.5
    scan = gdal.GetDriverByName("MEM").Create("", *at.shape[:0:-1], len(planes))
    for number, plane in enumerate(planes[:, top : top + size[1], left : left + size[0]], 1):
        scan.GetRasterBand(number).WriteArray(ndimage.map_coordinates(plane, at, order=1, cval=255))
    gdal.Translate(str(target), scan, creationOptions=["QUALITY=88"])
    return matrix @ translation(*-corner), np.array([corner, corner + size])


def within(points: Array, corners: Array) -> Array:
    return ((points > corners[0]) & (points < corners[1])).all(axis=-1)


def masked(reference: gdal.Dataset, target: Path, to_sheet: Array, kept: Array) -> float:
    """Writes the reference without the ground of the sheet's kept part. Gives the share that is left."""
    shown = reference.GetRasterBand(1).GetMaskBand().ReadAsArray()
    shown[within(transform(to_sheet, lattice(*map(np.arange, shown.shape[::-1]))), kept)] = 0
    copy = gdal.Translate(str(target), reference, noData="none")
    copy.CreateMaskBand(gdal.GMF_PER_DATASET)
    copy.GetRasterBand(1).GetMaskBand().WriteArray(shown)
    return float(np.mean(shown > 0))


def attempt(job: Job) -> tuple[str, str] | None:
    """The outcome and its figures. None if the reference shows too little."""
    gdal.UseExceptions()
    reference, positions = gdal.Open(job.on["reference"]), np.array(job.sheet["points"])[:, 2:]
    places = places_on(job.sheet, reference)
    pixels, size = transform(invert(matrix_of(reference)), places), (reference.RasterXSize, reference.RasterYSize)
    with tempfile.TemporaryDirectory() as folder, thread_limit(1):
        scan, searched = Path(folder, "scan.jpg"), job.on["reference"] if job.has_ground else Path(folder, "rest.tif")
        matrix, kept = recut(job.sheet["moving"], scan, np.random.default_rng(job.seed))
        shown, to_sheet = (
            within(positions, kept) & within(pixels, ((0, 0), size)),
            fit_pose(Family.AFFINE, pixels, positions),
        )
        if shown.mean() < MIN_SHOWN or not (
            job.has_ground or masked(reference, searched, to_sheet.matrix, kept) > MIN_SHOWN
        ):
            return None
        try:
            found = geo.register(searched, scan)
        except geo.NoReliableMatch as refusal:
            return "refused", refusal.reason
    to_map, _ = found.transform.pixel_maps(found.transform.moving)
    error = rms(to_map(transform(matrix, positions[shown])) - places[shown]) / found.pixel_size
    tolerance = LOOSER * max(job.sheet["tolerance"], job.on["tolerance"])
    outcome = "right" if error <= tolerance else "off" if error <= 2 * tolerance else "wrong"
    return outcome, f"{error:.1f} px, claims {found.accuracy:.1f}, confidence {found.confidence:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", default="", help="the maps whose names hold this")
    options = parser.parse_args()
    cases = [case for case in json.loads(options.cases.read_text()) if case["suite"] in ("sheets", "archive")]
    jobs = [
        Job(sheet, on, (options.seed, number), has_ground)
        for has_ground in (True, False)
        for number, (sheet, on) in enumerate(pairings(cases))
        if options.only in sheet["name"]
    ]
    counts: dict[tuple[str, str], Counter[str]] = {}
    with ProcessPoolExecutor(thread_count()) as pool:
        for job, found in zip(jobs, pool.map(attempt, jobs)):
            if found:
                ground = "shown" if job.has_ground else "masked"
                print(job.sheet["name"], "on", Path(job.on["reference"]).name, ground, *found, flush=True)
                counts.setdefault((town_of(job.sheet), ground), Counter())[found[0]] += 1
    print(f"\n| town | its ground | pairs | {' | '.join(OUTCOMES)} |\n{'| --- ' * 7}|")
    for (town, ground), own in counts.items():
        print(f"| {town} | {ground} | {sum(own.values())} | {' | '.join(str(own[name]) for name in OUTCOMES)} |")


if __name__ == "__main__":
    main()
