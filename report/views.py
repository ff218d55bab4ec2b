"""The sections that show the two images themselves. Each picture has a bounded size, whatever the rasters'."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Callable, Optional

import numpy as np

from ..core.arrays import Array
from ..core.geometry import Grid, transform
from ..core.imaging.image import Image
from ..core.imaging.pair import Pair
from ..core.inspection.composites import checkerboard, shades
from ..core.models.pose import Pose
from ..core.results.verdict import TiePoints
from .page import Html, columns, figure, join, paragraph, section, tag
from .pictures import picture, swipe

SIDE = 560  # pixels across a picture: a little more than its column has
CLOSE_UP_SIDE = 160  # pixels of the coarser raster: enlarged three times, so that half a pixel shows
ASPECTS = (0.6, 1.0)  # the least and the greatest height of a picture over its width
BORDER = 1.06  # a little ground around the overlap shows where each layer ends
SQUARES = 8
TINTS = ("#d9ecff", "#000000", "#ffeccc")  # two ramps back to back, so that one sees which square is which

Painter = Callable[[Image, Grid, Optional[Pose]], Array]


@dataclass(frozen=True, eq=False)
class View:
    """Both images on one grid."""

    pair: Pair
    pose: Pose
    grid: Grid
    paint: Painter = shades

    @classmethod
    def of_overlap(cls, pair: Pair, pose: Pose, paint: Painter = shades) -> View:
        resolution = pair.finest_resolution(pose)
        return cls(
            pair, pose, _framing(pair.overlap_grid(pose, resolution) or pair.moving.grid(resolution, pose)), paint
        )

    def including(self, points: Array) -> View:
        """Widened, if need be, to hold these points."""
        corners = transform(self.grid.matrix, np.array([[0, 0], self.grid.shape[::-1]]))
        if ((points >= corners[0]) & (points <= corners[1])).all():
            return self
        every = np.r_[corners, points]
        return replace(self, grid=_framing(Grid.covering(every.min(axis=0), every.max(axis=0), self.grid.resolution)))

    def close_up(self, ties: TiePoints) -> View:
        """At full resolution, around a well matched tie point near the middle."""
        centre = self.pair.overlap_centre(self.pose)
        if ties.kept.any():
            good = ties.reference[ties.kept & (ties.scores >= np.median(ties.scores[ties.kept]))]
            centre = good[np.hypot(*(good - centre).T).argmin()] if len(good) else centre
        width = min(CLOSE_UP_SIDE * self.pair.finest_resolution(self.pose), self.grid.width * self.grid.resolution / 2)
        resolution = width / (2 * CLOSE_UP_SIDE)
        height = round(2 * CLOSE_UP_SIDE * self.grid.height / self.grid.width)
        grid = Grid(centre[0] - width / 2, centre[1] - height * resolution / 2, resolution, 2 * CLOSE_UP_SIDE, height)
        return replace(self, grid=grid)

    @property
    def is_reduced(self) -> bool:
        """Whether a misplacement of a pixel or two would not show."""
        return self.grid.resolution > 1.5 * self.pair.finest_resolution(self.pose)

    @cached_property
    def reference(self) -> Array:
        return self.paint(self.pair.reference, self.grid, None)

    @cached_property
    def before(self) -> Array:
        return self.paint(self.pair.moving, self.grid, None)

    @cached_property
    def after(self) -> Array:
        return self.paint(self.pair.moving, self.grid, self.pose)


def before_and_after(overview: View, close_up: View, after: str) -> Html:
    panels = []
    for view, suffix in [(overview, ""), (close_up, ", close up")] if overview.is_reduced else [(overview, "")]:
        elsewhere = "" if np.isfinite(view.before).any() else " (the moving layer lay outside this view)"
        panels.append(titled(f"Before{suffix}{elsewhere}", swipe(view.reference, view.before)))
        panels.append(titled(f"{after}{suffix}", swipe(view.reference, view.after)))
    hint = "Drag across a picture. Where the layers line up, roads, shores and ridges run straight through the divider."
    return section("Before and after", paragraph(hint), columns(*panels))


def unregistered_views(overview: View, close_up: View) -> Html:
    panels = (
        titled(title, swipe(view.reference, view.before))
        for title, view in (("Whole overlap", overview), ("Close up", close_up))
    )
    return section("As they lie", paragraph("Drag across a picture to move the divider."), columns(*panels))


def checkerboards(overview: View, close_up: View) -> Html:
    def board(view: View, squares: int, caption: str) -> Html:
        squared = checkerboard((1 - view.reference) / 2, (1 + view.after) / 2, -(-view.grid.width // squares))
        return figure(picture(squared, "A checkerboard of the two layers", TINTS), caption)

    return section(
        "Checkerboard",
        columns(
            board(overview, SQUARES, "The reference (bluish) and the moving layer (brownish) in turn."),
            board(close_up, SQUARES // 2, "Close up. Brightness may jump at a border; shapes should not."),
        ),
    )


def side_by_side(pair: Pair) -> Html:
    """Each image in its own frame, for when it is not known how they relate."""
    panels = (
        titled(role, picture(shades(image, _framing(image.grid(image.pixel_size))), image.name))
        for role, image in (("Reference", pair.reference), ("Moving", pair.moving))
    )
    hint = "The first matched band of each. Nodata and masked areas are blank."
    return section("What was compared", paragraph(hint), columns(*panels))


def titled(title: str, content: Html) -> Html:
    return join(tag("h3", title), content)


def _framing(content: Grid) -> Grid:
    """A picture's grid around another grid."""
    aspect = float(np.clip(content.height / content.width, *ASPECTS))
    size = np.array([SIDE, round(SIDE * aspect)])
    extent = np.array([content.width, content.height]) * content.resolution
    resolution = float(BORDER * (extent / size).max())
    x, y = (content.x, content.y) + (extent - size * resolution) / 2
    return Grid(float(x), float(y), resolution, *size.tolist())
