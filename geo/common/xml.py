"""XML as GDAL reads it. Its parser is more lenient than Python's, and expands no entities that a file defines."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from osgeo import gdal

from .gdal_errors import quiet_gdal


class Element(NamedTuple):
    tag: str
    text: str
    attributes: dict[str, str]
    """By their names in lower case, which GDAL ignores."""
    children: list[Any]

    def get(self, name: str) -> str | None:
        return self.attributes.get(name.lower())

    def descendants(self) -> Iterator[Element]:
        for child in self.children:
            yield child
            yield from child.descendants()


def parse_xml(text: str) -> Element:
    """An element that holds the document's own. It is empty if the text is no XML."""
    root = None
    with quiet_gdal(), suppress(RuntimeError):
        root = gdal.ParseXMLString(text) if text else None
    return _element([gdal.CXT_Element, "", *([root] if root else [])])


def _element(node: list[Any]) -> Element:
    _, tag, *parts = node
    return Element(
        tag,
        "".join(part[1] for part in parts if part[0] == gdal.CXT_Text),
        {part[1].lower(): _element(part).text for part in parts if part[0] == gdal.CXT_Attribute},
        [_element(part) for part in parts if part[0] == gdal.CXT_Element],
    )
