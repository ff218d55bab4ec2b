"""GDAL failures as `InputError`, whether or not the host has turned GDAL's exceptions on."""

from __future__ import annotations

import os
import re
import traceback
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

from osgeo import gdal, osr

from ...core.errors import CrossRegError, InputError
from .secrets import without_secrets

# GDAL 3.7 and later warn, once, a host that has not chosen an exception mode. CrossReg works in both.
with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    osr.SpatialReference()

STAGING_PREFIX = ".crossreg-"  # of the hidden folders in which outputs are written
STAGING_FOLDER = re.compile(re.escape(STAGING_PREFIX) + r"\w+[/\\]")


@contextmanager
def gdal_errors(problem: str, remedy: str) -> Iterator[None]:
    """Any GDAL failure inside becomes "problem (GDAL's words). remedy".

    The exception mode is global and belongs to the host, so it is left alone. Error handlers are per thread.
    """
    failures: list[str] = []

    def record(level: int, _number: int, message: str) -> None:
        if level >= gdal.CE_Failure:
            failures.append(message)

    gdal.PushErrorHandler(record)
    try:
        yield
    except CrossRegError:
        raise
    except Exception as error:
        # Without exceptions a failed call returns None, and the code after it trips over that.
        if not failures and not isinstance(error, (RuntimeError, OSError)):
            raise
        failures.append(getattr(error, "strerror", None) or str(error))
    finally:
        gdal.PopErrorHandler()
    if failures:
        raise InputError(f"{without_secrets(problem)} ({_for_users(failures[0])}). {remedy}")


def reading(name: str) -> AbstractContextManager[None]:
    """Around GDAL's calls that read the pixels of what messages call `name`."""
    return gdal_errors(f"Cannot read {name}", "The file may be truncated: copy or download it again.")


def _for_users(message: str) -> str:
    """On one line, without the staging folder, and without the text of any VRT that stands in for a file name."""
    message = re.sub(r"<VRTDataset.*</VRTDataset>", "a virtual raster", " ".join(message.split()))
    return STAGING_FOLDER.sub("", without_secrets(message)).rstrip(".")


def release_datasets(error: BaseException | None) -> None:
    """Close the datasets that only an error's traceback still holds.

    Windows deletes no open file, and QGIS may crash at its exit over a dataset that outlives GDAL.
    """
    with quiet_gdal():
        while error is not None:
            traceback.clear_frames(error.__traceback__)
            error = error.__context__


@contextmanager
def quiet_gdal() -> Iterator[None]:
    """For calls whose failure the caller reads from their result."""
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        yield
    finally:
        gdal.PopErrorHandler()
        gdal.ErrorReset()


def open_quietly(path: str | os.PathLike[str], kind: int) -> gdal.Dataset | None:
    """None if the file is no dataset of this kind, such as `gdal.OF_RASTER`."""
    with quiet_gdal(), suppress(RuntimeError, UnicodeError):
        return gdal.OpenEx(str(path), kind)
    return None


def is_of_kind(path: str, kind: int) -> bool:
    """By its first bytes. A newer GDAL raises an error for an archive of several files."""
    with quiet_gdal(), suppress(RuntimeError):
        return gdal.IdentifyDriverEx(path, kind) is not None
    return False
