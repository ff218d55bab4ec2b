"""From all that is known of a sheet to the searches worth making for it, the narrowest first."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.block.ties import Frame, area, spread_over
from ...core.geometry import decompose, invert, linearised, rotation, scaling, transform, translation
from ...core.imaging.prepare import MIN_SIDE
from ...core.models.pose import Family, fit_pose
from ..common.limits import PointPairs, SearchLimits
from ..stack.frame import Position
from .sheets import Sheet

MARGIN = 0.35  # of a guessed footprint's size, which is searched around it
SAME_ANGLE = 5.0  # degrees, for sheets on a scanner
SAME_SCALE = 1.2  # a factor either way: flying heights and latitudes differ by that much
SAME_SHAPE = 1.15  # by which the proportions of a neatline and of its polygon may differ
MOST = 2 / 3  # of a series must share an angle
# While the scale is unknown, the search around an index's point reaches this many times the spacing of the points.
SPACINGS = 2.0
MIN_ON_REFERENCE = 0.12  # of a sheet: a search needs a tenth
DIAGONAL = np.array([[-1, -1], [1, 1]])
NEIGHBOURS, SERIES = "neighbours", "series"


@dataclass(frozen=True)
class Search:
    name: str
    """Each is made once for a sheet."""
    limits: SearchLimits


@dataclass(frozen=True)
class Series:
    """What the sheets that are placed have in common."""

    scale: float
    """Reference pixels to one of theirs."""
    angle: float | None

    @classmethod
    def of(cls, frames: Sequence[Frame]) -> Series | None:
        if not frames:
            return None
        shapes = np.array([decompose(linearised(frame.matrix, frame.face.mean(axis=0))) for frame in frames])
        angles = shapes[:: max(len(shapes) // 100, 1), 2]
        agreeing = (np.abs((angles[:, None] - angles + 180) % 360 - 180) <= SAME_ANGLE).mean(axis=1)
        scale = float(np.median(np.sqrt(shapes[:, 0] * shapes[:, 1])))
        return cls(scale, float(angles[agreeing.argmax()]) if agreeing.max() >= MOST - 1e-9 else None)


@dataclass(frozen=True, eq=False)
class Hints:
    reference: Position
    limits: SearchLimits
    """The user's."""
    spacing: float
    """Between the index's places, in the working frame. Zero if it is unknown."""

    def searches(self, sheet: Sheet, series: Series | None) -> list[Search]:
        """Those that reach the reference."""
        if sheet.points:
            return [Search("points", replace(self.limits, start_points=sheet.points, area=()))]
        found = [Search("as it lies", self.limits)] if sheet.has_place else []
        if sheet.outline is not None:
            return [*found, *filter(None, self._by_index(sheet, sheet.outline, series))]
        if found:
            return found
        if series:
            found.append(Search("scale", replace(self.limits, initial_scale=series.scale, max_scale=SAME_SCALE)))
        return [*found, Search("anywhere", self.limits)]

    def guided(self, name: str, sheet: Sheet, matrix: Array) -> Search | None:
        """Around where a matrix puts the sheet. Start points cannot say that it is mirrored."""
        positions = spread_over(sheet.face, 7)
        places = transform(matrix, positions)
        on_reference = self.is_on_reference(places)
        if on_reference.mean() < MIN_ON_REFERENCE:
            return None
        if np.linalg.det(linearised(matrix, positions.mean(axis=0))) < 0:
            return self._around(name, places, initial_scale=Frame(sheet.face, matrix).scale)
        return self._around(name, transform(matrix, sheet.face), start_points=self._pairs(sheet, positions, places))

    def _by_index(self, sheet: Sheet, outline: Array, series: Series | None) -> Iterator[Search | None]:
        centre, middle, angle = outline.mean(axis=0), sheet.face.mean(axis=0), series.angle if series else None
        if len(outline) == 4 and sheet.neatline is not None:
            matrix = _corner_to_corner(sheet.neatline, outline, angle or 0)
            yield None if matrix is None else self.guided("corners", sheet, matrix)
        if series and angle is not None:
            matrix = translation(*centre) @ rotation(angle) @ scaling(series.scale) @ translation(*-middle)
            yield self.guided(SERIES, sheet, matrix)
        if len(outline) > 2:
            # By the whole sheet: margins mislead less than meridians that were taken for the neatline.
            yield self._around("polygon", outline, initial_scale=math.sqrt(area(outline) / area(sheet.face)))
            return
        if series:
            reach = series.scale * math.hypot(*np.ptp(sheet.face, axis=0)) / 2
            yield self._around("point and scale", centre + reach * DIAGONAL, initial_scale=series.scale)
        if self.is_on_reference(outline).all():
            yield Search("point", replace(self.limits, start_points=self._pairs(sheet, middle[None], outline)))
        if not series:
            reach = SPACINGS * self.spacing
            yield self._around("near point", centre + reach * DIAGONAL) if reach else Search("anywhere", self.limits)

    def _around(
        self, name: str, points: Array, initial_scale: float | None = None, start_points: PointPairs | None = None
    ) -> Search | None:
        grid, margin = self.reference.grid, MARGIN * np.ptp(points, axis=0).max()
        low, high = np.sort(self._to_map(np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])), axis=0)
        for box in (grid.outline(), *([np.reshape(self.limits.area, (2, 2))] if self.limits.area else ())):
            low, high = np.maximum(low, box.min(axis=0)), np.minimum(high, box.max(axis=0))
        if not ((high - low) * np.abs(np.diag(self.reference.frame)[:2]) >= 2 * MIN_SIDE).all():
            return None
        area = tuple(np.r_[low, high].tolist())
        return Search(name, replace(self.limits, area=area, initial_scale=initial_scale, start_points=start_points))

    def _pairs(self, sheet: Sheet, positions: Array, places: Array) -> PointPairs:
        return PointPairs(tuple(map(tuple, np.c_[sheet.grid.to_map(positions), self._to_map(places)].tolist())))

    def _to_map(self, points: Array) -> Array:
        return transform(invert(self.reference.frame), points)

    def is_on_reference(self, points: Array) -> Array:
        positions = self.reference.placement().to_pixels(points)
        return ((positions >= 0) & (positions <= self.reference.grid.size)).all(axis=1)


def _corner_to_corner(neatline: Array, quadrangle: Array, angle: float) -> Array | None:
    """Of the ways to lay one on the other that keep its proportions, the one that turns it most nearly by `angle`."""
    offsets = quadrangle - quadrangle.mean(axis=0)
    clockwise, ways = quadrangle[np.argsort(np.arctan2(*offsets.T[::-1]))], {}
    for first in range(4):
        matrix = fit_pose(Family.AFFINE, neatline, np.roll(clockwise, first, axis=0)).matrix
        across, down, turn = decompose(matrix[:2, :2])
        if max(across / down, down / across) <= SAME_SHAPE:
            ways[abs((turn - angle + 180) % 360 - 180)] = matrix
    return ways[min(ways)] if ways else None
