"""Which values of a mask raster leave a pixel out."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from osgeo import gdal

from ...core.arrays import Array
from ...core.errors import InputError

# SCL: no data, defective, cloud shadow, cloud of medium and of high probability, thin cirrus.
# QA_PIXEL: fill, dilated cloud, cirrus, cloud, cloud shadow.
# FMASK, as HLS packs it: cirrus, cloud, beside cloud or shadow, cloud shadow. Its fill has every bit set.
# UDM2: PlanetScope's first band is 1 where the ground is clear.
PRODUCTS = {"SCL": "0, 1, 3, 8-10", "QA_PIXEL": "bits 0-4", "FMASK": "bits 0-3", "UDM2": "0"}
UDM2_BANDS, UDM2_CLASSES = 8, 6  # a band for each class, then the confidence and the older mask's bits
OVERVIEW_SIDE = 64
MAX_BIT = 62
_SPAN = re.compile(r"(-?[0-9]{1,18})(?:-(-?[0-9]{1,18}))?")


@dataclass(frozen=True)
class MaskValues:
    spans: tuple[tuple[int, int], ...] = ()
    """From the first value to the last. Without any, all but zero count."""
    are_bits: bool = False

    @classmethod
    def parse(cls, text: str, file_name: str = "") -> MaskValues:
        """Without a text, a file that is named as one of the `PRODUCTS` is read as that product."""
        given = text.strip().upper() or _named(file_name)
        listed, are_bits = re.subn(r"^BITS?\b:?", "", PRODUCTS.get(given, given).upper())
        words = re.findall(r"[^\s,;]+", re.sub(r"(?<=[0-9])\s*[-–]\s*", "-", listed))
        spans = [(int(span[1]), int(span[2] or span[1])) for span in map(_SPAN.fullmatch, words) if span]
        lowest, highest = (0, MAX_BIT) if are_bits else (-np.inf, np.inf)
        is_sound = len(spans) == len(words) and all(lowest <= first <= last <= highest for first, last in spans)
        if given and not (spans and is_sound):
            raise InputError(
                f"Cannot use the mask values '{text}'. Give whole numbers such as '3, 8-10', bits such as 'bits 0-4', "
                f"or one of {', '.join(PRODUCTS)}."
            )
        return cls(tuple(spans), bool(are_bits))

    def among(self, stored: Array) -> Array:
        if self.are_bits:
            bits = {bit for first, last in self.spans for bit in range(first, last + 1)}
            return np.nan_to_num(stored).astype(np.int64) & sum(1 << bit for bit in bits) != 0
        if not self.spans:
            return stored != 0
        return np.any([(stored >= first) & (stored <= last) for first, last in self.spans], axis=0)


def product_of(dataset: gdal.Dataset, number: int, file_name: str) -> str:
    """Which of the `PRODUCTS` a band is, by its own name or the bands beside it. Empty if they do not say."""
    label = dataset.GetRasterBand(number).GetDescription().strip().upper()
    is_whole = number == 1 and dataset.RasterCount == UDM2_BANDS
    if label == "CLEAR" or (is_whole and ("UDM2" in file_name.upper() or _has_udm2_classes(dataset))):
        return "UDM2"
    return _named(label)


def _named(text: str) -> str:
    """A name alone does not make a UDM2: a band that was taken out of one keeps it, and may be the clouds."""
    words = (name for name in PRODUCTS if name != "UDM2")
    return next((name for name in words if re.search(rf"(?<![A-Z]){name}(?![A-Z])", text.upper())), "")


def _has_udm2_classes(dataset: gdal.Dataset) -> bool:
    """Whether each pixel is in one class at most, with a confidence in per cent."""
    planes = dataset.ReadAsArray(buf_xsize=OVERVIEW_SIDE, buf_ysize=OVERVIEW_SIDE)
    classes, confidence = planes[:UDM2_CLASSES], planes[UDM2_CLASSES]
    return bool(np.isin(classes, (0, 1)).all() and classes.sum(axis=0).max() == 1 and 1 < confidence.max() <= 100)
