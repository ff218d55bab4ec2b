"""Names for the array types that cross module borders."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Callable

import numpy as np

if TYPE_CHECKING:
    Array = np.ndarray[Any, np.dtype[Any]]
else:
    Array = np.ndarray  # numpy 1.20's takes no arguments
"""Unless a docstring says otherwise: pixels are float32 (bands, rows, columns) with NaN where invalid, points are
float64 (n, 2) holding x and y, and matrices are 3x3 and act on column vectors."""

PointMap = Callable[[Array], Array]
