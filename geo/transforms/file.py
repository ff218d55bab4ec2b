"""The transform file: versioned JSON. docs/reference/transform-format.md describes it."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.models.displacement import DisplacementField
from ...core.models.heights import HeightCorrection, Wave
from ...core.models.pose import Family, Pose
from ..common.inputs import note_input
from ..common.signatures import checked
from ..placement.crs import as_wkt, spatial_reference
from ..placement.geolocation import Geolocation
from ..placement.grid import RasterGrid, to_geotransform, to_matrix
from ..placement.reprojection import DatumTransformations
from ..placement.vertical import HeightUnits
from .transform import BandTransforms, Transform

FORMAT = "crossreg-transform"
VERSION = 3
BANDS_FORMAT = "crossreg-bands"
BANDS_VERSION = 1
MAX_BYTES = 50 * 2**20  # the largest that CrossReg writes is about 20 MB, for two swaths
_ROLES = ("reference", "moving")
_MODELS = {model.name.lower(): model for model in Family}


def to_json(transform: Transform, summary: Mapping[str, Any] | None = None) -> str:
    """In the oldest version that says it all, so that earlier releases read what they can and refuse the rest."""
    pose, heights = _pose_document(transform.pose), transform.heights
    document: dict[str, Any] = {
        "format": FORMAT,
        "version": 1,
        "summary": summary or {},
        "model": pose["model"],
        "matrix": pose["matrix"],
        "crs": transform.crs or None,
        "reference": _grid_document(transform.reference),
        "moving": _grid_document(transform.moving),
        "vertical": heights and {"offset": heights.offset, "origin": heights.origin, "tilt": heights.tilt},
        "local": pose["local"],
    }
    grids = {role: _placement_document(getattr(transform, role)) for role in _ROLES}
    added = _version_2_document(transform)
    # Readers of version 1 cannot invert a field as steep as relief makes it.
    is_steep = transform.pose.displacement is not None and transform.pose.displacement.steepest > 1
    if is_steep or any(value for members in (added, *grids.values()) for value in members.values()):
        document.update(added, version=2, **{role: {**document[role], **grids[role]} for role in _ROLES})
    if transform.height_units and min(transform.height_units) < 0:
        document["version"] = 3  # adds depths, as negative units
    return _text(document)


def bands_to_json(corrections: BandTransforms) -> str:
    bands = [pose and _pose_document(pose) for pose in corrections.poses]
    return _text({"format": BANDS_FORMAT, "version": BANDS_VERSION, "size": corrections.size, "bands": bands})


def _text(document: dict[str, Any]) -> str:
    members = (f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in document.items())
    return "{\n" + ",\n".join(members) + "\n}\n"


@checked
def load_transform(path: str | os.PathLike[str]) -> Transform:
    """Read a transform file written by this or any earlier release.

    Args:
        path: The file.

    Raises:
        InputError: It is missing, damaged, or from a later release.

    Example:
        >>> _ = register("sample/red.tif", "sample/nir_misplaced.tif", extras=Extras(transform="nir.json"))
        >>> load_transform("nir.json").model.name
        'SIMILARITY'
    """
    stored = load_stored(path)
    if isinstance(stored, BandTransforms):
        raise InputError(
            f"Cannot use the transform file '{os.path.basename(path)}': it aligns the bands of a raster, and moves "
            "nothing on the map. Choose the transform file of a registration."
        )
    return stored


def load_stored(path: str | os.PathLike[str]) -> Transform | BandTransforms:
    note_input(path)
    name = f"the transform file '{os.path.basename(path)}'"
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot open {name} ({error.strerror}). Check its path.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"Cannot use {name}: it is over {MAX_BYTES >> 20} MB. Choose a file that CrossReg wrote.")
    return from_json(content, name)


def from_json(content: str | bytes, name: str = "the transform") -> Transform | BandTransforms:
    remedy = "Choose a TRANSFORM output of CrossReg, or register the rasters again."
    try:
        document = json.loads(content)  # given bytes, it detects UTF-16 and byte-order marks
    except (ValueError, RecursionError) as error:
        raise InputError(f"Cannot use {name}: it is not valid JSON ({error}). {remedy}") from None
    if not isinstance(document, dict) or document.get("format") not in (FORMAT, BANDS_FORMAT):
        raise InputError(f"Cannot use {name}: it is not a CrossReg transform. {remedy}")
    version, latest = document.get("version"), VERSION if document["format"] == FORMAT else BANDS_VERSION
    if isinstance(version, int) and version > latest:
        raise InputError(
            f"Cannot use {name}: it has format version {version}, and this CrossReg reads up to {latest}. "
            "Upgrade CrossReg."
        )
    try:
        if _member(document, "version", int) not in range(1, latest + 1):
            raise ValueError("'version' is not a known version")
        if document["format"] == BANDS_FORMAT:
            return _read_bands(document)
        transform = _read_version_1(document)
        return transform if version == 1 else _with_version_2(transform, document)
    except ValueError as error:
        raise InputError(f"Cannot use {name}: it is damaged ({error}). {remedy}") from None


def _pose_document(pose: Pose) -> dict[str, Any]:
    field = pose.displacement
    local = field and {"lattice": to_geotransform(field.lattice), "coefficients": field.coefficients.tolist()}
    return {"model": pose.family.name.lower(), "matrix": pose.matrix.tolist(), "local": local}


def _grid_document(grid: RasterGrid) -> dict[str, Any]:
    return {
        "size": [grid.width, grid.height],
        "crs": grid.crs or None,
        "geotransform": grid.geotransform,
        "gcps": grid.gcps or None,
        "rpc": grid.rpc,
    }


def _placement_document(grid: RasterGrid) -> dict[str, Any]:
    swath = grid.geolocation
    arrays = swath and {key: getattr(swath, key).tolist() for key in ("columns", "rows", "points")}
    return {"rpc_height": grid.rpc_height, "geolocation": arrays}


def _version_2_document(transform: Transform) -> dict[str, Any]:
    datums = transform.moving.datums.between(transform.moving.crs, transform.crs)
    operations = [
        {"source": as_wkt(spatial_reference(source)), "target": as_wkt(spatial_reference(target)), "pipeline": pipeline}
        for source, target, pipeline in datums.operations
    ]
    map_crs = as_wkt(spatial_reference(datums.map_crs)) if datums.map_crs else None
    heights = transform.heights
    return {
        "turn": transform.turn,
        "datums": {"operations": operations, "map_crs": map_crs} if operations else None,
        "height_units": transform.height_units,
        "height_datum": None if transform.height_datum is None else transform.height_datum.tolist(),
        "height_dome": heights.dome if heights and any(heights.dome) else None,
        "height_waves": (heights and heights.waves) or None,
    }


def _read_pose(document: dict[str, Any]) -> Pose:
    model = _MODELS.get(_member(document, "model", str))
    if model is None:
        raise ValueError(f"'model' is none of {', '.join(_MODELS)}")
    field = None
    if (local := _member(document, "local", dict, optional=model is not Family.LOCAL)) is not None:
        field = DisplacementField(_geotransform(local, "lattice"), _numbers(local, "coefficients", (2, -1, -1)))
    return Pose(_invertible(_numbers(document, "matrix", (3, 3)), "matrix"), model, field)


def _read_bands(document: dict[str, Any]) -> BandTransforms:
    bands = _member(document, "bands", list)
    if not all(band is None or isinstance(band, dict) for band in bands):
        raise ValueError("'bands' has the wrong type")
    return BandTransforms(_size(document), tuple(None if band is None else _read_pose(band) for band in bands))


def _read_version_1(document: dict[str, Any]) -> Transform:
    pose, heights = _read_pose(document), None
    if (vertical := _member(document, "vertical", dict, optional=True)) is not None:
        (x, y), (along_x, along_y) = (_numbers(vertical, key, (2,)).tolist() for key in ("origin", "tilt"))
        heights = HeightCorrection(float(_numbers(vertical, "offset", ())), (x, y), (along_x, along_y))
    reference, moving = (_read_grid(_member(document, role, dict)) for role in _ROLES)
    crs = _crs(document)
    # Longitudes were brought to the reference's only where the CRSs differ, be it in their heights or axes alone.
    is_turned = bool(crs and moving.crs) and not spatial_reference(crs).IsSame(spatial_reference(moving.crs))
    return Transform(crs, pose, reference, moving, heights, stored_turn=None if is_turned else 0.0)


def _with_version_2(transform: Transform, document: dict[str, Any]) -> Transform:
    reference, moving = (_with_placement(getattr(transform, role), document[role]) for role in _ROLES)
    if (chosen := _member(document, "datums", dict, optional=True)) is not None:
        operations = tuple(map(_operation, _member(chosen, "operations", list)))
        moving = replace(moving, datums=DatumTransformations(operations, _crs(chosen, "map_crs")))
    units = None
    if _member(document, "height_units", list, optional=True) is not None:
        units = HeightUnits(*_numbers(document, "height_units", (2,)).tolist())
        if not all(units) or (min(units) < 0 and document["version"] < 3):
            raise ValueError("'height_units' are not lengths")
    turn = float(_numbers(document, "turn", ()))
    transform = replace(transform, reference=reference, moving=moving, stored_turn=turn, height_units=units)
    return _with_curved_heights(transform, document)


def _with_curved_heights(transform: Transform, document: dict[str, Any]) -> Transform:
    datum, dome, waves = (
        None if document.get(key) is None else _numbers(document, key, shape)
        for key, shape in (("height_datum", (-1, -1)), ("height_dome", (3,)), ("height_waves", (-1, 4)))
    )
    heights = transform.heights
    if heights and dome is not None:
        heights = replace(heights, dome=tuple(dome.tolist()))
    if heights and waves is not None:
        heights = replace(heights, waves=tuple(map(Wave._make, waves.tolist())))
    return replace(transform, heights=heights, height_datum=datum)


def _with_placement(grid: RasterGrid, document: dict[str, Any]) -> RasterGrid:
    geolocation = None
    if (arrays := _member(document, "geolocation", dict, optional=True)) is not None:
        columns, rows = (_numbers(arrays, key, (-1,)) for key in ("columns", "rows"))
        if not all(len(nodes) > 1 and (np.diff(nodes) > 0).all() for nodes in (columns, rows)):
            raise ValueError("'columns' and 'rows' do not rise")
        geolocation = Geolocation(columns, rows, _numbers(arrays, "points", (len(rows), len(columns), 2)))
    return replace(grid, rpc_height=float(_numbers(document, "rpc_height", ())), geolocation=geolocation)


def _operation(document: object) -> tuple[str, str, str]:
    if not isinstance(document, dict):
        raise ValueError("'operations' has the wrong type")
    source, target, pipeline = _crs(document, "source"), _crs(document, "target"), _member(document, "pipeline", str)
    if not (source and target and pipeline.startswith("+proj=")) or "://" in pipeline:  # PROJ would fetch an address
        raise ValueError("'operations' holds something other than a PROJ pipeline between two CRSs")
    return source, target, pipeline


def _size(document: dict[str, Any]) -> tuple[int, int]:
    size = _numbers(document, "size", (2,))
    if (size < 1).any() or (size >= 2**31).any() or (size % 1).any():
        raise ValueError("'size' is not a raster's width and height")
    return int(size[0]), int(size[1])


def _read_grid(document: dict[str, Any]) -> RasterGrid:
    size = _size(document)
    has_geotransform, has_gcps = (_member(document, key, list, optional=True) for key in ("geotransform", "gcps"))
    rpc = _member(document, "rpc", dict, optional=True)
    if rpc and not all(isinstance(value, str) for value in rpc.values()):
        raise ValueError("'rpc' holds something other than text")
    return RasterGrid(
        *size,
        _crs(document),
        None if has_geotransform is None else to_geotransform(_geotransform(document, "geotransform")),
        tuple(map(tuple, _numbers(document, "gcps", (-1, 4)).tolist())) if has_gcps else (),
        rpc,
    )


def _member(document: dict[str, Any], key: str, kind: type, optional: bool = False) -> Any:
    """An optional member may be null, but it is always there: a lost one would silently change the meaning."""
    if key not in document:
        raise ValueError(f"'{key}' is missing")
    value = document[key]
    if not isinstance(value, kind) and not (optional and value is None):
        raise ValueError(f"'{key}' has the wrong type")
    return value


def _numbers(document: dict[str, Any], key: str, shape: tuple[int, ...]) -> Array:
    """A finite array of this shape, in which -1 is any length."""
    cells = np.array(_member(document, key, object), dtype=object)
    fits = cells.ndim == len(shape) and all(want in (have, -1) and have for have, want in zip(cells.shape, shape))
    if not fits or not all(type(cell) in (int, float) and abs(cell) < 1e300 for cell in cells.flat):
        raise ValueError(f"'{key}' does not hold the numbers that it should")
    return cells.astype(float)


def _geotransform(document: dict[str, Any], key: str) -> Array:
    return _invertible(to_matrix(tuple(_numbers(document, key, (6,)))), key)


def _invertible(matrix: Array, key: str) -> Array:
    if not np.linalg.det(matrix):
        raise ValueError(f"'{key}' cannot be inverted")
    return matrix


def _crs(document: dict[str, Any], key: str = "crs") -> str:
    crs: str = _member(document, key, str, optional=True) or ""
    try:
        # Only WKT: GDAL would also take a file name or a URL here, and go and fetch it.
        if crs and not (crs.partition("[")[0].replace("_", "").isalpha() and "[" in crs and spatial_reference(crs)):
            raise ValueError(f"'{key}' is not WKT")
    except InputError:
        raise ValueError(f"'{key}' is not valid WKT") from None
    return crs
