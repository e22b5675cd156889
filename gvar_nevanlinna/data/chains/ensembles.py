"""The GVars of Monte Carlo samples, correlated with those of the same configurations."""

import hashlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import gvar as gv
import numpy as np
from scipy import special

from ..._support.gvars import primary_indices
from ..._support.types import Floats, GVars
from ..noise.ledger import ledger_of

# Of fluctuations. More recognises samples from longer ago, and is memory that is never freed.
_BYTES_REMEMBERED = 2**26
# Slow modes of two channels that are compared. More dilute the evidence of the slowest.
_MODES_COMPARED = 3
# Higher links unrelated ensembles by their noise; lower misses weak correlations.
_CHANCE_OF_LINK = 0.01


@dataclass(frozen=True)
class _Member:
    keys: list[Hashable]
    values: GVars
    fluctuations: Floats
    """In the bins of the group, so that products of two members are their covariance."""


@dataclass(eq=False)
class _Group:
    """Data on the same configurations."""

    binsize: int
    marks: set[Hashable] = field(default_factory=set)
    members: list[_Member] = field(default_factory=list)

    def find(self, keys: list[Hashable]) -> GVars | None:
        for member in self.members:
            if set(keys) <= set(member.keys):
                return member.values[[member.keys.index(key) for key in keys]]
        return None

    def add(self, keys: list[Hashable], mean: Floats, own: Floats, in_bins: Floats) -> GVars:
        if self.members:
            earlier = np.hstack([member.values for member in self.members])
            cross = np.vstack([member.fluctuations.T @ in_bins for member in self.members])
            values = gv.gvar_factory(earlier[0].cov)(mean, own.T @ own, earlier, cross)
        else:
            values = gv.gvar(mean, own.T @ own)
        self.members.append(_Member(keys, values, in_bins))
        self.marks.update(primary_indices(values).tolist())
        return values


def digests(rows: Floats) -> list[Hashable]:
    return [hashlib.sha1(column.tobytes(), usedforsecurity=False).digest() for column in rows.T]


def averaged(
    marks: list[Hashable], mean: Floats, binsize: int, binned: Callable[[int], Floats]
) -> GVars:
    """GVars with the fluctuations `binned(binsize)`, of samples whose columns have these marks."""
    groups, own = ledger_of(gv.gvar.cov).ensembles, binned(binsize)
    group = next((x for x in groups if not x.marks.isdisjoint(marks)), None) or _Group(binsize)
    keys: list[Hashable] = list(zip(digests(own), mean.tolist(), strict=True))
    values = group.find(keys)
    if values is None:
        in_bins = own if group.binsize == binsize else _stretched(binned(group.binsize), own)
        values = group.add(keys, mean, own, in_bins)
    group.marks.update(marks)
    _remember(groups, group)
    return values


def joined(members: list[tuple[GVars, Floats]]) -> list[GVars]:
    """For GVars and their fluctuations on the same bins: equal GVars that are correlated."""
    first, rows = members[0]
    groups, mark = ledger_of(first[0].cov).ensembles, int(primary_indices(first[:1])[0])
    fitting = (x for x in groups if mark in x.marks and len(x.members[0].fluctuations) == len(rows))
    group = next(fitting, None) or _Group(0, {mark})
    results = []
    for values, own in members:
        keys: list[Hashable] = list(zip(digests(own), gv.mean(values).tolist(), strict=True))
        found = group.find(keys)
        results.append(group.add(keys, gv.mean(values), own, own) if found is None else found)
    _remember(groups, group)
    return results


def share_configurations(fluctuations: list[Floats]) -> np.ndarray:
    """For each pair of sets [bin, time] with equally many bins, whether they move together."""
    modes = [
        np.linalg.svd(x / np.linalg.norm(x, axis=0), full_matrices=False)[0][:, :_MODES_COMPARED]
        for x in fluctuations
    ]
    evidence = np.array([[np.sum((a.T @ b) ** 2) for a in modes] for b in modes])
    return evidence * (len(modes[0]) - 1) > special.chdtri(_MODES_COMPARED**2, _CHANCE_OF_LINK)


def _stretched(fluctuations: Floats, model: Floats) -> Floats:
    """The nearest fluctuations with the covariance of `model`: one mean, with another error."""
    sdev = np.linalg.norm(model, axis=0)
    _, sizes, axes = np.linalg.svd(model / sdev, full_matrices=False)
    kept = sizes > 1e-8 * sizes[0]
    sizes, axes = sizes[kept], axes[kept]
    left, _, right = np.linalg.svd(fluctuations / sdev @ axes.T * sizes, full_matrices=False)
    return left @ right * sizes @ axes * sdev


def _remember(groups: list[_Group], latest: _Group) -> None:
    groups[:] = [latest, *(group for group in groups if group is not latest)]
    sizes = np.cumsum([sum(x.fluctuations.nbytes for x in group.members) for group in groups])
    del groups[max(1, int(np.searchsorted(sizes, _BYTES_REMEMBERED))) :]
