"""What is added to a DEM's heights: a constant, a plane or a dome, and perhaps stripes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array


class Wave(NamedTuple):
    """amplitude · cos(along_x · x + along_y · y + phase), in radians, with x and y counted from the origin."""

    along_x: float
    along_y: float
    phase: float
    amplitude: float


@dataclass(frozen=True, eq=False)
class HeightCorrection:
    """A polynomial of the corrected position, counted from `origin`, and a sum of waves."""

    offset: float
    origin: tuple[float, float] = (0.0, 0.0)
    tilt: tuple[float, float] = (0.0, 0.0)
    """The factors of x and y."""
    dome: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The factors of x², xy and y²."""
    waves: tuple[Wave, ...] = ()

    @property
    def is_plane(self) -> bool:
        return not any(self.dome) and not self.waves

    def at(self, points: Array) -> Array:
        stripes = (wave.amplitude * np.cos(phase) for wave, phase in zip(self.waves, self.phases(points)))
        return sum(stripes, self.polynomial(points))

    def polynomial(self, points: Array) -> Array:
        x, y = np.moveaxis(points - self.origin, -1, 0)
        (along_x, along_y), (xx, xy, yy) = self.tilt, self.dome
        return self.offset + x * (along_x + xx * x + xy * y) + y * (along_y + yy * y)

    def phases(self, points: Array) -> list[Array]:
        return [(points - self.origin) @ wave[:2] + wave.phase for wave in self.waves]

    def raised(self, height: float) -> HeightCorrection:
        return replace(self, offset=self.offset + height)

    def through(self, matrix: Array) -> HeightCorrection:
        """The same surface in the coordinates that an affine matrix leads to."""
        x, y = (matrix[:2, :2] @ self.origin + matrix[:2, 2]).tolist()
        back, (xx, xy, yy) = np.linalg.inv(matrix[:2, :2]), self.dome
        along_x, along_y = (self.tilt @ back).tolist()
        (xx, half), (_, yy) = (back.T @ [[xx, xy / 2], [xy / 2, yy]] @ back).tolist()
        waves = tuple(Wave._make([*(wave[:2] @ back).tolist(), *wave[2:]]) for wave in self.waves)
        return HeightCorrection(self.offset, (x, y), (along_x, along_y), (xx, 2 * half, yy), waves)
