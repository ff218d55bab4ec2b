"""All that the method does differently for two images and for an image against a drawn vector layer."""

from __future__ import annotations

from dataclasses import dataclass

from ..correlation.descriptors import (
    EDGES,
    RIDGES,
    SHADED_MOVING,
    SHADED_REFERENCE,
    Descriptor,
    looks_like_terrain,
)
from ..imaging.pair import Pair
from ..models.pose import Family
from .selection import WORTHWHILE, Gain, Thresholds

CLEARLY_RIGHT = 1.35  # times the support needed; with less, a wider search might still find a better place
BEYOND_DOUBT = 2.0  # likewise, for a pose that may fit only one part of the overlap


@dataclass(frozen=True)
class Profile:
    descriptors: tuple[Descriptor, ...]
    """Those that every pair is searched by. Each has its best candidate refined."""
    has_tones: bool
    """Whether both layers have grey values, which terrain shading, keypoints and the finest refining need."""
    window_side: int
    """Pixels across the windows that are tested against chance."""
    model_gains: Thresholds
    """What a richer model must gain."""
    clear_margin: float
    """Times the support needed, at which the search stops."""
    bending_confidence: float
    """The least confidence at which the correction bends without being asked to."""
    fields_decide_rivals: bool
    """Whether a displacement field may decide between two matrices that each fit a part."""


IMAGES = Profile((EDGES,), True, 24, WORTHWHILE, CLEARLY_RIGHT, 0.0, True)
# A vector layer's lines are few and generalised, and may stand for an edge or for a ridge. Most of a large window would
# be blank, a fit must not follow their errors, and a displacement field can pull them onto any edges nearby.
DRAWING = Profile(
    (EDGES, RIDGES),
    False,
    16,
    {Family.SIMILARITY: (Gain(0.3, 7.0),), Family.AFFINE: (Gain(0.5, 8.0),), Family.PROJECTIVE: (Gain(1.0, 12.0),)},
    BEYOND_DOUBT,
    0.9,
    False,
)


def profile_of(pair: Pair) -> Profile:
    return DRAWING if pair.reference.pixels.is_drawing or pair.moving.pixels.is_drawing else IMAGES


def descriptors_for(pair: Pair) -> list[Descriptor]:
    """The profile's, and shading wherever an image may be a DEM."""
    profile = profile_of(pair)
    shading = ((pair.moving, SHADED_REFERENCE), (pair.reference, SHADED_MOVING)) if profile.has_tones else ()
    return [*profile.descriptors, *(descriptor for image, descriptor in shading if looks_like_terrain(image))]
