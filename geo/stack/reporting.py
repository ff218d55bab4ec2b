"""Gathers what the report of a stack shows, from its rows and its transform files."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.geometry import Grid, invert, lattice
from ...core.host.threads import parallel_map
from ...core.imaging.bands import complementary_bands
from ...core.imaging.image import Image
from ...core.inspection.composites import shades
from ...core.models.pose import Pose
from ...core.progress import Progress
from ...report.pictures import png_address
from ...report.stack import Frame, Pairing, Row, stack_page
from ..placement.crs import unit_name
from ..reading.raster import Layer, Raster
from ..reading.scene import OpenedRaster
from ..transforms.file import load_transform
from .entry import PairEntry, StackEntry
from .frame import Position, part_within
from .products import date_of
from .worker import title

MAX_FRAMES = 80  # of the flicker, evenly spread: each adds about 50 kB to the page
VIEW_SIDE = 176  # pixels of a typical raster: enlarged three times, so that half a pixel shows
SPREAD_OUT = 0.25  # of a raster's size: with their centres further apart, the rasters are drawn as a map


def stack_report(
    reference_layer: Layer | None,
    layers: Sequence[Layer],
    entries: Sequence[StackEntry],
    pairs: Sequence[PairEntry] | None,
    progress: Progress,
) -> str:
    """`pairs` is None if each raster was matched with the reference alone."""
    is_joint, reference = pairs is not None, Raster(reference_layer, "reference") if reference_layer else None
    if pairs is None:
        outcomes = ("used" if entry.output else "unmatched" for entry in entries)
        pairs = [PairEntry("", "", outcome, rows=(None, row)) for row, outcome in enumerate(outcomes)]
    transforms = {row: load_transform(entry.transform) for row, entry in enumerate(entries) if entry.transform}
    datum = reference.grid if reference else next((transform.reference for transform in transforms.values()), None)
    positions: dict[int, tuple[Position, Pose | None]] = {}
    for row, layer in enumerate(layers):
        progress.check()
        with suppress(InputError):  # its row says what is wrong with it
            grid = transforms[row].moving if row in transforms else Raster(layer, "moving").grid
            datum = datum or grid
            position = Position.of(grid, datum, "")
            positions[row] = position, _in_frame(position, transforms[row].pose) if row in transforms else None
    footprints = {row: (pose or Pose()).forward(lying.footprint()) for row, (lying, pose) in positions.items()}
    centres = _centres_if_spread_out(footprints)
    rows = [
        Row(
            entry.name,
            str(entry.outcome),
            date_of(entry.source, entry.name),
            entry.shift_x,
            entry.shift_y,
            entry.accuracy,
            entry.checked,
            entry.reason,
            centres.get(row),
        )
        for row, entry in enumerate(entries)
    ]
    written = [row for row, (_, pose) in positions.items() if pose]
    if all(rows[row].date for row in written):
        written.sort(key=lambda row: str(rows[row].date))
    shown = [(layers[row], *positions[row]) for row in written]
    frames = _frames(shown, [footprints[row] for row in written], reference, progress) if written else []
    unit = unit_name(datum.crs) if datum and datum.is_georeferenced else "pixels"
    edges = [Pairing(*pair.rows, pair.outcome, pair.misclosure) for pair in pairs]
    return stack_page(rows, edges, frames, reference.title if reference else None, is_joint, unit)


def _in_frame(position: Position, pose: Pose) -> Pose:
    field = pose.displacement and pose.displacement.through(position.frame)
    return replace(pose, matrix=position.frame @ pose.matrix @ invert(position.start), displacement=field)


def _centres_if_spread_out(footprints: dict[int, Array]) -> dict[int, tuple[float, float]]:
    centres = {row: tuple(points[2, 2].tolist()) for row, points in footprints.items()}
    if len(centres) < 2:
        return {}
    points, size = np.array(list(centres.values())), np.median([np.ptp(p, axis=(0, 1)) for p in footprints.values()])
    return centres if np.median(np.hypot(*(points - np.median(points, axis=0)).T)) > SPREAD_OUT * size else {}


def _frames(
    rasters: Sequence[tuple[Layer, Position, Pose | None]],
    footprints: Sequence[Array],
    reference: Raster | None,
    progress: Progress,
) -> list[Frame]:
    """Of the place that most rasters cover, at about their own resolution."""
    low, high = np.min(footprints, axis=(1, 2)), np.max(footprints, axis=(1, 2))
    pixel = float(np.median((high - low).max(axis=1) / [position.grid.size.max() for _, position, _ in rasters]))
    some = np.linspace(0, len(rasters) - 1, min(len(rasters), MAX_FRAMES)).astype(int)
    shares = lattice(*[np.array([0.5, 0.3, 0.7, 0.1, 0.9])] * 2).reshape(-1, 1, 2)
    spots = (low[some] + shares * (high - low)[some]).reshape(-1, 2)
    covering = max((((low <= spot) & (spot <= high)).all(axis=1) for spot in spots), key=np.count_nonzero)
    first, last = np.median(low[covering], axis=0), np.median(high[covering], axis=0)
    centre = (low[covering].max(axis=0) + high[covering].min(axis=0)) / 2
    side = min(VIEW_SIDE * pixel, (last - first).max())
    view = Grid(centre[0] - side / 2, centre[1] - side / 2, side / VIEW_SIDE, VIEW_SIDE, VIEW_SIDE)
    chosen = [rasters[index] for index in np.flatnonzero(covering)]
    chosen = [chosen[int(index)] for index in np.linspace(0, len(chosen) - 1, min(len(chosen), MAX_FRAMES))]
    if reference and not any(Raster(layer, "moving").path == reference.path for layer, *_ in chosen):
        own = Position.of(reference.grid, reference.grid, reference.name)
        if ((own.footprint().min(axis=(0, 1)) <= centre) & (centre <= own.footprint().max(axis=(0, 1)))).all():
            chosen.insert(0, (reference.layer, own, Pose()))

    def frame(raster: tuple[Layer, Position, Pose | None]) -> Frame:
        layer, position, pose = raster
        return Frame(title(layer), *(_picture(layer, position, under or Pose(), view) for under in (None, pose)))

    return parallel_map(frame, chosen, progress)


def _picture(layer: Layer, position: Position, pose: Pose, view: Grid) -> str:
    """Only the part in view is read. Clouds stay in the picture, masked or not."""
    corners = pose.backward(view.padded(VIEW_SIDE // 4).centres()[:: VIEW_SIDE // 2, :: VIEW_SIDE // 2].reshape(-1, 2))
    low, high = corners.min(axis=0), corners.max(axis=0) + view.resolution * VIEW_SIDE / 2
    footprint, values = position.footprint(), np.full((1, 1), np.nan)
    if ((low < footprint.max(axis=(0, 1))) & (high > footprint.min(axis=(0, 1)))).all():
        part, bare = part_within(position, low, high), replace(layer, mask=None, mask_raster=None)
        with suppress(InputError):  # there is no data there
            pixels = OpenedRaster.open(bare, "moving", complementary_bands, part=part).pixels
            values = shades(Image(pixels, position.placement().of_part(part)), view, pose)
    return png_address(values)
