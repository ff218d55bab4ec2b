"""Registration of two numpy arrays."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from osgeo import gdal
from scipy import ndimage

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.geometry import invert, lattice, scaling, translation
from ...core.models.pose import Model, Pose
from ...core.progress import SILENT, Progress
from ..common.gdal_errors import gdal_errors
from ..common.limits import SearchLimits
from ..common.signatures import checked
from ..reading.raster import Layer
from .automatic import register

MAX_VALUES = 2 * 10**9  # two copies of so many floats take 16 GB
# A raster without georeferencing lies at (column, -row), measured from the corner of its first pixel.
_FROM_INDICES = scaling(1, -1) @ translation(0.5, 0.5)


@dataclass(frozen=True, eq=False)
class ArrayRegistration:
    """Points are (column, row), with (0, 0) at the centre of the first pixel, as in scikit-image's transforms."""

    model: Model
    matrix: Array
    """3 by 3, from points of the moving array to the reference. The local model bends on top of it."""
    accuracy: float
    """The estimated RMS error over the whole overlap, in pixels of the coarser array. NaN if it is unknown."""
    checked: float
    """Per cent of the overlap in which the result could be checked."""
    overlap: float
    """Per cent of the smaller array."""
    confidence: float
    """From 0 to 1. Under 0.5 the verifier refused, and the result was kept only on request."""
    _pose: Pose = field(repr=False)
    _shape: tuple[int, ...] = field(repr=False)

    @property
    def verified(self) -> bool:
        return self.confidence >= 0.5

    def forward(self, points: Array) -> Array:
        """From points (n, 2) of the moving array to the reference."""
        return self._pose.forward(np.asarray(points, float))

    def backward(self, points: Array) -> Array:
        """From the reference to the moving array. It is the `inverse_map` of `skimage.transform.warp`."""
        return self._pose.backward(np.asarray(points, float))

    def warp(self, image: Array, *, order: int = 1, channel_axis: int = -1) -> Array:
        """An image that lies as the moving array does, on the reference's pixels, as floats with NaN outside.

        `order` is that of the spline: 0 for nearest neighbour, 1 for bilinear, and 3 for cubic, which allows no NaN.
        """
        bands = _as_bands(image, channel_axis, "image")
        at = np.moveaxis(self.backward(lattice(np.arange(self._shape[1]), np.arange(self._shape[0]))), -1, 0)[::-1]
        warped = np.array([ndimage.map_coordinates(band, at, order=order, mode="nearest") for band in bands])
        warped[:, ((at < -0.5) | (at > np.reshape(bands.shape[1:], (2, 1, 1)) - 0.5)).any(axis=0)] = np.nan
        return warped[0] if np.ndim(image) == 2 else np.moveaxis(warped, 0, channel_axis)


@checked
def register_arrays(
    reference: Array,
    moving: Array,
    *,
    channel_axis: int = -1,
    model: Model = Model.AUTOMATIC,
    limits: SearchLimits | None = None,
    keep_unverified: bool = False,
    progress: Progress = SILENT,
) -> ArrayRegistration:
    """Find where one image belongs on another, by the same search, verifier and accuracy check as `register`.

    Args:
        reference: The image that lies in the right place: (rows, columns), or with channels. NaN, and the masked
            values of a masked array, are left out.
        moving: The image to place. It may have another size and other channels.
        channel_axis: Which axis of a three-dimensional array holds the channels.
        model: How the moving image may be deformed.
        limits: Bounds on the search. The maximum shift is in pixels of the reference.
        keep_unverified: Return the best candidate where it would be refused. It may be entirely wrong.
        progress: Listeners for progress, messages and cancellation.

    Raises:
        NoReliableMatch: No alignment passes the verifier.
        InputError: An array cannot be used.

    Example:
        >>> from osgeo import gdal
        >>> image = gdal.Open("sample/red.tif").ReadAsArray()
        >>> result = register_arrays(image, image[20:, 35:])
        >>> result.forward([[0, 0]]).round().tolist()
        [[35.0, 20.0]]
    """
    reference_bands = _as_bands(reference, channel_axis, "reference")
    moving_bands = _as_bands(moving, channel_axis, "moving")
    with _as_layer(reference_bands, "reference array") as first, _as_layer(moving_bands, "moving array") as second:
        found = register(first, second, model=model, limits=limits, keep_unverified=keep_unverified, progress=progress)
    pose, to_indices = found.transform.pose, invert(_FROM_INDICES)
    matrix = to_indices @ pose.matrix @ _FROM_INDICES
    pose = Pose(matrix / matrix[2, 2], pose.family, pose.displacement and pose.displacement.through(to_indices))
    figures = found.accuracy, found.checked, found.overlap, found.confidence
    return ArrayRegistration(Model[pose.family.name], pose.matrix, *figures, pose, reference_bands.shape[1:])


def _as_bands(image: Array, channel_axis: int, name: str) -> Array:
    """(bands, rows, columns), with NaN where masked. Complex values become their amplitude."""
    image = np.asanyarray(image)  # which leaves a view a view
    if image.ndim not in (2, 3) or not image.size or image.dtype.kind not in "buifc":
        raise InputError(
            f"Cannot use the {name} array, of shape {image.shape} and type {image.dtype}. "
            "Give numbers in two dimensions, or in three with channels."
        )
    if not -3 <= channel_axis < 3:
        raise InputError(f"The channel axis cannot be {channel_axis}. Give 0, 1, 2 or -1.")
    try:
        if image.size > MAX_VALUES:  # a system that promises more memory than it has would end the process instead
            raise MemoryError
        values = np.ma.filled((abs(image) if image.dtype.kind == "c" else image).astype(np.float32), np.nan)
    except MemoryError:
        raise InputError(
            f"Cannot use the {name} array: its {' × '.join(f'{side:,}' for side in image.shape)} values are too many "
            "to copy in memory. Save it as a GeoTIFF, which `register` reads a window at a time."
        ) from None
    return values[None] if image.ndim == 2 else np.moveaxis(values, channel_axis, 0)


@contextmanager
def _as_layer(bands: Array, name: str) -> Iterator[Layer]:
    """A file in memory, so that arrays take the same way as files."""
    path, (count, height, width) = f"/vsimem/{uuid.uuid4().hex}.tif", bands.shape
    with gdal_errors(f"Cannot hold the {name}", "Check its channel axis, and that there is memory for a copy."):
        dataset = gdal.GetDriverByName("GTiff").Create(
            path, width, height, count, gdal.GDT_Float32, ["INTERLEAVE=BAND"]
        )
        for number, band in enumerate(bands, 1):
            dataset.GetRasterBand(number).WriteArray(band)
        del dataset
    try:
        yield Layer(path, name)
    finally:
        gdal.Unlink(path)
