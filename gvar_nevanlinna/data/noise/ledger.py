"""What is remembered of earlier data, so that the same data get the same GVars.

A ledger is an annex of gvar's own covariance store. It decides only which GVars are correlated,
and never changes a value or an error.
"""

from dataclasses import dataclass, field
from typing import Any

import gvar as gv


@dataclass
class Ledger:
    store: Any
    """Held so that its id cannot be used again."""
    origins: dict[Any, list[Any]] = field(default_factory=dict)
    ensembles: list[Any] = field(default_factory=list)
    common: dict[int, int] = field(default_factory=dict)
    """For each key, where in the store the unit GVar is that all correlators have in common."""


_LEDGERS: dict[int, Ledger] = {}


def ledger_of(store: Any) -> Ledger:
    """Those of other stores that `gvar.restore_gvar` has let go are forgotten, to free them."""
    if id(store) not in _LEDGERS:
        in_use = {id(x.cov) for x in (gv.gvar, *getattr(gv, "_GVAR_LIST", ()))}
        for key in set(list(_LEDGERS)[1:]) - in_use:
            _LEDGERS.pop(key, None)
    return _LEDGERS.setdefault(id(store), Ledger(store))
