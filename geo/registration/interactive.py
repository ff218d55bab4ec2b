"""One scan that a user places step by step. The pair stays open, and no raster is written until it is saved."""

from __future__ import annotations

import math
import os
import re
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Callable, Optional, Tuple

import numpy as np

from ...core.errors import InputError, NoReliableMatch
from ...core.imaging.pair import Pair
from ...core.methods.automatic import register_automatically
from ...core.methods.control import BY_POINTS
from ...core.methods.proposers import Reach
from ...core.models.pose import Family, Model, Pose
from ...core.progress import Progress
from ...core.refine.profile import CLEARLY_RIGHT
from ...core.results.verdict import Verdict
from ...core.verify.verifier import confidence_of, no_candidate
from ..common.inputs import recording
from ..common.limits import SearchLimits
from ..placement.crs import horizontal
from ..reading.control_points import ControlPoints, called
from ..reading.features import Features
from ..reading.raster import Layer, Raster
from ..reading.scene import Scene
from ..reading.start_points import StartPoints, is_on
from ..writing.options import Output
from .accuracy import accuracy_sentence
from .extras import Extras, Findings
from .pipeline import accept, staged, write
from .placing import Choice, Marks, Placing, Point, Role, as_pairs, candidate_picture
from .points_file import points_text, source_positions, tie_rows
from .request import Request
from .result import transform_of
from .searching import Found, OpenPair
from .vector_reference import as_raster

NEAR = 0.05  # of the scan's diagonal: how far a snap looks first, which also keeps it from the next of a row of blocks
CLOSE_CALL = 0.7  # an accepted pose of less confidence is shown beside its rivals
PREVIEW_SIDE = 256  # pixels across the scan: a match is good to a fraction of one of them
MAX_EXCERPT = 8  # times the scan's side: a wider excerpt of a basemap or a drawing is too coarse

Fetch = Callable[[SearchLimits, Progress], Tuple[Layer, Optional[float]]]
"""Copies the part of a basemap that the limits ask for, and guesses its pixels per pixel of the scan."""


@dataclass(frozen=True, eq=False)
class Attempt:
    """How a search or a snap ended."""

    placing: Placing | None
    is_matched: bool
    """Whether the images confirm the placing."""
    summary: str
    warnings: tuple[str, ...] = ()
    choices: tuple[Choice, ...] = ()


