"""NetCDF files and Zarr stores, through GDAL's multidimensional API.

A corrected cube is a copy of the original whose pixels are then overwritten. So it keeps all that GDAL does not know
of or would reword: attributes and their types, groups, chunks, compression and the version of the format.
"""

from __future__ import annotations

import base64
import json
import os
import re
from collections.abc import Callable, Container, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.progress import Progress
from ..common.gdal_errors import gdal_errors, open_quietly, quiet_gdal, reading
from ..common.inputs import note_input
from ..placement.crs import as_wkt
from ..transforms.transform import Transform
from ..writing.options import Resampling
from .conventions import Key, Store, Variable
from .cube import Cube
from .resampling import read_corrected

COPIED_AT_ONCE = 2**22  # bytes, between looks at Cancel
_NETCDF = (".nc", ".nc4", ".netcdf", ".cdf")
_ZARR_ROOTS = (".zgroup", ".zmetadata", "zarr.json")
_VARIABLE = re.compile(r'(?:NETCDF|ZARR|HDF5):"(.+)":/*([^:]+)(?::\d+)*', re.I)
_FREE_SPACE = "Check that there is free space for a copy of the cube."


def cube_file(source: str) -> tuple[str, str] | None:
    """The file or folder that may hold a cube, and the variable that a layer's source names in it, if any."""
    path, variable = named.groups() if (named := _VARIABLE.fullmatch(source)) else (source, "")
    if os.path.basename(path) in _ZARR_ROOTS:  # a file dialog cannot pick a folder
        path = os.path.dirname(path)
    is_netcdf = path.lower().endswith(_NETCDF) and os.path.isfile(path)
    return (os.path.abspath(path), variable) if is_netcdf or is_zarr(path) else None


def is_zarr(path: str | os.PathLike[str]) -> bool:
    return any(os.path.isfile(os.path.join(path, name)) for name in _ZARR_ROOTS)


def open_store(path: str) -> Store:
    title = os.path.basename(path)
    note_input(path)
    needs = "Zarr needs GDAL 3.4, and its version 3 needs GDAL 3.8." if is_zarr(path) else "It may be cut short."
    with gdal_errors(f"Cannot open the cube '{title}'", needs):
        arrays = _arrays(path)
        if is_zarr(path):
            _check_all_opened(Path(path), arrays, title)
        variables = {name: _described(name, array) for name, array in arrays.items()}
        attributes = _attributes(_open(path).GetRootGroup())

    def read(variable: Variable, key: Key) -> Array:
        with reading(f"'{variable.name}' in the cube '{title}'"):
            return _read(arrays[variable.name], key)

    return Store(title, variables, attributes, read)


def write_cube(
    cube: Cube, source: str, path: str, transforms: Mapping[int, Transform], resampling: Resampling, progress: Progress
) -> None:
    """Write the cube at `source` to `path`, which lies in a folder from `Staging`, with these dates corrected."""
    problem = f"Cannot write '{os.path.basename(path)}'"
    with gdal_errors(problem, _FREE_SPACE):
        _copy(Path(source), Path(path), progress)
        arrays = _arrays(path, gdal.OF_UPDATE)
    blocks = [(one, key) for one in cube.series for key in one.blocks() if transforms.keys() & set(one.dates(key))]
    totals = []
    try:
        for done, (series, key) in enumerate(blocks):
            progress.advance(done / len(blocks))
            block = np.ascontiguousarray(read_corrected(cube.store, series, key, transforms, resampling))
            totals.append(_total(block))
            with gdal_errors(problem, _FREE_SPACE):
                if arrays[series.variable.name].WriteArray(block, [cut.start for cut in key]) != gdal.CE_None:
                    raise RuntimeError(f"'{series.variable.name}' was not stored")
    finally:
        with gdal_errors(problem, _FREE_SPACE):
            arrays.clear()
    with gdal_errors(problem, _FREE_SPACE):  # GDAL reports a failed write late or never
        arrays = _arrays(path)
        for (series, key), total in zip(blocks, totals):
            progress.check()
            if not np.isclose(_total(_read(arrays[series.variable.name], key)), total, rtol=1e-4, atol=0):
                raise RuntimeError(f"'{series.variable.name}' does not read back as it was written")


def layer_sources(path: str) -> dict[str, str]:
    """What QGIS opens to show an output, by the layer's name: a raster itself, and of a cube each variable."""
    stem, driver, found = Path(path).stem, "ZARR" if is_zarr(path) else "NETCDF", {}
    with suppress(InputError):
        for name, variable in open_store(path).variables.items() if cube_file(path) else ():
            source = f'{driver}:"{path}":{"/" * (driver == "ZARR" or "/" in name)}{name}'
            if len(variable.shape) > 2:
                # Before 3.8, GDAL opens a Zarr array as a raster only one date at a time.
                shown = (one for one in (source, source + ":0" * (len(variable.shape) - 2)) if has_bands(one))
                found[f"{stem} {name}"] = next(shown, source)
    return found or {stem: path}


def has_bands(source: str) -> bool:
    raster = open_quietly(source, gdal.OF_RASTER)
    return raster is not None and raster.RasterCount > 0


