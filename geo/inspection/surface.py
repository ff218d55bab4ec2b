"""Measures over two of the five parameters, as a raster."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.measures.criterion import Criterion, check_binning, check_range
from ...core.measures.landscape import Landscape, unchanged
from ...core.measures.names import Axis, Binning, Measure, Sampling
from ...core.models.pose import Pose
from ...core.progress import SILENT, Progress
from ..common.signatures import check_fields, checked
from ..common.target import FilePath
from ..placement.grid import RasterGrid
from ..reading.raster import LayerLike
from ..reading.scene import Scene
from ..writing.formats import driver_for, save_planes
from .landscapes import SHIFTS, TransformLike, axis_unit, opened, per_frame_unit

MAX_CELLS = 300_000  # poses: about a minute for each measure
STEPS = 50  # either way, unless a step is given
SHIFT_SHARE = 0.25  # of the smaller raster's side, either way, unless a range is given
RANGES = {Axis.SCALE_X: 0.25, Axis.SCALE_Y: 0.25, Axis.ROTATION: 25.0}
MAX_RANGES = {Axis.SCALE_X: 0.99, Axis.SCALE_Y: 0.99, Axis.ROTATION: 180.0}
MAX_SHIFT_RANGE = 1e9  # map units: further than any CRS reaches


@dataclass(frozen=True)
class SurfaceAxis:
    """Shifts are in the reference's map units, scales are factors, and the rotation is in degrees anticlockwise."""

    parameter: Axis
    """What changes."""
    range: float | None = None
    """Either way from no change."""
    step: float | None = None
    """From one cell to the next."""

    def __post_init__(self) -> None:
        check_fields(self)
        name, most = self.parameter.label.lower(), MAX_RANGES.get(self.parameter, MAX_SHIFT_RANGE)
        check_range(f"range of the {name}", self.range, 1e-9, most)
        check_range(f"step of the {name}", self.step, 1e-12, self.range or most)


@dataclass(frozen=True, eq=False)
class SimilaritySurface:
    values: Array = field(repr=False)
    """(measures, len(y), len(x)), NaN where too little overlaps."""
    x: Array = field(repr=False)
    """The change that each column stands for, rising."""
    y: Array = field(repr=False)
    """The change that each row stands for, falling."""
    best_x: float
    """Where the first measure is highest."""
    best_y: float
    best_value: float
    best_overlap: float
    """Per cent of the smaller raster."""


@checked
def similarity_surface(
    reference: LayerLike,
    moving: LayerLike,
    output: FilePath | None = None,
    *,
    measures: Sequence[Measure] = (Measure.JEFFREYS,),
    x_axis: SurfaceAxis = SurfaceAxis(Axis.SHIFT_X),
    y_axis: SurfaceAxis = SurfaceAxis(Axis.SHIFT_Y),
    transform: TransformLike | None = None,
    bins: int | None = None,
    binning: Binning = Binning.EQUAL_FREQUENCY,
    high_pass: float = 0.0,
    sampling: Sampling = Sampling.NEAREST,
    min_overlap: float = 30.0,
    progress: Progress = SILENT,
) -> SimilaritySurface:
    """Map how well two rasters agree as the moving one is shifted, scaled or turned.

    Args:
        reference: The raster that lies in the right place.
        moving: The raster to compare with it, as it lies.
        output: Where to write the surface, with one band for each measure.
        measures: What to evaluate.
        x_axis: What changes along the surface's rows.
        y_axis: What changes along its columns.
        transform: A registration to start from. Without one, the rasters are taken as they lie.
        bins: Along each side of the joint histogram. By default it suits the number of pixels.
        binning: How values are divided among the bins.
        high_pass: The sigma, in pixels, of a Gaussian mean that is subtracted first. 0 for none.
        sampling: How the moving raster is interpolated.
        min_overlap: Per cent of the smaller raster. Cells with less are left empty.
        progress: Listeners for progress, messages and cancellation.

    Raises:
        InputError: A file or an argument cannot be used. Nothing is written.

    Example:
        >>> _ = register("sample/red.tif", "sample/nir_misplaced.tif", extras=Extras(transform="nir.json"))
        >>> surface = similarity_surface("sample/red.tif", "sample/nir_misplaced.tif", transform="nir.json")
        >>> abs(surface.best_x) < 30
        True
    """
    axes, parameters = (x_axis, y_axis), (x_axis.parameter, y_axis.parameter)
    check_binning(bins, high_pass)
    check_range("minimum overlap", min_overlap, 0, 100)
    if not measures:
        raise InputError("No measure is chosen. Choose at least one.")
    if x_axis.parameter is y_axis.parameter:
        raise InputError(f"Both axes are the {x_axis.parameter.label.lower()}. Choose two different parameters.")
    if output:
        driver_for(output)
    with opened(reference, moving, transform, [output], progress.part(0, 0.2)) as (scene, start, staging):
        units = [per_frame_unit(scene, parameter) for parameter in parameters]
        reaches = [_reach(scene, start, axis) for axis in axes]
        extremes = [
            {
                parameter: unchanged(parameter) + sign * reach
                for parameter, sign, reach in zip(parameters, signs, reaches)
            }
            for signs in ((-1, -1), (-1, 1), (1, -1), (1, 1))
        ]
        criterion = Criterion(bins=bins, binning=binning, high_pass=high_pass)
        landscape = Landscape(scene.pair, start, criterion, sampling, extremes)
        across, up = _positions(axes, reaches, units, landscape.resolution)
        planes, shares = [], []
        for index, measure in enumerate(measures):
            part = progress.part(0.2, 1).part(index / len(measures), (index + 1) / len(measures))
            part.advance(0)
            plane, share = landscape.surface(measure, parameters, across, up[::-1], part)
            planes.append(np.where(100 * share >= min_overlap, plane, np.nan))
            shares.append(share)
        if np.isnan(planes[0]).all():
            raise InputError(
                f"Cannot compare {scene.moving.name} with {scene.reference.name}: nowhere on the surface do they "
                f"overlap by {min_overlap:g} %. Give a transform, widen the ranges or lower the minimum overlap."
            )
        x, y = across * units[0], up[::-1] * units[1]
        row, column = divmod(int(np.nanargmax(planes[0])), len(x))
        best = x[column], y[row], planes[0][row, column], min(100 * shares[0][row, column], 100)
        surface = SimilaritySurface(np.array(planes, np.float32), x, y, *map(float, best))
        if output:
            grid, metadata = _layout(scene, scene.to_map(landscape.centre), parameters, surface)
            save_planes(
                staging.path(output), surface.values, grid, [Measure(each).label for each in measures], metadata
            )
    progress.advance(1)
    return surface


