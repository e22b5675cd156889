"""The module paths by which pickles of earlier releases, and `gvar.dump` files, name our classes.

pickle finds a class by importing its module, so each path that is gone needs an entry in
`sys.modules`. They all lie inside this package, and load nothing until a file asks for a class.
"""

import sys
from functools import cache, partial
from importlib import import_module
from types import ModuleType
from typing import Any

_PACKAGE = __name__.partition(".")[0]
# For each old module and name: where it is now, or the class below that stands in for it.
_GONE: dict[str, dict[str, str]] = {
    "basis": {"Basis": "_Fields", "GreenRows": "_Fields"},
    "bootstrap": {},
    "bootstrap.reach": {"Extremes": "_Fields"},
    "certified.result": {"Bounds": "_Migrating", "Edge": "_Migrating"},
    "correlator": {"Correlator": "_Migrating"},
    "data.covariance": {"Noise": "data.noise.covariance"},
    "data.folding": {"Window": "data.times.folding"},
    "data.measurement": {"Measurement": "data.fitted_data"},
    "data.origin": {"Origin": "data.noise.unit_gvars"},
    "data.record": {"Record": "data.checked_data"},
    "errors": dict.fromkeys(
        ("DataError", "PickError", "PositivityError", "ReliabilityWarning", "WorkerError"),
        "_support.errors",
    ),
    "extrapolation.result": {
        "Extrapolation": "_Migrating",
        "Fits": "extrapolation.limit",
        "Priors": "extrapolation.limit",
        "fit_function": "extrapolation.limit",
    },
    "kernel": {"Kernel": "_Migrating"},
    "matsubara": {"Constraint": "_Migrating", "Matsubara": "_Migrating"},
    "mock.spectra": {"Spectrum": "mock.families"},
    "positive": {},
    "positive.fit": {"Spectra": "_Fields"},
    "positivity": {"Positivity": "_Migrating"},
    "reconstruction.pipeline": dict.fromkeys(
        ("Interpolation", "Job", "Prepared", "SplineSamples"), "_Fields"
    ),
    "results": dict.fromkeys(("Density", "Reconstruction", "Samples"), "_Migrating"),
    "storable": {
        "Flattened": "_Fields",
        "GVarRows": "_Fields",
        "Record": "_Fields",
        "_Dumped": "_Dump",
    },
    "uncertainty.draws": {"Draws": "_Fields"},
    "uncertainty.survey": {"Survey": "_Fields"},
}


class _Fields:
    """Only holds what was pickled."""


class _Migrating:
    """Turns into today's class once its fields are there."""

    def __setstate__(self, fields: dict[str, Any]) -> None:
        from .format_1 import build

        current = build(type(self).__name__, fields)
        vars(self).update(vars(current))
        self.__class__ = type(current)


class _Dump:
    """What `gvar.dump` stored in place of a result."""

    flattened: Any
    references: list[Any]

    def _distribute_gvars(self, gvlist: list[Any]) -> Any:
        import gvar as gv
        import numpy as np

        from .format_1 import build
        from .tree import Flattened, restore

        old = self.flattened
        primaries = np.array(gv.distribute_gvars(self.references, gvlist), dtype=object)
        return restore(Flattened(_node(old.tree), old.means, old.jacobian), primaries, build)


def _node(item: Any) -> tuple[str, Any]:
    name = type(item).__name__
    if name == "GVarRows":
        return "gvars", (item.first, item.shape)
    if name == "Record":
        return item.kind.__name__, _node(item.entries)[1]
    if name == "dict":
        return name, {key: _node(entry) for key, entry in item.items()}
    if name in ("list", "tuple"):
        return name, _node(dict(enumerate(item)))[1]
    return "value", item


@cache
def _find(module: str, name: str) -> Any:
    if name not in _GONE[module]:
        raise AttributeError(f"{_PACKAGE}.{module} is gone. See docs/reference.md for {name!r}.")
    place = _GONE[module][name]
    if place in globals():
        return type(name, (globals()[place],), {"__module__": f"{_PACKAGE}.{module}"})
    return getattr(import_module(f"{_PACKAGE}.{place}"), name)


def register() -> None:
    for module in _GONE:
        stand_in = ModuleType(f"{_PACKAGE}.{module}")
        vars(stand_in)["__getattr__"] = partial(_find, module)
        sys.modules.setdefault(stand_in.__name__, stand_in)
