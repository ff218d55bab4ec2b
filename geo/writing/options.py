"""What to write, and how."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Union

from ..common.signatures import check_fields
from ..common.target import FilePath, Target
from .formats import check_options, extension_of, writable_formats


class OutputGrid(IntEnum):
    """The values are those of the GRID parameter."""

    OWN = 0
    REFERENCE = 1
    UNRESAMPLED = 2


class Resampling(IntEnum):
    """The values are those of the RESAMPLING parameter."""

    NEAREST = 0
    BILINEAR = 1
    CUBIC = 2
    LANCZOS = 3
    AUTOMATIC = 4
    """Nearest for the bands that hold classes or flags, and cubic for the others."""


@dataclass(frozen=True)
class Output:
    """A registered raster. The path's extension chooses the format."""

    path: FilePath
    grid: OutputGrid = OutputGrid.OWN
    """Its own pixel size, the reference's grid, or the pixels untouched with new georeferencing."""
    resampling: Resampling = Resampling.AUTOMATIC
    """Automatic is nearest neighbour for classes and flags, and otherwise cubic."""
    creation_options: tuple[str, ...] = ()
    """GDAL's, as "NAME=VALUE". They override CrossReg's."""

    def __post_init__(self) -> None:
        check_fields(self)


@dataclass(frozen=True)
class CutOutput(Output):
    """Of a part of the raster, with no data beyond it."""

    corners: tuple[tuple[float, ...], ...] = ()
    """Pixel positions in the raster."""

    def __post_init__(self) -> None:
        """Its fields were checked as an `Output`'s."""


OutputLike = Union[Output, FilePath]


def as_output(output: OutputLike) -> Output:
    """Also checks the creation options where the path names a format, so that a slip in them costs no search."""
    output = output if isinstance(output, Output) else Output(output)
    if extension_of(output.path) in writable_formats():
        check_options(output.path, output.creation_options)
    for name, _, table in (option.partition("=") for option in output.creation_options):
        if name.upper() == "RASTER_TABLE":  # what a GeoPackage calls the raster
            target = Target.of(output.path)
            target.layer = table
            output = replace(output, path=target)
    return output
