"""What a band's values mean: untagged nodata, outliers and ranks, all estimated from a sample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .outline import FRINGE, Outline, grown

RANK_TABLE_SIZE = 2**14  # fine enough for the long tail of radar power
RANK_KNOTS = 64  # few enough that the ranks are a smooth function of the values
OUTLIER_SHARE = 0.005  # hot pixels are rarer than this
OUTLIER_MARGIN = 4.0  # times the range of the other values; real summits and corner reflectors lie within it
FILL_SHARE = 0.001  # of the sample: a rarer extreme is left to the outlier rule
FILL_GAP = 0.5  # of the distance from the rest's edge to its median: data does not leave a gap this wide
FILL_MIN_LEVELS = 32  # with fewer distinct values it is a map or a classification, whose classes all stand apart
SENTINELS = (-9999.0, -32767.0, -32768.0, -99999.0, 65535.0)  # nodata by custom, however rare, if far from the data
WHITE = 255.0  # may stand apart from all else in a map, and still be its paper
LARGEST = float(np.finfo(np.float32).max) / 2**12  # leaves room to add up pixels; beyond it a value is a sentinel


@dataclass(frozen=True, eq=False)
class Tones:
    """The distribution of one band."""

    fills: tuple[float, ...]
    """Values that stand for nodata although the file does not say so."""
    low: float
    high: float
    rank_table: Array
    fringe: int = 0
    """Pixels around a fill that may have been blended with it."""

    @classmethod
    def of(cls, sample: Array) -> Tones:
        """`sample` is made of patches (..., rows, columns)."""
        sample = np.atleast_2d(sample)
        values = _sorted(sample[np.abs(sample) < LARGEST])
        if not len(values):
            return cls((), 0.0, 0.0, np.zeros(RANK_TABLE_SIZE, np.float32))
        fills = tuple(float(ordered[0]) for ordered in (values, values[::-1]) if _starts_with_fill(ordered, sample))
        fringe = 0
        for fill in fills:
            values = values[values != fill]
            fringe = fringe if Outline(sample, sample == fill, fill).is_crisp() else FRINGE
        cut = int(OUTLIER_SHARE * len(values))
        if values[cut] < values[-1 - cut]:
            values = values[cut : len(values) - cut]
        low, high = float(values[0]), float(values[-1])
        fills += tuple(value for value in SENTINELS if max(low - value, value - high) > high - low > 0)
        knots = np.unique(values[np.linspace(0, len(values) - 1, RANK_KNOTS + 1).astype(int)])
        ranks = (np.searchsorted(values, knots) + np.searchsorted(values, knots, "right")) / (2 * len(values))
        table = np.interp(np.linspace(low, high, RANK_TABLE_SIZE), knots, ranks).astype(np.float32)
        return cls(fills, low, high, table, fringe)

    def clean(self, plane: Array) -> None:
        """In place: fills and infinities become NaN, and hot pixels are tamed so that averaging cannot smear them."""
        least, most = np.fmin.reduce(plane, axis=None), np.fmax.reduce(plane, axis=None)  # most windows need nothing
        for fill in self.fills:
            if least <= fill <= most:
                np.copyto(plane, np.float32("nan"), where=grown(plane == np.float32(fill), self.fringe))
        if least <= -LARGEST or most >= LARGEST:
            np.copyto(plane, np.float32("nan"), where=np.abs(plane) >= LARGEST)
        margin = OUTLIER_MARGIN * (self.high - self.low)
        if margin and least < self.low - margin:
            np.maximum(plane, np.float32(self.low - margin), out=plane)
        if margin and most > self.high + margin:
            np.minimum(plane, np.float32(self.high + margin), out=plane)

    def rank(self, plane: Array) -> Array:
        """The share of the band that is darker than each pixel."""
        span = self.high - self.low
        place = (plane - np.float32(self.low)) * np.float32((RANK_TABLE_SIZE - 1) / span if span else 0)
        with np.errstate(invalid="ignore"):
            ranks = self.rank_table.take(place.astype(np.int32), mode="clip")
        ranks += place * np.float32(0)  # carries NaN over
        return ranks


def _sorted(values: Array) -> Array:
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.uint16)
    # numpy sorts short integers by radix, ten times as fast as floats.
    return (np.sort(whole, kind="stable") if np.array_equal(whole, values) else np.sort(values)).astype(np.float64)


def _starts_with_fill(ordered: Array, sample: Array) -> bool:
    """Whether the first of a sample's sorted values is common, and either far from all others or cut into them."""
    value = ordered[0]
    if ordered[int(FILL_SHARE * len(ordered))] != value:
        return False
    rest = ordered[ordered != value]
    if len(rest) and value in SENTINELS and abs(rest[0] - value) > abs(rest[-1] - rest[0]) > 0:
        return True
    if np.count_nonzero(rest[1:] != rest[:-1]) < FILL_MIN_LEVELS:
        return False
    edge = rest[len(rest) // 1000]
    gap = abs(edge - value)
    if gap > OUTLIER_MARGIN * abs(rest[-1] - edge):
        return True
    outline = Outline(sample, sample == value, value)
    if gap > FILL_GAP * abs(rest[len(rest) // 2] - edge) and value != WHITE and not outline.is_background():
        return True
    return outline.is_cut()
