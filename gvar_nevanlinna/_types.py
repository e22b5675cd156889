"""Type aliases shared by the package."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.intp]
GVars = NDArray[Any]
Multiprecision = NDArray[Any]

Statistics = Literal["fermion", "boson"]
BosonMap = Literal["z", "sqrt"]

STATISTICS: tuple[Statistics, Statistics] = ("fermion", "boson")
