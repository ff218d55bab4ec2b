"""Which values of a mask raster leave a pixel out."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError

# SCL: no data, defective, cloud shadow, cloud of medium and of high probability, thin cirrus.
# QA_PIXEL: fill, dilated cloud, cirrus, cloud, cloud shadow.
PRODUCTS = {"SCL": "0, 1, 3, 8-10", "QA_PIXEL": "bits 0-4"}
MAX_BIT = 62
_SPAN = re.compile(r"(-?[0-9]{1,18})(?:-(-?[0-9]{1,18}))?")


@dataclass(frozen=True)
class MaskValues:
    spans: tuple[tuple[int, int], ...] = ()
    """From the first value to the last. Without any, all but zero count."""
    are_bits: bool = False

    @classmethod
    def parse(cls, text: str, file_name: str = "") -> MaskValues:
        """Without a text, a file whose name holds that of one of the `PRODUCTS` is read as that product."""
        named = (name for name in PRODUCTS if re.search(rf"(?<![A-Z]){name}(?![A-Z])", file_name.upper()))
        given = text.strip().upper() or next(named, "")
        listed, are_bits = re.subn(r"^BITS?\b:?", "", PRODUCTS.get(given, given).upper())
        words = re.findall(r"[^\s,;]+", re.sub(r"(?<=[0-9])\s*[-–]\s*", "-", listed))
        spans = [(int(span[1]), int(span[2] or span[1])) for span in map(_SPAN.fullmatch, words) if span]
        lowest, highest = (0, MAX_BIT) if are_bits else (-np.inf, np.inf)
        is_sound = len(spans) == len(words) and all(lowest <= first <= last <= highest for first, last in spans)
        if given and not (spans and is_sound):
            raise InputError(
                f"Cannot use the mask values '{text}'. Give whole numbers such as '3, 8-10', bits such as 'bits 0-4', "
                f"or {' or '.join(PRODUCTS)}."
            )
        return cls(tuple(spans), bool(are_bits))

    def among(self, stored: Array) -> Array:
        if self.are_bits:
            bits = {bit for first, last in self.spans for bit in range(first, last + 1)}
            return np.nan_to_num(stored).astype(np.int64) & sum(1 << bit for bit in bits) != 0
        if not self.spans:
            return stored != 0
        return np.any([(stored >= first) & (stored <= last) for first, last in self.spans], axis=0)
