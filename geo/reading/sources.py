"""From what a user names to what GDAL opens: sources as QGIS writes them, and archives."""

from __future__ import annotations

import os
from typing import NamedTuple

from osgeo import gdal

from ...core.errors import InputError
from ..common.gdal_errors import is_of_kind, open_quietly, quiet_gdal

ARCHIVES = {".zip": "/vsizip/", ".tar": "/vsitar/", ".tar.gz": "/vsitar/", ".tgz": "/vsitar/", ".gz": "/vsigzip/"}
MEMBERS_NAMED = 8
MAX_MEMBERS = 2000  # that are looked at: a pyramid of tiles holds millions
_SIDECARS = (".ovr", ".msk", ".aux", ".rrd", ".xml", ".hdr", ".txt", ".json", ".html", ".csv", ".kml", ".gml")


class Source(NamedTuple):
    """The parts of "path|layername=roads|option:NAME=VALUE|subset=year = 2020"."""

    path: str
    keys: dict[str, str]
    open_options: tuple[str, ...]

    @classmethod
    def parse(cls, source: str | os.PathLike[str]) -> Source:
        if os.path.exists(source := os.fspath(source)):
            return cls(source, {}, ())
        head, _, subset = source.partition("|subset=")  # it comes last, and SQL has bars of its own
        path, *parts = head.split("|")
        pairs = (part.partition("=") for part in parts if not part.startswith("option:"))
        keys = {key.lower(): value for key, _, value in [*pairs, ("subset", "", subset)] if value}
        return cls(path, keys, tuple(part.partition(":")[2] for part in parts if part.startswith("option:")))


def check_file_name(path: str) -> None:
    try:
        path.encode()
    except UnicodeError:
        shown = os.path.basename(path).encode(errors="replace").decode()
        raise InputError(
            f"Cannot open '{shown}': its path is not in UTF-8, which GDAL needs. Rename the file or its folder."
        ) from None


def inside_archive(path: str) -> str:
    """GDAL's name for what an archive holds. Any other path stays as it is."""
    prefix = next((prefix for ending, prefix in ARCHIVES.items() if path.lower().endswith(ending)), "")
    return prefix + os.path.abspath(path) if prefix and os.path.isfile(path) else path


def members(archive: str, kind: int) -> list[str]:
    """The datasets of a `kind` such as `gdal.OF_RASTER` in what `inside_archive` gave, the largest first."""
    with quiet_gdal():
        names = (gdal.ReadDirRecursive(archive) or [])[:MAX_MEMBERS]
        files = (f"{archive}/{name}" for name in names if not (name.endswith("/") or "__MACOSX/" in name))
        files = (file for file in files if kind == gdal.OF_VECTOR or not file.lower().endswith(_SIDECARS))
        found = [file for file in files if is_of_kind(file, kind)]
        return sorted(found, key=lambda file: (-gdal.VSIStatL(file).size, file))


def raster_in(path: str, name: str) -> str:
    """What to open for a file: itself, or the one raster that it holds as an archive. `name` is for messages."""
    archive = inside_archive(path)
    if archive == path or open_quietly(archive, gdal.OF_RASTER):
        return archive
    found = members(archive, gdal.OF_RASTER)
    if len(found) < 2:
        return next(iter(found), archive)
    others = ", ".join(os.path.basename(file) for file in found[1:MEMBERS_NAMED])
    raise InputError(
        f"Cannot use {name}: it is an archive of {len(found)} rasters. Choose one, such as {found[0]} (also there: "
        f"{others}). 'Register many rasters' takes a folder of whole scenes."
    )
