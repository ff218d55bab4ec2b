"""What was asked of an archive's run. It is kept in the output folder, so that a fix can repeat the run."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path
from typing import Any

from ...core.errors import InputError
from ...core.progress import Progress
from ..common.secrets import without_secrets
from ..placement.reprojection import DatumTransformations
from ..reading.features import Features, options_of
from ..reading.mask import Polygons
from ..reading.raster import Layer
from ..writing.options import Output
from .index import IndexFeatures
from .store import FOLDER_NAME, keep

FILE_NAME, VERSION = "run.json", 1
LEFT_ALONE = "is not made anew, since the archive's folder has been copied or moved."


@dataclass(frozen=True)
class Job:
    """The arguments of `register_archive`. Paths are absolute."""

    reference: Layer
    moving: tuple[Layer, ...]
    output: Output
    pattern: str
    index: IndexFeatures | None
    index_field: str
    area: tuple[float, ...]
    dem: Layer | None
    cut_to_face: bool
    footprints: str | None
    mosaic: str | None
    report: str | None

    @property
    def folder(self) -> Path:
        return Path(self.output.path)

    def moved_to(self, folder: Path, progress: Progress) -> Job:
        """For a folder that may be a copy, whose runs must leave the original's overviews alone."""
        is_same = self.folder.exists() and self.folder.samefile(folder)

        def moved(path: str | None) -> str | None:
            if is_same or not path:
                return path
            if self.folder in Path(path).parents:
                return str(folder / Path(path).relative_to(self.folder))
            progress.on_warning(f"'{Path(path).name}' {LEFT_ALONE}")
            return None

        footprints, mosaic, report = map(moved, (self.footprints, self.mosaic, self.report))
        output = replace(self.output, path=str(folder))
        return replace(self, output=output, footprints=footprints, mosaic=mosaic, report=report)

    def save(self, sources: list[str]) -> None:
        document = {"version": VERSION, "job": _encoded(self), "sources": sources}
        keep(self.folder / FOLDER_NAME / FILE_NAME, json.dumps(document))


def load_job(folder: Path) -> tuple[Job, list[str]]:
    """That of the last run into a folder, and the sources of its rows."""
    try:
        document = json.loads((folder / FOLDER_NAME / FILE_NAME).read_bytes())
        if document["version"] == VERSION:
            return _decoded(document["job"]), list(document["sources"])
    except (OSError, ValueError, TypeError, KeyError):
        pass
    raise InputError(
        f"Cannot review '{folder}': it holds no archive that this CrossReg can read. "
        "Choose the output folder of 'Georeference scans or photographs', or run that again."
    )


_KINDS = {kind.__name__: kind for kind in (Job, Layer, Output, IndexFeatures, Polygons, DatumTransformations)}


def _encoded(value: Any) -> Any:
    if isinstance(value, Features):  # which QGIS may hold, edits and all. Its file stands for it
        path = next(iter(value.files), "") + (f"|layername={value.table}" if value.table else "")
        value = Layer(**{**options_of(value), "path": value.path if "|" in os.fspath(value.path) else path})
    if is_dataclass(value):
        kind: Any = Layer if isinstance(value, Layer) else type(value)
        return {"kind": kind.__name__, "fields": {one.name: _encoded(getattr(value, one.name)) for one in fields(kind)}}
    if isinstance(value, bytes):
        return {"hex": value.hex()}
    if isinstance(value, (tuple, list)):
        return [_encoded(item) for item in value]
    return without_secrets(os.fspath(value)) if isinstance(value, (str, os.PathLike)) else value


def _decoded(value: Any) -> Any:
    if isinstance(value, dict):
        if "hex" in value:
            return bytes.fromhex(value["hex"])
        return _KINDS[value["kind"]](**{name: _decoded(item) for name, item in value["fields"].items()})
    return tuple(map(_decoded, value)) if isinstance(value, list) else value
