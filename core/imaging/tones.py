"""What a band's values mean: untagged nodata, outliers and ranks, all estimated from a sample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array

RANK_TABLE_SIZE = 2**14  # fine enough for the long tail of radar power
RANK_KNOTS = 64  # few enough that the ranks are a smooth function of the values
OUTLIER_SHARE = 0.005  # hot pixels are rarer than this
OUTLIER_MARGIN = 4.0  # times the range of the other values; real summits and corner reflectors lie within it
FILL_SHARE = 0.001  # of the sample: a rarer extreme is left to the outlier rule
FILL_GAP = 0.5  # of the distance from the rest's edge to its median: data does not leave a gap this wide
FILL_MIN_LEVELS = 32  # with fewer distinct values it is a map or a classification, whose classes all stand apart


@dataclass(frozen=True, eq=False)
class Tones:
    """The distribution of one band."""

    fills: tuple[float, ...]
    """Values that stand for nodata although the file does not say so."""
    low: float
    high: float
    rank_table: Array

    @classmethod
    def of(cls, sample: Array) -> Tones:
        values = np.sort(sample[np.isfinite(sample)])
        if not len(values):
            return cls((), 0.0, 0.0, np.zeros(RANK_TABLE_SIZE, np.float32))
        fills = tuple(float(ordered[0]) for ordered in (values, values[::-1]) if _starts_with_fill(ordered))
        values = values[~np.isin(values, fills)].astype(np.float64)
        cut = int(OUTLIER_SHARE * len(values))
        if values[cut] < values[-1 - cut]:
            values = values[cut : len(values) - cut]
        low, high = float(values[0]), float(values[-1])
        knots = np.unique(values[np.linspace(0, len(values) - 1, RANK_KNOTS + 1).astype(int)])
        ranks = (np.searchsorted(values, knots) + np.searchsorted(values, knots, "right")) / (2 * len(values))
        return cls(fills, low, high, np.interp(np.linspace(low, high, RANK_TABLE_SIZE), knots, ranks).astype("f4"))

    def clean(self, plane: Array) -> None:
        """In place: fills and infinities become NaN, and hot pixels are tamed so that averaging cannot smear them."""
        for fill in self.fills:
            plane[plane == np.float32(fill)] = np.nan
        plane[np.isinf(plane)] = np.nan
        if self.high > self.low:
            margin, largest = OUTLIER_MARGIN * (self.high - self.low), float(np.finfo(np.float32).max) / 8
            np.clip(plane, max(self.low - margin, -largest), min(self.high + margin, largest), out=plane)

    def rank(self, plane: Array) -> Array:
        """The share of the band that is darker than each pixel."""
        span = self.high - self.low
        place = (plane - np.float32(self.low)) * np.float32((RANK_TABLE_SIZE - 1) / span if span else 0)
        with np.errstate(invalid="ignore"):
            ranks = self.rank_table.take(place.astype(np.int32), mode="clip")
        ranks += place * np.float32(0)  # carries NaN over
        return ranks


def _starts_with_fill(ordered: Array) -> bool:
    """Whether the first of these sorted values is common, and far from all the others."""
    rest = ordered[ordered != ordered[0]].astype(np.float64)
    if len(ordered) - len(rest) < FILL_SHARE * len(ordered) or np.count_nonzero(np.diff(rest)) < FILL_MIN_LEVELS:
        return False
    edge = rest[len(rest) // 1000]
    return bool(abs(edge - ordered[0]) > FILL_GAP * abs(rest[len(rest) // 2] - edge))
