"""VRTs as text. GDAL opens such text like a file name, so they nest, and a .vrt file made of them is complete."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from osgeo import gdal

from ..core.imaging.source import Window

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
