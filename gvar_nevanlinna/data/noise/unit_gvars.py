"""The unit GVars that belong to one measurement, however often it is wrapped and analysed."""

import zlib
from typing import Any

import gvar as gv
import numpy as np

from ..._support.gvars import STORE_LOCK, each_index, primaries_at, primary_indices, unit_gvars
from ..._support.types import GVars, Integers
from .ledger import ledger_of

# Equal means make data the same, unless they are unrelated copies. Binning costs some correlation.
_SAME_CORRELATION = 0.5
COMMON = "common"
"""The tag of the unit GVars that all data in one store have in common."""


def _correlation(a: gv.GVar, b: gv.GVar) -> float:
    """`gvar.corr` takes longer with every primary GVar that the process has made."""
    return float((a / a.sdev + b / b.sdev).var / 2 - 1)


def keys_of(name: str, numbers: Integers) -> Integers:
    """Distinct for distinct names and numbers, but for a chance of one in 2^32."""
    return numbers.astype(np.int64) ^ np.int64(zlib.crc32(name.encode()) << 31)


def _new(count: int, like: gv.GVar) -> list[int]:
    return primary_indices(unit_gvars(count, like)).tolist()


def common_indices(keys: list[int], like: gv.GVar) -> list[int]:
    """Where the common unit of each of these distinct keys is, in the store of `like`."""
    known = ledger_of(like.cov).common
    with STORE_LOCK:
        new = [key for key in keys if key not in known]
        known.update(zip(new, _new(len(new), like), strict=True))
    return [known[key] for key in keys]


class UnitGVars:
    """For each tag, unit GVars that are made on demand: a list of them, or one for each key."""

    def __init__(self, like: gv.GVar) -> None:
        self._like, self._ledger = like, ledger_of(like.cov)  # which lives as long as it is held
        self._indices: dict[str, Integers] = {}
        self._keyed: dict[str, dict[int, int]] = {}

    @classmethod
    def of(cls, values: GVars) -> "UnitGVars":
        """The units of earlier data with the same shape in time and noise, or new ones."""
        means, ledger = gv.mean(values), ledger_of(values[0].cov)
        with np.errstate(all="ignore"):
            keys = [f"{ratio:.9e}" for ratio in means[1:] / means[:-1]]
        matches = (
            units
            for key, value in zip(keys, values, strict=False)
            for earlier, units in ledger.units.get(key, ())
            if abs(_correlation(earlier, value)) > _SAME_CORRELATION
        )
        with STORE_LOCK:
            found = next(matches, None) or cls(values[0])
            for key, value in zip(keys, values, strict=False):
                if all(units is not found for _, units in ledger.units.setdefault(key, [])):
                    ledger.units[key].append((value, found))
        return found

    def listed(self, tag: str, count: int) -> GVars:
        return primaries_at(self.indices(tag, count), self._like)

    def indices(self, tag: str, count: int) -> Integers:
        """Where those units are in gvar's store."""
        with STORE_LOCK:
            made = self._indices.get(tag, np.zeros(0, dtype=np.intp))
            if count > len(made):
                made = self._indices[tag] = np.r_[made, _new(count - len(made), self._like)]
        return made[:count]

    def keyed(self, tag: str, keys: Integers) -> Integers:
        """Where the unit of each key is in gvar's store."""
        known, wanted = self._keyed.setdefault(tag, {}), np.ravel(keys).tolist()
        with STORE_LOCK:
            if new := list(dict.fromkeys(x for x in wanted if x not in known)):
                like = self._like
                made = common_indices(new, like) if tag == COMMON else _new(len(new), like)
                known.update(zip(new, made, strict=True))
        return np.array([known[key] for key in wanted], dtype=np.intp).reshape(np.shape(keys))

    def keyed_units(self, tag: str, keys: Integers) -> GVars:
        return primaries_at(self.keyed(tag, keys), self._like)

    def all_keyed(self) -> dict[str, dict[str, Any]]:
        return {
            tag: {
                "keys": np.array(list(known), dtype=np.int64),
                "units": primaries_at(np.array(list(known.values()), dtype=np.intp), self._like),
            }
            for tag, known in self._keyed.items()
        }

    def all_units(self) -> dict[str, GVars]:
        return {tag: self.listed(tag, len(made)) for tag, made in self._indices.items()}

    def adopt(self, units: dict[str, GVars], keyed: dict[str, dict[str, Any]]) -> dict[int, int]:
        """Take over units that were stored with the data, where it has none of its own.

        Where it has, the result maps the place of the stored one to that of its own.
        """
        twins: dict[int, int] = {}
        with STORE_LOCK:
            for tag, gvars in units.items():
                stored, own = each_index(gvars), self._indices.get(tag, np.zeros(0, np.intp))
                self._indices[tag] = np.array([*own, *stored[len(own) :]], dtype=np.intp)
                twins.update(zip(stored, own.tolist(), strict=False))
            for tag, each in keyed.items():
                known = self._keyed.setdefault(tag, {})
                for key, index in zip(
                    each["keys"].tolist(), each_index(each["units"]), strict=True
                ):
                    twins[index] = known.setdefault(key, index)
        return {stored: own for stored, own in twins.items() if stored != own}

    def __reduce__(self) -> tuple[Any, ...]:
        """Indices mean nothing in another process."""
        return UnitGVars, (self._like,)

    def __deepcopy__(self, _: Any) -> "UnitGVars":
        return self
