"""Bundle adjustment of a block on its tie points, with each frame's accuracy from the covariance.

The unknowns are the cameras, their lenses, a coarse surface on top of the DEM, and each tie point's place and height
above that surface. A tie point has five residuals: two on each side, and that height. Its own three unknowns are
eliminated, which leaves sparse normal equations. Without a DEM the surface is all the relief there is.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..geometry import invert, transform
from ..progress import SILENT, Progress
from ..robust import cauchy_weights
from . import cameras
from .cameras import ALL, OWN, Camera, picture_matrix, project, resect
from .surface import Heights, Nodes
from .ties import GROUND, Frame, Ties, spread_over

NODES_ACROSS = 8  # a frame: each cell then holds a few tie points
# The least height difference allowed between neighbouring nodes, in standard deviations of the tie points' heights
# above the surface. A DEM's errors change little from node to node, and the relief itself changes more.
SURFACE_WITH_DEM, SURFACE_WITHOUT = 1.0, 4.0
# The standard deviation allowed between neighbouring nodes, over that of the fitted surface, which is too smooth.
MEMBRANE = 3.0
# What is expected of the parameters that tie points may leave open, as standard deviations around their first values.
PRIORS = {
    cameras.ROLL: 0.5,
    cameras.PITCH: 0.5,
    cameras.OFFSET_X: 0.01,
    cameras.OFFSET_Y: 0.01,
    cameras.FOCAL: 0.5,
    cameras.K1: 0.05,
    cameras.K2: 0.02,
    cameras.CENTRE_X: 0.03,
    cameras.CENTRE_Y: 0.03,
    cameras.ASPECT: 0.003,
}
RELIEF_PRIOR = 1.0  # likewise for the scale of the DEM's heights, whose unit need not be known
FIRST_NOISE = 0.01  # of a frame's side: the first cameras are that rough
MIN_NOISE = 0.05  # pixels: what interpolation leaves
OUTLIER = 3.0  # standard deviations: a tie point that misses by this counts half
MAX_ROUNDS = 60
SETTLED = 0.02  # pixels by which a round still moves any frame
MAX_MISS = 4.0  # times the usual miss, and at least as many pixels: such a match is of other ground
DRAWS = 128  # Monte Carlo samples of the covariance: they give a standard error to 6 %, in linear time
CORRELATED = 3.0  # neighbouring tie points share their errors, so that about one in nine is independent
# Relief between the nodes is taken to be the larger of two estimates. One is the scatter of the tie points' heights,
# times ROUGHER, since windows average the relief and match least where it is steep. The other is a share BETWEEN of the
# height difference between neighbouring nodes, for when there are too few points to show it.
ROUGHER, BETWEEN = 2.0, 0.35


@dataclass(frozen=True, eq=False)
class Adjusted:
    """One frame. Errors are RMS, in units of the working frame."""

    camera: Camera
    relief: float
    surface: Heights
    """The ground's heights are the DEM's times `relief`, plus these."""
    footprint: Array
    accuracy: float
    """Over the whole picture."""
    rmse: float
    """Of its tie points."""


@dataclass(frozen=True, eq=False)
class Block:
    frames: list[Adjusted]
    misses: Array
    """By how much each set of tie points typically misses, in pixels."""

    @property
    def outliers(self) -> Array:
        return self.misses > MAX_MISS * max(float(np.median(self.misses)), 1)


def adjust(frames: Sequence[Frame], ties: Sequence[Ties], dem: Heights | None, progress: Progress = SILENT) -> Block:
    """Every frame must be connected to the `GROUND` by the ties. The DEM's heights are in about the frame's unit."""
    bundle = _Bundle(frames, ties, dem)
    state, damping = bundle.intersected(bundle.start), 1e-4
    for done in range(MAX_ROUNDS):
        progress.advance(done / MAX_ROUNDS)
        design, residuals = bundle.linearised(state)
        normal, pull, cost = design.T @ design, design.T @ residuals, bundle.cost(state)
        for _ in range(6):  # Levenberg-Marquardt
            step = -_solve(normal + damping * sparse.diags(normal.diagonal()), pull)
            trial = bundle.intersected(replace(state, unknowns=state.unknowns + step))
            if is_better := bundle.cost(trial) <= cost:
                break
            damping = max(damping * 10, 1e-6)
        moved = bundle.largest_move(state, trial) if is_better else 0.0
        state, damping = trial if is_better else state, damping / 30
        if bundle.reweigh(state) < 0.05 and moved < SETTLED:
            break
    return bundle.result(state)


@dataclass(frozen=True, eq=False)
class _State:
    unknowns: Array
    """The cameras', the lenses', the DEM's scale less one, and the surface's."""
    points: Array
    """Each tie point's x and y, and its height above the surface."""