class Session:
    """`rough` may be called at any time. The other methods take long, and one thread at a time may call them."""

    def __init__(self, reference: Layer | Fetch, crs: str, scan: Layer) -> None:
        """`crs` is the reference's."""
        self._reference, self._scan, self.crs = reference, scan, horizontal(crs)
        self.grid = Raster(scan, "moving").grid
        self.model = Model.AUTOMATIC
        self._pair: OpenPair | None = None
        self._excerpts = ExitStack()

    def close(self) -> None:
        self._pair = None
        self._excerpts.close()

    def rough(self, marks: Marks) -> Placing | None:
        """By the marks alone, without reading a pixel. None if they are too few."""
        pairs = as_pairs(marks.guides, self.crs)
        if pairs is None:
            return None
        grid, model = self.grid.assuming(self.crs), marks.model(self.model)
        points = StartPoints.of(pairs, grid, self.crs, pairs.rows[0][2])
        for tried in (model, Model.AUTOMATIC):
            if (control := ControlPoints.fitted(points, grid, self.crs, tried)).fit:
                return Placing(control.as_transform(grid, self.crs, tried))
        return None

    def read_points(self, path: str) -> list[Point]:
        """The enabled points of a Georeferencer's file, as control points."""
        with called("control points"):
            points = StartPoints.of(path, self.grid, self.crs, 0)
        rows = np.c_[self.grid.as_drawn().to_map(points.positions), points.places].tolist()
        return [Point((a, b), (x, y), Role.CONTROL) for a, b, x, y in rows if math.isfinite(x + y)]

    def find(self, area: tuple[float, ...], progress: Progress) -> Attempt:
        """The full search, in an area of the reference or in all of it."""
        heard: list[str] = []
        progress = replace(progress, on_warning=heard.append)
        pair, limits = self._open(SearchLimits(area=area), None, progress)
        found = pair.search(register_automatically, progress, limits)
        attempt, verdict = self._attempt(pair, found, heard), found.verdict
        if isinstance(verdict, NoReliableMatch):
            return attempt
        is_close = verdict.confidence < CLOSE_CALL or any(other.confidence >= 0.5 for other in verdict.alternatives)
        if not (verdict.refusal or (is_close and verdict.alternatives)):
            return attempt
        scene, others = found.scene, [(other.pose, other.confidence) for other in verdict.alternatives]
        poses = [(verdict.pose, verdict.confidence), *others]
        choices = (Choice(_placing(scene, pose), sure, candidate_picture(scene, pose)) for pose, sure in poses)
        return replace(attempt, choices=tuple(choices))

    def snap(
        self, marks: Marks, area: tuple[float, ...], progress: Progress, on_match: Callable[[Placing], object] = id
    ) -> Attempt:
        """The match around where the marks put the scan, or else just that place.

        `on_match` gets the match as soon as it is verified, first on a reduced pair. `area` says which part of a
        basemap to read while the marks leave the scan's size open.
        """
        heard: list[str] = []
        progress, rough = replace(progress, on_warning=heard.append), self.rough(marks)
        hints, control = (as_pairs(points, self.crs) for points in (marks.guides, marks.of(Role.CONTROL)))
        pair, limits = self._open(SearchLimits(start_points=hints, area=() if rough else area), rough, progress)
        limits = replace(limits, area=())
        if rough and not control:
            one, other = rough.transform.pixel_maps(self.grid)[0](np.array([[0, 0], self.grid.size]))
            near = replace(limits, max_shift=NEAR * math.dist(one, other))
            found = pair.search(partial(_clearly, lambda pose: on_match(_placing(pair.latest, pose))), progress, near)
            if isinstance(found.verdict, Verdict) and not found.verdict.refusal:
                return self._attempt(pair, found, heard)
        try:
            pair = pair.asked(replace(pair.request, control_points=control))
            attempt = self._attempt(pair, pair.search(register_automatically, progress, limits), heard)
        except InputError:
            if marks.is_bound or not (control and rough):
                raise
            attempt = Attempt(None, False, "")  # one control point, and no match
        numbers = [number for number, point in enumerate(marks.points, 1) if point.role is Role.CONTROL]
        return _numbered(attempt, numbers) if attempt.placing or not rough else self.settle(marks, progress)

    def settle(self, marks: Marks, progress: Progress) -> Attempt:
        """Where the marks put the scan, whatever the images say."""
        heard: list[str] = []
        progress, rough = replace(progress, on_warning=heard.append), self.rough(marks)
        if rough is None:
            raise InputError("The scan has no place yet. Press Find, or add two points that lie far apart.")
        guides = as_pairs(marks.guides, self.crs)
        pair, _ = self._open(SearchLimits(start_points=guides), rough, progress)
        model = rough.transform.model if self.model.is_matrix else marks.model(self.model)
        pair = pair.asked(replace(pair.request, control_points=guides, model=model))
        attempt = self._attempt(pair, pair.search(None, progress), heard)
        if marks.held and not marks.is_bound:
            return replace(attempt, summary="It stays where you put it, and its accuracy is unknown.", warnings=())
        return _numbered(attempt, [marks.points.index(point) + 1 for point in marks.guides])

    def points_file(self, findings: Findings, marks: Marks) -> str:
        """For the Georeferencer. Enabled are the points that give this result, and the user's others are not."""
        scene, verdict = findings.scene, findings.verdict
        is_by_points = verdict.found_by == BY_POINTS
        used = marks.guides if is_by_points else marks.of(Role.CONTROL)
        own = [*marks.points, *(point for point in used if point not in marks.points)]
        rows = np.reshape([(*point.position, *point.place) for point in own], (-1, 4))
        places, source = rows[:, 2:], source_positions(scene.moving, self.grid.as_drawn().to_pixels(rows[:, :2]))
        enabled = np.array([point in used for point in own], bool)
        if is_by_points:  # but for the blunders
            ties = scene.to_map(verdict.tie_points.reference)
            enabled &= np.isclose(places[:, None], ties, rtol=0, atol=scene.pixel_size.min() / 1e3).all(2).any(1)
        if enabled.sum() < 3 or not is_by_points:
            more = tie_rows(scene, verdict)
            places, source = np.r_[places, more[0]], np.r_[source, more[1]]
            enabled = np.r_[enabled, np.ones(len(more[0]), bool)]
        return points_text(scene.crs, places, source, enabled)

    def save(self, findings: Findings, marks: Marks, path: str, cut_to_face: bool, progress: Progress) -> None:
        """Writes the raster and its `companions`, all or none."""
        (transform, points), scene = companions(path), findings.scene
        request = Request(
            scene.reference.layer, self._scan, Output(path), extras=Extras(transform), cut_to_face=cut_to_face
        )
        with recording(), staged(request, [points]) as staging:
            try:
                staging.write_text(points, self.points_file(findings, marks))
            except InputError as error:  # the raster matters more
                progress.on_warning(str(error))
            write(request, findings, staging, progress)

    def _open(self, limits: SearchLimits, rough: Placing | None, progress: Progress) -> tuple[OpenPair, SearchLimits]:
        """The pair, with a new excerpt if the reference is a basemap or a vector layer and the last does not serve."""
        given, pair = self._reference, self._pair
        if pair and (type(given) is Layer or (rough and self._serves(pair, rough))):
            reference = pair.request.reference
        elif isinstance(given, Features):
            reference = self._excerpts.enter_context(as_raster(given, [self._scan], None, limits, progress.quiet()))
        elif isinstance(given, Layer):
            reference = given
        else:
            reference, scale = given(limits, progress.part(0, 0.1))
            limits = replace(limits, area=(), initial_scale=None if rough else scale)
        request = Request(reference, self._scan, model=self.model)
        self._pair = pair.asked(request) if pair else OpenPair(request)
        return self._pair, limits

    def _serves(self, pair: OpenPair, rough: Placing) -> bool:
        grid = pair.rasters[0].grid
        outline = grid.to_pixels(rough.transform.pixel_maps(self.grid)[0](self.grid.spread(3)))
        return is_on(grid, outline) and MAX_EXCERPT * np.ptp(outline, axis=0).max() >= grid.size.max()

    def _attempt(self, pair: OpenPair, found: Found, heard: list[str]) -> Attempt:
        try:
            findings = accept(pair.request, found, Progress(on_warning=heard.append))
        except NoReliableMatch as refusal:
            return Attempt(None, False, f"{refusal.reason[0].upper()}{refusal.reason[1:]}.", _reworded(heard))
        placing = Placing(findings.result.transform, findings)
        summary = accuracy_sentence(found.scene, findings.verdict)
        return Attempt(placing, findings.verdict.found_by != BY_POINTS, summary, _reworded(heard))


