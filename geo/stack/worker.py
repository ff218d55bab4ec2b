"""Registers one raster of a stack, on whichever thread, process or machine an executor chooses."""

from __future__ import annotations

import math
import os
import threading
import uuid
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from ...core.errors import Cancelled, CrossRegError, InputError, NoReliableMatch
from ...core.host.recent import Recent
from ...core.host.threads import thread_limit
from ...core.imaging.bands import complementary_bands
from ...core.methods.automatic import register_automatically
from ...core.models.pose import Model
from ...core.progress import Progress
from ..common.inputs import recording
from ..common.limits import SearchLimits
from ..common.secrets import shown_path, without_secrets
from ..correction.rasters import write_corrected
from ..reading.neighbourhood import WHOLE, parts_to_search
from ..reading.raster import Layer, LayerLike, Raster
from ..reading.scene import OpenedRaster, place_scene
from ..registration.extras import Extras
from ..registration.pipeline import OPENING, register_scene, register_staged, staged
from ..registration.request import Request
from ..registration.result import Registration
from ..transforms.transform import Transform
from ..writing.options import Output
from ..writing.staging import Staging
from .entry import NUMBERS, Outcome, StackEntry
from .journal import Attempt, Record, digest, note_written, outputs_digest, raster_digest
from .masks import check_not_overcast

RUNS_HELD = 2  # a worker process is not told when a run ends, so it keeps the references of the latest ones

_workers: WeakValueDictionary[str, Worker] = WeakValueDictionary()
_held: deque[Worker] = deque(maxlen=RUNS_HELD)
_workers_lock = threading.Lock()


class UnusableReference(InputError):
    """No raster of the stack could be registered."""


@dataclass(frozen=True)
class StandIn(Layer):
    """Is matched for something else, such as the files of a scene. Only its transform file is written."""


@dataclass(frozen=True)
class Plan:
    """What all pairs of one run share."""

    reference: Layer | None
    """None only in a joint run."""
    output: Output
    """Its path is the folder."""
    model: Model
    limits: SearchLimits
    keep_unverified: bool
    made_from: str | None
    """A digest of the reference and the settings."""
    skip_done: bool
    threads: int = 1
    """For each pair."""
    run: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Tells runs apart, so that none meets a reference that another has prepared."""


@dataclass(frozen=True)
class Files:
    """What is written for one raster."""

    transform: Transform
    transform_text: str
    output: Output
    """Its path is ignored: the raster's `Record` has that."""
    beside: Mapping[Path, str] = field(default_factory=dict)
    """Further text files."""


