"""What the names and attributes of a cube's variables say: its axes, its georeferencing and its dates.

That follows the CF conventions (cfconventions.org), and the habits of rioxarray, odc-stac and stackstac.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Tuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..placement.crs import as_wkt, spatial_reference
from ..placement.grid import RasterGrid

Key = Tuple[slice, ...]
"""A block of a variable: a start and a stop along each of its dimensions."""

EVEN = 0.05  # pixels by which a coordinate may stray from an even spacing, besides the rounding of its number type
# For each axis: its usual names, then the standard names and units of its coordinates.
_AXES = {
    "T": (r"(\w+_)?(time|date)s?|t|datetime", r"time|.* since .*"),
    "X": (
        r"x(dim|c|_\w+)?|r?lon|long|longitude|easting|col(umn)?s?",
        r"projection_x_.*|\w*longitude|degrees?_?e(ast)?",
    ),
    "Y": (r"y(dim|c|_\w+)?|r?lat|latitude|northing|rows?", r"projection_y_.*|\w*latitude|degrees?_?n(orth)?"),
}
_LONGITUDE = re.compile(r"lon|long|longitude|degrees?_?e(ast)?", re.I)
_CRS_NAMES = ("crs_wkt", "spatial_ref", "crs", "epsg", "proj:epsg", "proj:code", "proj:wkt2", "proj4", "proj4text")
_SECONDS = {"d": 86400, "h": 3600, "min": 60, "s": 1, "mil": 1e-3, "mic": 1e-6, "n": 1e-9}
_SINCE = re.compile(r"\s*(\w+) since (\d+)-(\d+)-(\d+)(?:[ T](\d+):(\d+)(?::(\d+))?)?", re.I)


@dataclass(frozen=True, eq=False)
class Variable:
    """An array as it is stored, without its values."""

    name: str
    """With its groups before it, as in "group/red". So are the names of its dimensions."""
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...]
    """Zeros if it is stored in one piece."""
    attributes: Mapping[str, Any]

    @property
    def whole(self) -> Key:
        return tuple(slice(0, length) for length in self.shape)


@dataclass(frozen=True, eq=False)
class Store:
    """All that a file or an xarray holds."""

    title: str
    variables: Mapping[str, Variable]
    attributes: Mapping[str, Any]
    read: Callable[[Variable, Key], Array]

    def coordinates(self, dimension: str) -> Array | None:
        variable = self.variables.get(dimension)
        return self.read(variable, variable.whole) if variable and variable.dimensions == (dimension,) else None

    def words(self, dimension: str) -> list[str]:
        """Its name, then the axis, standard name and unit of its coordinates."""
        attributes = self.variables[dimension].attributes if dimension in self.variables else {}
        return [last_name(dimension), *(str(attributes.get(key, "")) for key in ("axis", "standard_name", "units"))]


def last_name(name: str) -> str:
    return name.rpartition("/")[2]


def find_axis(store: Store, variable: Variable, axis: str) -> str | None:
    """The variable's dimension along "T", "X" or "Y". What its coordinates say goes before its name."""
    names, meanings = _AXES[axis]
    words = {dimension: store.words(dimension) for dimension in variable.dimensions}
    said = (d for d, (_, *own) in words.items() if any(re.fullmatch(f"{axis}|{meanings}", w, re.I) for w in own))
    named = (dimension for dimension, (name, *_) in words.items() if re.fullmatch(names, name, re.I))
    return next(said, None) or next(named, None)


def grid_of(store: Store, variable: Variable, y: str, x: str) -> RasterGrid:
    """With the rows along `y` and the columns along `x`, each in the order in which it is stored."""
    width, height = (variable.shape[variable.dimensions.index(dimension)] for dimension in (x, y))
    described = list(_descriptions(store, variable))
    crs, declared = _crs(store, described, x), _declared_geotransform(described)
    unit = 1.0
    if crs and re.fullmatch("km|kilomet(er|re)s?", store.words(x)[-1], re.I):
        reference = spatial_reference(crs)
        if "false_easting" in described[0] and not described[0].keys() & set(_CRS_NAMES):
            reference.SetLinearUnits("kilometre", 1000)  # CF's parameters are in the axes' unit
        crs, unit = as_wkt(reference), 1000 / reference.GetLinearUnits()
    across, down = (_spacing(store, dimension, unit) for dimension in (x, y))
    if across and down:
        (west, east), (north, south) = across, down
        # Coordinates are of the pixels' centres, but stackstac's are of their corners, which its transform tells.
        origins = np.subtract((west, north), declared[::3]) / (east, south) if declared else np.full(2, 0.5)
        is_same_size = declared and np.allclose(np.abs((east, south)), np.abs(declared[1::4]))
        if is_same_size and declared and np.abs(origins - np.round(origins)).max() < EVEN:
            west, north = west + declared[1] / 2, north + declared[5] / 2
        declared = (west - east / 2, east, 0.0, north - south / 2, 0.0, south)
    if not declared or np.allclose(np.abs(declared), (0, 1, 0, 0, 0, 1)):
        return RasterGrid(width, height)
    return RasterGrid(width, height, crs, tuple(map(float, declared)))


