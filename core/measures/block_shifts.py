"""The mean measure of blocks that are binned each on its own values, at every whole-pixel shift.

No FFT can give these, because a pixel's bin depends on the block that it is seen in. Shifts are as in `all_shifts`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array
from ..kernels.bit_planes import count_bits, sum_terms
from ..progress import SILENT, Progress
from .comparison import block_stride
from .divergences import CELLS, Divergence
from .names import Binning
from .registry import Definition

WORD = 64


def block_labels(blocks: Array, bins: int, binning: Binning) -> Array:
    """Labels of blocks (..., pixels). A block with an invalid pixel has none: all are NaN."""
    if binning is Binning.EQUAL_FREQUENCY:
        darker = (blocks[..., None] > blocks[..., None, :]).sum(axis=-1)
        return darker * bins // blocks.shape[-1] + 0 * blocks.max(axis=-1, keepdims=True)
    low, high = blocks.min(axis=-1, keepdims=True), blocks.max(axis=-1, keepdims=True)
    return np.minimum(np.floor((blocks - low) * bins / np.maximum(high - low, 1e-30)), bins - 1)


def is_tabulated(formula: Callable[[Array], Array], side: int) -> bool:
    """Whether the fused loop serves. It is about ten times as fast as applying the formula to counts."""
    return isinstance(formula, Divergence) and side**2 <= WORD


class BlockShifts:
    """A large image of values, ready to have the blocks of small ones of at most `shape` slid over it."""

    def __init__(
        self,
        large: Array,
        definition: Definition,
        bins: int,
        binning: Binning,
        shape: tuple[int, ...],
        rows: range,
        columns: range,
        side: int,
    ) -> None:
        self._formula = definition.formula
        self._side, self._bins, self._binning, self._shape = side, bins, binning, (len(rows), len(columns))
        for shifts, length in zip((rows, columns), shape):
            border = max(-shifts[0], 0), max(shifts[-1] + length - len(large), 0)
            first = max(shifts[0], 0)
            large = np.pad(large, [border, (0, 0)], constant_values=np.nan)[first : first + len(shifts) + length - 1].T
        by_row = [self._pack(line) for line in sliding_window_view(large, (side, side))]
        self._planes = np.ascontiguousarray(np.moveaxis(np.array(by_row), (0, 1), (-2, -1)))
        """(bins, words, rows, columns), for the block at every position."""
        self._valid = self._planes.any(axis=(0, 1))
        found = np.argwhere(self._valid)
        self._box = np.r_[found.min(axis=0), found.max(axis=0) + 1] if len(found) else np.zeros(4, int)
        # The table's last line is zero, for the positions without a block.
        sizes = np.where(self._valid, count_bits(self._planes[:, 0]).view(np.int64), side**2 + 1)
        self._starts = (sizes * (side**2 + 1)).astype(np.uint16)

    def scores(self, small: Array, progress: Progress = SILENT) -> tuple[Array, Array]:
        """The mean over the blocks that are whole in both images, and the pixels that those stand for."""
        stride = block_stride(self._side)
        windows = sliding_window_view(small, (self._side,) * 2)[::stride, ::stride]
        whole = np.isfinite(windows).all(axis=CELLS)
        blocks, corners = self._pack(windows[whole]), np.ascontiguousarray(np.argwhere(whole) * stride)
        under = [np.s_[..., top : top + self._shape[0], left : left + self._shape[1]] for top, left in corners]
        totals, count = np.zeros((2, *self._shape), np.float32)
        for place in under:
            count += self._valid[place]
        if is_tabulated(self._formula, self._side):
            terms = _term_table(cast(Divergence, self._formula), self._side**2, self._bins)
            planes = np.ascontiguousarray(self._planes[:, 0])
            # At most shifts, most blocks lie beside the large image.
            places = np.c_[corners, (self._box - np.tile(corners, 2)).clip(0, self._shape * 2)]
            sum_terms(planes, self._starts, np.ascontiguousarray(blocks[..., 0]), places, terms, totals)
        else:
            for block, place in zip(blocks, under):
                progress.check()
                shared = count_bits(self._planes[place][:, None] & block[..., None, None]).sum(axis=2, dtype=np.float32)
                totals += np.where(self._valid[place], self._formula(np.moveaxis(shared, (0, 1), CELLS)), 0)
        return totals / np.maximum(count, 1), count * (np.isfinite(small).sum() / max(len(blocks), 1))

    def _pack(self, blocks: Array) -> Array:
        """From values (n, side, side) to bit planes (n, bins, words)."""
        pixels = self._side**2
        labels = block_labels(blocks.reshape(-1, pixels), self._bins, self._binning)
        bits = np.zeros((len(blocks), self._bins, -(-pixels // WORD) * WORD), bool)
        bits[..., :pixels] = labels[:, None] == np.arange(self._bins)[:, None]
        return np.packbits(bits, axis=-1).view(np.uint64)


@lru_cache(maxsize=8)
def _term_table(divergence: Divergence, pixels: int, bins: int) -> Array:
    """A block has so few pixels that a cell's term can be looked up by its two marginal counts and its own."""
    first, second, shared = np.ogrid[: pixels + 1, : pixels + 2, : pixels + 1]
    prior, total = divergence.prior, pixels + divergence.prior * bins**2
    terms = divergence.term((shared + prior) / total, (first + prior * bins) * (second + prior * bins) / total**2)
    terms[:, -1] = 0
    return terms.reshape(pixels + 1, -1).astype(np.float32)
