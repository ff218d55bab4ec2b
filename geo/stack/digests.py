"""Tells whether files have changed since an earlier run."""

from __future__ import annotations

import hashlib
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from osgeo import gdal

from ..common.gdal_errors import quiet_gdal
from ..common.inputs import files_of, on_disk
from ..common.secrets import shown_path
from ..common.xml import Element, parse_xml
from ..placement.crs import spatial_reference
from ..reading.raster import Layer, Raster, as_layer

PAM = ".aux.xml"


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def raster_digest(raster: Raster) -> str | None:
    """Changes whenever a file that was opened for the raster or its masks may have. None if that cannot be told."""
    if hasattr(raster.layer, "checksum"):  # made for this run, so its path and date say nothing
        return digest(_options(raster.layer))
    files = [file for file in dict.fromkeys(raster.files) if on_disk(file) == file and not file.endswith(PAM)]
    stamps = [(shown_path(file), stamp(file), _beside(file)) for file in files]
    is_stored = any(stamp(on_disk(file)) for file in files_of(raster.source, raster.dataset))
    if not is_stored or any(name.startswith("/vsi") and not stamped for name, stamped, _ in stamps):
        return None
    # A file's signed address is new each day. That of a service says what is asked for, in words that may be hidden.
    source = raster.path if os.path.splitext(raster.path)[1] else raster.source
    return digest(stamps, source, _options(raster.layer), replace(raster.grid, crs=_steady_text(raster.grid.crs)))


def stamp(path: str) -> object:
    """The size and times of a file, or of each in a folder. A copy can keep the time of modification, but no other."""
    if os.path.isdir(path):
        return digest([(name, stamp(str(file))) for name, file in _files_in(Path(path))])
    with suppress(OSError, ValueError):
        local = os.stat(path)
        return local.st_size, local.st_mtime_ns, local.st_ctime_ns
    # Files in memory change faster than their clock, which counts seconds.
    virtual = gdal.VSIStatL(path) if path.startswith("/vsi") and "/vsimem/" not in path else None
    return (virtual.size, virtual.mtime) if virtual and virtual.mtime else None


def checksum(path: Path) -> str:
    """Of what a file or a folder holds."""
    if path.is_dir():
        return digest([(name, checksum(file)) for name, file in _files_in(path)])
    total = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(2**20):
            total.update(block)
    return total.hexdigest()


def _files_in(folder: Path) -> list[tuple[str, Path]]:
    return sorted((file.relative_to(folder).as_posix(), file) for file in folder.rglob("*") if file.is_file())


def _options(layer: Layer) -> str:
    mask, shown = layer.mask_raster, None
    if mask is not None:
        mask = as_layer(mask)
        shown = _options(mask) + ("" if hasattr(mask, "checksum") else shown_path(mask.path))
    return repr(replace(layer, path="", name="", mask_raster=shown))


def _beside(path: str) -> list[object]:
    """What the file's .aux.xml says. QGIS rewrites that with mere statistics, so its stamp would not do."""
    with suppress(OSError, ValueError):
        return _without_statistics(parse_xml(Path(path + PAM).read_text("utf-8", "replace")))
    return []


def _without_statistics(element: Element) -> list[object]:
    kept: list[object] = []
    for child in element.children:
        if child.tag != "Histograms" and not (child.get("key") or "").startswith("STATISTICS_"):
            inner = _without_statistics(child)
            if inner or child.text or not (child.children or child.tag.startswith("PAM")):
                kept.append((child.tag, child.attributes, child.text, inner))
    return kept


def _steady_text(crs: str) -> str:
    """GDAL words the WKT of one file differently from one thread to the next."""
    with quiet_gdal(), suppress(RuntimeError):
        return crs and (spatial_reference(crs).ExportToProj4() or crs)
    return crs
