"""Applies a stored registration to a raster."""

from __future__ import annotations

from dataclasses import replace

from ...core.errors import InputError
from ...core.progress import SILENT, Progress
from ..common.signatures import checked
from ..common.target import FilePath
from ..reading.raster import LayerLike, Raster
from ..transforms.file import load_transform
from ..transforms.transform import Transform
from ..writing.formats import driver_for
from ..writing.options import Output, OutputLike, as_output
from ..writing.staging import Staging
from .heights import write_raised
from .warp import write_registered


@checked
def apply(
    raster: LayerLike,
    transform: Transform | FilePath,
    output: OutputLike,
    *,
    vertical: bool = False,
    progress: Progress = SILENT,
) -> None:
    """Correct any raster that shares the moving raster's error: another band, a mask, a classification.

    Args:
        raster: The raster to correct. One without georeferencing is taken to cover the moving raster exactly.
        transform: A registration: the path of a transform file, or a result's transform.
        output: Where to write the corrected raster. The extension chooses the format.
        vertical: Also add the height correction of a DEM registration to the raster's band, the first by default.
        progress: Listeners for progress, messages and cancellation.

    Raises:
        InputError: A file or an argument cannot be used. Nothing is written.

    Example:
        >>> _ = register("sample/red.tif", "sample/nir_misplaced.tif", extras=Extras(transform="nir.json"))
        >>> apply("sample/swir_misplaced.tif", "nir.json", Output("swir.tif", grid=OutputGrid.REFERENCE))
    """
    output, opened = as_output(output), Raster(raster, "input")
    inputs: list[FilePath] = list(opened.files)
    if not isinstance(transform, Transform):
        inputs.append(transform)
        transform = load_transform(transform)
    if not vertical:
        transform = replace(transform, heights=None)
    elif transform.heights is None:
        raise InputError(
            f"Cannot correct the heights of {opened.name}: the transform holds no height correction. "
            "Use one from a DEM registration, or turn the height correction off."
        )
    driver_for(output.path)
    with Staging([output.path], inputs) as staging:
        write_corrected(opened, transform, output, staging, progress)


def write_corrected(raster: Raster, transform: Transform, output: Output, staging: Staging, progress: Progress) -> None:
    """The one way in which a corrected raster is made, for `apply` and for every method. Heights too, if given."""
    write = write_raised if transform.heights else write_registered
    write(raster, transform, output, staging.path(output.path), progress)
