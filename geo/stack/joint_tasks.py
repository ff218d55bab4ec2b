"""The steps of a joint run that read or write pixels. Each runs wherever the executor puts its `Worker`."""

from __future__ import annotations

import numpy as np

from ...core.errors import InputError, NoReliableMatch
from ...core.imaging.bands import complementary_bands
from ...core.imaging.source import Window
from ...core.methods.estimate import estimate
from ...core.models.pose import Model, Pose
from ...core.network.bending import Bend, bend
from ...core.network.links import Breadth, Trial, trial_of
from ...core.network.pairing import thumbnail
from ...core.progress import Progress
from ..common.limits import SearchLimits
from ..reading.neighbourhood import Parts, parts_to_search
from ..reading.raster import Layer, Raster
from ..reading.scene import OpenedRaster, place_scene
from ..registration.request import Request
from ..registration.searching import search_scene
from ..transforms.file import to_json
from ..transforms.transform import Transform
from .entry import numbers_of
from .frame import Position
from .journal import Attempt, Record
from .masks import check_not_overcast
from .pair_journal import Sketch
from .worker import Files, Worker


def sketch(worker: Worker, layer: Layer) -> Sketch:
    with worker.working() as progress:
        if layer != worker.plan.reference:
            check_not_overcast(Raster(layer, "moving"))
        opened = _opened(worker, layer, None, progress)
        pyramid = opened.pixels.pyramid
        found = Sketch(thumbnail(opened.pixels), float(np.isfinite(pyramid.whole(pyramid.first_held)[0]).mean()))
        opened.raster.empty_cache()
        return found


def match(worker: Worker, layers: tuple[Layer, Layer], near: Parts, breadth: Breadth, limits: SearchLimits) -> Trial:
    """`near` are the parts of the two rasters around their overlap."""
    with worker.working() as progress:
        parts, model = near, worker.plan.model if worker.plan.model.is_matrix else Model.AUTOMATIC_MATRIX
        if breadth > Breadth.NEAR:
            parts = parts_to_search(Raster(layers[0], "first"), Raster(layers[1], "second"), limits)[1 - breadth]
        try:
            one, other = (_opened(worker, layer, part, progress) for layer, part in zip(layers, parts))
            scene = place_scene(one, other, limits)
        except InputError as error:  # each is sound by itself, so the part is empty or the two are too unlike
            return Trial(breadth, reason=str(error).rstrip("."))
        try:
            if breadth is Breadth.FULL:
                found = search_scene(Request(*layers, model=model, limits=limits), scene, breadth.method, progress)
                if isinstance(found.verdict, NoReliableMatch):
                    raise found.verdict
                scene, verdict = found.scene, found.verdict
            else:
                verdict = estimate(breadth.method, scene.pair, model, progress)
        except NoReliableMatch as refusal:
            return Trial(breadth, reason=refusal.reason)
        finally:
            for opened in (one, other):
                opened.raster.empty_cache()
        return trial_of(breadth, scene.pair, verdict, (one.raster.size, other.raster.size), parts)


def bend_onto(
    worker: Worker,
    layers: tuple[Layer, Layer],
    positions: tuple[Position, Position],
    poses: tuple[Pose, Pose],
    part: Window | None,
) -> Bend | None:
    """The arguments hold the parent, of which only `part` is read, then the raster."""
    with worker.working() as progress:
        pixels = _opened(worker, layers[0], part, progress).pixels, _opened(worker, layers[1], None, progress).pixels
        lying = positions[0].placement().of_part(part), positions[1].placement()
        return bend(pixels, lying, poses, worker.plan.model, progress)


def write(worker: Worker, layer: Layer, transform: Transform, record: Record, planned: Attempt) -> Attempt:
    with worker.working() as progress:
        files = Files(transform, to_json(transform, numbers_of(planned.entry)), worker.plan.output)
        return worker.publish(Raster(layer, "moving"), files, record, planned, progress)


def _opened(worker: Worker, layer: Layer, part: Window | None, progress: Progress) -> OpenedRaster:
    def prepare() -> OpenedRaster:
        role = "reference" if layer == worker.plan.reference else "moving"
        return OpenedRaster.open(layer, role, complementary_bands, progress, part)

    return prepare() if part else worker.recent.get(layer, prepare)
