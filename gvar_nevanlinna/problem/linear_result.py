"""What every engine gives back."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._support.types import Floats


@dataclass(frozen=True)
class LinearResult:
    """value = mean + the sum over names of slopes[name] . (the deviations of that source).

    It holds floats alone, so any process can make it. `results.assembly` turns it into GVars.
    """

    mean: Floats
    slopes: dict[str, Floats]
    """Each has the shape [value, variable of that source]."""

    def only(self, names: Iterable[str]) -> "LinearResult":
        return LinearResult(self.mean, {x: self.slopes[x] for x in names if x in self.slopes})

    def proportional(self) -> "LinearResult":
        """Add the slope for a "normalisation", which is a relative error of all values."""
        finite = np.where(np.isfinite(self.mean), self.mean, 0)
        return LinearResult(self.mean, {**self.slopes, "normalisation": finite[:, None]})