def _open(path: str, flags: int = 0) -> gdal.Dataset:
    flags |= gdal.OF_MULTIDIM_RASTER | gdal.OF_VERBOSE_ERROR
    if not is_zarr(path):
        return gdal.OpenEx(path, flags, ["netCDF"])
    # By the consolidated metadata, one array of a type that GDAL does not know would make the whole store fail.
    return gdal.OpenEx(path, flags, ["Zarr"], ["USE_ZMETADATA=NO"])


def _copy(source: Path, copy: Path, progress: Progress) -> None:
    """Without permissions, since the copy of a read-only cube is yet to be changed, and with no link left a link."""
    progress.check()
    if source.is_dir():
        copy.mkdir()
        for part in source.iterdir():
            if not part.name.endswith((".aux.xml", ".gmac")):  # GDAL's statistics and caches of the old pixels
                _copy(part, copy / part.name, progress)
        return
    with source.open("rb") as old, copy.open("wb") as new:
        while piece := old.read(COPIED_AT_ONCE):
            progress.check()
            new.write(piece)


def _arrays(path: str, flags: int = 0) -> dict[str, gdal.MDArray]:
    """The file stays open while any of them is held. GDAL cannot open every array, such as a Zarr store's texts."""
    found, groups = {}, [_open(path, flags).GetRootGroup()]
    with quiet_gdal():
        for group in groups:  # grows as it goes
            for name in _attempt(group.GetMDArrayNames, ["SHOW_ZERO_DIM=YES"]) or ():
                if array := _attempt(group.OpenMDArray, name):
                    found[array.GetFullName().lstrip("/")] = array
            groups += map(group.OpenGroup, group.GetGroupNames() or ())
    return found


def _attempt(function: Callable[..., Any], *arguments: Any) -> Any:
    """Twice: if the host has turned exceptions on, GDAL raises for any flaw that it meets as it first reads a group."""
    for _ in range(2):
        with suppress(RuntimeError):
            return function(*arguments)
    return None


def _check_all_opened(folder: Path, opened: Container[str], title: str, group: str = "") -> None:
    """A Zarr array that GDAL passes over would be copied uncorrected."""
    for part in sorted(filter(Path.is_dir, folder.iterdir())):
        about = next((part / name for name in (".zarray", "zarr.json") if (part / name).is_file()), None)
        try:
            shape = json.loads(about.read_bytes()).get("shape") if about else None
        except (ValueError, AttributeError):
            raise RuntimeError(f"the description of '{part.name}' is damaged") from None
        if shape is None:
            _check_all_opened(part, opened, title, f"{group}{part.name}/")
        elif len(shape) > 2 and group + part.name not in opened:
            raise InputError(
                f"Cannot open the cube '{title}': GDAL {gdal.__version__} cannot read the type or the compression of "
                f"'{group}{part.name}'. Save the cube as NetCDF or Zarr 2, or align it with register_xarray."
            )


def _described(name: str, array: gdal.MDArray) -> Variable:
    """GDAL hides the attributes that it interprets, so they are put back."""
    dimensions, attributes = array.GetDimensions() or (), _attributes(array)
    kind = np.dtype(gdal_array.GDALTypeCodeToNumericTypeCode(array.GetDataType().GetNumericDataType()) or object)
    if unit := array.GetUnit():
        attributes["units"] = unit
    if isinstance(said := attributes.get("_FillValue"), str) and re.fullmatch(r"[A-Za-z0-9+/]{11}=", said):
        attributes["_FillValue"] = np.frombuffer(base64.b64decode(said), "<f8")[0]  # xarray's float in Zarr 3
    elif said is None and kind.kind != "O" and (fill := array.GetNoDataValueAsRaw()):
        attributes["_FillValue"] = np.frombuffer(fill, kind)[0]
    with quiet_gdal(), suppress(RuntimeError):
        if len(dimensions) > 2 and (crs := as_wkt(array.GetSpatialRef())):  # also from CF's parameters alone
            attributes.setdefault("crs_wkt", crs)
    names = tuple(dimension.GetFullName().lstrip("/") for dimension in dimensions)
    shape = tuple(int(dimension.GetSize()) for dimension in dimensions)
    return Variable(name, names, shape, kind, tuple(array.GetBlockSize() or ()), attributes)


def _attributes(owner: gdal.Group | gdal.MDArray) -> dict[str, Any]:
    """Those that GDAL can read. The others are copied all the same."""
    found = {}
    with quiet_gdal():
        for attribute in owner.GetAttributes() or ():
            with suppress(RuntimeError, UnicodeError):
                found[attribute.GetName()] = attribute.Read()
    return found


def _read(array: gdal.MDArray, key: Key) -> Array:
    if array.GetDataType().GetClass() == gdal.GEDTC_STRING and len(key) < 2:
        return np.array(array.Read(), object).reshape([cut.stop for cut in key])
    if not key:
        return np.frombuffer(array.Read(buffer_datatype=gdal.ExtendedDataType.Create(gdal.GDT_Int32)), np.int32)[0]
    values = array.ReadAsArray([cut.start for cut in key], [cut.stop - cut.start for cut in key])
    if values is None:
        raise RuntimeError("its values cannot be decoded")
    return np.asarray(values)


def _total(block: Array) -> float:
    """Not a checksum, since GDAL reads some types as wider ones, and rounds them again as it stores them."""
    return float(np.sum(np.abs(block), dtype=float, where=np.isfinite(block)))
