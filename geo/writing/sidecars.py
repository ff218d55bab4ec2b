"""The files beside a dataset that GDAL reads with it: whose they are, and whether they would misplace a new one."""

from __future__ import annotations

import os
import re
from collections.abc import Collection
from pathlib import Path

from osgeo import gdal

from ...core.geometry import translation
from ..common.gdal_errors import open_quietly
from ..placement.crs import as_wkt
from ..placement.grid import RasterGrid

PART_INFIX = ".crossreg"  # out.vrt may need out.vrt.crossreg1.tif and the like beside it
# After a file's whole name, these can be no other file's.
_AFTER_NAME = (".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".hdr", ".vat.dbf", "-wal", "-shm")
# After its stem, these may be those of a neighbour with another extension.
_RPCS = (".rpb", "_rpc.txt", ".rpc")
_IF_READ = (".prj", ".hdr", ".aux", ".rrd", ".ige", ".clr", ".stx", ".sta", ".csvt", ".gfs", ".xsd", ".ind", ".tab")
_OF_SHAPEFILES = (".prj", ".qpj", ".cpg", ".qix", ".sbn", ".sbx")
_OWN_NOTHING = {*_IF_READ, *_OF_SHAPEFILES, ".shx", ".xml", ".html", ".json", ".vrt"} - {".tab"}  # MapInfo's does
_TAKES_WORLD_FILES = re.compile(r"\.(tiff?|png|jpe?g|jp2|j2k|gif|bmp|webp|p[ngp]m|bi[lp]|bsq|ecw|sid)")


class Surroundings:
    """The files that are named like an output, before it arrives. GDAL finds them in any case of letters."""

    def __init__(self, target: Path, replaced: Collection[Path]) -> None:
        """`replaced` are the files that the run writes: none of them is a neighbour."""
        self._target, stem = target, target.stem.lower()
        self.files = [target.with_name(name) for name in os.listdir(target.parent) if name.lower().startswith(stem)]
        self._neighbours = [
            path
            for path in self.files
            if stem in (path.stem.lower(), path.name.lower())
            and path not in replaced
            and path.suffix.lower() not in _OWN_NOTHING
        ]

    def stale(self) -> list[Path]:
        """Those that describe the file that is being replaced, or one of its name that was deleted."""
        target = self._target
        after_stem = list(_world_suffixes(target))
        if target.exists():
            after_stem += _OF_SHAPEFILES if target.suffix.lower() == ".shp" else _RPCS
        read = _files_of(target) if self._with(target.stem, _IF_READ) else []
        shared = [*self._with(target.stem, after_stem), *(p for p in self._with(target.stem, _IF_READ) if p in read)]
        parts = [path for path in self.files if target.exists() and path.name.startswith(target.name + PART_INFIX)]
        own = [*self._with(target.name, _AFTER_NAME), *parts, *shared]
        return [path for path in own if path != target and self.owner(path) is None]

    def owner(self, path: Path) -> Path | None:
        """The other dataset that a file belongs to, if any. A world file may serve other programs than GDAL."""
        for neighbour in self._neighbours:
            is_world_file = path.stem == neighbour.stem and path.suffix.lower() in _world_suffixes(neighbour)
            if neighbour != path and (is_world_file or path in _files_of(neighbour)):
                return neighbour
        # A table's .dbf or a cube's .dat is a dataset by itself, though a Shapefile or a MapInfo file has such a part.
        is_unclaimed = path.stem == self._target.stem and not self._target.exists()
        return path if is_unclaimed and _files_of(path) else None

    def _with(self, start: str, endings: Collection[str]) -> list[Path]:
        return [
            path for path in self.files if path.name.startswith(start) and path.name[len(start) :].lower() in endings
        ]


def placement(path: Path) -> RasterGrid | str | None:
    """Where GDAL takes a file to lie: a raster's grid, or a vector layer's CRS."""
    dataset = None if path.suffix.lower() == ".vrt" else open_quietly(path, gdal.OF_RASTER | gdal.OF_VECTOR)
    if dataset is None:
        return None
    if dataset.RasterCount:
        return RasterGrid.of(dataset)
    return as_wkt(dataset.GetLayer(0).GetSpatialRef()) if dataset.GetLayerCount() else None


def foreign_files(path: Path, own: Collection[Path]) -> list[Path]:
    """The files that GDAL reads with a dataset, other than its `own`."""
    return [file for file in _files_of(path) if file not in own]


def world_file(raster: Path, grid: RasterGrid) -> tuple[str, str] | None:
    """The name and text of the world file that GDAL prefers to a `.wld`, if one can place this grid."""
    if grid.matrix is None or not grid.is_georeferenced or not _world_suffixes(raster):
        return None
    numbers = (grid.matrix @ translation(0.5, 0.5))[:2].T.ravel().tolist()
    return raster.stem + _world_suffixes(raster)[0], "".join(f"{number!r}\n" for number in numbers)


def _world_suffixes(path: Path) -> tuple[str, ...]:
    suffix = path.suffix.lower()
    return (f"{suffix[:2]}{suffix[-1]}w", f"{suffix}w", ".wld") if _TAKES_WORLD_FILES.fullmatch(suffix) else ()


def _files_of(path: Path) -> list[Path]:
    """Empty unless it is a dataset. GDAL takes any file beside a raw format's header for its pixels, however short."""
    dataset = open_quietly(path, gdal.OF_RASTER | gdal.OF_VECTOR) if path.is_file() else None
    if dataset is None:
        return []
    if dataset.GetDriver().ShortName in ("ENVI", "EHdr"):
        band = dataset.GetRasterBand(1)
        bits = int(band.GetMetadataItem("NBITS", "IMAGE_STRUCTURE") or gdal.GetDataTypeSize(band.DataType))
        is_short = 8 * path.stat().st_size < bits * dataset.RasterCount * band.XSize * band.YSize
        if is_short and dataset.GetMetadataItem("file_compression", "ENVI") != "1":
            return []
    return [Path(file) for file in dataset.GetFileList() or ()]