def companions(path: str) -> tuple[str, str]:
    """The transform file and the points file that are saved beside a raster."""
    stem = os.path.splitext(path)[0]
    return f"{stem}.json", f"{stem}.points"


def _clearly(on_match: Callable[[Pose], object], pair: Pair, model: Family | None, progress: Progress) -> Verdict:
    """A `Method` that makes only the quick searches, and leaves anything doubtful to the wider ones."""
    reduced = _Reduced(pair.reference, pair.moving, pair.limits)
    is_large = reduced.finest_resolution(Pose()) > 2 * pair.finest_resolution(Pose())
    for seen in [reduced, pair] if is_large else [pair]:
        verdict = register_automatically(seen, model, progress if seen is pair else progress.quiet(), Reach.SMALL_TURNS)
        if is_clear := verdict.confidence >= confidence_of(CLEARLY_RIGHT):
            on_match(verdict.pose)
    if not is_clear:
        raise no_candidate("no match nearby is clear")
    return verdict


class _Reduced(Pair):
    """Matched no finer than the screen can show, which takes a fraction of the time."""

    def finest_resolution(self, pose: Pose) -> float:
        return max(super().finest_resolution(pose), math.sqrt(self.smaller_area(Pose())) / PREVIEW_SIDE)


def _placing(scene: Scene, pose: Pose) -> Placing:
    return Placing(transform_of(scene, pose))


def _reworded(warnings: list[str]) -> tuple[str, ...]:
    """Each once, and with the panel's names in place of the dialogs'."""
    names = {"start points": "hints", "map of the remaining error (QUALITY)": "error map", "disable it": "remove it"}
    pattern = re.compile("|".join(map(re.escape, names)))
    return tuple(dict.fromkeys(pattern.sub(lambda found: names[found[0]], warning) for warning in warnings))


def _numbered(attempt: Attempt, numbers: list[int]) -> Attempt:
    """With blunders named by their numbers among all the user's points."""

    def renumber(match: re.Match[str]) -> str:
        return f"Point {numbers[int(match[1]) - 1]}"

    return replace(attempt, warnings=tuple(re.sub(r"^Control point (\d+)", renumber, one) for one in attempt.warnings))
