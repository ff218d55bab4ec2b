"""What the similarity surface and the feasible search space share: two rasters, a pose and a way to bin them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Union

from ...core.errors import InputError
from ...core.geometry import invert, translation
from ...core.imaging.bands import complementary_bands
from ...core.measures.names import Axis
from ...core.models.pose import Pose
from ...core.progress import Progress
from ..common.target import FilePath
from ..placement.crs import same_crs, unit_name
from ..reading.raster import LayerLike, Raster
from ..reading.scene import Scene, open_scene
from ..transforms.file import load_transform
from ..transforms.transform import Transform, placed_like
from ..writing.staging import Staging

TransformLike = Union[Transform, FilePath]
SHIFTS = (Axis.SHIFT_X, Axis.SHIFT_Y)


@contextmanager
def opened(
    reference: LayerLike,
    moving: LayerLike,
    transform: TransformLike | None,
    targets: Sequence[FilePath | None],
    progress: Progress,
) -> Iterator[tuple[Scene, Pose, Staging]]:
    """The rasters, each with the band that shows most, and the pose that `transform` or the georeferencing gives."""
    rasters = Raster(reference, "reference"), Raster(moving, "moving")
    if transform is not None and not isinstance(transform, Transform):
        transform = load_transform(transform)
    for raster, recorded in zip(rasters, (transform.reference, transform.moving) if transform else ()):
        raster.grid = placed_like(raster.grid, recorded)
    with Staging(targets) as staging:
        scene = open_scene(*rasters, None, lambda *sample: complementary_bands(*sample)[:1], progress)
        (first,), (second,) = scene.bands()
        progress.on_message(
            f"Comparing band {first} of {scene.reference.name} with band {second} of {scene.moving.name}."
        )
        yield scene, Pose() if transform is None else _pose_of(transform, scene), staging


def per_frame_unit(scene: Scene, axis: Axis) -> float:
    """From the core's value of a parameter to the user's."""
    return float(scene.pixel_size[SHIFTS.index(axis)]) if axis in SHIFTS else 1.0


def axis_unit(scene: Scene, axis: Axis) -> str:
    if axis in SHIFTS:
        return unit_name(scene.crs)
    return "degrees anticlockwise" if axis is Axis.ROTATION else "factor"


def _pose_of(transform: Transform, scene: Scene) -> Pose:
    if not same_crs(transform.crs, scene.crs):
        raise InputError(
            f"Cannot use the transform with {scene.reference.name}: it was made for a reference in another CRS. "
            "Choose the layers that it was made from."
        )
    pose = transform.pose
    turned = translation(transform.turn - scene.moving.grid.turn_towards(scene.crs, scene.reference.grid.outline()), 0)
    matrix = scene.frame @ pose.matrix @ turned @ invert(scene.frame @ scene.start)
    return Pose(matrix, pose.family, pose.displacement and pose.displacement.through(scene.frame))
