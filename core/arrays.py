"""Names for the array types that cross module borders."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
"""Unless a docstring says otherwise: pixels are float32 (bands, rows, columns) with NaN where invalid, points are
float64 (n, 2) holding x and y, and matrices are 3x3 and act on column vectors."""

PointMap = Callable[[Array], Array]
