"""The result of a registration, in map coordinates and in plain words."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

import numpy as np

from ...core.arrays import Array
from ...core.geometry import decompose, invert, linearised, rms
from ...core.geometry import transform as transform_points
from ...core.host.threads import parallel_map
from ...core.measures.names import Measure
from ...core.measures.summary import measure_around
from ...core.methods.control import BY_POINTS
from ...core.models.heights import HeightCorrection
from ...core.models.pose import Family, Model, Pose
from ...core.results.verdict import Verdict
from ..placement.crs import unit_name
from ..placement.ground import in_degrees
from ..reading.control_points import PointsLike, points_between
from ..reading.dem_scene import height_symbol
from ..reading.scene import Scene
from ..reading.start_points import StartPoints
from ..transforms.transform import Transform
from .accuracy import accuracy_sentence, ground_length

INSET = 0.25  # of a scan: a part this small may be a map of its own
_MODEL_WORDS = {
    Model.TRANSLATION: "a shift",
    Model.SIMILARITY: "a shift, a rotation and one scale",
    Model.AFFINE: "an affine model",
    Model.PROJECTIVE: "a projective model",
    Model.LOCAL: "a local model",
}


@dataclass(frozen=True, eq=False)
class Registration:
    """The correction applied to the moving raster, with north up, and how well it fits."""

    transform: Transform
    shift_x: float
    """East, at the centre of the overlap, in the reference's map units."""
    shift_y: float
    """North."""
    shift_z: float | None
    """Added to the heights there, for DEMs."""
    scale_x: float
    """Applied before the rotation. Negative if the raster was mirrored."""
    scale_y: float
    rotation: float
    """Degrees anticlockwise."""
    rmse: float
    """Of the kept tie points alone, in pixels of the coarser raster. It is not the accuracy."""
    overlap: float
    """Per cent of the smaller raster's valid area."""
    confidence: float
    """From 0 to 1. Under 0.5 the verifier refused, and the result was kept only on request."""
    divergence_before: float
    """Jeffrey's divergence of the rasters as they lay; NaN if they did not overlap."""
    divergence_after: float
    reference_bands: tuple[int, ...]
    moving_bands: tuple[int, ...]
    accuracy: float = math.nan
    """The estimated RMS error over the whole overlap, in pixels of the coarser raster. NaN if it is unknown."""
    checked: float = 0.0
    """Per cent of the overlap in which the result could be checked."""
    pixel_size: float = math.nan
    """The height of a pixel of the coarser raster, in the reference's map units."""
    accuracy_m: float = math.nan
    """`accuracy` in metres on the ground. NaN if the reference has no CRS."""
    check_rmse: float = math.nan
    """The RMS error at the check points, in the reference's map units. NaN without any."""

    @property
    def verified(self) -> bool:
        return self.confidence >= 0.5


def transform_of(scene: Scene, pose: Pose, heights: HeightCorrection | None = None) -> Transform:
    to_map = invert(scene.frame)
    is_turned = scene.start[0, 1] != 0  # by start points
    return Transform(
        scene.crs,
        Pose(
            # Rounding must not move a raster that was left where it is.
            scene.start if (pose.matrix == np.eye(3)).all() else to_map @ pose.matrix @ scene.frame @ scene.start,
            max(pose.family, Family.SIMILARITY) if is_turned else pose.family,
            pose.displacement and pose.displacement.through(to_map),
        ),
        scene.reference.grid,
        scene.moving.grid,
        heights and heights.through(to_map),
        scene.moving.height_units,
        height_datum=scene.moving.height_datum,
    )