def date_labels(store: Store, dimension: str, count: int) -> list[str]:
    """A distinct text for each step: its day, with the time if two share a day. Its number if it is no date."""
    times = _times(store, dimension)
    for layout in ("%Y-%m-%d", "%Y-%m-%dT%H%M%S"):
        labels = [time.strftime(layout) for time in times]
        if len(set(labels)) == count:
            return labels
    numbers = [f"{number:0{len(str(count))}}" for number in range(1, count + 1)]
    return [f"{label}_{number}" for label, number in zip(labels, numbers)] or numbers


def missing_values(variable: Variable) -> tuple[Any, ...]:
    """The stored values that mean no data. The first is what an empty pixel gets."""
    found = []
    for key in ("_FillValue", "nodata", "missing_value", "nodatavals"):
        for value in np.ravel(variable.attributes.get(key, ())).tolist():
            with suppress(ValueError, TypeError, OverflowError), np.errstate(all="ignore"):
                stored = np.array(float(value) if isinstance(value, str) else value).astype(variable.dtype)[()]
                if value is not None and (variable.dtype.kind in "fc" or stored == float(value)):
                    found.append(stored)
    return tuple(found)


def valid_range(variable: Variable) -> tuple[float, float]:
    """Of whole numbers only: xarray unpacks the others, and leaves their range as it was."""
    said = variable.attributes if variable.dtype.kind in "iu" else {}
    with suppress(ValueError, TypeError):
        low, high = said.get("valid_range", (said.get("valid_min", -np.inf), said.get("valid_max", np.inf)))
        return float(low), float(high)
    return -np.inf, np.inf


def _descriptions(store: Store, variable: Variable) -> Iterator[Mapping[str, Any]]:
    """The attributes that may georeference it, the most specific first."""
    group = variable.name[: -len(last_name(variable.name))]
    mapping = str(variable.attributes.get("grid_mapping", "")).partition(":")[0].strip()
    for name in (mapping, *_CRS_NAMES):
        if (holder := store.variables.get(group + name) or store.variables.get(name)) and not holder.dimensions:
            yield holder.attributes
            if name in ("epsg", "proj:epsg", "proj:code"):
                yield {name: store.read(holder, ())}
    yield variable.attributes
    yield store.attributes


def _crs(store: Store, described: list[Mapping[str, Any]], x: str) -> str:
    texts = [str(attributes[key]) for attributes in described for key in _CRS_NAMES if key in attributes]
    if any(map(_LONGITUDE.fullmatch, store.words(x))):
        texts.append("EPSG:4326")
    for text in texts:
        # Only definitions: GDAL would also take the text for the name of a file, or for an address to fetch.
        if re.match(r"\s*(\w+ *\[|\+\w+=|\w+:[\w+]+\s*$|\d+$)", text):
            with suppress(InputError):
                return as_wkt(spatial_reference(f"EPSG:{text}" if text.isdigit() else text))
    return ""


def _declared_geotransform(described: list[Mapping[str, Any]]) -> tuple[float, ...] | None:
    for attributes in described:
        with suppress(KeyError, ValueError, TypeError):
            x, a, b, y, c, d = map(float, attributes["GeoTransform"].split())
            return x, a, b, y, c, d
        with suppress(KeyError, ValueError, TypeError):
            a, b, x, c, d, y = map(float, tuple(attributes["transform"])[:6])
            return x, a, b, y, c, d
    return None


def _spacing(store: Store, dimension: str, unit: float) -> tuple[float, float] | None:
    """The first coordinate and the distance to the next, times `unit`."""
    values = store.coordinates(dimension)
    if values is None or values.dtype.kind not in "iuf" or len(values) < 2:
        return None
    rounding = float(np.spacing(np.abs(values).max())) if values.dtype.kind == "f" else 0.0
    indices, values = np.arange(len(values)), values.astype(float)
    if any(map(_LONGITUDE.fullmatch, store.words(dimension))):
        values -= 360 * np.cumsum(np.round(np.diff(values, prepend=values[0]) / 360))  # across the antimeridian
    spacing, first = np.polyfit(indices, np.nan_to_num(values), 1)
    if not spacing or not np.abs(first + spacing * indices - values).max() <= EVEN * abs(spacing) + rounding:
        raise InputError(
            f"Cannot use the cube '{store.title}': its coordinates along '{dimension}' are not evenly spaced. "
            "Resample it to a regular grid first."
        )
    return unit * float(first), unit * float(spacing)


def _times(store: Store, dimension: str) -> list[datetime]:
    """None of them if any is unknown, as in a climate model's calendar."""
    values = store.coordinates(dimension)
    if values is None:
        return []
    with suppress(ValueError, TypeError, OverflowError, StopIteration):
        if values.dtype.kind in "MOU":
            times = values.astype("M8[s]").tolist()
            return times if all(isinstance(time, datetime) for time in times) else []
        since = _SINCE.match(store.words(dimension)[-1])
        calendar = store.variables[dimension].attributes.get("calendar")
        if since and str(calendar).lower() in ("none", "standard", "gregorian", "proleptic_gregorian"):
            unit = next(seconds for start, seconds in _SECONDS.items() if since[1].lower().startswith(start))
            year, month, day, hour, minute, second = (int(part or 0) for part in since.groups()[1:])
            epoch = datetime(year, month, day, hour, minute, second)
            return [epoch + timedelta(seconds=round(value * unit)) for value in values.tolist()]
    return []
