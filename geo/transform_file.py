"""The transform file: versioned JSON. docs/transform-format.md describes it."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.bend import Bend
from ..core.errors import InputError
from ..core.pose import Model, Pose
from ..core.verify.verdict import HeightCorrection
from .crs import spatial_reference
from .grid import RasterGrid, to_geotransform, to_matrix
from .transform import Transform

FORMAT = "crossreg-transform"
VERSION = 1
MAX_BYTES = 50 * 2**20  # the largest that CrossReg writes is under 1 MB
_MODELS = {model.name.lower(): model for model in Model if model is not Model.AUTOMATIC}


def to_json(transform: Transform, summary: Mapping[str, Any] | None = None) -> str:
    bend, heights = transform.pose.bend, transform.heights
    document = {
        "format": FORMAT,
        "version": VERSION,
        "summary": summary or {},
        "model": transform.model.name.lower(),
        "matrix": transform.pose.matrix.tolist(),
        "crs": transform.crs or None,
        "reference": _grid_document(transform.reference),
        "moving": _grid_document(transform.moving),
        "vertical": heights and {"offset": heights.offset, "origin": heights.origin, "tilt": heights.tilt},
        "local": bend and {"lattice": to_geotransform(bend.lattice), "coefficients": bend.coefficients.tolist()},
    }
    members = (f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in document.items())
    return "{\n" + ",\n".join(members) + "\n}\n"


def load_transform(path: str | os.PathLike[str]) -> Transform:
    """Read a transform file written by this or any earlier release."""
    name = f"the transform file '{os.path.basename(path)}'"
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot open {name} ({error.strerror}). Check its path.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"Cannot use {name}: it is over {MAX_BYTES >> 20} MB. Choose a file that CrossReg wrote.")
    return from_json(content, name)


def from_json(content: str | bytes, name: str = "the transform") -> Transform:
    remedy = "Choose a TRANSFORM output of CrossReg, or register the rasters again."
    try:
        document = json.loads(content)  # given bytes, it detects UTF-16 and byte-order marks
    except (ValueError, RecursionError) as error:
        raise InputError(f"Cannot use {name}: it is not valid JSON ({error}). {remedy}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"Cannot use {name}: it is not a CrossReg transform. {remedy}")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"Cannot use {name}: it has format version {version}, and this CrossReg reads up to {VERSION}. "
            "Upgrade CrossReg."
        )
    try:
        return _read_version_1(document)
    except ValueError as error:
        raise InputError(f"Cannot use {name}: it is damaged ({error}). {remedy}") from None


def _grid_document(grid: RasterGrid) -> dict[str, Any]:
    return {
        "size": [grid.width, grid.height],
        "crs": grid.crs or None,
        "geotransform": grid.geotransform,
        "gcps": grid.gcps or None,
        "rpc": grid.rpc,
    }


def _read_version_1(document: dict[str, Any]) -> Transform:
    if _member(document, "version", int) != 1:
        raise ValueError("'version' is not a known version")
    model = _MODELS.get(_member(document, "model", str))
    if model is None:
        raise ValueError(f"'model' is none of {', '.join(_MODELS)}")
    bend = heights = None
    if (local := _member(document, "local", dict, optional=model is not Model.LOCAL)) is not None:
        bend = Bend(_geotransform(local, "lattice"), _numbers(local, "coefficients", (2, -1, -1)))
    if (vertical := _member(document, "vertical", dict, optional=True)) is not None:
        (x, y), (along_x, along_y) = (_numbers(vertical, key, (2,)).tolist() for key in ("origin", "tilt"))
        heights = HeightCorrection(float(_numbers(vertical, "offset", ())), (x, y), (along_x, along_y))
    pose = Pose(_invertible(_numbers(document, "matrix", (3, 3)), "matrix"), model, bend)
    reference, moving = (_read_grid(_member(document, role, dict)) for role in ("reference", "moving"))
    return Transform(_crs(document), pose, reference, moving, heights)


def _read_grid(document: dict[str, Any]) -> RasterGrid:
    size = _numbers(document, "size", (2,))
    if (size < 1).any() or (size >= 2**31).any() or (size % 1).any():
        raise ValueError("'size' is not a raster's width and height")
    has_geotransform, has_gcps = (_member(document, key, list, optional=True) for key in ("geotransform", "gcps"))
    rpc = _member(document, "rpc", dict, optional=True)
    if rpc and not all(isinstance(value, str) for value in rpc.values()):
        raise ValueError("'rpc' holds something other than text")
    return RasterGrid(
        int(size[0]),
        int(size[1]),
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


def _crs(document: dict[str, Any]) -> str:
    crs: str = _member(document, "crs", str, optional=True) or ""
    try:
        # Only WKT: GDAL would also take a file name or a URL here, and go and fetch it.
        if crs and not (crs.partition("[")[0].replace("_", "").isalpha() and "[" in crs and spatial_reference(crs)):
            raise ValueError("'crs' is not WKT")
    except InputError:
        raise ValueError("'crs' is not valid WKT") from None
    return crs
