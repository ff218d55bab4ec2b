"""Well-known binary, which both OGR and QGIS speak, as the runs of vertices in it and the bytes around them.

OGR cannot serve: its bindings reach vertices one call at a time, and drop M when they list them.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.models.paths import Path

_POINT, _LINE_STRING, _POLYGON, _CIRCULAR_STRING, _TRIANGLE = 1, 2, 3, 8, 17
_OLD_Z_FLAG = 0x80000000  # QGIS still writes it for "25D" geometries


class _Run(NamedTuple):
    start: int
    end: int
    byte_order: str
    dimensions: int
    counted: bool
    """Whether the run starts with its number of vertices, as all but a point's do."""


class Geometry:
    """Any simple feature or curve, with or without Z and M."""

    def __init__(self, wkb: bytes) -> None:
        self.paths: list[Path] = []
        self._wkb = wkb
        self._runs: list[_Run] = []
        if wkb:
            self._read_geometry(0)

    def rebuilt(self, vertices: Iterator[Array]) -> bytes:
        """The same structure around the next vertices, which replace those of `paths` in turn."""
        parts, done = [], 0
        for run, new in zip(self._runs, vertices):
            count = struct.pack(f"{run.byte_order}I", len(new)) if run.counted else b""
            values = new[:, : run.dimensions].astype(f"{run.byte_order}f8")
            parts += [self._wkb[done : run.start], count, values.tobytes()]
            done = run.end
        return b"".join([*parts, self._wkb[done:]])

    def _read_geometry(self, offset: int) -> int:
        """Gives the offset after it."""
        order = "<" if self._wkb[offset] else ">"
        code = self._integer(offset + 1, order)
        flavour, kind = divmod(code & ~_OLD_Z_FLAG, 1000)
        dimensions = 3 if code & _OLD_Z_FLAG else (2, 3, 3, 4)[flavour]
        offset += 5
        if kind in (_POINT, _LINE_STRING, _CIRCULAR_STRING):
            return self._read_run(offset, order, dimensions, kind)
        count, offset = self._integer(offset, order), offset + 4
        for _ in range(count):
            if kind in (_POLYGON, _TRIANGLE):
                offset = self._read_run(offset, order, dimensions, kind)
            else:
                offset = self._read_geometry(offset)
        return offset

    def _read_run(self, offset: int, order: str, dimensions: int, kind: int) -> int:
        counted = kind != _POINT
        count, first = (self._integer(offset, order), offset + 4) if counted else (1, offset)
        values = np.frombuffer(self._wkb, f"{order}f8", count * dimensions, first).reshape(count, dimensions)
        end = first + values.nbytes
        if count and not np.isnan(values[0, 0]):  # an empty point is written as NaN
            vertices = np.zeros((count, 4))
            vertices[:, :dimensions] = values
            self.paths.append(Path(vertices, kind == _CIRCULAR_STRING, kind == _TRIANGLE))
            self._runs.append(_Run(offset, end, order, dimensions, counted))
        return end

    def _integer(self, offset: int, order: str) -> int:
        return int(struct.unpack_from(f"{order}I", self._wkb, offset)[0])
