"""Joint histograms of small blocks by population count.

A block is one bit plane for each bin, packed into 64-bit words. The count in cell (i, j) is the number of bits that
plane i of one block shares with plane j of the other.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from .runtime import Kernel


def count_bits(words: Any) -> Any:
    """Of one uint64 or of an array. LLVM knows this sequence, and compiles it to one instruction."""
    word = np.uint64
    words = words - ((words >> word(1)) & word(0x5555555555555555))
    words = (words & word(0x3333333333333333)) + ((words >> word(2)) & word(0x3333333333333333))
    return (((words + (words >> word(4))) & word(0x0F0F0F0F0F0F0F0F)) * word(0x0101010101010101)) >> word(56)


def _add_line(totals: Array, words: Array, starts: Array, word: Any, terms: Array) -> None:
    for index in range(len(totals)):
        totals[index] += terms[np.uint64(starts[index]) + count_bits(words[index] & word)]


def _sum_loop(large: Array, starts: Array, blocks: Array, places: Array, terms: Array, totals: Array) -> None:
    for block in range(len(blocks)):
        top, left, first_row, first, last_row, last = places[block]
        for word in blocks[block]:
            own_terms = terms[count_bits(word)]
            for plane in range(len(large)):
                for row in range(first_row, last_row):
                    words = large[plane, top + row, left + first : left + last]
                    own_starts = starts[plane, top + row, left + first : left + last]
                    _add_line(totals[row, first:last], words, own_starts, word, own_terms)


def _sum_twin(large: Array, starts: Array, blocks: Array, places: Array, terms: Array, totals: Array) -> None:
    for block, (top, left, first_row, first, last_row, last) in zip(blocks, places):
        under = np.s_[:, top + first_row : top + last_row, left + first : left + last]
        for word, size in zip(block, count_bits(block)):
            found = terms[size].take(starts[under] + count_bits(large[under] & word).view(np.int64))
            totals[first_row:last_row, first:last] += found.sum(axis=0)


sum_terms = Kernel(
    "void(u8[:,:,::1], u2[:,:,::1], u8[:,::1], i8[:,::1], f4[:,::1], f4[:,::1])",
    _sum_loop,
    _sum_twin,
    (count_bits, _add_line),
)
"""Adds to `totals`, for every shift, the terms of every cell of every block of one word a plane.

`large` is (bins, rows, columns) and `blocks` is (n, bins). A cell's term is `terms[bits in the block's plane, starts +
bits shared]`, where `starts` has the shape of `large`. A block's place is its row and column, then those at which
its shifts start, then those at which they stop.
"""
