"""The files that a VRT reads, which no output may replace."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from ..common.xml import parse_xml

_SUBDATASET = re.compile(r'\w+:"(.+)":')


def files_behind(names: Sequence[str]) -> list[str]:
    """`names`, and what the VRTs among them read, at any depth. GDAL's own list stops at a VRT given as text."""
    found = list(dict.fromkeys(names))
    seen = set(found)
    for name in found:  # grows as it goes
        for named in _sources(name):
            if named not in seen:
                seen.add(named)
                found.append(named)
    return [name for name in found if not _is_text(name)]


def _is_text(name: str) -> bool:
    return "<VRTDataset" in name


def _sources(name: str) -> Iterator[str]:
    text, folder = name if _is_text(name) else "", ""
    if not text and name.lower().endswith(".vrt"):
        with suppress(OSError):
            text, folder = Path(name).read_text("utf-8", "surrogateescape"), os.path.dirname(os.path.realpath(name))
    for node in parse_xml(text).descendants():
        if node.tag not in ("SourceFilename", "SourceDataset") and node.get("key") not in ("X_DATASET", "Y_DATASET"):
            continue
        named = node.text
        if _is_text(named) or named.startswith("/vsi"):
            yield named
            continue
        path = quoted[1] if (quoted := _SUBDATASET.match(named)) else named
        if os.path.exists(path := os.path.join(folder if node.get("relativeToVRT") == "1" else "", path)):
            yield os.path.abspath(path)