class Worker:
    """Holds the prepared reference. Only its plan travels to another process, which prepares the reference once."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.stop = threading.Event()
        self.fractions: dict[object, float] = {}
        """How far each task that runs in this process is."""
        self.recent: Recent[OpenedRaster] = Recent(lambda opened: opened.pixels.size_in_bytes)
        """The rasters of a joint run that were matched last."""
        self._reference: OpenedRaster | None = None
        self._lock = threading.Lock()
        _workers[plan.run] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _worker_of_this_process, (self.plan,)

    def register(self, reference: Layer, layer: Layer, record: Record, note: str) -> Attempt:
        """Raises only what ends the whole stack: anything else is that raster's outcome. `note` is for its row."""
        folder, warnings = Path(self.plan.output.path), [note] if note else []
        try:
            moving = Raster(layer, "moving")
            own = raster_digest(moving)
            made_from = own and self.plan.made_from and digest(own, self.plan.made_from, note)
            if self.plan.skip_done and (earlier := record.still_valid(made_from, folder)):
                return replace(earlier, entry=replace(earlier.entry, name=title(layer), reused=True))
            with self.working(warnings) as progress:
                entry = self._register_anew(reference, moving, record, warnings, progress)
        except (Cancelled, UnusableReference):
            raise
        except Exception as error:  # also a fault of our own: it must not cost the other rasters their turn
            return failed(layer, record, error)
        return Attempt(entry, made_from, outputs_digest(folder, record))

    @contextmanager
    def working(self, warnings: list[str] | None = None) -> Iterator[Progress]:
        """Around every task: its share of the threads, its own record of inputs, and its progress."""
        task, heard = object(), [] if warnings is None else warnings
        try:
            with thread_limit(self.plan.threads), recording():
                yield Progress(
                    lambda fraction: self.fractions.update({task: fraction}),
                    on_warning=heard.append,
                    is_cancelled=self.stop.is_set,
                )
        finally:
            self.fractions.pop(task, None)

    def publish(self, raster: Raster, files: Files, record: Record, planned: Attempt, progress: Progress) -> Attempt:
        """Writes all of the files or none. Gives the `planned` attempt, with their paths and any further warnings."""
        folder, warnings = Path(self.plan.output.path), [planned.entry.reason]
        path, stored = record.targets(folder)
        with Staging([path, stored, *files.beside]) as staging:
            staging.write_text(stored, files.transform_text)
            for target, text in files.beside.items():
                staging.write_text(target, text)
            if not isinstance(raster.layer, StandIn):
                output, progress = replace(files.output, path=path), replace(progress, on_warning=warnings.append)
                write_corrected(raster, files.transform, output, staging, progress)
            record.sign(folder, staging)
            if files.beside:
                note_written(folder, map(staging.path, files.beside))
        entry = replace(planned.entry, output=str(path), transform=str(stored), reason=" ".join(filter(None, warnings)))
        return Attempt(entry, planned.made_from, outputs_digest(folder, record))

    def _register_anew(
        self, reference: Layer, moving: Raster, record: Record, warnings: list[str], progress: Progress
    ) -> StackEntry:
        plan, layer = self.plan, moving.layer
        raster, transform = record.targets(folder := Path(plan.output.path))
        output, extras = replace(plan.output, path=raster), Extras(transform=transform)
        written = None if isinstance(layer, StandIn) else output
        request = Request(reference, layer, written, plan.model, plan.limits, plan.keep_unverified, extras)
        try:
            check_not_overcast(moving)
            with staged(request) as staging:
                result = self._register_pair(request, moving, staging, progress)
                record.sign(folder, staging)
        except NoReliableMatch as refusal:
            return failed(layer, record, refusal).entry
        numbers: dict[str, Any] = {name: float(getattr(result, name)) for name in NUMBERS}
        numbers = {name: None if math.isnan(value) else value for name, value in numbers.items()}
        outcome = Outcome.REGISTERED if result.verified else Outcome.UNVERIFIED
        return StackEntry(
            title(layer),
            outcome,
            reason=" ".join(warnings),
            source=record.source,
            output=str(raster),
            transform=str(transform),
            **numbers,
        )

    def _register_pair(self, request: Request, moving: Raster, staging: Staging, progress: Progress) -> Registration:
        limits = self.plan.limits
        if parts_to_search(Raster(request.reference, "reference"), moving, limits) != [WHOLE]:
            # One raster is much the larger, and each pair reads only its own small part of it.
            return register_staged(request, register_automatically, staging, progress).result
        reference = self.prepared_reference(request.reference, progress.part(0, OPENING / 2))
        opened = OpenedRaster.open(moving.layer, "moving", complementary_bands, progress.part(OPENING / 2, OPENING))
        scene = place_scene(reference, opened, limits)
        return register_scene(request, scene, register_automatically, staging, progress.part(OPENING, 1)).result

    def prepared_reference(self, layer: LayerLike, progress: Progress) -> OpenedRaster:
        with self._lock:
            if self._reference is None:
                try:
                    self._reference = OpenedRaster.open(layer, "reference", complementary_bands, progress)
                except InputError as error:
                    raise UnusableReference(str(error)) from None
            return self._reference


def failed(layer: Layer, record: Record, error: Exception) -> Attempt:
    """Without digests, so that the next run tries again."""
    outcome = Outcome.REFUSED if isinstance(error, NoReliableMatch) else Outcome.FAILED
    return Attempt(StackEntry(title(layer), outcome, reason=reason_of(error), source=record.source))


def reason_of(error: Exception) -> str:
    is_own = isinstance(error, CrossRegError)
    return without_secrets(str(error) if is_own else f"Stopped by {type(error).__name__}: {error}")


def title(layer: Layer) -> str:
    return without_secrets(layer.name) or os.path.basename(shown_path(layer.path))


def stop_all() -> None:
    """For a worker process, whose tasks cannot see the `stop` of the run's own worker."""
    with _workers_lock:
        for worker in _workers.values():
            worker.stop.set()


def _worker_of_this_process(plan: Plan) -> Worker:
    """In the process that started the run, that run's own worker, so that the reference is closed when it ends."""
    with _workers_lock:
        if (worker := _workers.get(plan.run)) is None:
            _held.append(worker := Worker(plan))
        return worker
