"""Groups the files of each satellite scene, and chooses the bands and the cloud mask on which it is matched."""

from __future__ import annotations

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from osgeo import gdal

from ...core.errors import InputError
from ...core.imaging.source import Window
from ...core.progress import Progress
from ..common.gdal_errors import gdal_errors, quiet_gdal, reading
from ..common.inputs import on_disk
from ..common.secrets import has_login, shown_path
from ..reading.features import options_of
from ..reading.raster import Layer, Raster, as_layer
from ..writing import vrt
from .masks import MaskFinder
from .packages import Unusable
from .products import CloudMask, SceneFile, recognise
from .worker import StandIn, title

BANDS_MATCHED = 2  # red and near infrared, which between them show built and grown things
_INNER_FOLDERS = re.compile(r"([/\\]((IMG|QI)_DATA|R\d0m))+$", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Match:
    """What gets a correction of its own: a raster, or a scene."""

    layer: Layer
    source: str
    """By which the journal knows it."""
    note: str = ""
    """A warning for its rows."""


@dataclass(frozen=True)
class Row:
    """A row of the summary, before the run. It has a match or a fault."""

    layer: Layer
    match: Match | None = None
    scene: str = ""
    has_classes: bool = False
    fault: str = ""


@dataclass
class _Scene:
    name: str
    files: dict[int, SceneFile] = field(default_factory=dict)
    """Those that the run takes, by their rows."""
    beside: dict[str, SceneFile] = field(default_factory=dict)
    """All that it has, taken or not, by their paths."""

    @property
    def first(self) -> SceneFile:
        return next(iter(self.files.values()))


def plan_rows(layers: Sequence[Layer], reference: Layer | None, masks: MaskFinder, progress: Progress) -> list[Row]:
    """One for each layer, in their order, and then one for each band that a scene lacks."""
    scenes = _grouped(layers)
    rows = {}
    for scene in scenes:
        progress.check()
        rows.update(_rows_of(scene, layers, reference, masks, progress))
    return [*(rows.get(index) or _alone(layer, masks) for index, layer in enumerate(layers)), *_missing(scenes)]


def matches_of(rows: Sequence[Row]) -> list[Match]:
    return list(dict.fromkeys(row.match for row in rows if row.match))


def with_scene_mask(layer: Layer, values: str) -> Layer:
    """For a reference that is a band of a scene."""
    scenes = [] if layer.mask_raster is not None else _grouped([layer])
    return _masked(layer, scenes[0], values)[0] if scenes and scenes[0].first.rank is not None else layer


def _alone(layer: Layer, masks: MaskFinder) -> Row:
    if isinstance(layer, Unusable):
        return Row(layer, fault=layer.cause)
    masked = masks.masked(layer)
    return Row(masked, Match(masked, shown_path(layer.path), masks.note_on(masked)))


def _grouped(layers: Sequence[Layer]) -> list[_Scene]:
    """By name, wherever they lie. If a band then comes twice, they are copies or other cuts, and go by folder."""
    named: dict[str, dict[int, SceneFile]] = defaultdict(dict)
    for index, layer in enumerate(layers):
        if not isinstance(layer, StandIn) and (file := recognise(shown_path(layer.path))):
            named[file.scene.upper()][index] = file
    scenes: list[_Scene] = []
    listings = _Listings()
    for files in named.values():
        homes: dict[str, _Scene] = {}
        has_copies = len({file.band for file in files.values()}) < len(files)
        for index, file in files.items():
            path, number = os.fspath(layers[index].path), f" ({len(homes) + 1})" if homes else ""
            scene = homes.setdefault(_home(path) if has_copies else "", _Scene(file.scene + number))
            scene.files[index] = file
            scene.beside.update({**listings.of(path, file), path: file})
        scenes += homes.values()
    return scenes


def _home(path: str) -> str:
    """The folder, or the archive, under which a scene's files lie."""
    return _INNER_FOLDERS.sub("", os.path.dirname(path))


class _Listings:
    """Lists each folder once. A server is not asked."""

    def __init__(self) -> None:
        self._homes: dict[str, dict[str, dict[str, SceneFile]]] = {}

    def of(self, path: str, file: SceneFile) -> dict[str, SceneFile]:
        home = _home(path)
        if home not in self._homes:
            self._homes[home] = defaultdict(dict)
            with quiet_gdal():
                read = gdal.ReadDir if home == os.path.dirname(path) else gdal.ReadDirRecursive
                names = read(home) if os.path.exists(on_disk(path)) else None
            for name in sorted(name for name in names or () if isinstance(name, str)):
                other = os.path.normpath(os.path.join(home, name)) if os.path.isdir(home) else f"{home}/{name}"
                if found := recognise(other):
                    self._homes[home][found.scene.upper()][other] = found
        return self._homes[home][file.scene.upper()]


def _rows_of(
    scene: _Scene, layers: Sequence[Layer], reference: Layer | None, masks: MaskFinder, progress: Progress
) -> dict[int, Row]:
    match, fault = None, ""
    try:
        match = _match_of(scene, [layers[index] for index in scene.files], reference, masks, progress)
    except InputError as error:
        fault = str(error)
    bare = {index: replace(layers[index], band=None, mask=None, mask_raster=None) for index in scene.files}
    return {
        index: Row(bare[index], match, scene.name, file.is_one_of(file.product.classes), fault)
        for index, file in scene.files.items()
    }


def _match_of(
    scene: _Scene, layers: Sequence[Layer], reference: Layer | None, masks: MaskFinder, progress: Progress
) -> Match:
    if reference and os.path.abspath(reference.path) in scene.beside:  # then the scene lies in the right place
        matched, note, paths = reference, "", [os.path.abspath(reference.path)]
    else:
        ranks = {path: file.rank for path, file in scene.beside.items() if file.rank is not None}
        pictures = [layer for layer in layers if os.fspath(layer.path) in ranks]
        # Where the pattern takes masks alone, they follow the bands beside them.
        pictures = pictures or [replace(layers[0], path=path, name="") for path in ranks]
        bands = _best_bands(scene, sorted(pictures, key=lambda layer: ranks[os.fspath(layer.path)]))
        matched, note = _masked(masks.masked(bands[0].layer), scene, masks.values)
        matched = replace(matched, path=_stacked(bands)) if len(bands) > 1 else matched
        paths = [os.fspath(band.layer.path) for band in bands]
    mask = matched.mask_raster
    progress.on_message(
        f"The {scene.first.product.title} scene '{scene.name}' has {len(layers)} file{'s' * (len(layers) > 1)} "
        f"to correct. It is matched once, on {' and '.join(scene.beside[path].band for path in paths)}"
        + (f", without the clouds of '{title(as_layer(mask))}'." if mask else ".")
    )
    source = f"{_home(shown_path(layers[0].path))}/{scene.name}.scene"
    return Match(StandIn(**{**options_of(matched), "name": scene.name}), source, note)


def _best_bands(scene: _Scene, pictures: Sequence[Layer]) -> list[Raster]:
    """The best that is whole, and then any as good on the same grid."""
    chosen: list[Raster] = []
    cause = "it has no band that shows the ground. Add one, such as the red."
    for layer in pictures:
        is_last_resort = scene.beside[os.fspath(layer.path)].rank == len(scene.first.product.pictures) - 1
        if chosen and (is_last_resort or len(chosen) == BANDS_MATCHED or not _can_stack(chosen[0])):
            break
        try:
            raster = _whole(layer)
        except InputError as error:
            cause = f"none of its bands can be read. {error}"
            continue
        if not chosen or (_can_stack(raster) and _same_pixels(raster, chosen[0])):
            chosen.append(raster)
    if not chosen:
        raise InputError(f"Cannot match the scene '{scene.name}': {cause}")
    return chosen


def _whole(layer: Layer) -> Raster:
    """A download that was cut short still opens, but lacks its last pixel."""
    raster = Raster(layer, "moving")
    with reading(raster.name):
        raster.dataset.GetRasterBand(raster.dataset.RasterCount).ReadRaster(
            raster.size[0] - 1, raster.size[1] - 1, 1, 1
        )
    raster.empty_cache()
    return raster


def _can_stack(raster: Raster) -> bool:
    is_plain = not (raster.layer.band or raster.layer.open_options or has_login(raster.source))
    place = raster.grid.geotransform
    return is_plain and raster.dataset.RasterCount == 1 and bool(place and place[5] < 0 and not (place[2] or place[4]))


def _same_pixels(one: Raster, other: Raster) -> bool:
    return (one.size, one.grid.geotransform, one.grid.crs) == (other.size, other.grid.geotransform, other.grid.crs)


def _stacked(bands: Sequence[Raster]) -> str:
    with gdal_errors(f"Cannot open {bands[0].name} with the scene's other bands", "Check their files."):
        return vrt.text_of(gdal.BuildVRT("", [band.source for band in bands], separate=True))


def _masked(layer: Layer, scene: _Scene, values: str) -> tuple[Layer, str]:
    """With the scene's own cloud mask unless it has one, and a warning if there is none."""
    if layer.mask_raster is not None:
        return layer, ""
    problem = "is missing"
    for kind, path in _masks_of(scene):
        try:
            mask = _merged(_whole(Layer(path)), kind.planes) if kind.planes > 1 else _whole(Layer(path)).layer
        except InputError:
            problem = f"'{title(Layer(path))}' cannot be read"
            continue
        return replace(layer, mask_raster=mask, mask_values=values or kind.values), ""
    return layer, f"The scene's cloud mask {problem}, so nothing was left out."


def _masks_of(scene: _Scene) -> Iterator[tuple[CloudMask, str]]:
    for kind in scene.first.product.masks:
        yield from ((kind, path) for path, file in scene.beside.items() if file.is_one_of(kind.band))


def _merged(mask: Raster, planes: int) -> Layer:
    """One band that is set where any of the first `planes` is."""
    whole, skip = Window(0, 0, *mask.size), vrt.leaf("NODATA", 0)
    sources = (
        vrt.source(mask.source, plane + 1, whole, skip) for plane in range(min(planes, mask.dataset.RasterCount))
    )
    with reading(mask.name):
        merged = gdal.Open(vrt.dataset(mask.size, vrt.band(gdal.GDT_Byte, None, *sources)))
        mask.grid.write_to(merged)
        return Layer(vrt.text_of(merged), mask.title)


def _missing(scenes: Sequence[_Scene]) -> Iterator[Row]:
    """The bands that the run takes of most scenes of a kind, where a scene that is otherwise like them lacks one."""
    kinds = defaultdict(list)
    for scene in filter(_pictures, scenes):
        kinds[scene.first.product.names, scene.first.kind].append(scene)
    for alike in kinds.values():
        counts = Counter(band for scene in alike for band in _pictures(scene))
        usual = {band for band, count in counts.items() if 2 * count > len(alike) or len(alike) == 2}
        for scene in alike:
            lacking = usual - {file.band for file in scene.beside.values()}
            is_local = os.path.exists(on_disk(next(iter(scene.beside))))
            for band in sorted(lacking) if is_local and _pictures(scene) <= usual else ():
                cause = f"The band {band} is missing from this scene, though the others have it. Download it again."
                yield Row(Layer("", f"{scene.name} {band}"), scene=scene.name, fault=cause)


def _pictures(scene: _Scene) -> set[str]:
    return {file.band for file in scene.files.values() if file.rank is not None}


def name_prefixes(rows: Sequence[Row]) -> list[str]:
    """What goes before an output's name: its scene's, where scenes share the names of files, as they do B04.tif."""
    names = [Path(shown_path(row.layer.path)).stem for row in rows]
    counts = Counter(names)
    return [
        f"{row.scene}_" if row.scene and counts[name] > 1 and row.scene.partition(" (")[0] not in name else ""
        for row, name in zip(rows, names)
    ]