def shift_and_shape(pose: Pose, centre: Array, pixel_size: Array) -> tuple[float, float, float, float, float]:
    """The shift in x and y, the scale in x and y and the rotation of a pose's matrix, in map coordinates.

    `centre` is the corrected point at which they are taken.
    """
    origin = Pose(pose.matrix).backward(centre)
    # In pixels, so that angles are those on the ground, also in degrees of longitude.
    linear = np.diag(1 / pixel_size) @ linearised(pose.matrix, origin) @ np.diag(pixel_size)
    mirror = math.copysign(1, np.linalg.det(linear))
    scale_x, scale_y, rotation = decompose(linear * (mirror, 1))
    x, y = (centre - origin).tolist()
    return x, y, mirror * round(scale_x, 12), round(scale_y, 12), 0.0 if pose.family is Family.TRANSLATION else rotation


def misses(scene: Scene, pose: Pose, points: StartPoints) -> Array:
    """From where a pose puts each point to where it belongs, in the frame."""
    return transform_points(scene.frame, points.places) - pose.forward(scene.on_moving(points.positions))


def summarise(scene: Scene, verdict: Verdict, check_points: PointsLike | None = None) -> Registration:
    pair, pose, transform = scene.pair, verdict.pose, transform_of(scene, verdict.pose, verdict.heights)
    centre = scene.to_map(pair.overlap_centre(pose))
    shift_x, shift_y, scale_x, scale_y, rotation = shift_and_shape(transform.pose, centre, scene.pixel_size)
    before, after = parallel_map(lambda under: measure_around(pair, under).item(), [Pose(), pose])
    error, check_rmse = verdict.errors.rms if verdict.errors else math.nan, math.nan
    if check_points:
        checks = points_between(check_points, scene.reference, scene.moving, "check points")
        check_rmse = rms(misses(scene, pose, checks)) * float(scene.pixel_size[1])
    return Registration(
        transform,
        shift_x,
        shift_y,
        float(transform.heights.at(centre)) if transform.heights else None,
        scale_x,
        scale_y,
        rotation,
        verdict.rmse,
        100 * pair.overlap(pose),
        verdict.confidence,
        before,
        after,
        *scene.bands(),
        error / pair.finest_resolution(pose),
        100 * verdict.errors.share(verdict.errors.checked) if verdict.errors else 0.0,
        float(scene.pixel_size[1] * pair.finest_resolution(pose)),
        error * scene.metres(pair.overlap_centre(pose)),
        check_rmse,
    )


def figures(registration: Registration) -> dict[str, object]:
    """Everything but the transform, as JSON can hold it."""
    values = {field.name: getattr(registration, field.name) for field in fields(Registration)[1:]}
    return {name: None if isinstance(value, float) and math.isnan(value) else value for name, value in values.items()}


def describe(scene: Scene, verdict: Verdict, result: Registration) -> list[str]:
    """What was found, a sentence a line."""
    pixel = scene.pixel_size * scene.pair.finest_resolution(verdict.pose)
    kept = verdict.tie_points.kept
    values = [result.divergence_before, result.divergence_after]
    if verdict.measure is not Measure.JEFFREYS:
        values = [measure_around(scene.pair, under, verdict.measure).item() for under in (Pose(), verdict.pose)]
    before, after = ("no overlap" if math.isnan(value) else f"{value:.3f}" for value in values)
    compared = f" by {words}" if (words := verdict.found_by or verdict.compared) else ""
    accuracy = f"Accuracy: {result.accuracy:.2f} pixels (RMS). " if math.isfinite(result.accuracy) else ""
    rotation = f"Rotation: {abs(result.rotation):.3f}° {'anticlockwise' if result.rotation >= 0 else 'clockwise'}."
    correction = [
        f"Shift: {map_shift(scene, result.shift_x, result.shift_y)} "
        f"({abs(result.shift_x) / pixel[0]:,.2f} and {abs(result.shift_y) / pixel[1]:,.2f} pixels).",
        f"{rotation} Scale: {result.scale_x:.5f} in x and {result.scale_y:.5f} in y.",
    ]
    fit = f"Fit: {kept.sum()} of {len(kept)} tie points agree, with an RMSE of {result.rmse:.2f} pixels."
    matched = (
        f"Matched {_bands(result.moving_bands)} of '{scene.moving.title}' "
        f"to {_bands(result.reference_bands)} of '{scene.reference.title}'{compared}."
    )
    if verdict.found_by == BY_POINTS:
        fit, matched = f"Placed by {len(kept)} control points, with an RMSE of {result.rmse:.2f} pixels.", ""
    lines = [
        accuracy_sentence(scene, verdict),
        f"The correction is {_MODEL_WORDS[result.transform.model]}.",
        *([whereabouts(scene, verdict.pose), rotation] if is_scan(scene) else correction),
        f"{accuracy}Overlap: {result.overlap:.0f} %. Confidence: {result.confidence:.2f}.",
        fit if len(kept) else "",
        f"The check points are off by {map_length(scene, result.check_rmse)} (RMS)." * (result.check_rmse >= 0),
        f"{verdict.measure.label} (higher is better): {before} before, {after} after.",
        matched,
    ]
    if result.shift_z is not None:
        lines.insert(3, f"Heights: {result.shift_z:+.3f} {height_symbol(scene)}".strip() + " added.")
    return [*(line for line in lines if line), *verdict.notes]