def _reach(scene: Scene, start: Pose, axis: SurfaceAxis) -> float:
    """In the core's units."""
    if axis.range is not None:
        return axis.range / per_frame_unit(scene, axis.parameter)
    usual = RANGES.get(axis.parameter) or SHIFT_SHARE * math.sqrt(scene.pair.smaller_area(start))
    return max(usual, (axis.step or 0) / per_frame_unit(scene, axis.parameter))


def _positions(
    axes: Sequence[SurfaceAxis], reaches: Sequence[float], units: Sequence[float], pixel: float
) -> list[Array]:
    steps = []
    for axis, reach, unit in zip(axes, reaches, units):
        whole_pixels = axis.parameter in SHIFTS and reach >= 8 * pixel  # a narrower range asks for sub-pixel steps
        own = pixel * math.ceil(reach / STEPS / pixel) if whole_pixels else reach / STEPS
        steps.append(axis.step / unit if axis.step else own)
    counts = [math.floor(reach / step + 1e-6) for reach, step in zip(reaches, steps)]
    if (cells := math.prod(2 * count + 1 for count in counts)) > MAX_CELLS:
        raise InputError(
            f"The surface is too large to finish: {cells:,} poses, and the limit is {MAX_CELLS:,}. "
            "Raise the steps (X_STEP, Y_STEP), or narrow the ranges (X_RANGE, Y_RANGE)."
        )
    return [
        unchanged(axis.parameter) + step * np.arange(-count, count + 1)
        for axis, step, count in zip(axes, steps, counts)
    ]


def _layout(
    scene: Scene, centre: Array, parameters: tuple[Axis, Axis], surface: SimilaritySurface
) -> tuple[RasterGrid, dict[str, str]]:
    """A cell of a shift surface lies where that shift takes `centre`. Other surfaces have no place on the map."""
    x, y = surface.x, surface.y
    metadata = {"CENTRE_X": f"{centre[0]:.12g}", "CENTRE_Y": f"{centre[1]:.12g}"}
    for name, parameter, values in zip("XY", parameters, (x, y)):
        metadata[f"{name}_AXIS"], metadata[f"{name}_UNIT"] = parameter.name, axis_unit(scene, parameter)
        metadata[f"{name}_FIRST"], metadata[f"{name}_STEP"] = f"{values[0]:.12g}", f"{values[1] - values[0]:.12g}"
    if set(parameters) != set(SHIFTS):
        return RasterGrid(len(x), len(y)), metadata
    across, down = np.diag([x[1] - x[0], y[1] - y[0]])[:, [SHIFTS.index(parameter) for parameter in parameters]]
    corner = centre - across * len(x) / 2 - down * len(y) / 2
    geotransform = tuple(np.c_[corner, across, down].ravel().tolist())
    return RasterGrid(len(x), len(y), scene.crs, geotransform), metadata
