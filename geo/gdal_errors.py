"""GDAL failures as `InputError`, whether or not the host has turned GDAL's exceptions on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from osgeo import gdal

from ..core.errors import CrossRegError, InputError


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
        raise InputError(f"{problem} ({' '.join(failures[0].split()).rstrip('.')}). {remedy}")


@contextmanager
def quiet_gdal() -> Iterator[None]:
    """For calls whose failure the caller reads from their result."""
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        yield
    finally:
        gdal.PopErrorHandler()
        gdal.ErrorReset()