def is_scan(scene: Scene) -> bool:
    """Whether the moving raster had no place on the reference's map, so that its shift and scale mean nothing."""
    return scene.reference.grid.is_georeferenced and not scene.moving.grid.is_georeferenced


def whereabouts(scene: Scene, pose: Pose) -> str:
    """Where the moving raster lies once it is corrected, and how large it is on the ground."""
    size = scene.moving.grid.size
    centre, right, below = pose.forward(scene.on_moving(size / 2 + np.array([[0, 0], [1, 0], [0, 1]])))
    steps = np.hypot(*(np.array([right, below]) - centre).T)
    x, y = place = scene.to_map(centre)
    longitude, latitude = in_degrees(scene.crs, place[None])[0]
    where = f"x {map_length(scene, x)}, y {map_length(scene, y)}"
    if math.isfinite(longitude):
        longitude = (longitude + 180) % 360 - 180
        where = f"{abs(latitude):.5f}° {'NS'[int(latitude < 0)]}, {abs(longitude):.5f}° {'EW'[int(longitude < 0)]}"
    width, height, pixel = (ground_length(scene, one, centre, 3) for one in (*steps * size, math.sqrt(steps.prod())))
    return f"Its centre lies at {where}. It covers {width} by {height}, and a pixel is {pixel} on the ground."


def advice_on_extent(scene: Scene, verdict: Verdict) -> str:
    """A location map in a sheet's corner matches as well as any map does, and nothing shows that it is an inset."""
    if not is_scan(scene) or verdict.found_by == BY_POINTS:
        return ""
    pair, pose = scene.pair, verdict.pose
    if (share := pair.overlap(pose) * pair.smaller_area(pose) / (pair.moving.area * pair.scale(pose) ** 2)) >= INSET:
        return ""
    return (
        f"Only {max(100 * share, 1):.0f} % of the scan lies on the reference. "
        "If that part is an inset, such as a location map, the rest is misplaced: crop the inset off."
    )


def map_length(scene: Scene, length: float) -> str:
    """With its unit, and to a hundredth of a pixel."""
    unit = unit_name(scene.crs) if scene.reference.grid.is_georeferenced else "reference pixels"
    digits = max(2 - math.floor(math.log10(scene.pixel_size.min())), 0)
    return f"{length:,.{digits}f}{'' if unit == '°' else ' '}{unit}"


def map_shift(scene: Scene, x: float, y: float) -> str:
    return (
        f"{map_length(scene, abs(x))} {'east' if x >= 0 else 'west'} and "
        f"{map_length(scene, abs(y))} {'north' if y >= 0 else 'south'}"
    )


def _bands(numbers: tuple[int, ...]) -> str:
    *most, last = map(str, numbers)
    return f"bands {', '.join(most)} and {last}" if most else f"band {last}"
