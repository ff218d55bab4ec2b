"""Outputs are written beside their targets and moved into place together, once all are whole."""

from __future__ import annotations

import glob
import os
import shutil
import stat
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Union

from ..core.errors import InputError
from .gdal_errors import release_datasets

FilePath = Union[str, "os.PathLike[str]"]

PART_INFIX = ".crossreg"  # out.vrt may need out.vrt.crossreg1.tif and the like beside it
# They describe the file that is being replaced, and would be read as if they described the new one.
_STALE_SIDECARS = ("{name}.aux.xml", "{name}.ovr", "{name}.msk", "{name}.msk.ovr")
_STALE_BY_FORMAT = {
    ".tif": ("{stem}.tfw", "{stem}.RPB", "{stem}_RPC.TXT"),
    ".gpkg": ("{name}-wal", "{name}-shm"),
    ".shp": ("{stem}.prj", "{stem}.cpg", "{stem}.qix"),
}
_REPLACED = ".replaced"


class Staging:
    """A context that checks the targets at once, and leaves nothing behind unless its block ends well."""

    def __init__(self, targets: Iterable[FilePath | None], inputs: Iterable[FilePath]) -> None:
        self._targets = [_absolute(target) for target in targets if target]
        self._inputs = [Path(path) for path in inputs if os.path.exists(path)]
        self._folders: dict[Path, Path] = {}
        self._new_parents: list[Path] = []

    def __enter__(self) -> Staging:
        try:
            for target in self._targets:
                self._check(target)
                self._new_parents += [parent for parent in reversed(target.parents) if not parent.exists()]
                # A folder of its own, so that formats of several files keep their names. Not by mkdtemp: on
                # Windows the files would keep its private permissions when they move.
                self._folders[target] = target.parent / f".crossreg-{uuid.uuid4().hex[:12]}"
                self._folders[target].mkdir(parents=True)
        except BaseException as error:
            self._discard()
            if isinstance(error, OSError):
                raise _unwritable(target, error) from None
            raise
        return self

    def path(self, target: FilePath) -> str:
        """Where to write what will become `target`."""
        target = _absolute(target)
        return str(self._folders[target] / target.name)

    def write_text(self, target: FilePath, text: str) -> None:
        try:
            Path(self.path(target)).write_text(text, encoding="utf-8")
        except OSError as error:
            raise _unwritable(Path(target), error) from None

    def publish(self, target: FilePath) -> None:
        """Move one output into place now, whatever becomes of the others."""
        self._publish([_absolute(target)])

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if error is None:
                self._publish(list(self._folders))
            release_datasets(error)
        finally:
            self._discard()

    def _publish(self, targets: list[Path]) -> None:
        """All or none: earlier files are set aside until every new one is in place, and put back if one cannot be."""
        done: list[tuple[Path, Path]] = []
        try:
            for target in targets:
                for old, new in self._moves(target):
                    os.replace(old, new)
                    done.append((old, new))
        except BaseException as error:
            folders, self._folders = self._folders, {}  # not to be discarded while they hold earlier files
            for old, new in reversed(done):
                os.replace(new, old)
            self._folders = folders
            if isinstance(error, OSError):
                raise _unwritable(target, error) from None
            raise

    def _moves(self, target: Path) -> list[tuple[Path, Path]]:
        folder = self._folders[target]
        arrivals = [(file, target.with_name(file.name)) for file in sorted(folder.iterdir()) if file.name != _REPLACED]
        if not arrivals:
            return []
        for _, place in arrivals:
            self._check_replaceable(place)
        stale = [sidecar for sidecar in _sidecars(target) if not self._is_input(sidecar)]
        earlier = [path for path in dict.fromkeys([*(place for _, place in arrivals), *stale]) if path.exists()]
        (folder / _REPLACED).mkdir(exist_ok=True)
        return [(path, folder / _REPLACED / path.name) for path in earlier] + arrivals

    def _check(self, target: Path) -> None:
        if target.parts[1:] and target.parts[1].startswith("vsi") and not Path(*target.parts[:2]).exists():
            raise InputError(f"Cannot write '{target}': it is in a virtual file system. Choose a folder on a disk.")
        if target in self._folders:
            raise InputError(f"Cannot write two outputs to '{target}'. Give each its own file.")
        self._check_replaceable(target)

    def _check_replaceable(self, path: Path) -> None:
        if path.is_dir():
            raise InputError(f"Cannot write '{path}': it is a folder. Give a file name.")
        if self._is_input(path):
            raise InputError(f"Cannot write '{path}': it is one of the inputs. Choose another name.")
        if path.exists() and not path.stat().st_mode & stat.S_IWUSR:
            raise InputError(f"Cannot write '{path}': it is read-only. Choose another name, or make it writable.")

    def _is_input(self, path: Path) -> bool:
        return path.exists() and any(path.samefile(source) for source in self._inputs)

    def _discard(self) -> None:
        for folder in self._folders.values():
            shutil.rmtree(folder, ignore_errors=True)
        for parent in reversed(self._new_parents):
            with suppress(OSError):  # it holds an output
                parent.rmdir()


def _sidecars(target: Path) -> list[Path]:
    # A file named by the stem alone may be another raster's, unless it comes with the one that is replaced.
    own = _STALE_BY_FORMAT.get(target.suffix.lower(), ()) if target.exists() else ()
    named = [target.with_name(form.format(name=target.name, stem=target.stem)) for form in (*_STALE_SIDECARS, *own)]
    parts = target.parent.glob(f"{glob.escape(target.name)}{PART_INFIX}[0-9]*") if target.exists() else ()
    return [*named, *parts]


def _absolute(path: FilePath) -> Path:
    return Path(os.path.abspath(path))


def _unwritable(target: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write '{target}' ({error.strerror}). "
        "Choose a writable folder with free space, and close the file if it is open."
    )
