"""Type aliases shared by the package."""

from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.intp]
Times = NDArray[Any]
"""Integers if all are whole, or else floats."""
GVars = NDArray[Any]
Multiprecision = NDArray[Any]

Statistics = Literal["fermion", "boson"]
BosonMap = Literal["z", "sqrt"]
Method = Literal["spectral", "spline"]

STATISTICS: tuple[Statistics, Statistics] = ("fermion", "boson")
BOSON_MAPS = get_args(BosonMap)
METHODS = get_args(Method)
