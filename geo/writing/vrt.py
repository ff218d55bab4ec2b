"""VRTs as text. GDAL opens such text like a file name, so one VRT can hold another."""

from __future__ import annotations

import os
from collections.abc import Sequence
from html import escape
from pathlib import Path

from osgeo import gdal

from ...core.imaging.source import Window
from .sidecars import PART_INFIX

MAX_NESTED = 2**18  # characters. Each band repeats the text of its source, so nesting grows as a power of the bands
USE_MASK = "<UseMaskBand>true</UseMaskBand>"  # a source's option: leave out the pixels that its mask does


def element(tag: str, *children: str, **attributes: object) -> str:
    """`children` are XML already."""
    listed = "".join(f' {name}="{escape(str(value))}"' for name, value in attributes.items())
    return f"<{tag}{listed}>{''.join(children)}</{tag}>"


def leaf(tag: str, value: object, **attributes: object) -> str:
    return element(tag, escape(str(value), quote=False), **attributes)


def dataset(size: Sequence[int], *children: str, **attributes: object) -> str:
    return element("VRTDataset", *children, rasterXSize=size[0], rasterYSize=size[1], **attributes)


def band(kind: int, nodata: float | None, *children: str, **attributes: object) -> str:
    tagged = "" if nodata is None else leaf("NoDataValue", nodata)
    return element("VRTRasterBand", tagged, *children, dataType=gdal.GetDataTypeName(kind), **attributes)


def mask(*sources: str) -> str:
    """In a dataset it masks every band, in a band only that one."""
    return element("MaskBand", band(gdal.GDT_Byte, None, *sources))


def source(name: str, number: int | str, place: Window, *processing: str) -> str:
    """A whole band of a raster, laid at `place`. Band "mask,1" is the first band's mask."""
    size = {"xSize": place.width, "ySize": place.height}
    return element(
        "ComplexSource" if processing else "SimpleSource",
        leaf("SourceFilename", name, relativeToVRT=0),
        leaf("SourceBand", number),
        element("SrcRect", xOff=0, yOff=0, **size),
        element("DstRect", xOff=place.column, yOff=place.row, **size),
        *processing,
    )


def text_of(virtual: gdal.Dataset) -> str:
    return str(virtual.GetMetadata("xml:VRT")[0])


class Parts:
    """The files that a VRT needs beside it. They are written next to `path`, which lies in a folder from `Staging`."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._written: list[str] = []

    def new(self, extension: str) -> str:
        """Where to write another part."""
        self._written.append(f"{self._path}{PART_INFIX}{len(self._written) + 1}.{extension}")
        return self._written[-1]

    def name_for(self, text: str, uses: int) -> str:
        """A name that opens the VRT `text`: the text itself if it is short, and else a file."""
        if len(text) * uses <= MAX_NESTED:
            return text
        write(path := self.new("vrt"), text)
        return path

    def write_whole(self, text: str) -> None:
        """Write the VRT itself, and name the parts as they will lie once they have left the staging folder.

        Not sooner: before 3.4, GDAL opens every source along with the VRT.
        """
        staging = Path(self._path).parent.name + os.sep
        texts = {path: Path(path).read_text("utf-8") for path in self._written if path.endswith(".vrt")}
        for path, staged in {**texts, self._path: text}.items():
            write(path, staged.replace(staging, ""))

    def remove(self) -> None:
        for path in self._written:
            os.remove(path)


def write(path: str, text: str) -> None:
    with open(path, "w", encoding="utf-8") as file:
        file.write(text)
