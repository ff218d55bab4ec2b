"""Gives each raster of a stack its own mask, found by name, and tells a raster that its mask leaves nothing of."""

from __future__ import annotations

import glob
import math
import os
import re
from dataclasses import replace

import numpy as np

from ...core.errors import InputError, NoReliableMatch
from ...core.imaging.source import Window, level_for_side, size_at
from ..reading.mask_raster import MaskRaster
from ..reading.mask_values import MaskValues
from ..reading.raster import Layer, Raster

NAME = "{name}"
OVERVIEW_SIDE = 256  # pixels, at most, on which a mask's cover is counted
MIN_CLEAR = (0.01, 48**2)  # the share, and the pixels, under which no match is to be had
_SIDECARS = (".xml", ".ovr", ".msk", ".aux", ".hdr", ".prj", ".tfw", ".wld", ".json", ".txt")


class MaskFinder:
    """The pattern is relative to each raster's folder. `NAME` in it stands for that raster's name."""

    def __init__(self, pattern: str, values: str) -> None:
        MaskValues.parse(values)  # fails now rather than once for each raster
        self._pattern, self.values = pattern.strip(), values
        self._listings: dict[str, list[str]] = {}

    def files_for(self, path: str) -> list[str]:
        """All that match the pattern as seen from a raster, which may be the masks of others."""
        if not self._pattern or not os.path.exists(path):
            return []
        stem = os.path.splitext(os.path.basename(path))[0]
        pattern = self._pattern.replace("[", "[[]").replace(NAME, glob.escape(stem))
        pattern = os.path.join(glob.escape(os.path.dirname(path)), pattern)
        if pattern not in self._listings:
            found = (file for file in sorted(glob.glob(pattern)) if not file.lower().endswith(_SIDECARS))
            self._listings[pattern] = [os.path.abspath(file) for file in found if os.path.isfile(file)]
        return self._listings[pattern]

    def masked(self, layer: Layer) -> Layer:
        """With its mask, if it has none yet and one is found."""
        path = os.fspath(layer.path)
        path = os.path.abspath(path) if os.path.exists(path) else path
        name = os.path.basename(path)
        scores = {file: self._kinship(file, name) for file in self.files_for(path) if file != path}
        best = max(scores.values(), default=-1)
        found = [file for file, score in scores.items() if score == best >= 0]
        if layer.mask_raster is not None or not found:
            return replace(layer, mask_values=layer.mask_values or self.values)
        if len(found) > 1:
            one, other = (os.path.basename(file) for file in found[:2])
            raise InputError(
                f"Cannot tell the mask of '{name}': '{one}' and '{other}' both fit '{self._pattern}'. "
                "Give a narrower pattern."
            )
        return replace(layer, mask_raster=found[0], mask_values=self.values)

    def note_on(self, layer: Layer) -> str:
        is_missing = self._pattern and layer.mask_raster is None
        return f"No mask fits '{self._pattern}', so nothing was left out." if is_missing else ""

    def _kinship(self, file: str, name: str) -> int:
        """The length of the longest text that a * stands for, if that is also in the raster's name. Otherwise -1."""
        pattern = re.escape(os.path.basename(self._pattern).replace(NAME, os.path.splitext(name)[0]))
        stars = re.fullmatch(pattern.replace(r"\*", "(.*)").replace(r"\?", "."), os.path.basename(file), re.I | re.S)
        extension = re.escape(os.path.splitext(file)[1][1:])
        texts = (re.sub(rf"(^|\.){extension}$", "", text).strip("_-. ") for text in (stars.groups() if stars else ()))
        longest = max(texts, key=len, default="")
        # As whole words, or the mask of date 1 would also be that of date 10.
        is_shared = not longest or re.search(rf"(?<![^\W_]){re.escape(longest)}(?![^\W_])", name)
        return len(longest) if is_shared else -1


def check_not_overcast(raster: Raster) -> None:
    """From its mask alone, which spares reading the raster."""
    if raster.mask_raster is None:
        return
    level = level_for_side(raster.size, OVERVIEW_SIDE)
    mask = MaskRaster(raster.mask_raster, raster.grid, raster.grid.crs, raster.layer.mask_values)
    clear = 1 - float(np.mean(mask.covered(level, Window(0, 0, *size_at(raster.size, level)))))
    if clear < max(MIN_CLEAR[0], min(MIN_CLEAR[1] / math.prod(raster.size), 0.25)):
        raise NoReliableMatch(
            f"it is overcast: its mask '{raster.mask_raster.title}' leaves {100 * clear:.0f} % of it clear",
            "If that is not so, check which values of the mask are left out.",
        )
