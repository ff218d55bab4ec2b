"""One raster of all sheets that have a place, warped from their original pixels a block at a time."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from osgeo import gdal, gdal_array
from scipy import ndimage

from ...core.arrays import Array
from ...core.block.patches import Patch
from ...core.block.seams import territories
from ...core.block.ties import area, depth_within
from ...core.block.tones import Light, even_out
from ...core.errors import InputError
from ...core.geometry import Grid, invert, transform
from ...core.imaging.source import Window
from ...core.progress import Progress
from ..common.gdal_errors import reading
from ..correction.warp import MAX_BYTES, write_registered
from ..placement.grid import RasterGrid, to_geotransform
from ..reading.raster import Raster
from ..stack.frame import Position
from ..transforms.file import load_transform
from ..writing.conversion import convert, scratch_file
from ..writing.formats import TILE, creation_options, driver_for, finish, gdal_callback, writing
from ..writing.options import CutOutput, Output, OutputGrid
from ..writing.staging import Staging
from .sheets import Sheet
from .thumbnails import outline_of, positions_under, sampled, thumbnail

BLOCK = 512  # pixels along a side
CELLS = 96  # across a typical sheet, for its tones and seams
MAX_CELLS = 512  # across the largest
OPEN_SHEETS = 12
PLANNING, COMPOSING = 0.25, 0.9  # where they end on the progress bar


@dataclass(frozen=True, eq=False)
class Piece:
    sheet: Sheet
    transform: str
    """The path of its transform file."""
    face: Array


def check_format(path: str | os.PathLike[str]) -> None:
    if driver_for(path).ShortName == "VRT":
        raise InputError(f"Cannot write '{os.path.basename(path)}': a VRT cannot hold a mosaic's seams. Use .tif.")


def write_mosaic(pieces: Sequence[Piece], reference: Position, output: Output, path: str, progress: Progress) -> None:
    """`output` is that of the sheets. The mosaic lies in the reference's CRS, with their usual pixel size."""
    layout = _Layout(pieces, reference, Path(output.path), progress.part(0, PLANNING))
    is_geotiff = driver_for(path).ShortName == "GTiff"
    with scratch_file(path) as scratch:

        @lru_cache(maxsize=OPEN_SHEETS)
        def warped(number: int) -> Raster:
            virtual = os.path.join(os.path.dirname(scratch), f"{number}.sheet.vrt")
            if not os.path.exists(virtual):
                # What there is to warn of is in the sheet's row.
                _write_warped(
                    pieces[number], layout.grid, output, virtual, Progress(is_cancelled=progress.is_cancelled)
                )
            return Raster(virtual, "moving")

        try:
            _compose(layout, _Bands.of(pieces), warped, path if is_geotiff else scratch, progress.part(PLANNING, 1))
        finally:
            warped.cache_clear()
        if not is_geotiff:
            convert(scratch, path, (), progress.quiet())


