"""The measures and the ways of taking them, by name. Free of numpy, so that QGIS can list them as it starts.

The values are those of the algorithms' options. Stored models hold them, so members are only ever appended.
"""

from __future__ import annotations

from enum import IntEnum


class Option(IntEnum):
    """An enumeration whose members are declared as a value and a label."""

    label: str

    def __new__(cls, value: int, label: str = "") -> Option:
        member = int.__new__(cls, value)
        member._value_, member.label = value, label
        return member

    def __init__(self, value: int, label: str = "") -> None:
        """Only tells type checkers that `Measure(0)` is a look-up."""

    @classmethod
    def labels(cls) -> list[str]:
        return [member.label for member in cls]


class Measure(Option):
    JEFFREYS = 0, "Jeffrey's divergence"
    MUTUAL_INFORMATION = 1, "Mutual information"
    ARITHMETIC_GEOMETRIC = 2, "Arithmetic-geometric mean divergence"
    CHI_SQUARE = 3, "Chi-square"
    LIN_K = 4, "Lin K"
    KOLMOGOROV = 5, "Kolmogorov"
    NORMALISED_MUTUAL_INFORMATION = 6, "Normalised mutual information"
    CROSS_CORRELATION = 7, "Cross-correlation"
    GRADIENT_MUTUAL_INFORMATION = 8, "Gradient mutual information"

    @property
    def words(self) -> str:
        """The label as it stands within a sentence."""
        return self.label if self in (Measure.JEFFREYS, Measure.LIN_K, Measure.KOLMOGOROV) else self.label.lower()


class Binning(Option):
    EQUAL_FREQUENCY = 0, "Equal frequency (as many pixels in each bin)"
    LINEAR = 1, "Linear (equally wide bins)"


class Sampling(Option):
    """How the moving image is read between its pixels."""

    NEAREST = 0, "Nearest neighbour"
    BILINEAR = 1, "Bilinear"
    BICUBIC = 2, "Bicubic"
    PARTIAL_VOLUME = 3, "Partial volume"


class Preset(Option):
    AUTOMATIC = 0, "Automatic"
    SMALL_OVERLAP = 1, "Published: Jeffrey's divergence for small overlaps"
    WAVELET_PYRAMID = 2, "Published: block-wise mutual information on a wavelet pyramid"
    ARITHMETIC_GEOMETRIC = 3, "Published: arithmetic-geometric mean divergence"


class DemMethod(Option):
    AUTOMATIC = 0, "Automatic: edge search, then a fit to the height differences"
    PUBLISHED = 1, "Published: templates alone"


class HeightModel(Option):
    PLAIN = 0, "A constant, or a plane with the tilt correction"
    AUTOMATIC = 1, "Automatic: the simplest of constant, plane, dome and stripes"
    DOME = 2, "Dome (drone surveys without ground control)"
    STRIPES = 3, "Stripes along a satellite's track"


class Finish(Option):
    POWELL = 0, "Powell's method"
    SWARM = 1, "Particle swarm"


class Axis(Option):
    """The five parameters of a correction."""

    SHIFT_X = 0, "Shift east"
    SHIFT_Y = 1, "Shift north"
    SCALE_X = 2, "Scale in x"
    SCALE_Y = 3, "Scale in y"
    ROTATION = 4, "Rotation"


# PyWavelets' names. The Python API takes any other of its discrete wavelets too.
WAVELETS = ("haar", "db2", "db4", "sym4", "coif1", "bior2.2", "bior4.4")
MAX_BINS = 255  # labels are bytes, and one value marks invalid pixels
BLOCK_SIZES = (4, 16)  # at the top level: fewer pixels fill no histogram, and more are no longer local
MAX_HIGH_PASS = 50.0  # pixels: wider than any top level
MAX_DEPTH = 16
MAX_CANDIDATES = 64
SEARCH_SPACE_BINS = 64  # the paper gives none; these leave about 40 pixels a cell at full overlap
