"""Outputs are written beside their targets and moved into place together, once all are whole."""

from __future__ import annotations

import filecmp
import os
import shutil
import stat
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from types import TracebackType

from ...core.errors import InputError
from ..common.gdal_errors import release_datasets
from ..common.inputs import Inputs, recorded
from ..common.target import FilePath, Target
from ..placement.grid import RasterGrid
from .containers import check_holds_nothing_else
from .read_back import check_can_grow
from .sidecars import Surroundings, foreign_files, placement, world_file
from .work_folders import REPLACED, new_work_folder, remove_abandoned


class _Moves:
    def __init__(self) -> None:
        self.sources: dict[Path, Path] = {}
        """Of each file that was moved, by where it is now."""

    def move(self, old: Path, new: Path) -> None:
        os.replace(old, new)
        self.sources[new] = old

    def undo(self) -> None:
        for new, old in reversed(self.sources.items()):
            os.replace(new, old)


class Staging:
    """A context that checks the targets at once, and leaves nothing behind unless its block ends well."""

    def __init__(self, targets: Iterable[FilePath | None]) -> None:
        """No target may be a file that the run opens, before or during the block."""
        self._targets = [Target.of(_absolute(target), like=target) for target in targets if target]
        self._folders: dict[Path, Path] = {}
        self._new_parents: list[Path] = []
        self._last_step: Callable[[], object] | None = None

    def __enter__(self) -> Staging:
        try:
            for target in map(Path, self._targets):
                self._check(target)
                self._new_parents += [parent for parent in reversed(target.parents) if not parent.exists()]
                # A folder of its own, so that formats of several files keep their names.
                self._folders[target] = new_work_folder(target.parent)
            for parent in {target.parent for target in self._folders}:
                remove_abandoned(parent)
        except BaseException as error:
            self._discard()
            if isinstance(error, OSError):
                raise _unwritable(target, error) from None
            raise
        return self

    def path(self, target: FilePath) -> Target:
        """Where to write what will become `target`."""
        place = _absolute(target)
        return Target.of(self._folders[place] / place.name, like=self._described(place))

    def includes(self, target: FilePath) -> bool:
        return _absolute(target) in self._folders

    def write_text(self, target: FilePath, text: str) -> None:
        try:
            Path(self.path(target)).write_text(text, encoding="utf-8")
        except OSError as error:
            raise _unwritable(Path(target), error) from None

    def publish(self, target: FilePath) -> None:
        """Move one output into place now, whatever becomes of the others."""
        self._publish([_absolute(target)])

    def end_with(self, step: Callable[[], object]) -> None:
        """For an output that is no file, such as a database's table. If the step fails, the files are taken back."""
        self._last_step = step

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if error is None:
                self._publish(list(self._folders), self._last_step)
            release_datasets(error)
        finally:
            self._discard()

    def _publish(self, targets: list[Path], last_step: Callable[[], object] | None = None) -> None:
        """All or none: earlier files are set aside until every new one is in place, and put back if one cannot be."""
        done = _Moves()
        try:
            for target in targets:
                _check_whole(self._folders[target], target.exists())
            for target in targets:
                self._put_in_place(target, done)
            if last_step:
                last_step()
        except BaseException as error:
            folders, self._folders = self._folders, {}  # not to be discarded while they hold earlier files
            done.undo()
            self._folders = folders
            if isinstance(error, OSError) and targets:
                raise _unwritable(target, error) from None
            raise

    def _put_in_place(self, target: Path, done: _Moves) -> None:
        folder = self._folders[target]
        arrivals = {target.with_name(file.name): file for file in sorted(folder.iterdir()) if file.name != REPLACED}
        if not arrivals:
            return
        check_holds_nothing_else(self._described(target))  # again: it may have gained a layer during the run
        around = Surroundings(target, [*self._folders, *arrivals])
        for place, file in arrivals.items():
            self._check_replaceable(place, self._described(target).is_own and place == target)
            owner = around.owner(place) if place.exists() else None
            if (owner or place in done.sources) and not filecmp.cmp(file, place, shallow=False):
                whose = (
                    f"belongs to '{owner.name}'" if owner and owner != place else "is another dataset or part of one"
                )
                raise InputError(
                    f"Cannot write '{target}': it would replace '{place.name}', which {whose}. Choose another name."
                )
        stale = [path for path in around.stale() if not self._is_input(path) and path not in self._folders]
        earlier = [path for path in dict.fromkeys([*arrivals, *stale]) if path.exists() and path not in done.sources]
        meant = placement(folder / target.name) if set(around.files) - set(earlier) else None
        for path in filter(Path.exists, earlier):  # a name may be listed in two cases of letters
            (folder / REPLACED).mkdir(exist_ok=True)
            done.move(path, folder / REPLACED / path.name)
        for place, file in arrivals.items():
            if place not in done.sources:
                done.move(file, place)
        if meant is not None and foreign_files(target, arrivals) and placement(target) != meant:
            self._overrule_sidecars(target, meant, list(arrivals), done)

    def _overrule_sidecars(self, target: Path, meant: RasterGrid | str, own: list[Path], done: _Moves) -> None:
        """Another dataset's files misplace the output. A world file of its own can outrank them; nothing else can."""
        foreign = foreign_files(target, own)
        world = world_file(target, meant) if isinstance(meant, RasterGrid) else None
        if world and [path.suffix.lower() for path in foreign] == [".wld"]:
            name, text = world
            (self._folders[target] / name).write_text(text, encoding="ascii")
            if Surroundings(target, own).owner(target.with_name(name)) is None:
                done.move(self._folders[target] / name, target.with_name(name))
                return
        raise InputError(
            f"Cannot write '{target}': it would be misplaced by {' and '.join(repr(path.name) for path in foreign)} "
            "beside it, which may belong to another dataset. Choose another name."
        )

    def _check(self, target: Path) -> None:
        if target.parts[1:] and target.parts[1].startswith("vsi") and not Path(*target.parts[:2]).exists():
            raise InputError(f"Cannot write '{target}': it is in a virtual file system. Choose a folder on a disk.")
        if target in self._folders:
            raise InputError(f"Cannot write two outputs to '{target}'. Give each its own file.")
        self._check_replaceable(target, self._described(target).is_own)
        check_holds_nothing_else(self._described(target))

    def _described(self, path: Path) -> Target:
        return next(target for target in self._targets if Path(target) == path)

    def _check_replaceable(self, path: Path, may_be_folder: bool) -> None:
        if path.is_dir() and not may_be_folder:
            raise InputError(f"Cannot write '{path}': it is a folder. Give a file name.")
        if self._is_input(path):
            raise InputError(f"Cannot write '{path}': it is one of the inputs. Choose another name.")
        if path.exists() and not path.stat().st_mode & stat.S_IWUSR:
            raise InputError(f"Cannot write '{path}': it is read-only. Choose another name, or make it writable.")

    def _is_input(self, path: Path) -> bool:
        return path.exists() and Inputs(recorded()).include(path)

    def _discard(self) -> None:
        for folder in self._folders.values():
            shutil.rmtree(folder, ignore_errors=True)
        for parent in reversed(self._new_parents):
            with suppress(OSError):  # it holds an output
                parent.rmdir()


def _check_whole(folder: Path, replaces: bool) -> None:
    """A network's disk may tell of a failure only on syncing, and a power cut must not cost both old and new."""
    for file in filter(Path.is_file, folder.rglob("*")):
        check_can_grow(file)
        if replaces:
            with open(file, "r+b") as opened:
                os.fsync(opened.fileno())


def _absolute(path: FilePath) -> Path:
    return Path(os.path.abspath(path))


def _unwritable(target: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write '{target}' ({error.strerror}). "
        "Choose a writable folder with free space, and close the file if it is open."
    )