class _Layout:
    """The mosaic's grid, and which sheet fills each part of it in what light."""

    def __init__(self, pieces: Sequence[Piece], reference: Position, folder: Path, progress: Progress) -> None:
        frame, self.pieces = reference.frame, pieces
        rings = [transform(frame, outline_of(load_transform(piece.transform), piece.face)) for piece in pieces]
        sides = np.sqrt([area(ring) for ring in rings])
        pixel = float(np.median(sides / np.sqrt([area(piece.face) for piece in pieces])))
        pixel = 1.0 if abs(pixel - 1) < 0.05 else pixel  # on the reference's own pixels, if it is about as fine
        points = np.concatenate(rings)
        whole = Grid.covering(points.min(axis=0), points.max(axis=0), pixel)
        self.grid = RasterGrid(
            whole.width, whole.height, reference.unmoved.crs, to_geotransform(invert(frame) @ whole.matrix)
        )
        self.cell = max(round(max(np.median(sides) / CELLS, sides.max() / MAX_CELLS) / pixel), 1)
        """In the mosaic's pixels."""
        lattice, patches = Grid(whole.x, whole.y, self.cell * pixel, 1, 1), []
        for done, (piece, ring) in enumerate(zip(pieces, rings)):
            progress.advance(done / len(pieces) / 2)
            patches.append(_patch(piece, ring, lattice, frame, folder))
        photographs = [number for number, piece in enumerate(pieces) if piece.sheet.look.is_photograph]
        lights = even_out([patches[number] for number in photographs]) if photographs else []
        self.lights: dict[int, Light] = dict(zip(photographs, lights))
        for number, light in self.lights.items():
            gains = light.gains(patches[number].radii)
            patches[number] = replace(patches[number], values=patches[number].values[: len(gains)] * gains)
        self.patches, self.owned = patches, territories(patches, progress.part(0.5, 1))
        self._boxes = self.cell * np.array([patch.window for patch in patches])

    def claims(self, block: Window) -> list[tuple[int, Array]]:
        """The sheets that reach a block, and the share of each pixel that each should fill. The largest first."""
        boxes, low, high = self._boxes, np.array(block[:2]), np.add(block[:2], block[2:])
        near = np.flatnonzero(((boxes[:, :2] < high) & (boxes[:, :2] + boxes[:, 2:] > low)).all(axis=1)).tolist()
        shares = [(number, self.enlarged(number, self.owned[number].astype(np.float32), block)) for number in near]
        return sorted(shares, key=lambda claim: -claim[1].sum())

    def enlarged(self, number: int, plane: Array, block: Window) -> Array:
        """A plane on a sheet's patch, bilinearly on the pixels of a block."""
        window = self.patches[number].window
        for axis, start, length, first in (
            (0, block.row, block.height, window.row),
            (1, block.column, block.width, window.column),
        ):
            at = ((start + np.arange(length) + 0.5) / self.cell - 0.5 - first).clip(0, plane.shape[axis] - 1.001)
            share = np.expand_dims(at % 1, 1 - axis).astype(np.float32)
            plane = plane.take(at.astype(int), axis) * (1 - share) + plane.take(at.astype(int) + 1, axis) * share
        return plane


@dataclass(frozen=True)
class _Bands:
    count: int
    kind: int
    """GDAL's data type."""

    @classmethod
    def of(cls, pieces: Sequence[Piece]) -> _Bands:
        """Grey sheets are repeated among those in colour, and palettes become red, green and blue."""
        counts, kinds = [], set()
        for piece in pieces:
            raster = Raster(piece.sheet.layer, "moving")
            first = raster.dataset.GetRasterBand(1)
            counts.append(3 if first.GetColorTable() else raster.band_count)
            is_scaled = (first.GetScale() or 1, first.GetOffset() or 0) != (1, 0)
            kinds.add(gdal.GDT_Byte if first.GetColorTable() else gdal.GDT_Float32 if is_scaled else first.DataType)
        count = min((count for count in counts if count > 1), default=1)
        takes_alpha = count in (1, 3) and kinds <= {gdal.GDT_Byte, gdal.GDT_UInt16}
        return cls(count, max(kinds) if takes_alpha else gdal.GDT_Float32)

    @property
    def has_alpha(self) -> bool:
        return bool(self.kind != gdal.GDT_Float32)

    def read(self, raster: Raster, block: Window) -> Array:
        planes, band = raster.read(range(min(raster.band_count, self.count)), 0, block), raster.dataset.GetRasterBand(1)
        if table := band.GetColorTable():
            colours = np.array([table.GetColorEntry(index)[:3] for index in range(table.GetCount())], np.float32)
            with reading(raster.name):
                planes = np.moveaxis(colours.take(band.ReadAsArray(*block), 0, mode="clip"), 2, 0) + 0 * planes[0]
        raster.empty_cache()
        return np.broadcast_to(planes[: self.count], (self.count, block.height, block.width))

    def stored(self, planes: Array) -> Array:
        if not self.has_alpha:
            return planes
        kind = gdal_array.GDALTypeCodeToNumericTypeCode(self.kind)
        top = np.iinfo(kind).max
        return np.concatenate([np.rint(np.nan_to_num(planes)).clip(0, top), top * np.isfinite(planes[:1])]).astype(kind)


def _patch(piece: Piece, ring: Array, lattice: Grid, frame: Array, folder: Path) -> Patch:
    cells = transform(invert(lattice.matrix), ring)
    low, high = np.floor(cells.min(axis=0)) - 2, np.ceil(cells.max(axis=0)) + 2
    window = Window.between(low, high)
    positions = positions_under(load_transform(piece.transform), frame, lattice.window(*window))
    planes = thumbnail(folder, piece.sheet)
    blur = math.sqrt(planes[0].size / area(cells)) / 3  # so that a cell is about the mean of its ground
    values = sampled(ndimage.gaussian_filter(planes, (0, blur, blur), truncate=2), piece.sheet.grid.size, positions)
    depths = depth_within(piece.face, positions) * math.sqrt(area(cells) / area(piece.face))
    valid = np.isfinite(values).all(axis=0) & (depths > 1)  # the outermost cells hold some of the border
    radii = (positions - piece.face.mean(axis=0)) / (math.hypot(*np.ptp(piece.face, axis=0)) / 2)
    return Patch(window, np.nan_to_num(values), radii.astype(np.float32), np.where(valid, depths, 0).astype(np.float32))


