"""What is remembered of earlier data, so that the same data get the same GVars.

A ledger is an annex of gvar's own covariance store. It decides only which GVars are correlated,
and never changes a value or an error.
"""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Ledger:
    store: Any
    """Held so that its id cannot be used again."""
    origins: dict[Any, list[Any]] = field(default_factory=dict)
    ensembles: list[Any] = field(default_factory=list)


_LEDGERS: dict[int, Ledger] = {}


def ledger_of(store: Any) -> Ledger:
    """Only the first store and the latest are kept, as `gvar.restore_gvar` is meant to free one."""
    if id(store) not in _LEDGERS:
        for key in list(_LEDGERS)[1:]:
            _LEDGERS.pop(key, None)
    return _LEDGERS.setdefault(id(store), Ledger(store))
