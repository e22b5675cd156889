"""What is remembered of earlier data, so that the same data get the same GVars.

A ledger is an annex of gvar's own covariance store. It decides only which GVars are correlated,
and never changes a value or an error. Whoever writes in one holds `STORE_LOCK`.
"""

import os
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4
from weakref import WeakValueDictionary

import gvar as gv

from ..._support.gvars import STORE_LOCK


@dataclass
class Ledger:
    units: dict[Any, list[Any]] = field(default_factory=dict)
    """The `UnitGVars` of all data so far, by the ratios of their neighbours."""
    averages: dict[Hashable, Any] = field(default_factory=dict)
    """The GVars of all samples so far, by a digest."""
    named: dict[Hashable, Any] = field(default_factory=dict)
    unnamed: list[Any] = field(default_factory=list)
    """Ensembles that are recognised by their samples; the latest first."""
    common: dict[int, int] = field(default_factory=dict)
    """For each key, where in the store the unit GVar is that all correlators have in common."""
    visitors: dict[str, dict[int, int]] = field(default_factory=dict)
    """For each store from which pickles came: where there each primary GVar is that is here."""
    _name: str = field(default_factory=lambda: uuid4().hex)

    @property
    def name(self) -> str:
        """No other store has it, not even the copy in a forked process."""
        return f"{self._name}.{os.getpid()}"


# Each correlator holds the ledger of its store, and so does this list while gvar may return to it.
_LEDGERS: WeakValueDictionary[Any, Ledger] = WeakValueDictionary()
_IN_USE: list[Ledger] = []


def ledger_of(store: Any) -> Ledger:
    with STORE_LOCK:
        if (ledger := _LEDGERS.get(store)) is None:
            ledger = _LEDGERS[store] = Ledger()
        stores = {x.cov for x in (gv.gvar, *getattr(gv, "_GVAR_LIST", ()))} | {store}
        _IN_USE[:] = [x for key in stores if (x := _LEDGERS.get(key)) is not None]
        return ledger
