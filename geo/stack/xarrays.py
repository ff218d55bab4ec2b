"""Registration of the dates of an xarray. xarray and Dask are imported only once a caller has given their objects."""

from __future__ import annotations

import sys
import tempfile
import uuid
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.imaging.source import Window
from ...core.models.pose import Model
from ...core.progress import SILENT, Progress
from ..common.limits import SearchLimits
from ..common.signatures import checked
from ..cubes.conventions import Key, Store, Variable
from ..cubes.cube import Cube, Series
from ..cubes.resampling import corrected_block, reach, read_corrected, shift_of, widened
from ..reading.raster import Layer, LayerLike
from ..transforms.transform import Transform
from ..writing.options import Resampling
from .cube_dates import Band, bands_of, date_layers, find_mask, matched_bands
from .cubes import settled
from .running import register_stack

READING, MATCHING = 0.15, 0.95  # where they end on the progress bar
ADDED = ("shift_x", "shift_y", "accuracy", "outcome")  # the result's coordinates


@checked
def register_xarray(
    data: object,
    reference: object = None,
    *,
    dim: str = "time",
    mask: object = None,
    joint: bool = False,
    model: Model = Model.AUTOMATIC,
    limits: SearchLimits | None = None,
    resampling: Resampling = Resampling.AUTOMATIC,
    progress: Progress = SILENT,
) -> Any:
    """Align the dates of a DataArray or Dataset, as `register_stack` would, and return it on its own coordinates.

    The matching is done at once, a block at a time. Variables that are backed by Dask are resampled only when they are
    computed. The result has the coordinates `shift_x` and `shift_y` (east and north, in its map units), `accuracy` (in
    pixels) and `outcome` along `dim`. A date that is refused keeps its pixels.

    Args:
        data: The series. Variables without `dim` or without the map's axes are left as they are.
        reference: A DataArray, a path or a `Layer` that lies in the right place. With none, the dates are adjusted
            together, and stay where they lie on average.
        dim: The dimension along which the rasters differ.
        mask: A DataArray that is true where `data` is to be left out of the matching. By default, the clouds of a
            variable or band that is named as a known mask, such as SCL.
        joint: Adjust the dates together also when there is a reference, which then stays put.
        model: How each date may be deformed.
        limits: Bounds on the search. Without them it widens by itself.
        resampling: For measurements. Classes and flags always take their nearest neighbour.
        progress: Listeners for progress, messages and cancellation.

    Raises:
        InputError: An array or an argument cannot be used.

    Example:
        >>> import xarray
        >>> from osgeo import gdal
        >>> image = gdal.Open("sample/red.tif").ReadAsArray()
        >>> dates = xarray.DataArray([image[:200, :200], image[:200, 6:206]], dims=("time", "y", "x"))
        >>> register_xarray(dates).shift_x.values.round().tolist()
        [-3.0, 3.0]
    """
    _check_labelled(data, "data", dim)
    given: Any = data
    if taken := [name for name in ADDED if name in (given.data_vars if _is_dataset(given) else ())]:
        raise InputError(f"The variable '{taken[0]}' would be lost to the result's coordinate of that name. Rename it.")
    cube = Cube.of(_store(given, "cube"), progress, dim)
    cover = _mask_of(mask, given, cube, dim, progress)
    bands = matched_bands(cube, cover[1] if cover else None)
    with tempfile.TemporaryDirectory(prefix="crossreg-") as folder:
        target = _reference_of(reference, Path(folder, "reference"), progress)
        layers = date_layers(cube, bands, cover, Layer(""), Path(folder, "dates"), progress.part(0, READING))
        matching = progress.part(READING, MATCHING)
        entries = register_stack(target, layers, folder, joint=joint, model=model, limits=limits, progress=matching)
        entries, transforms = settled(layers, entries, progress)
    result = given.copy(deep=False)
    for series in cube.series:
        variable = result.variables[_keys(given)[series.variable.name]] if _is_dataset(given) else result.variable
        moved = _lazily if variable.chunks else partial(_at_once, cube.store, progress)
        variable.data = moved(variable, series, transforms, resampling)
    shifts = np.full((len(entries), 2), np.nan)
    for date, transform in transforms.items():
        shifts[date] = shift_of(transform, bands[0].series.grid)
    progress.advance(1)
    return result.assign_coords(
        shift_x=(dim, shifts[:, 0]),
        shift_y=(dim, shifts[:, 1]),
        accuracy=(dim, np.array([entry.output and entry.accuracy for entry in entries], float)),
        outcome=(dim, [str(entry.outcome) for entry in entries]),
    )


def _check_labelled(data: Any, role: str, dim: str | None = None) -> None:
    xarray = sys.modules.get("xarray")
    if not (xarray and isinstance(data, (xarray.DataArray, xarray.Dataset))):
        raise InputError(f"The argument '{role}' cannot be this {type(data).__name__}. Give an xarray.DataArray.")
    if dim is not None and dim not in data.dims:
        others = ", ".join(map(str, data.dims))
        raise InputError(f"The array has no dimension '{dim}', but only {others}. Name that of its dates with dim=.")


def _is_dataset(data: Any) -> bool:
    return isinstance(data, sys.modules["xarray"].Dataset)