class _Bundle:
    def __init__(self, frames: Sequence[Frame], ties: Sequence[Ties], dem: Heights | None) -> None:
        self._frames, self._dem, count = frames, dem, len(frames)
        self._pictures = [picture_matrix(frame.face, frame.matrix) for frame in frames]
        self._pixels, sides = np.array([(frame.pixel, frame.side) for frame in frames]).T
        self._units = np.array([math.hypot(*np.ptp(frame.face, axis=0)) / 2 * frame.scale for frame in frames])
        """Frame units to a half diagonal of each picture."""
        self._nodes = Nodes([frame.footprint for frame in frames], float(np.median(sides)) / NODES_ACROSS)
        self._membrane = self._nodes.membrane()

        lenses = np.unique([frame.lens for frame in frames], return_inverse=True)[1]
        shared = OWN * count + (ALL - OWN) * lenses[:, None] + np.arange(ALL - OWN)
        self._columns = np.c_[np.arange(OWN * count).reshape(count, OWN), shared]
        self._relief = int(self._columns.max()) + 1
        self._first_node, self._focal = self._relief + 1, int(self._columns[0, cameras.FOCAL])
        self._priors, unknowns = np.full(self._first_node, 1e-6), np.zeros(self._first_node + self._nodes.count)
        self._priors[self._relief] = 1 / RELIEF_PRIOR
        for parameter, deviation in PRIORS.items():
            self._priors[self._columns[:, parameter]] = 1 / deviation
        for own in (np.flatnonzero(lenses == lens) for lens in range(lenses.max() + 1)):
            levels = [
                dem.at(transform(frames[n].matrix, spread_over(frames[n].face, 7))).mean() if dem else 0 for n in own
            ]
            unknowns[self._columns[own]] = resect([frames[n].matrix @ self._pictures[n] for n in own], levels)

        self._sets = np.repeat(np.arange(len(ties)), [len(each.here) for each in ties])
        self._set_ends = np.array([(each.first, each.second) for each in ties])
        self._least_noise = np.maximum([each.least_noise for each in ties], MIN_NOISE)
        self._ends = self._set_ends[self._sets]
        self._seen = np.concatenate(
            [np.c_[self._normalised(each.first, each.here), self._normalised(each.second, each.there)] for each in ties]
        )
        places = [
            each.there if each.second == GROUND else transform(frames[each.first].matrix, each.here) for each in ties
        ]
        self.start = _State(unknowns, np.c_[np.concatenate(places), np.zeros(len(self._sets))])
        self._noise, self._point_weights = FIRST_NOISE * sides[self._set_ends[:, 0]], np.ones(len(self._sets))
        self._roughness = 2 * FIRST_NOISE * float(np.median(sides))
        self._least_unevenness = SURFACE_WITHOUT if dem is None else SURFACE_WITH_DEM
        self._unevenness, self._step = self._least_unevenness * self._roughness, 0.0

    def cost(self, state: _State) -> float:
        return float(np.sum((self._weights() * self._misses(state)) ** 2) + np.sum(self._prior(state)[1] ** 2))

    def intersected(self, state: _State) -> _State:
        """With each tie point where its rays meet best. A step that makes one worse, as at a cliff, is left out."""
        weights = self._weights()
        for share in (1, 1, 0.4):
            misses, slopes = self._by_points(state)
            step = _pseudoinverse(slopes * weights[..., None]) @ (misses * weights)[..., None]
            trial = replace(state, points=state.points - share * step[..., 0])
            gains = np.sum(weights**2 * (misses**2 - self._misses(trial) ** 2), axis=1)
            state = replace(state, points=np.where(gains[:, None] > 0, trial.points, state.points))
        return state

    def linearised(self, state: _State) -> tuple[sparse.csr_matrix, Array]:
        """The weighted design matrix and residuals, with the tie points' own unknowns eliminated."""
        weights, (misses, slopes), ground = self._weights(), self._by_points(state), state.points[:, :2]
        # The two combinations of a point's five residuals that no move of it changes.
        free = np.linalg.svd(slopes * weights[..., None])[0][:, :, 3:].swapaxes(1, 2) * weights[:, None]
        heights, parts = self._heights(state, ground) + state.points[:, 2], []
        for side, frames in enumerate(self._ends.T):
            by_cameras = self._by_cameras(state, frames, ground, heights) * (frames != GROUND)[:, None, None]
            parts.append(self._spread(free[:, :, 2 * side : 2 * side + 2] @ by_cameras, frames))
        by_height = np.einsum("nij,nj->ni", free[:, :, :4], slopes[:, :4, 2])
        by_focal = _column(-free[:, :, 4] * misses[:, 4:], self._focal, self._relief)
        design = sparse.hstack([parts[0] + parts[1] + by_focal, self._by_heights(by_height, ground)])
        prior, expected = self._prior(state)
        return sparse.vstack([design, prior], "csr"), np.r_[(free @ misses[..., None]).ravel(), expected]

    def reweigh(self, state: _State) -> float:
        """Estimates each set's noise and the ground's roughness (variance components). Gives their largest change."""
        misses, slopes = self._by_points(state)
        slopes = slopes * self._weights()[..., None]
        redundancy = 1 - np.einsum("nij,nji->ni", slopes, _pseudoinverse(slopes))
        squares, weights = misses**2, self._point_weights
        sums, shares = (np.bincount(self._sets, weights * each[:, :4].sum(axis=1)) for each in (squares, redundancy))
        floors = self._least_noise * self._pixels[self._set_ends[:, 0]]
        # A few points can fit by luck, so each set also counts some of the usual noise.
        noise = np.maximum(np.sqrt((sums + 4 * np.median(sums / (shares + 1e-9))) / (shares + 4)), floors)
        roughness = max(math.sqrt(weights @ squares[:, 4] / (weights @ redundancy[:, 4] + 1e-9)), float(floors.min()))
        # They shrink slowly, so that the cameras have settled before any point is held tightly.
        noise, roughness = np.maximum(noise, self._noise / 2), max(roughness, self._roughness / 1.5)
        change = np.abs(np.log(np.r_[noise / self._noise, roughness / self._roughness])).max()
        self._noise, self._roughness = noise, roughness
        nodes = state.unknowns[self._first_node :]
        self._step = self._nodes.typical_step(nodes, state.points[:, :2]) / self._stretch(state)
        self._unevenness = max(self._least_unevenness * roughness, MEMBRANE * self._step)
        chi_squares = squares[:, :4].sum(axis=1) / noise[self._sets] ** 2 + squares[:, 4] / roughness**2
        self._point_weights = cauchy_weights(chi_squares, OUTLIER**2)  # of squares, so they fall off more steeply
        return float(change)

    def largest_move(self, before: _State, after: _State) -> float:
        """The mean move of a set of tie points, in pixels."""
        moves, counts = after.points[:, :2] - before.points[:, :2], np.bincount(self._sets)
        means = np.hypot(*(np.bincount(self._sets, along) / counts for along in moves.T))
        return float(np.max(means / self._pixels[self._set_ends[:, 0]]))

    def result(self, state: _State) -> Block:
        design, random = self.linearised(state)[0], np.random.default_rng(0)
        pulls = np.stack([design.T @ random.standard_normal(design.shape[0]) for _ in range(DRAWS)], axis=1)
        draws, misses = _solve(design.T @ design, pulls), self._misses(state)
        lengths = np.hypot(*misses[:, :2].T) + np.hypot(*misses[:, 2:4].T)
        typical = np.array([np.median(part) for part in np.split(lengths, np.cumsum(np.bincount(self._sets))[:-1])])
        frames = [self._adjusted(state, number, draws, typical) for number in range(len(self._frames))]
        return Block(frames, typical / self._pixels[self._set_ends[:, 0]])

    def _adjusted(self, state: _State, number: int, draws: Array, typical: Array) -> Adjusted:
        """Its error is what the covariance allows, the parallax of relief that no surface holds, and the misfit."""
        frame, camera = self._frames[number], Camera(state.unknowns[self._columns[number]], self._pictures[number])
        surface, heights_at = self._nodes.heights(state.unknowns[self._first_node :]), partial(self._heights, state)
        positions = np.r_[frame.face, spread_over(frame.face, 7)]
        corners, ground = np.split(camera.locate(positions, transform(frame.matrix, positions), heights_at), [4])
        heights, frames = heights_at(ground), np.full(len(ground), number)
        here = self._project(state.unknowns, frames, ground, heights)
        along = [self._project(state.unknowns, frames, ground + unit, heights) - here for unit in np.eye(2)]
        to_ground = np.linalg.pinv(np.stack(along, axis=-1))
        parallax = np.einsum("nij,nj->ni", to_ground, self._project(state.unknowns, frames, ground, heights + 1) - here)
        by_cameras = self._spread(to_ground @ self._by_cameras(state, frames, ground, heights), frames)
        moves = sparse.hstack([by_cameras, self._by_heights(parallax, ground)], "csr") @ draws
        own = typical[(self._set_ends == number).any(axis=1)]
        unseen = max(ROUGHER * self._roughness, BETWEEN * self._step) * self._stretch(state) * parallax
        variance = 2 * CORRELATED**2 * np.mean(moves**2) + 2 * np.mean(unseen**2)
        reach = corners + (corners - corners.mean(axis=0)) / 2
        accuracy = math.sqrt(variance + np.median(own) ** 2)
        relief = 1 + float(state.unknowns[self._relief])
        return Adjusted(camera, relief, surface.around(reach), corners, accuracy, math.sqrt(np.mean(own**2)))

    def _normalised(self, frame: int, positions: Array) -> Array:
        return (
            positions if frame == GROUND else transform(invert(self._pictures[frame]), positions) * self._units[frame]
        )

    def _project(self, unknowns: Array, frames: Array, ground: Array, heights: Array) -> Array:
        """In about frame units. The reference shows the ground where it is."""
        seen = project(unknowns[self._columns], frames, ground, heights) * self._units[frames, None]
        return np.where(frames[:, None] == GROUND, ground, seen)

    def _heights(self, state: _State, ground: Array) -> Array:
        added = self._nodes.heights(state.unknowns[self._first_node :]).at(ground)
        return added + (1 + state.unknowns[self._relief]) * self._dem.at(ground) if self._dem else added

    def _misses(self, state: _State) -> Array:
        ground, above = state.points[:, :2], state.points[:, 2]
        heights = self._heights(state, ground) + above
        seen = np.hstack([self._project(state.unknowns, frames, ground, heights) for frames in self._ends.T])
        return np.c_[seen - self._seen, above / self._stretch(state)]

    def _weights(self) -> Array:
        deviations = np.c_[np.repeat(self._noise[self._sets, None], 4, 1), np.full(len(self._sets), self._roughness)]
        return np.sqrt(self._point_weights + 1e-9)[:, None] / deviations

    def _by_points(self, state: _State) -> tuple[Array, Array]:
        """The misses, and their derivatives by each point's own unknowns."""
        misses, step = self._misses(state), 0.1
        moved = [self._misses(replace(state, points=state.points + step * unit)) for unit in np.eye(3)]
        return misses, (np.stack(moved, axis=-1) - misses[..., None]) / step

    def _by_cameras(self, state: _State, frames: Array, ground: Array, heights: Array) -> Array:
        """(points, 2, ALL)."""
        parameters, step = state.unknowns[self._columns], 1e-6
        here = project(parameters, frames, ground, heights)
        moved = [project(parameters + step * unit, frames, ground, heights) - here for unit in np.eye(ALL)]
        return np.stack(moved, axis=-1) * (self._units[frames] / step)[:, None, None]

    def _spread(self, slopes: Array, frames: Array) -> sparse.csr_matrix:
        """Derivatives by a camera's parameters, as two rows of the design matrix for each point."""
        columns, rows = np.repeat(self._columns[frames], 2, axis=0), 2 * len(frames)
        return sparse.csr_matrix((slopes.ravel(), columns.ravel(), ALL * np.arange(rows + 1)), (rows, self._relief))

    def _by_heights(self, by_height: Array, ground: Array) -> sparse.csr_matrix:
        """The columns of the DEM's scale and of the surface, from two derivatives by the height of each point."""
        twice = np.repeat(ground, 2, axis=0)
        known = _column(self._dem.at(twice) if self._dem else np.zeros(len(twice)), 0, 1)
        return sparse.diags(by_height.ravel()) @ sparse.hstack([known, self._nodes.weights(twice)])

    def _stretch(self, state: _State) -> float:
        """A longer lens higher up sees the same parallax in higher hills. Unless what is expected of the heights
        grows with it, the cameras would sink to make the ground flatter."""
        return math.exp(state.unknowns[self._focal] - self.start.unknowns[self._focal])

    def _prior(self, state: _State) -> tuple[sparse.csr_matrix, Array]:
        membrane = self._membrane / (self._unevenness * self._stretch(state))
        design = sparse.block_diag([sparse.diags(self._priors), membrane], "csr")
        misses = design @ (state.unknowns - self.start.unknowns)
        by_focal = np.r_[np.zeros(self._first_node), -misses[self._first_node :]]
        return design + _column(by_focal, self._focal, len(state.unknowns)), misses


def _column(values: Array, column: int, width: int) -> sparse.csr_matrix:
    rows = values.size
    return sparse.csr_matrix((values.ravel(), np.full(rows, column), np.arange(rows + 1)), (rows, width))


def _pseudoinverse(matrices: Array) -> Array:
    transposed = matrices.swapaxes(1, 2)
    return np.linalg.solve(transposed @ matrices + 1e-18 * np.eye(3), transposed)


def _solve(normal: sparse.spmatrix, pull: Array) -> Array:
    """Scaled to a unit diagonal, since the unknowns range from angles to thousands of pixels."""
    scale = sparse.diags(1 / np.sqrt(normal.diagonal()))
    scaled = (scale @ normal @ scale + 1e-13 * sparse.identity(len(pull))).tocsc()
    return scale @ splu(scaled, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve(scale @ pull)
