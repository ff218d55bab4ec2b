"""From the rasters and folders that a caller names to a list of rasters."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from osgeo import gdal

from ...core.errors import InputError
from ...core.progress import Progress
from ..common.gdal_errors import open_quietly
from ..common.inputs import on_disk
from ..common.target import FilePath
from ..reading.raster import Layer, LayerLike, as_layer
from .journal import Journal, Record
from .masks import MaskFinder
from .packages import Unusable, files_in, is_archive, is_package
from .products import is_clutter, recognise

# Taken for rasters unopened, so that a damaged one is reported and not passed over.
_RASTERS = frozenset({".tif", ".tiff", ".vrt", ".jp2", ".img", ".png", ".jpg", ".jpeg", ".pdf", ".nc", ".zarr"})
# GDAL opens some of these as rasters, but they belong to another file or are tables.
_NOT_RASTERS = frozenset({".ovr", ".msk", ".aux", ".rrd", ".xml", ".hdr", ".csv", ".txt", ".json"})
_FOLDER_FORMATS = (".zarr",)  # a raster that is a folder, whose files are no rasters by themselves


def find_layers(
    given: Iterable[LayerLike],
    pattern: str,
    not_these: Sequence[str],
    output: Path,
    masks: MaskFinder,
    progress: Progress,
) -> list[Layer]:
    """The layers as given, with each folder or archive replaced by its rasters that match `pattern`, by name."""
    layers = [as_layer(layer) for layer in given]
    layers = [
        replace(layer, path=os.path.abspath(layer.path)) if os.path.exists(layer.path) else layer for layer in layers
    ]
    seen = {os.path.realpath(path) for path in (*not_these, *(layer.path for layer in layers))}
    found: list[Layer] = []
    for layer in layers:
        place = Path(layer.path)
        if is_archive(place):
            paths, faults = _unpacked({place: True}, pattern, progress)
            if not faults and len(paths) < 2 and not any(map(recognise, paths)):
                paths = []  # `Raster` opens it, or says why not
                found.append(layer)
        elif os.path.isdir(layer.path) and (is_package(place) or not (_is_store(place) or _parts_of(place))):
            paths, faults = _rasters_in(place, pattern, output, progress)
            seen.update(map(os.path.realpath, {file for path in paths for file in masks.files_for(path)}))
        else:
            found.append(layer)
            continue
        for path in paths:
            if os.path.realpath(path) not in seen:
                seen.add(os.path.realpath(path))
                found.append(replace(layer, path=path, name=""))
        found += [Unusable(str(archive), cause=cause) for archive, cause in faults.items()]
    if not found:
        raise InputError(
            f"There is no raster to register. Give some layers, or a folder with rasters that match '{pattern}'."
        )
    return found


def _rasters_in(folder: Path, pattern: str, output: Path, progress: Progress) -> tuple[list[str], dict[Path, str]]:
    """Also gives the archives that cannot be opened, with the cause."""
    matching = [path for path in _matching(folder, pattern, progress) if not is_clutter(str(path))]
    files = [path for path in matching if (path.is_file() and not is_archive(path)) or _is_store(path)]
    # A pattern such as *_B04.jp2 reaches into the packages that lie where it looks.
    within, taken = _matching(folder, str(_halves(pattern)[0] / "*"), progress), set(matching)
    packages = {path: path in taken for path in within if is_package(path)}
    packed, faults = _unpacked(packages, pattern, progress)
    rasters = list(map(str, _rasters_among(files, pattern, progress)))
    # An archive is often kept beside what was unpacked from it.
    unpacked = set(map(recognise, [*rasters, *filter(os.path.exists, packed)])) - {None}
    paths = {*rasters, *(path for path in packed if os.path.exists(path) or recognise(path) not in unpacked)}
    return sorted(paths - _earlier_outputs(paths, output), key=lambda path: Path(path).parts), faults


def _unpacked(packages: dict[Path, bool], pattern: str, progress: Progress) -> tuple[list[str], dict[Path, str]]:
    """The files of scenes in each package that match the pattern's end. If the package itself matches (True), all of
    them, and of an archive its other rasters too."""
    paths, faults = [], {}
    for package, is_taken in sorted(packages.items()):
        progress.check()
        try:
            files = [file for file in files_in(package) if not is_clutter(file)]
        except InputError as error:
            faults[package] = str(error)
            continue
        for file in files:
            if recognise(file):
                paths += [file] * (is_taken or Path(file).match(_halves(pattern)[1]))
            elif is_taken and package.is_file() and Path(file).suffix.lower() in _RASTERS - {".pdf", ".zarr"}:
                paths.append(file)
    return paths, faults


def _halves(pattern: str) -> tuple[Path, str]:
    """The folders in which a pattern looks, and the end of the paths that it wants."""
    parts = Path(pattern).parts
    cut = max((index + 1 for index, part in enumerate(parts) if part == "**"), default=len(parts) - 1)
    return Path(*parts[:cut]), "/".join(parts[cut:]) or "*"


def _rasters_among(files: list[Path], pattern: str, progress: Progress) -> list[Path]:
    # GDAL draws any PDF, so one without georeferencing may be a manual, unless the pattern asks for PDFs.
    if not pattern.lower().endswith("pdf"):
        documents = {path for path in files if path.suffix.lower() == ".pdf" and not _is_placed(path)}
        files = [path for path in files if path not in documents]
        if documents:
            progress.on_message(f"Passed over {len(documents)} unplaced PDFs. The pattern *.pdf would take them.")
    rasters = [path for path in files if path.suffix.lower() in _RASTERS]
    doubtful = [path for path in files if path.suffix.lower() not in _RASTERS | _NOT_RASTERS]
    belonging: set[str] = set()
    # GDAL opens any file beside a raw format's header as its pixels. The largest is the one that holds them.
    for path in sorted(doubtful, key=os.path.getsize, reverse=True):
        progress.check()
        if (parts := _parts_of(path)) and belonging.isdisjoint(parts):
            rasters.append(path)
            belonging.update(parts)
    return rasters


def _matching(folder: Path, pattern: str, progress: Progress, retries: int = 20) -> list[Path]:
    """What matches, unless it is hidden or a part of a store."""
    paths = []
    try:
        for path in folder.glob(pattern):
            progress.check()
            inner = path.relative_to(folder)
            is_hidden = any(part.startswith(".") and part != ".." for part in inner.parts)
            if not is_hidden and not any(map(_is_store, inner.parents)):
                paths.append(path)
    except FileNotFoundError:  # another run has deleted its work folder, which ends pathlib's walk before Python 3.12
        if not retries:
            raise
        return _matching(folder, pattern, progress, retries - 1)
    except (ValueError, IndexError, NotImplementedError):
        raise InputError(
            f"Cannot use the pattern '{pattern}'. Give one such as *.tif, or **/*.tif to include subfolders."
        ) from None
    return paths


def _earlier_outputs(rasters: Collection[str], output: Path) -> set[str]:
    """Those in this run's output folder, and those of other runs that lie beside their sources."""
    sources = {os.path.realpath(on_disk(path)) for path in rasters}
    return {
        str(folder / record.output)
        for folder in {Path(path).parent for path in rasters}
        for record in Journal(folder).records.values()
        if folder.resolve() == output.resolve() or not sources.isdisjoint(_places_of_source(record, folder))
    }


def _places_of_source(record: Record, folder: Path) -> list[str]:
    """Where it lay, and where it lies if it has been moved or renamed along with the journal's `folder`."""
    source, written = on_disk(record.source), record.attempt and record.attempt.entry.output
    with suppress(ValueError):  # it is no path, or on another drive
        moved = folder / os.path.relpath(source, os.path.dirname(written or source))
        return [os.path.realpath(source), os.path.realpath(moved)]
    return [source]


def _is_store(path: Path) -> bool:
    return path.suffix.lower() in _FOLDER_FORMATS


def _is_placed(path: Path) -> bool:
    dataset = open_quietly(path, gdal.OF_RASTER)
    return dataset is not None and bool(dataset.GetProjection() or dataset.GetGCPCount())


def _parts_of(path: FilePath) -> list[str]:
    """The files of the raster at `path`; none if it is no raster."""
    dataset = open_quietly(path, gdal.OF_RASTER)
    return [] if dataset is None else [os.fspath(path), *(dataset.GetFileList() or ())]
