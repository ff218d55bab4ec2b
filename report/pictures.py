"""Arrays as pictures inside the page."""

from __future__ import annotations

import base64
import struct
import zlib
from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from .page import Html, tag
from .palettes import GREYS

LEVELS = 80  # of a colour ramp: as many as the eye tells apart, and they compress better than 255


def picture(shades: Array, description: str, colours: Sequence[str] = GREYS) -> Html:
    """Shades from 0 to 1 through a ramp, as wide as their column. NaN is left clear."""
    return tag("img", src=png_address(shades, colours), alt=description, class_="picture")


def swipe(reference: Array, moving: Array) -> Html:
    """The reference to the left of a divider, and the moving image to its right. `swipe.js` moves the divider."""
    return tag(
        "div",
        picture(moving, "The moving layer"),
        tag("div", picture(reference, "The reference layer"), class_="cover"),
        tag("span", "reference", class_="left"),
        tag("span", "moving", class_="right"),
        tag("input", type="range", min=0, max=100, step=0.25, value=50, aria_label="Divider between the layers"),
        class_="swipe",
    )


def colour_bar(colours: Sequence[str], low: str, high: str) -> Html:
    ramp = tag("b", style=f"background:linear-gradient(to right,{','.join(colours)})")
    return tag("div", low, ramp, high, class_="legend")


def png_address(shades: Array, colours: Sequence[str] = GREYS) -> str:
    """A data URI of a paletted PNG, whose entry after the ramp's is clear."""
    height, width = shades.shape
    indices = np.where(np.isnan(shades), LEVELS, np.rint(shades.clip(0, 1) * (LEVELS - 1))).astype(np.uint8)
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in colours])
    palette = [np.interp(np.arange(LEVELS + 1), np.linspace(0, LEVELS - 1, len(stops)), part) for part in stops.T]
    chunks = (
        (b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0)),
        (b"PLTE", np.rint(palette).T.astype(np.uint8).tobytes()),
        (b"tRNS", bytes([255] * LEVELS + [0])),
        (b"IDAT", zlib.compress(np.pad(indices, ((0, 0), (1, 0))).tobytes())),  # each row starts with filter 0
        (b"IEND", b""),
    )
    body = b"".join(
        struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data)) for kind, data in chunks
    )
    return "data:image/png;base64," + base64.b64encode(b"\x89PNG\r\n\x1a\n" + body).decode("ascii")
