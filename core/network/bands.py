"""Aligns the bands of one raster: a network whose nodes share a grid, so that the frame is its pixel positions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..errors import InputError, NoReliableMatch
from ..geometry import invert, lattice
from ..host.recent import Recent
from ..host.threads import parallel_map
from ..imaging.image import Placement
from ..imaging.pair import Limits, Pair
from ..imaging.prepare import Pixels, prepare
from ..imaging.source import Source
from ..methods.estimate import estimate
from ..models.pose import Model, Pose
from ..progress import Progress
from .accuracy import AdjustedRaster, assess
from .bending import Bend, bend, bend_outward
from .links import Breadth, Edge, Trial, trial_of
from .pairing import Node, Request, thumbnail
from .quick import match_quickly
from .solving import Problem

STRIDES = (1, 8, 64)  # each band is chained to the next, and the longer chains keep small errors from adding up
FEW_BANDS = 16  # with more, a band that matches no neighbour is an absorption band, and not a camera of its own
LEAST_GAIN = 0.05  # pixels: neighbouring bands match precisely, so only a weak link gets a second
SKETCHING, CHAINING, MATCHING = 0.15, 0.7, 0.9  # where they end on the progress bar
_IN_PLACE = (Placement.affine(np.eye(3)),) * 2


class BandAlignment:
    """Bands are the source's own indices."""

    def __init__(self, source: Source, model: Model, progress: Progress) -> None:
        self._source, self._model, self._progress = source, model, progress
        # Along a cube's bands the scale creeps (keystone), by far less than any one pair would think worth keeping.
        chosen = Model.AFFINE if source.band_count > FEW_BANDS else Model.AUTOMATIC_MATRIX
        self._matrix = model if model.is_matrix else chosen
        self._silent = Progress(is_cancelled=progress.is_cancelled)
        self._recent: Recent[Pixels] = Recent(lambda pixels: pixels.size_in_bytes)
        self._bands: list[int] = []
        """That of each node."""
        self.reasons: dict[int, str] = {}
        """Why a band has no correction."""

    def run(self, order: Sequence[int], reference: int | None) -> tuple[int, dict[int, AdjustedRaster]]:
        """`order` is that of wavelength. Gives the reference band, and each band that is connected to it."""
        thumbnails = dict(zip(order, parallel_map(self._thumbnail, order, self._progress.part(0, SKETCHING))))
        self._bands = [band for band in order if thumbnails[band] is not None]
        if reference in self.reasons or not self._bands:
            raise InputError(self.reasons[order[0] if reference is None else reference])
        footprint = lattice(*(np.linspace(0, side, 5) for side in self._source.size))
        nodes = [Node(footprint, thumbnails[band], True, len(order) <= FEW_BANDS) for band in self._bands]
        anchor = None if reference is None else self._bands.index(reference)
        chain = [
            ((node, node + stride), Breadth.NEAR)
            for stride in STRIDES
            if stride == 1 or len(nodes) > 2 * stride
            for node in range(0, len(nodes) - stride, stride)
        ]
        known = dict(self._match_all(sorted(chain), self._progress.part(SKETCHING, CHAINING)))
        problem = Problem(
            nodes, lambda _, positions: positions, 1, self._matrix.matrix_family, anchor, least_gain=LEAST_GAIN
        )
        network = problem.solve(self._match_all, known, self._progress.part(CHAINING, MATCHING))
        found: dict[int, AdjustedRaster] = {}
        if network.groups and anchor in (None, network.groups[0].root):
            group = network.groups[0]
            anchor, back = group.root, invert(group.poses[group.root].matrix)
            poses = {node: replace(pose, matrix=back @ pose.matrix) for node, pose in group.poses.items()}
            found = assess(replace(group, poses=poses), network.links)
            found = bend_outward(found, network.links, self._model, self._bend_all)
            found = {node: own for node, own in found.items() if not own.is_ambiguous}
        linked = {node for key in network.links for node in key}
        for node, band in enumerate(self._bands):
            if node not in found and node != (anchor or 0):
                self.reasons[band] = (
                    "No reliable match connects it to the reference band."
                    if node in linked
                    else "It has no reliable match with any other band."
                )
        return self._bands[anchor or 0], {self._bands[node]: own for node, own in found.items()}

    def _pixels(self, band: int) -> Pixels:
        return self._recent.get(band, partial(prepare, self._source, band, progress=self._silent))

    def _thumbnail(self, band: int) -> Array | None:
        try:
            return thumbnail(self._pixels(band))
        except InputError as error:  # it is empty, or has one value
            self.reasons[band] = str(error)
            return None

    def _match_all(self, requests: list[Request], progress: Progress) -> list[tuple[Edge, Trial]]:
        return parallel_map(lambda request: (request[0], self._match(*request)), requests, progress)

    def _match(self, key: Edge, breadth: Breadth) -> Trial:
        pair = Pair.place(self._both(*key), _IN_PLACE, Limits())
        try:
            verdict = match_quickly(pair, self._matrix.matrix_family, self._silent) if breadth is Breadth.NEAR else None
            verdict = verdict or estimate(breadth.method, pair, self._matrix, self._silent)
        except NoReliableMatch as refusal:
            return Trial(breadth, reason=refusal.reason)
        return trial_of(breadth, pair, verdict, [self._source.size] * 2)

    def _bend_all(self, pairs: list[tuple[int, int]], found: dict[int, AdjustedRaster]) -> list[Bend | None]:
        def bend_one(nodes: tuple[int, int]) -> Bend | None:
            poses: tuple[Pose, Pose] = found[nodes[0]].pose, found[nodes[1]].pose
            return bend(self._both(*nodes), _IN_PLACE, poses, self._model, self._silent)

        return parallel_map(bend_one, pairs, self._silent)

    def _both(self, one: int, other: int) -> tuple[Pixels, Pixels]:
        return self._pixels(self._bands[one]), self._pixels(self._bands[other])
