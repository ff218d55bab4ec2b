"""Applies a stored registration to a raster."""

from __future__ import annotations

from ..core.progress import SILENT, Progress
from .formats import driver_for
from .output import Output, OutputLike, as_output
from .raster import LayerLike, Raster
from .staging import FilePath, Staging
from .transform import Transform
from .transform_file import load_transform
from .warp import write_registered


def apply(
    raster: LayerLike, transform: Transform | FilePath, output: OutputLike, *, progress: Progress = SILENT
) -> None:
    """Correct any raster that shares the moving raster's error: another band, a mask, a classification.

    A raster without georeferencing is taken to cover the moving raster exactly.
    """
    output, opened = as_output(output), Raster(raster, "input")
    inputs: list[FilePath] = list(opened.files)
    if not isinstance(transform, Transform):
        inputs.append(transform)
        transform = load_transform(transform)
    driver_for(output.path)
    with Staging([output.path], inputs) as staging:
        write_corrected(opened, transform, output, staging, progress)


def write_corrected(raster: Raster, transform: Transform, output: Output, staging: Staging, progress: Progress) -> None:
    """The one way in which a corrected raster is made, for `apply` and for every method."""
    write_registered(raster, transform, output, staging.path(output.path), progress)
