"""Times the tuned paths of the divergence search beside plain ones, and checks that they give the same scores.

Needs numba. SimpleITK's Mattes metric is timed too if it is installed.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import checkout  # noqa: F401
import numba
import numpy as np
from scipy import ndimage

from crossreg.core.arrays import Array
from crossreg.core.geometry import about, rotation, translation
from crossreg.core.host import optional
from crossreg.core.host.threads import thread_count, thread_limit
from crossreg.core.imaging.image import Placement
from crossreg.core.imaging.pair import Limits, Pair
from crossreg.core.imaging.prepare import prepare
from crossreg.core.imaging.source import ArraySource
from crossreg.core.kernels.bit_planes import count_bits
from crossreg.core.kernels.histogram import joint_histogram, partial_volume_histogram
from crossreg.core.measures.all_shifts import AllShifts
from crossreg.core.measures.binning import quantise
from crossreg.core.measures.block_shifts import BlockShifts, block_labels
from crossreg.core.measures.criterion import Criterion
from crossreg.core.measures.divergences import jeffreys, mutual_information
from crossreg.core.measures.names import Binning, Measure
from crossreg.core.measures.registry import DEFINITIONS
from crossreg.core.methods.divergence.exhaustive import PoseGrid, exhaustive_search, layouts

compiled_count = numba.njit(count_bits)


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The shortest time of a few runs, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def scene(shape: tuple[int, int]) -> tuple[Array, Array]:
    """Noise with detail at every scale, and a non-monotonic, noisy mapping of it."""
    random = np.random.default_rng(0)
    first = sum(ndimage.gaussian_filter(random.normal(size=shape), sigma) * sigma for sigma in (1, 2, 4, 8))
    return first.astype("f4"), (np.cos(4 * first) + 0.2 * random.normal(size=shape)).astype("f4")


@numba.njit(nogil=True)
def count_by_bit_planes(large: Array, small: Array, counts: Array) -> None:
    """The rival of the FFT for whole images. `large` is (column shifts, bins, words), two words to a row."""
    per_row, length = 2, small.shape[1]
    for row in range(counts.shape[0]):
        down = (row - length // per_row + 1) * per_row
        first, last = max(-down, 0), min(length - down, length)
        for column in range(counts.shape[1]):
            for i in range(len(small)):
                for j in range(len(small)):
                    counts[row, column, i, j] = _shared(
                        large[column, i, first + down : last + down], small[j, first:last]
                    )


@numba.njit(nogil=True)
def _shared(first: Array, second: Array) -> int:
    total = np.uint64(0)
    for index in range(len(first)):
        total += compiled_count(first[index] & second[index])
    return total


def all_shifts(bins: int, side: int = 128) -> None:
    large, small = scene((side, side))
    shifts, definition, binning = range(1 - side, side), DEFINITIONS[Measure.JEFFREYS], Binning.EQUAL_FREQUENCY
    labels = [quantise(plane, bins, binning) for plane in (large, small)]

    def per_pose() -> Array:
        matrices = (translation(-column, -row) for row in shifts for column in shifts)
        counts = np.array([joint_histogram(*labels, matrix, bins) for matrix in matrices])
        return jeffreys(counts).reshape(len(shifts), -1)

    def by_bit_planes() -> Array:
        def packed(image: Array) -> Array:
            return np.packbits(image == np.arange(bins)[:, None, None], axis=-1).reshape(bins, -1).view(np.uint64)

        wide = np.pad(labels[0], [(0, 0), (side - 1, side - 1)], constant_values=bins)
        counts = np.moveaxis(np.empty((bins, bins, len(shifts), len(shifts)), np.float32), (0, 1), (2, 3))
        count_by_bit_planes(
            np.array([packed(wide[:, at : at + side]) for at in range(len(shifts))]), packed(labels[1]), counts
        )
        return jeffreys(counts)

    plain_time, plain = timed(per_pose, 2)
    print(f"Every shift of a {side} px pair, {bins} bins, one thread. One histogram per pose: {plain_time:.2f} s")
    for name, work in (
        ("FFT", lambda: AllShifts(large, definition, bins, binning, small.shape, shifts, shifts).scores(small)[0]),
        ("bit planes (not shipped)", by_bit_planes),
    ):
        seconds, scores = timed(work, 5)
        error = np.abs(scores - plain).max()
        print(f"  {name}: {1000 * seconds:.1f} ms, {plain_time / seconds:.0f} times as fast; scores within {error:.0e}")


def block_search() -> None:
    """The published top level: 22×22 inside 46×50, 16 scales, 36 angles, 6×6 blocks of 4 bins."""
    large, other = scene((50, 46))
    small = other[10:32, 8:30]
    pixels = [prepare(ArraySource(np.kron(plane, np.ones((2, 2), "f4")))) for plane in (large, small)]
    pair = Pair.place((pixels[0], pixels[1]), (Placement.affine(np.eye(3)),) * 2, Limits())
    criterion = Criterion(Measure.MUTUAL_INFORMATION, 4, Binning.LINEAR, block=6, weigh_overlap=True)
    grid = PoseGrid(22, np.arange(-170, 181, 10.0).tolist(), np.linspace(0.5, 2, 16).tolist(), 0.5, smooth=True)
    poses = grid.surfaces * np.prod([len(shifts) for shifts in layouts(pair, grid)[0].shifts])
    print(f"Block-wise search of 22×22 inside 46×50, {poses:,} poses, with smoothing")
    for threads in sorted({1, thread_count()}):
        with thread_limit(threads):
            seconds, _ = timed(lambda: exhaustive_search(pair, criterion, grid))
        print(f"  {threads} thread(s): {seconds:.2f} s")

    def blocks_of(plane: Array) -> Array:
        blocks = np.lib.stride_tricks.sliding_window_view(plane, (6, 6))[::4, ::4].reshape(-1, 36)
        return block_labels(blocks, 4, Binning.LINEAR).astype(np.uint8)[:, None]

    def one_pose(row: int, column: int) -> float:
        pairs = zip(blocks_of(large[row : row + 22, column : column + 22]), blocks_of(small))
        return float(mutual_information(np.array([joint_histogram(*both, np.eye(3), 4) for both in pairs])).mean())

    rows, columns = range(29), range(25)
    seconds, plain = timed(lambda: np.array([[one_pose(row, column) for column in columns] for row in rows]), 1)
    slider = BlockShifts(large, criterion.definition, 4, Binning.LINEAR, small.shape, rows, columns, 6)
    tuned_seconds, tuned = timed(lambda: slider.scores(small)[0], 5)
    print(
        f"  {plain.size} shifts of one angle and scale: {1000 * tuned_seconds:.2f} ms, and {1000 * seconds:.0f} ms by "
        f"one histogram per block and pose; scores within {np.abs(tuned - plain).max():.0e}"
    )


def wide_search() -> None:
    pixels = [prepare(ArraySource(plane)) for plane in scene((400, 400))]
    pair = Pair.place((pixels[0], pixels[1]), (Placement.affine(np.eye(3)),) * 2, Limits())
    grid = PoseGrid(56, np.arange(-174, 181, 6.0).tolist(), np.exp(0.09 * np.arange(-8, 9)).tolist(), 0.3)
    results = []
    for threads in (1, 2):
        with thread_limit(threads):
            results.append(
                timed(lambda: exhaustive_search(pair, Criterion(high_pass=1.5, weigh_overlap=True), grid), 2)
            )
    (one, first), (two, second) = results
    same = [found.score for found in first] == [found.score for found in second]
    print(
        f"Every angle and scale at 56 px: {one:.2f} s on one thread, {one / two:.2f} times as fast on two; same: {same}"
    )


def one_evaluation(bins: int = 32) -> None:
    planes = scene((1000, 1000))
    labels = [quantise(plane, bins, Binning.LINEAR) for plane in planes]
    matrix = about(np.array([500.0, 500.0]), rotation(3))
    own = {
        name: timed(lambda count=count: mutual_information(count(*labels, matrix, bins)), 20)[0]
        for name, count in (("nearest", joint_histogram), ("partial volume", partial_volume_histogram))
    }
    print(f"Mutual information of 1 Mpx turned by 3°, {bins} bins, one thread")
    peer = _mattes_seconds(planes, bins)
    for name, seconds in own.items():
        print(
            f"  {name}: {1000 * seconds:.2f} ms"
            + (f", {peer / seconds:.0f} times as fast as SimpleITK" if peer else "")
        )
    print(f"  SimpleITK's Mattes metric: {1000 * peer:.0f} ms" if peer else "  SimpleITK is not installed.")


def _mattes_seconds(planes: tuple[Array, Array], bins: int) -> float | None:
    if not (sitk := optional.load("SimpleITK")):
        return None
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(1)
    method = sitk.ImageRegistrationMethod()
    method.SetMetricAsMattesMutualInformation(bins)
    method.SetInterpolator(sitk.sitkNearestNeighbor)
    # Otherwise every call would also filter both images for their gradients.
    method.MetricUseFixedImageGradientFilterOff()
    method.MetricUseMovingImageGradientFilterOff()
    method.SetInitialTransform(sitk.Euler2DTransform((500, 500), np.radians(3)))
    images = [sitk.GetImageFromArray(plane) for plane in planes]
    return timed(lambda: method.MetricEvaluate(*images), 5)[0]


if __name__ == "__main__":
    all_shifts(4)
    all_shifts(8)
    block_search()
    wide_search()
    one_evaluation()
