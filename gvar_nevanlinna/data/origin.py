"""The unit GVars that belong to one measurement, however often it is wrapped and analysed."""

from typing import Any

import gvar as gv
import numpy as np

from .._support.gvars import primaries_at, primary_indices, unit_gvars
from .._support.types import GVars, Integers
from .ledger import ledger_of

# Equal means make data the same, unless they are unrelated copies. Binning costs some correlation.
_SAME_CORRELATION = 0.5


def _correlation(a: gv.GVar, b: gv.GVar) -> float:
    """`gvar.corr` takes longer with every primary GVar that the process has made."""
    return float((a / a.sdev + b / b.sdev).var / 2 - 1)


class Origin:
    """For each tag, a list of unit GVars that grows on demand."""

    def __init__(self, like: gv.GVar) -> None:
        self._like = like
        self._indices: dict[str, Integers] = {}

    @classmethod
    def of(cls, values: GVars) -> "Origin":
        """That of earlier data with the same shape in time and the same noise, or a new one."""
        means, known = gv.mean(values), ledger_of(values[0].cov).origins
        with np.errstate(all="ignore"):
            keys = [f"{ratio:.9e}" for ratio in means[1:] / means[:-1]]
        matches = (
            origin
            for key, value in zip(keys, values, strict=False)
            for earlier, origin in known.get(key, ())
            if abs(_correlation(earlier, value)) > _SAME_CORRELATION
        )
        found = next(matches, None) or cls(values[0])
        for key, value in zip(keys, values, strict=False):
            if all(origin is not found for _, origin in known.setdefault(key, [])):
                known[key].append((value, found))
        return found

    def units(self, tag: str, count: int) -> GVars:
        return primaries_at(self.indices(tag, count), self._like)

    def indices(self, tag: str, count: int) -> Integers:
        """Where those units are in gvar's store."""
        made = self._indices.get(tag, np.zeros(0, dtype=np.intp))
        if count > len(made):
            more = primary_indices(unit_gvars(count - len(made), self._like))
            made = self._indices[tag] = np.r_[made, more]
        return made[:count]

    def all_units(self) -> dict[str, GVars]:
        return {tag: self.units(tag, len(made)) for tag, made in self._indices.items()}

    def adopt(self, units: dict[str, GVars]) -> None:
        """Take over units that were stored with the data."""
        for tag, gvars in units.items():
            if len(gvars) > len(self._indices.get(tag, ())):
                self._indices[tag] = np.hstack([primary_indices([x]) for x in gvars])

    def __reduce__(self) -> tuple[Any, ...]:
        """Indices mean nothing in another process."""
        return Origin, (self._like,)

    def __deepcopy__(self, _: Any) -> "Origin":
        return self