def _write_warped(piece: Piece, grid: RasterGrid, output: Output, path: str, progress: Progress) -> None:
    """A VRT of the sheet's face on the mosaic's grid."""
    corners = tuple(map(tuple, piece.face.tolist()))
    cut = CutOutput(path, OutputGrid.REFERENCE, output.resampling, corners=corners)
    found = replace(load_transform(piece.transform), reference=grid)
    with Staging([path]) as staging:
        write_registered(Raster(piece.sheet.layer, "moving"), found, cut, staging.path(path), progress)


def _compose(layout: _Layout, bands: _Bands, warped: Callable[[int], Raster], path: str, progress: Progress) -> None:
    grid, driver, count = layout.grid, gdal.GetDriverByName("GTiff"), bands.count + bands.has_alpha
    if grid.size.prod() * count * gdal.GetDataTypeSize(bands.kind) / 8 > MAX_BYTES:
        raise InputError(
            f"Cannot write '{os.path.basename(path)}': the sheets span {grid.width:,} × {grid.height:,} pixels. "
            "Make a mosaic of each region by itself."
        )
    asked = [
        "SPARSE_OK=YES",
        *["ALPHA=YES"] * bands.has_alpha,
        f"PHOTOMETRIC={'RGB' if count == 4 and bands.has_alpha else 'MINISBLACK'}",
    ]
    with writing(path):
        dataset = driver.Create(
            path, grid.width, grid.height, count, bands.kind, creation_options(driver, bands.kind, asked)
        )
        grid.write_to(dataset)
        for number in () if bands.has_alpha else range(count):
            dataset.GetRasterBand(number + 1).SetNoDataValue(math.nan)
    corners = list(itertools.product(range(0, grid.height, BLOCK), range(0, grid.width, BLOCK)))
    for done, (row, column) in enumerate(corners):
        progress.advance(COMPOSING * done / len(corners))
        block = Window(column, row, min(BLOCK, grid.width - column), min(BLOCK, grid.height - row))
        if claims := layout.claims(block):
            planes = bands.stored(_blended(layout, bands, warped, claims, block))
            with writing(path):
                dataset.WriteRaster(*block, planes.tobytes())
                dataset.FlushCache()
    levels = [2**level for level in range(1, math.ceil(math.log2(grid.size.max() / TILE)) + 1)]
    with gdal_callback(progress.part(COMPOSING, 1)) as callback, writing(path):
        if levels:
            dataset.BuildOverviews("AVERAGE", levels, callback)
        finish(dataset)
        del dataset


def _blended(
    layout: _Layout, bands: _Bands, warped: Callable[[int], Raster], claims: list[tuple[int, Array]], block: Window
) -> Array:
    """Photographs pass into each other over one cell. Maps meet at a line, so that no lettering is doubled.

    Any sheet may fill what no other has.
    """
    sums = np.zeros((bands.count, block.height, block.width), np.float32)
    total, rest = np.zeros_like(sums[0]), np.full_like(sums, np.nan)
    for number, share in claims:
        patch, light = layout.patches[number], layout.lights.get(number)
        reach = layout.enlarged(number, ndimage.maximum_filter(patch.valid, 7).astype(np.float32), block) > 0
        if not (share.any() or (reach & np.isnan(rest[0])).any()):
            continue
        planes = bands.read(warped(number), block)
        if light:
            gains = np.array([layout.enlarged(number, gain, block) for gain in light.gains(patch.radii)])
            planes = planes * (gains if len(gains) == bands.count else gains.mean(axis=0))
        valid = np.isfinite(planes).all(axis=0)
        weights = valid * (share if light else (share > 0.5) & (total == 0))
        sums, total = sums + np.nan_to_num(planes) * weights, total + weights
        np.copyto(rest, planes, where=valid & np.isnan(rest[0]))
    return np.where(total > 0, sums / np.maximum(total, 1e-20), rest).astype(np.float32)
