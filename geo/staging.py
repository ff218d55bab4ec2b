"""Outputs are written beside their targets and moved into place together, once all are whole."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from types import TracebackType
from typing import Union

from ..core.errors import InputError

FilePath = Union[str, "os.PathLike[str]"]

# They describe the file that is being replaced, and would be read as if they described the new one.
_STALE_SIDECARS = (".aux.xml", ".ovr", ".msk")


class Staging:
    """A context that checks the targets at once, and leaves nothing behind unless its block ends well."""

    def __init__(self, targets: Iterable[FilePath | None], inputs: Iterable[FilePath]) -> None:
        self._targets = [_absolute(target) for target in targets if target]
        self._inputs = [Path(path) for path in inputs if os.path.exists(path)]
        self._folders: dict[Path, Path] = {}

    def __enter__(self) -> Staging:
        try:
            for target in self._targets:
                self._check(target)
                target.parent.mkdir(parents=True, exist_ok=True)
                # A folder of its own, so that formats of several files keep their names.
                self._folders[target] = Path(tempfile.mkdtemp(prefix=".crossreg-", dir=target.parent))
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
        target = _absolute(target)
        files = sorted(self._folders[target].iterdir(), key=lambda file: file.name != target.name)
        try:
            for file in files:
                self._protect_inputs(target.with_name(file.name))
            for file in files:
                os.replace(file, target.with_name(file.name))
            for sidecar in {target.name + suffix for suffix in _STALE_SIDECARS} - {file.name for file in files}:
                if files:
                    target.with_name(sidecar).unlink(missing_ok=True)
        except OSError as error:
            raise _unwritable(target, error) from None

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if error is None:
                for target in self._folders:
                    self.publish(target)
        finally:
            self._discard()

    def _check(self, target: Path) -> None:
        if target in self._folders:
            raise InputError(f"Cannot write two outputs to '{target}'. Give each its own file.")
        if target.is_dir():
            raise InputError(f"Cannot write '{target}': it is a folder. Give a file name.")
        self._protect_inputs(target)

    def _protect_inputs(self, target: Path) -> None:
        if target.exists() and any(target.samefile(path) for path in self._inputs):
            raise InputError(f"Cannot write '{target}': it is one of the inputs. Choose another name.")

    def _discard(self) -> None:
        for folder in self._folders.values():
            shutil.rmtree(folder, ignore_errors=True)


def _absolute(path: FilePath) -> Path:
    return Path(os.path.abspath(path))


def _unwritable(target: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write '{target}' ({error.strerror}). "
        "Choose a writable folder with free space, and close the file if it is open."
    )
