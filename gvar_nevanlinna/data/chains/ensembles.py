"""The GVars of Monte Carlo samples, correlated with those of the same configurations."""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import gvar as gv
import numpy as np

from ..._support.errors import DataError
from ..._support.gvars import STORE_LOCK, correlated_gvars
from ..._support.types import Floats, GVars, Integers
from ..noise.ledger import Ledger, ledger_of
from .averages import Average, binned, stretched
from .chain import Chain, varying_columns

# Of unnamed samples. More relates other windows to those of longer ago, in memory never freed.
_BYTES_REMEMBERED = 2**26
# Of the fluctuations of earlier bins, relative. Smaller directions are rounding.
_RESOLVED = 1e-7


@dataclass(frozen=True)
class _Member:
    keys: list[Hashable]
    values: GVars
    binning: Hashable
    in_bins: Floats
    in_rows: Floats
    """The same fluctuations, spread over the rows. Products of two members are their covariance."""


@dataclass(eq=False)
class _Ensemble:
    count: int
    configurations: Integers | None = None
    marks: set[Hashable] = field(default_factory=set)
    members: list[_Member] = field(default_factory=list)

    def find(self, keys: list[Hashable]) -> GVars | None:
        for member in self.members:
            if set(keys) <= set(member.keys):
                return member.values[[member.keys.index(key) for key in keys]]
        return None

    def add(
        self, keys: list[Hashable], average: Average, rows: Floats, chain: Chain, values: Any
    ) -> GVars:
        """Add a member. It gets new GVars if `values` is None."""
        own = in_rows = average.fluctuations
        binning = digests(average.bins[:, None])[0]
        if len(own) < self.count:
            in_rows = self._spread(own, binned(rows, chain, 1).fluctuations, binning)
        if values is None:
            crossed = [
                x.in_bins.T @ own if x.binning == binning else x.in_rows.T @ in_rows
                for x in self.members
            ]
            earlier = np.hstack([[], *(x.values for x in self.members)])
            cross = np.vstack([np.zeros((0, own.shape[1])), *crossed])
            values = correlated_gvars(average.mean, average.covariance, earlier, cross)
        self.members.append(_Member(keys, values, binning, own, in_rows))
        return values

    def _spread(self, own: Floats, unbinned: Floats, binning: Hashable) -> Floats:
        """As near the unbinned fluctuations as their products with those of equal bins allow."""
        if not (peers := [x for x in self.members if x.binning == binning]):
            return stretched(unbinned, own)
        in_bins = np.hstack([x.in_bins for x in peers])
        in_rows = np.hstack([x.in_rows for x in peers])
        norms = np.linalg.norm(in_bins, axis=0)
        axes, sizes, back = np.linalg.svd(in_bins / norms, full_matrices=False)
        kept = sizes > _RESOLVED
        spread, root = np.linalg.qr(in_rows / norms @ back[kept].T / sizes[kept])
        axes, spread = axes[:, kept], spread * np.sign(np.diag(root))
        rests = unbinned - spread @ (spread.T @ unbinned), own - axes @ (axes.T @ own)
        return spread @ (axes.T @ own) + stretched(*rests, np.linalg.norm(own, axis=0))


def digests(rows: Floats | Integers) -> list[Hashable]:
    return [hashlib.sha1(column.tobytes(), usedforsecurity=False).digest() for column in rows.T]


def gvars_of(average: Average, rows: Floats, chain: Chain, given: Floats) -> GVars:
    """The GVars for the average of `rows`, which were folded from the samples `given`."""
    keys: list[Hashable] = list(
        zip(digests(average.fluctuations), average.mean.tolist(), strict=True)
    )
    whole = chain.ensemble, hashlib.sha1(repr(keys).encode(), usedforsecurity=False).digest()
    with STORE_LOCK:
        ledger = ledger_of(gv.gvar.cov)
        ensemble = (
            _unnamed(ledger, given) if chain.ensemble is None else _named(ledger, rows, chain)
        )
        values = ledger.averages.get(whole)
        if values is None:
            values = ensemble.find(keys)
        # Where the samples were forgotten, the GVars that they got then start the ensemble anew.
        if values is None or not ensemble.members:
            values = ensemble.add(keys, average, rows, chain, values)
        ledger.averages[whole] = values
        sizes = np.cumsum([sum(x.in_rows.nbytes for x in y.members) for y in ledger.unnamed])
        del ledger.unnamed[max(1, int(np.searchsorted(sizes, _BYTES_REMEMBERED))) :]
    return values.copy()


def _named(ledger: Ledger, rows: Floats, chain: Chain) -> _Ensemble:
    ensemble = ledger.named.setdefault(chain.ensemble, _Ensemble(len(rows)))
    numbers = chain.labels.configurations
    if ensemble.count != len(rows):
        raise DataError(
            f"The ensemble {chain.ensemble!r} has {ensemble.count} rows, but these samples have "
            f"{len(rows)}. Keep the configurations that both have, or give another name."
        )
    if ensemble.configurations is None:
        ensemble.configurations = numbers
    elif numbers is not None and np.any(differs := numbers != ensemble.configurations):
        row = np.argmax(differs)
        raise DataError(
            f"Row {row} of the ensemble {chain.ensemble!r} is configuration "
            f"{ensemble.configurations[row]}, but here it is {numbers[row]}. Keep the "
            "configurations that both have, or give another name."
        )
    return ensemble


def _unnamed(ledger: Ledger, given: Floats) -> _Ensemble:
    """The ensemble of earlier samples that have a column in common with these, or a new one."""
    varies = varying_columns(given)
    marks = {mark for mark, is_used in zip(digests(given), varies, strict=True) if is_used}
    found = next((x for x in ledger.unnamed if not x.marks.isdisjoint(marks)), None)
    ensemble = found or _Ensemble(len(given))
    ensemble.marks |= marks
    ledger.unnamed[:] = [ensemble, *(x for x in ledger.unnamed if x is not ensemble)]
    return ensemble