def _keys(data: Any) -> dict[str, Any]:
    """Of a Dataset's variables, by their names as text."""
    return {str(key): key for key in data.data_vars}


def _store(data: Any, title: str) -> Store:
    """Coordinates of three dimensions are left out, or they would be taken for rasters."""
    arrays = {str(name): array for name, array in data.coords.variables.items() if array.ndim < 2}
    if _is_dataset(data):
        arrays.update({name: data.variables[key] for name, key in _keys(data).items()})
    else:
        arrays["values" if data.name is None or str(data.name) in arrays else str(data.name)] = data.variable
    variables = {}
    for name, array in arrays.items():
        mapping = {key: value for key, value in array.encoding.items() if key == "grid_mapping"}
        chunks = tuple(map(max, array.chunks)) if array.chunks else (1,) * array.ndim
        dimensions = tuple(map(str, array.dims))
        variables[name] = Variable(name, dimensions, array.shape, array.dtype, chunks, {**mapping, **array.attrs})
    return Store(title, variables, data.attrs, lambda variable, key: np.asarray(arrays[variable.name][key].values))


def _mask_of(mask: Any, data: Any, cube: Cube, dim: str, progress: Progress) -> tuple[Cube, Band] | None:
    if mask is None:
        return (cube, own) if (own := find_mask(cube)) else None
    _check_labelled(mask, "mask")
    series = cube.series[0]
    y, x = (series.variable.dimensions[axis] for axis in (series.y, series.x))
    if _is_dataset(mask) or not {y, x} <= set(mask.dims):
        raise InputError(f"Cannot use the mask: it is no DataArray along '{y}' and '{x}'. Give one that is.")
    if dim in mask.indexes and dim in data.indexes and not mask.indexes[dim].equals(data.indexes[dim]):
        try:
            mask = mask.sel({dim: data.indexes[dim]})
        except (KeyError, ValueError, sys.modules["pandas"].errors.InvalidIndexError):
            raise InputError(f"Cannot use the mask: its '{dim}' is not the data's. Give one for each date.") from None
    if mask.sizes.get(dim, data.sizes[dim]) != data.sizes[dim]:
        raise InputError(f"Cannot use the mask: its '{dim}' is not the data's. Give one for each date.")
    # It keeps its own grid and CRS, which need not be the data's.
    covered = (mask.notnull() & (mask != 0)).any([name for name in mask.dims if name not in (dim, y, x)])
    covered = (
        covered if dim in covered.dims else covered.drop_vars(dim, errors="ignore").expand_dims({dim: data.sizes[dim]})
    )
    covered.attrs = {key: value for key, value in {**data.attrs, **mask.attrs}.items() if key in ("crs", "transform")}
    covers = Cube.of(_store(covered.rename("mask"), "mask"), progress, dim)
    return covers, bands_of(covers)[0]


def _reference_of(reference: Any, folder: Path, progress: Progress) -> LayerLike | None:
    """Any dimensions besides the map's are its bands."""
    if reference is None or isinstance(reference, (Layer, str, Path)):
        return reference
    _check_labelled(reference, "reference")
    only = uuid.uuid4().hex
    cube = Cube.of(_store(reference.expand_dims(only), "reference"), progress, only)
    mask = find_mask(cube)
    (layer,) = date_layers(cube, matched_bands(cube, mask), mask and (cube, mask), Layer(""), folder, progress.quiet())
    return replace(layer, name="reference")


def _at_once(
    store: Store,
    progress: Progress,
    variable: Any,
    series: Series,
    transforms: Mapping[int, Transform],
    how: Resampling,
) -> Array:
    result = np.empty(variable.shape, variable.dtype)
    for key in series.blocks():
        progress.check()
        result[key] = read_corrected(store, series, key, transforms, how)
    return result


def _lazily(variable: Any, series: Series, transforms: Mapping[int, Transform], how: Resampling) -> Any:
    """Each chunk is made from itself and a margin, so that a small part of the result reads a small part."""
    from dask.array.overlap import ensure_minimum_chunksize, overlap

    margin = reach(transforms.values(), series.grid, Window(0, 0, series.grid.width, series.grid.height))
    depth = {axis: wide * (len(variable.chunks[axis]) > 1) for axis, wide in zip((series.x, series.y), margin)}
    array = variable.data.rechunk(
        {axis: ensure_minimum_chunksize(depth[axis], variable.chunks[axis]) for axis in depth}
    )
    task = partial(_corrected_chunk, series, array.chunks, (depth[series.x], depth[series.y]), transforms, how)
    name, meta = f"crossreg-{uuid.uuid4().hex}", np.empty((0,) * array.ndim, array.dtype)
    return (
        overlap(array, depth, "none")
        .map_blocks(task, name=name, chunks=array.chunks, meta=meta)
        .rechunk(variable.chunks)
    )


def _corrected_chunk(
    series: Series,
    chunks: tuple[tuple[int, ...], ...],
    margin: tuple[int, int],
    transforms: Mapping[int, Transform],
    how: Resampling,
    stored: Array,
    block_id: tuple[int, ...] = (),
) -> Array:
    key: Key = tuple(slice(sum(sizes[:at]), sum(sizes[: at + 1])) for sizes, at in zip(chunks, block_id))
    return corrected_block(series, key, stored, widened(series.window(key), margin, series.grid), transforms, how)
